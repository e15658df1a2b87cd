"""A call is dear: none is wasted, and `max_calls` limits them."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize

import pyomo_smoothpen as sp
from tests.support.black_boxes import CAMEL, Spy, calling, camel, camel_model
from tests.support.models import integer


@pytest.mark.parametrize("most", [1, 7, 60, 400])
def test_max_calls_is_spent_and_the_best_point_called_is_the_answer(most):
    spy = Spy(camel)
    result = sp.solve(camel_model(spy, x=2, y=1), max_calls=most)
    assert (result.stop_reason, result.calls, len(spy.calls)) == ("max_calls", most, most)
    assert result.objective == pytest.approx(min(camel(*each) for each in spy.calls), abs=1e-6)


def test_max_calls_holds_for_all_workers_together(tmp_path):
    def logged(x, y):
        with open(tmp_path / str(os.getpid()), "a") as file:  # Windows loses appends that coincide
            file.write(".")
        return camel(x, y)

    result = sp.solve(camel_model(logged), max_calls=500, workers=2)
    assert result.calls <= sum(each.stat().st_size for each in tmp_path.iterdir()) <= 500
    assert (result.stop_reason, result.objective) == ("max_calls", pytest.approx(CAMEL, abs=1e-4))


def test_max_calls_holds_for_an_executors_threads():
    with ThreadPoolExecutor(2) as executor:
        model = camel_model(spy := Spy(camel))
        result = sp.solve(model, max_calls=300, workers=2, executor=executor)
    assert result.stop_reason == "max_calls" and result.calls <= 300 and len(spy.calls) <= 300


def test_max_calls_holds_for_each_method_of_a_comparison():
    comparison = sp.compare(camel_model(spy := Spy(camel), x=2, y=1), max_calls=300)
    calls = [row.calls for row in comparison.rows]
    assert max(calls) == 300 and len(spy.calls) <= 300 * len(calls)


def test_max_calls_holds_for_a_whole_repair():
    spy = Spy(lambda x: x**2)
    model = calling(spy, None, lambda m: m.g(m.x) <= 1, lambda m: m.x >= 3, x=(0, 5))
    assert len(sp.repair(model, max_calls=200).relaxations) == 1
    assert len(spy.calls) <= 200


def test_a_search_ends_once_nothing_is_left_to_call():
    model = calling(lambda n: (n - 2) ** 2, lambda m: m.g(m.n), n=integer(0, 5))
    result = sp.solve(model, max_calls=10**6)
    assert result.objective == 0 and result.calls <= 6


def test_a_feasible_call_answers_a_constraint_that_has_no_slope():
    spy = Spy(lambda x, y: np.floor(np.hypot(x - 6, y - 3)))
    model = calling(spy, lambda m: m.x + m.y, lambda m: m.g(m.x, m.y) <= 1, x=(0, 10), y=(0, 10))
    result = sp.solve(model)
    best = min(sum(each) for each in spy.calls if spy.function(*each) <= 1)
    assert result.feasible and result.objective == pytest.approx(best, abs=1e-5)


def test_the_first_improvement_comes_within_twice_slsqps_calls():
    def loss(x, y, z):
        return np.exp(0.3 * x) + (x - 2 * y) ** 2 + (y + z - 3) ** 2 + np.cosh(z - 1)

    start = {"bounds": (-4, 4), "initialize": 2}
    theirs = minimize(lambda x: loss(*x), [2, 2, 2], method="SLSQP", bounds=[(-4, 4)] * 3)
    spy, seen = Spy(loss), []
    model = calling(spy, lambda m: m.g(m.x, m.y, m.z), x=start, y=start, z=start)
    sp.solve(model, starts=1, callback=lambda new: seen.append((len(spy.calls), new.objective)))
    assert any(calls <= 2 * theirs.nfev and f <= 1.01 * theirs.fun for calls, f in seen)


def test_a_small_table_is_tried_whole():
    table = np.random.default_rng(5).random((12, 9, 11))
    places = {name: integer(0, size - 1) for name, size in zip("ijk", table.shape, strict=True)}
    model = calling(lambda *at: table[at], lambda m: m.g(m.i, m.j, m.k), **places)
    assert sp.solve(model).objective == table.min()

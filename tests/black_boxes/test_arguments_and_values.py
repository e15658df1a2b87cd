"""A function gets what Pyomo would give it, and is understood as Pyomo's users mean it."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.black_boxes import Spy, calling
from tests.support.models import integer

COSTS = [9.0, 7.0, 8.0, 3.0, 6.0, 5.0, 4.0]


@pytest.mark.parametrize(
    "place", [lambda m: m.n, lambda m: 2 * m.n - 1, lambda m: m.n * m.k, lambda m: abs(m.n - 5)]
)
def test_whole_numbers_arrive_as_ints_also_after_loading(place):
    model = calling(COSTS.__getitem__, lambda m: m.g(place(m)), n=integer(1, 3), k=integer(1, 2))
    assert sp.solve(model).objective == 3 == pyo.value(model.f)
    model.n.fix()
    model.f.expr += (model.k - 1.2) ** 2
    assert sp.solve(model).feasible


def test_a_half_stays_a_float():
    spy = Spy(lambda half: (half - 1.5) ** 2)
    assert sp.solve(calling(spy, lambda m: m.g(m.n / 2), n=integer(0, 5))).objective == 0


@pytest.mark.parametrize("wrap", [np.ma.array, lambda x: np.ma.array([x])])
def test_a_masked_value_is_undefined(wrap):
    model = calling(lambda x: 2 + np.ma.sqrt(wrap(x - 1)), lambda m: m.g(m.x), x=(-9, 9))
    assert sp.solve(model).objective == pytest.approx(2, abs=0.05)


def test_a_value_counts_where_only_its_slope_is_undefined():
    def root(arguments, order, fixed):
        (n,) = arguments
        return n**0.5, [0.5 / n**0.5] if order else None, [-0.25 / n**1.5] if order > 1 else None

    model = calling(pyo.ExternalFunction(fgh=root), lambda m: 7 * m.g(m.n) - m.n, n=integer(0, 6))
    assert sp.solve(model).objective == 0


@pytest.mark.parametrize("size", [1e-7, 1e-12])
def test_a_tiny_argument_gets_tiny_steps(size):
    start = {"domain": pyo.NonNegativeReals, "initialize": size}
    model = calling(lambda c: 1 + (c / size - 3) ** 2, lambda m: m.g(m.c), c=start)
    assert sp.solve(model).objective == pytest.approx(1, abs=1e-4)


def test_what_an_earlier_solve_has_left_of_0_is_no_size():
    left = {"domain": pyo.NonNegativeReals, "initialize": 2.5e-9}
    model = calling(lambda c: 1 + (c - 5) ** 2 * (c**2 + 0.1), lambda m: m.g(m.c), c=left)
    assert sp.solve(model).objective == pytest.approx(1)


def test_the_exception_of_a_function_that_fails_at_most_calls_is_shown():
    count = itertools.count()

    def simulator(x):
        if next(count) > 5:
            raise TimeoutError("no answer from the rig")
        return x**2

    with pytest.warns(sp.SmoothPenWarning, match="TimeoutError.*no answer from the rig"):
        sp.solve(calling(simulator, lambda m: m.g(m.x) + m.x, x=(-3, 5)))

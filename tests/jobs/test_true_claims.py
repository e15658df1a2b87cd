"""With no options, an answer is as good as it is said to be."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Candidate
from tests.support.models import integer, model_of


@pytest.mark.parametrize("prove", [False, True])
@pytest.mark.parametrize(
    ("row", "least"),
    [
        (lambda m: 1 - 0.2**m.n >= 1 - 1e-8, 12),
        (lambda m: 1 - pyo.exp(-2 * m.n) >= 1 - 1e-9, 11),
        (lambda m: 0.5**m.n <= 1e-9, 30),
    ],
)
def test_the_tolerance_buys_no_integer(row, least, prove):
    if prove:
        pytest.importorskip("pyscipopt")
    assert sp.solve(model_of(lambda m: m.n, row, n=integer(1, 40)), prove=prove).objective == least


@pytest.mark.parametrize("domain", [(1, None), integer(1)])
@pytest.mark.parametrize(
    "row", [lambda m: 1 - pyo.exp(-m.x) <= 1 - 1e-8, lambda m: m.x / (1 + m.x) <= 1 - 1e-7]
)
def test_a_row_that_levels_off_just_past_its_limit_is_no_way_out(row, domain):
    assert sp.solve(model_of(lambda m: -m.x, row, x=domain)).stop_reason != "unbounded"


def test_a_row_that_levels_off_short_of_its_limit_is_one():
    model = model_of(lambda m: -m.x, lambda m: m.x / (1 + m.x) <= 1.5, x=(1, None))
    assert sp.solve(model).stop_reason == "unbounded"


@pytest.mark.parametrize(("sense", "root"), [(pyo.minimize, -3), (pyo.maximize, 4)])
def test_a_square_system_with_an_objective_is_searched_for_its_other_roots(sense, root):
    rows = lambda m: (m.x + 3) * (m.x - 1) * m.y == 0, lambda m: m.y == m.x - 4
    start = {"bounds": (-9, 9), "initialize": 1.1}
    model = model_of(lambda m: m.x, *rows, x=start, y={"initialize": -3}, sense=sense)
    assert sp.solve(model).objective == pytest.approx(root)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("bounds", "best"), [((1e-15, 1), -12), ((1e-3, 1e12), 0)])
def test_a_range_of_many_decades_is_sampled_in_all_of_them(bounds, best, seed):
    def wells(m):
        t = pyo.log10(m.x) - best
        return t**2 * ((t - 10) ** 2 + 1) / 100

    assert sp.solve(model := model_of(wells, x=bounds), seed=seed).objective < 1e-6
    assert math.log10(model.x.value) == pytest.approx(best, abs=1e-2)


@pytest.mark.parametrize("far", [1e9, 2e9, 1e12])
def test_one_infeasible_from_highs_is_no_proof(far):
    rows = (
        lambda m: -207 * m.a + 406 * m.b - 38 * m.c == 868,
        lambda m: 900 * m.x + 58 * m.b >= 11906,
        lambda m: 50 * m.a + 51 * m.x - 107 * m.b + 808 * m.y - 503 * m.c == -17928,
    )
    whole = {**dict.fromkeys("abc", integer(0, 10)), "k": integer(-far, far)}
    model = model_of(lambda m: 16 * m.k + 2003 * m.y, *rows, **whole, x=(0, far), y=(-far, far))
    result = sp.solve(model)
    assert result.bound is None or result.bound <= 16 * 4 - 2003 * 17  # a feasible point's value


@pytest.mark.parametrize("size", [1e5, 3e6, 1e8])
def test_large_equalities_that_leave_one_point_are_met(size):
    rows = (
        lambda m: size * (0.73 * m.x + 0.098 * m.y) == 7.6 * size,
        lambda m: size * (0.31 * m.x - 0.9 * m.y + m.n) == -1.3 * size,
    )
    model = model_of(lambda m: m.n, *rows, x=(0, 20), y=(0, 20), n=integer(0, 3))
    assert sp.solve(model, prove=True).stop_reason == "gap"


EDGES = {
    "sqrt": pyo.sqrt,
    "power": lambda u: u**0.6,
    "log": lambda u: 1e-3 * pyo.log(u),
    "asin": lambda u: pyo.asin(u - 1),
    "acosh": lambda u: pyo.acosh(1 + u),
}


@pytest.mark.parametrize("with_call", [False, True])
@pytest.mark.parametrize("function", EDGES)
def test_pyomo_can_evaluate_a_point_at_the_edge_of_a_domain(function, with_call):
    """Our order of adding has a value at some points where Pyomo's has none."""
    moved = 0
    for size in [3.815, *np.random.default_rng(0).uniform(1, 9, 40).round(3).tolist()]:

        def f(m, size=size):
            m.nothing = pyo.ExternalFunction(lambda x: 0.0)
            called = m.nothing(m.x) if with_call else 0
            return EDGES[function]((m.x - size) / size + 0.3) + called

        problem = read(model := model_of(f, x=(0, 9))).scaled()
        for x in 0.7 * size + np.spacing(size) * np.arange(-2, 3):
            if np.isfinite((point := Candidate.at(problem.program, np.array([x]))).f):
                calls, measured = problem.boxes.ledger.calls, problem.measured(point)
                assert problem.boxes.ledger.calls == calls
                model.x.value = float(measured.x[0])
                assert math.isfinite(value := pyo.value(model.f)) and abs(model.x.value - x) < 1e-11
                assert value == measured.f or with_call  # then the tape's value stands
                moved += model.x.value != x
    assert moved

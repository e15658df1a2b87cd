"""The moves for models that are too large for a relaxation, or too jagged for tangents."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.search.discrete.fixing import Fixed
from pyomo_smoothpen.search.discrete.rounding import Relax
from pyomo_smoothpen.search.local.plan import KnownOptimum
from tests.support.models import integer, model_of
from tools.generated import relu_network
from tools.judging import violation


@pytest.mark.parametrize("shape", [(12, 60, 3), (10, 30, 9)])
def test_a_relu_network_has_a_point_from_its_first_run(shape):
    model = relu_network(*shape)
    (run,) = sp.solve(model, callback=lambda _: True).runs
    assert run.move == "propagate" and "milp" not in run.forms and violation(model) <= 1e-6


def test_a_small_relu_network_has_a_point_by_its_second_run():
    model = relu_network(10, 40, 3)
    assert len(sp.solve(model, callback=lambda _: True).runs) <= 2 and violation(model) <= 1e-6


def periods(count):
    """Each has a pump that meets its demand or fills a tank, at a price that varies."""
    rng, m, times = np.random.default_rng(2), pyo.ConcreteModel(), range(count)
    m.runs, m.flow = pyo.Var(times, domain=pyo.Binary), pyo.Var(times, bounds=(0, 10))
    m.level, m.rows = pyo.Var(times, bounds=(0, 12)), pyo.ConstraintList()
    for t in times:
        m.rows.add(m.flow[t] <= 10 * m.runs[t])
        m.rows.add(m.level[t] == (m.level[t - 1] if t else 0) + m.flow[t] - rng.uniform(1, 5))
    costs = (rng.uniform(2, 9) * m.runs[t] + 3 * pyo.log(1 + m.flow[t]) for t in times)
    m.cost = pyo.Objective(expr=sum(costs))
    return m


def test_a_large_model_gets_a_point_from_its_linear_rows_and_then_a_better_one():
    model = periods(600)
    first, second, *_ = sp.solve(model, starts=2).runs
    assert (first.move, second.move) == ("propagate", "relax") and first.feasible
    assert second.objective < first.objective - 1 and violation(model) <= 1e-6


@pytest.mark.parametrize(("first", "second"), [(13, 211), (37, 41), (59, 283)])
def test_a_product_of_two_counts_is_factorised(first, second):
    counts = {"a": integer(2, 300), "b": integer(2, 300)}
    model = model_of(lambda m: 3 * m.a + m.b, lambda m: m.a * m.b == first * second, **counts)
    assert sp.solve(model).objective == 3 * first + second


def test_a_miss_of_propagate_does_not_take_the_place_of_the_relaxations():
    counts, prime = {"a": integer(2, 300), "b": integer(2, 300)}, 7919
    model = model_of(lambda m: 3 * m.a + m.b, lambda m: m.a * m.b == prime, **counts)
    runs = sp.solve(model, moves=["relax", "propagate"], starts=6).runs
    assert runs[0].move == "relax" and runs[0].max_violation > 0
    assert {run.max_violation for run in runs if run.move == "propagate"} == {None}


@pytest.mark.parametrize("seed", range(4))
def test_counts_with_no_upper_bound_share_a_resource_at_the_least_cost(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    needs, fees = rng.integers(200, 900, 4).tolist(), rng.integers(10, 60, 4).tolist()
    m.trips, m.cargo = (
        pyo.Var(range(4), domain=pyo.PositiveIntegers),
        pyo.Var(range(4), bounds=(0, None)),
    )
    m.carried = pyo.Constraint(range(4), rule=lambda _, i: m.trips[i] * m.cargo[i] >= needs[i])
    m.room = pyo.Constraint(expr=sum(m.cargo.values()) <= 130)
    m.cost = pyo.Objective(expr=sum(fees[i] * m.trips[i] + m.cargo[i] for i in range(4)))
    trips = np.indices([40] * 4).reshape(4, -1).T + 1
    loads = (needs / trips).sum(axis=1)
    assert sp.solve(m).objective == pytest.approx((trips @ fees + loads)[loads <= 130].min())


def switched(big_m):
    def curve(m):
        return m.x * m.z + pyo.exp(m.x)

    rows = (
        lambda m: curve(m) - 3 <= big_m * (1 - m.on),
        lambda m: 2 * (3 - curve(m)) <= big_m * (1 - m.on),
        lambda m: pyo.log(m.x) <= big_m * (1 - m.on),
    )
    return read(model_of(lambda m: m.x + m.z**2, *rows, x=(0, 2), z=(0, 2), on=integer(0, 1)))


@pytest.mark.parametrize("big_m", [50, 1e9])
@pytest.mark.parametrize(("on", "rows", "equalities"), [(1, 2, 1), (0, 1, 0)])
def test_a_completion_joins_opposed_rows_and_drops_those_that_are_off(big_m, on, rows, equalities):
    """The logarithm stays, since it keeps x from 0."""
    program = switched(big_m).program
    part = Fixed(program, np.where(program.is_integer, on, 1.0), program.is_integer).program
    assert (len(part.lower), part.equalities) == (rows, equalities)
    if on:
        _, (values,) = part.evaluate(np.array([[1.0, 3 - np.e]]))
        assert values[part.is_equation] == pytest.approx(part.lower[part.is_equation])


def test_a_held_factor_that_is_a_rounded_0_settles_nothing():
    model = model_of(
        lambda m: m.x**2 + m.y, lambda m: m.x * m.y == m.z, x=(2, 9), y=(0, 1), z=(0, 1)
    )
    problem = read(model)
    x = np.array([{"x": 5, "y": 1e-16, "z": 0}[each.name] for each in problem.variables])
    part = Fixed(problem.program, x, x < 1)
    assert part.is_consistent and part.program.variables == 1


def test_under_a_cardinality_the_relaxations_largest_parts_are_rounded_up():
    m, gains = pyo.ConcreteModel(), np.random.default_rng(0).permutation(40) / 400
    m.share, m.held = pyo.Var(range(40), bounds=(0, 1)), pyo.Var(range(40), domain=pyo.Binary)
    m.f = pyo.Objective(expr=sum(x**2 - gains[i] * x for i, x in m.share.items()))
    m.link = pyo.Constraint(range(40), rule=lambda m, i: m.share[i] <= m.held[i])
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= 3)
    run = sp.solve(m, moves=["relax"], starts=1).runs[0]
    assert run.forms[:2] == ("direct", "direct")  # a completion comes before any MILP
    assert {i for i in m.held if m.held[i].value} == set(np.argsort(gains)[-3:])


def test_a_search_ends_where_no_tree_would():
    """Twice a square is never a square, but there is always a fractional point further out."""
    counts = {"a": integer(1, None), "b": integer(1, None)}
    model = model_of(lambda m: m.a + m.b, lambda m: m.a**2 == 2 * m.b**2, **counts)
    result = sp.solve(model, starts=3)
    assert (result.feasible, result.stop_reason) == (False, "starts")


@pytest.mark.parametrize(
    ("options", "value", "ends"),
    [
        ({"time_limit": 3600}, 90, True),
        ({"time_limit": 3600}, 99.5, False),
        ({"time_limit": 3600, "starts": 9}, 90, False),
        ({}, 90, False),
    ],
)
def test_only_against_the_clock_does_a_far_better_point_end_a_run(
    options, value, ends, monkeypatch
):
    model = model_of(lambda m: m.x + m.n**4, x=(0, 200), n=integer(0, 9))
    verdicts = []

    def search(_, search):
        search.local = search.local.under(known=(KnownOptimum(np.empty(0), 100.0),), incumbent=100)
        search.keep(np.where(search.program.is_integer, 0.0, value))
        verdicts.append(search.is_over)

    monkeypatch.setattr(Relax, "search", search)
    sp.solve(model, moves=["relax"], callback=lambda _: True, **options)
    assert verdicts == [ends]

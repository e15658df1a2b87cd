"""A big-M, a dear slack or a constant in the objective changes neither decision nor verdict."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyomo.gdp import Disjunction
from scipy.optimize import linprog

import pyomo_smoothpen as sp
from tests.support.big_numbers import FAMILIES, Writing, depots, jobs, lots
from tests.support.models import BINARY, model_of

OPTIMAL = pyo.TerminationCondition.optimal


def solved(model):
    """The decision, its cost without the big numbers, and the verdict."""
    results = pyo.SolverFactory("smoothpen").solve(model)
    is_proven = "no point is better" in results.smoothpen.message
    decision = [each.value for each in model.decision.values()]
    return decision, pyo.value(model.true_cost), results.solver.termination_condition, is_proven


@cache
def carefully_written(family, seed, curve):
    decision, cost, *verdict = solved(family(seed, curve, Writing()))
    assert verdict == [OPTIMAL, curve == "linear"]
    return decision, pytest.approx(cost, rel=1e-5), *verdict


def powers(least, most):
    return st.integers(least, most).map(lambda power: 10.0**power)


writings = st.builds(
    Writing,
    big_m=powers(3, 12),
    is_expanded=st.booleans(),
    has_big_bounds=st.booleans(),
    sunk=st.just(0.0) | powers(3, 12) | powers(3, 12).map(lambda sunk: -sunk),
    is_defined=st.booleans(),
    price=st.none() | powers(4, 12),
    has_start=st.booleans(),
)


@settings(max_examples=40)
@given(st.sampled_from(FAMILIES), st.integers(0, 3), writings)
def test_on_linear_models(family, seed, writing):
    assert solved(family(seed, "linear", writing)) == carefully_written(family, seed, "linear")


@settings(max_examples=8)
@given(st.sampled_from(FAMILIES), st.sampled_from(["convex", "concave"]), writings)
def test_on_nonlinear_models(family, curve, writing):
    assert solved(family(0, curve, writing)) == carefully_written(family, 0, curve)


def test_the_careful_writing_is_right_by_enumeration():
    rng = np.random.default_rng(0)
    length, weight, release = (rng.uniform(*e, 4).round(2) for e in ((2, 12), (1, 9), (0, 15)))

    def cost(order):
        total = free = 0
        for job in order:
            start = max(free, release[job])
            total, free = total + weight[job] * start, start + length[job]
        return total

    assert carefully_written(jobs, 0, "linear")[1] == min(
        map(cost, itertools.permutations(range(4)))
    )


@pytest.mark.parametrize(("seed", "curve"), [(8, "linear"), (0, "convex")])
def test_an_m_that_is_multiplied_out(seed, curve):
    model = jobs(seed, curve, Writing(big_m=1e9, is_expanded=True))
    assert solved(model) == carefully_written(jobs, seed, curve)


def test_highss_tolerance_buys_no_objective():
    result = sp.solve(jobs(14, "linear", Writing(big_m=1e9)))
    assert result.max_violation < 1e-12 and result.optima[0].converged


def test_when_maximising():
    model = depots(1, "linear", Writing(big_m=1e10, sunk=1e11, price=1e10))
    model.objective.set_value(-model.objective.expr)
    model.objective.sense = pyo.maximize
    assert solved(model) == carefully_written(depots, 1, "linear")


def test_a_total_of_defined_parts_keeps_its_values_and_duals():
    model = lots(0, "linear", Writing(big_m=1e9, price=1e12))
    model.part = pyo.Var(["running", "shortage"], domain=pyo.NonNegativeReals)
    model.total, model.dual = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.running = pyo.Constraint(expr=2 * model.part["running"] == model.true_cost)
    model.short = pyo.Constraint(expr=model.part["shortage"] == 1e12 * sum(model.slack.values()))
    model.sum = pyo.Constraint(expr=model.total - 2 * sum(model.part.values()) == 1e6)
    model.objective.set_value(3 * model.total)
    assert solved(model) == carefully_written(lots, 0, "linear")
    assert model.total.value - 1e6 == pytest.approx(pyo.value(model.true_cost))
    assert [model.dual[model.sum], model.dual[model.running]] == pytest.approx([3, 3])


@pytest.mark.parametrize("family", FAMILIES)
def test_big_numbers_that_stay_in_a_row_never_give_a_false_verdict(family):
    """A bound that might bind keeps the total's row from being moved into the objective."""
    model = family(1, "linear", Writing(big_m=1e9, sunk=1e9, price=1e9, is_defined=True))
    model.total.setub(1e15)
    result = sp.solve(model, starts=4)
    assert "has no feasible point" not in result.message
    if "no point is better" in result.message:
        assert pyo.value(model.true_cost) == carefully_written(family, 1, "linear")[1]


def test_a_dear_slack_that_must_be_used_leaves_the_rest_right():
    writing = Writing(big_m=1e9, price=1e6)
    models = [lots(2, "linear", replace(writing, price=price)) for price in (1e3, 1e6)]
    for model in models:
        model.made[0].setub(1)
    careful, dear = map(solved, models)
    assert dear == (careful[0], pytest.approx(careful[1]), OPTIMAL, True)


def test_through_pyomos_own_big_m():
    model = model_of(lambda m: 3 * m.a + 2 * m.b, a=(0, None), b=(0, None))
    model.order = Disjunction(expr=[[model.a + 7 <= model.b], [model.b + 4 <= model.a]])
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=1e10)
    assert sp.solve(model).objective == pytest.approx(12)


def test_a_local_optimum_is_one_for_its_own_assignment():
    model = depots(2, "convex", Writing(big_m=1e9, price=1e9))
    assert sp.solve(model, starts=3).optima[0].converged
    careful = depots(2, "convex", Writing())
    for site, choice in careful.decision.items():
        choice.fix(model.decision[site].value)
    assert pyo.value(model.true_cost) == pytest.approx(sp.solve(careful).objective, rel=1e-6)


def test_a_constant_uses_up_none_of_the_printed_digits():
    model = depots(0, "linear", Writing(sunk=1e12))
    result = sp.solve(model)
    assert f"objective 1000000000{pyo.value(model.true_cost):.0f}." in result.message


def switched_rows(seed, big_m):
    """Random rows of either sense, each enforced by one value of a binary; and the least cost."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    box = np.sort(rng.integers(-20, 20, (3, 2))) + np.array([0, 1])
    m.x = pyo.Var(range(3), bounds=lambda _, i: tuple(box[i].tolist()))
    m.on, m.rows = pyo.Var(range(3), domain=pyo.Binary), pyo.ConstraintList()
    slopes, limits = rng.integers(-3, 4, (5, 3)), rng.integers(-15, 15, 5)
    switches, values = rng.integers(3, size=5), rng.integers(2, size=5)
    for row, limit, switch, value in zip(slopes, limits, switches, values, strict=True):
        excess = sum(int(row[i]) * m.x[i] for i in m.x) - int(limit)
        room = big_m * (1 - m.on[switch] if value else m.on[switch])
        m.rows.add(excess - room <= 0 if rng.random() < 0.5 else room - excess >= 0)
    costs, prices = rng.integers(-5, 6, (2, 3))
    m.f = pyo.Objective(expr=sum(int(costs[i]) * m.x[i] + int(prices[i]) * m.on[i] for i in m.x))

    def cost(on):
        holds = np.array(on)[switches] == values
        answer = linprog(costs, slopes * holds[:, None], limits * holds, bounds=box)
        return answer.fun + prices @ on if answer.success else np.inf

    return m, min(map(cost, itertools.product((0, 1), repeat=3)))


@settings(max_examples=40)
@given(st.integers(0, 10**6), powers(3, 12))
@example(103, 1e6)
@example(236, 1e9)
def test_a_big_m_is_cut_to_no_less_than_its_row_needs(seed, big_m):
    model, least = switched_rows(seed, big_m)
    result = sp.solve(model)
    assert (result.objective if result.feasible else np.inf) == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_that_is_off_lets_a_variable_with_a_negative_slope_go(sign):
    def row(m):
        room = sign * (m.z - m.x + 1e9 * (1 - m.on))
        return room >= 0 if sign > 0 else room <= 0

    model = model_of(lambda m: 2 * m.z - m.x - m.on, row, x=(0, 10), z=(0, 10), on=BINARY)
    assert sp.solve(model).objective == pytest.approx(-10)

"""Logic is read as Pyomo evaluates it, however it is nested or shared."""

import itertools
from functools import reduce

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct, Disjunction

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from tests.support.models import BINARY, integer, model_of


def with_booleans(count, rule, **variables):
    model = model_of(**variables)
    model.y = pyo.BooleanVar(range(count))
    model.rule = pyo.LogicalConstraint(expr=rule(model))
    return model


def test_a_chain_deeper_than_pythons_stack_is_read():
    model = with_booleans(1200, lambda m: reduce(lambda a, b: pyo.lnot(a).implies(b), m.y.values()))
    assert sp.solve(model).feasible and any(each.value for each in model.y.values())


def test_a_shared_part_is_read_once():
    def doubling(m):
        first, *others = m.y.values()
        return reduce(lambda a, b: pyo.lor(pyo.land(a, b), pyo.land(~a, ~b)), others, first)

    nodes = [read(with_booleans(n, doubling)).program.tape.nodes for n in (30, 60)]
    assert nodes[0] < nodes[1] <= 2.2 * nodes[0]


@pytest.mark.parametrize(("allowed", "best"), [(np.True_, 1), (np.False_, 4)])
def test_numpys_bools_are_constants(allowed, best):
    model = model_of(lambda m: (m.x - 4) ** 2, x=(0, 9))
    model.side = Disjunction(expr=[[model.x <= 3], [model.x >= 6]])
    is_low = model.side.disjuncts[0].indicator_var
    model.rule = pyo.LogicalConstraint(expr=pyo.lor(~is_low, allowed))
    assert sp.solve(model).objective == pytest.approx(best)


@pytest.mark.parametrize(
    "rule",
    [
        lambda m: pyo.all_different(m.a, m.b, m.c),
        lambda m: pyo.all_different(m.a, m.b + 1, 2),
        lambda m: ~pyo.all_different(m.a, m.c - 1),
        lambda m: pyo.count_if(m.y[0], m.y[1], ~m.y[0]) >= m.a + 2,
        lambda m: pyo.count_if(m.a >= 1, m.b == 2, m.c <= 0, m.y[0]) == 4,
        lambda m: pyo.land(m.y[0], m.y[0].implies(pyo.all_different(m.a, m.b))),
    ],
)
def test_counts_and_differences_give_the_best_of_all_assignments(rule):
    model = with_booleans(2, rule, a=integer(0, 3), b=integer(0, 3), c=integer(0, 3))
    model.f = pyo.Objective(expr=5 * model.a + 3 * model.b + model.c)
    variables, costs = [model.a, model.b, model.c, *model.y.values()], []
    for values in itertools.product(*[range(4)] * 3, *[(False, True)] * 2):
        for variable, value in zip(variables, values, strict=True):
            variable.value = value
        costs += [pyo.value(model.f)] if pyo.value(model.rule.expr) else []
    assert sp.solve(model).objective == min(costs)
    assert pyo.value(model.rule.expr)


@pytest.mark.parametrize("interface", ["legacy", "new"])
def test_deferred_loading_sets_the_booleans(interface):
    model = model_of(lambda m: (m.x - 4) ** 2, x=(0, 9), binary=BINARY)
    model.side = Disjunction(expr=[[model.x <= 3], [model.x >= 6]])
    model.is_low = pyo.BooleanVar(initialize=False)
    model.is_low.associate_binary_var(model.binary)
    low = model.side.disjuncts[0].indicator_var
    model.link = pyo.LogicalConstraint(expr=model.is_low.equivalent_to(low))
    if interface == "new":
        results = SolverFactory("smoothpen").solve(model, load_solutions=False)
        results.solution_loader.load_solution()
    else:
        results = pyo.SolverFactory("smoothpen").solve(model, load_solutions=False)
        model.solutions.load_from(results)
    assert model.is_low.value is True and low.value is True


def test_loading_again_leaves_a_boolean_that_has_been_fixed_since():
    model = with_booleans(1, lambda m: m.y[0], binary=BINARY)
    model.y[0].associate_binary_var(model.binary)
    result = sp.solve(model)
    model.y[0].fix(False)
    result.load()
    assert model.y[0].value is False


def test_loading_leaves_alone_what_only_unchosen_disjuncts_hold():
    model = model_of(lambda m: m.cost, cost=(0, 99), size=(1, 9), duty=(1, 9))
    model.duty.value = 7.5
    model.unit = Disjunction(
        expr=[[model.cost >= 2 + model.size**2], [model.cost >= 9 + model.duty**2]]
    )
    assert sp.solve(model).objective == pytest.approx(3)
    assert (model.size.value, model.duty.value) == (pytest.approx(1), 7.5)
    loader = SolverFactory("smoothpen").solve(model, load_solutions=False).solution_loader
    assert model.duty not in loader.get_vars() and model.duty in loader.get_vars([model.duty])


@pytest.mark.parametrize("value", [-5, 2.5])
def test_loading_leaves_no_variable_outside_its_bounds_or_domain(value):
    model = model_of(lambda m: m.cost, cost=(0, 99), trains=integer(1, 9))
    model.trains.set_value(value, skip_validation=True)
    model.unit = Disjunction(expr=[[model.cost >= 2], [model.cost >= 9 + model.trains**2]])
    assert sp.solve(model).objective == pytest.approx(2) and model.trains.value in range(1, 10)


def test_a_disjunct_that_discretising_has_left_incomplete_is_refused():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t, bounds=(0, 5))
    m.rate = DerivativeVar(m.level)
    m.valve = Disjunct([1, 2])
    for size, valve in m.valve.items():
        valve.drain = pyo.Constraint(m.t, rule=lambda _, t, k=size: m.rate[t] == -k * m.level[t])
    m.choice = Disjunction(expr=list(m.valve.values()))
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=5)
    with pytest.raises(sp.ModelError, match=r"valve\[1\].drain"):
        sp.solve(m)


@pytest.mark.parametrize("undefined", [lambda m: m.x / m.area, lambda m: m.x + pyo.log(m.area)])
def test_a_disjunct_that_fixed_values_make_undefined_is_ruled_out(undefined):
    model = model_of(lambda m: m.x**2, x=(1, 9), area=(0, 9))
    model.area.fix(0)
    model.mode = Disjunction(expr=[[undefined(model) <= 50], [model.x >= 3]])
    assert sp.solve(model).objective == pytest.approx(9)


def test_counts_in_a_nonconvex_equality_of_a_disjunct():
    rows = [lambda m: m.trains * m.size * m.shifts >= 311]
    counts = {"trains": integer(1, 25), "shifts": integer(1, 25)}
    m = model_of(lambda m: m.cost + m.shifts**1.4, *rows, **counts, size=(1, 8), cost=(0, 900))
    laws = [4 + 2 * m.trains * m.size**0.7, 15 + m.trains * m.size**0.8]
    m.kind = Disjunction(expr=[[m.cost == law] for law in laws])
    result = sp.solve(m, starts=60)
    sizes = {(n, k): max(311 / (n * k), 1) for n in range(1, 26) for k in range(1, 26)}
    costs = (
        min(4 + 2 * n * size**0.7, 15 + n * size**0.8) + k**1.4
        for (n, k), size in sizes.items()
        if size <= 8
    )
    assert result.objective == pytest.approx(min(costs))
    assert not [run.error for run in result.runs if run.error]

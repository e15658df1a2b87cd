"""What Pyomo's interfaces say of a linear model, and the names that MIP users bring."""

import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.gdp import Disjunction
from scipy import sparse

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Candidate
from pyomo_smoothpen.program.implied_bounds import Bounds
from pyomo_smoothpen.search.discrete.linear_models import _as_good
from pyomo_smoothpen.search.discrete.milp.lifting import Lifting
from pyomo_smoothpen.solvers.highs import wrapper
from pyomo_smoothpen.solvers.highs.milp import BranchAndCut
from tests.support.models import knapsack, model_of, two_wells

LENIENT = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}


def market_split(fee=0):
    """Cornuéjols and Dawande's kind, whose bound stays at the fee for hours."""
    rng, model = np.random.default_rng(1), pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(50), domain=pyo.Binary), pyo.VarList(bounds=(0, None))
    model.rows = pyo.ConstraintList()
    for row in rng.integers(0, 100, (6, 50)).tolist():
        share = sum(a * model.x[i] for i, a in enumerate(row))
        model.rows.add(share + model.miss.add() - model.miss.add() == sum(row) // 2)
    model.fee = pyo.Var(domain=pyo.Integers, bounds=(0, None))
    model.rows.add(model.fee + model.x[0] / 2 >= fee)
    model.f = pyo.Objective(expr=sum(model.miss.values()) + model.fee)
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_solved_model_is_optimal_with_its_bound(sense):
    legacy = pyo.SolverFactory("smoothpen").solve(knapsack(sense))
    modern = SolverFactory("smoothpen").solve(knapsack(sense))
    assert pyo.check_optimal_termination(legacy)
    assert modern.solution_status == SolutionStatus.optimal
    bounds = [legacy.problem.lower_bound, legacy.problem.upper_bound, modern.objective_bound]
    assert bounds == pytest.approx([-13 * sense] * 3)


def test_an_unfinished_model_ends_at_the_time_limit_with_its_bound():
    legacy = pyo.SolverFactory("smoothpen").solve(market_split(fee=7), timelimit=2)
    assert legacy.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert legacy.problem.lower_bound == pytest.approx(7) and legacy.problem.upper_bound > 7
    assert "No point is better than 7, which leaves room" in legacy.solver.message
    modern = SolverFactory("smoothpen").solve(market_split(fee=7), time_limit=2, **LENIENT)
    assert modern.termination_condition == TerminationCondition.maxTimeLimit
    assert modern.solution_status == SolutionStatus.feasible
    assert modern.objective_bound == pytest.approx(7) and modern.incumbent_objective > 7


@pytest.mark.parametrize("gap", [{"rel_gap": 0.05}, {"abs_gap": 50}])
def test_a_gap_ends_the_search(gap):
    results = SolverFactory("smoothpen").solve(market_split(fee=1000), time_limit=3600, **gap)
    assert results.objective_bound == pytest.approx(1000)
    assert 1000 < results.incumbent_objective <= 1053
    assert "within the gap" in results.extra_info.smoothpen.message


def test_a_model_with_no_point_is_proven_infeasible():
    model = knapsack()
    model.odd = pyo.Constraint(expr=2 * sum(model.x.values()) == 3)
    results = SolverFactory("smoothpen").solve(model, time_limit=3600, **LENIENT)
    assert results.termination_condition == TerminationCondition.provenInfeasible
    message = results.extra_info.smoothpen.message
    assert "has no feasible point" in message and "more starts" not in message


def test_a_continuous_linear_model_has_a_bound_and_a_nonlinear_one_has_none():
    model = model_of(lambda m: m.x + 2 * m.y, lambda m: m.x + m.y >= 3, x=(0, 2), y=(0, None))
    assert SolverFactory("smoothpen").solve(model).objective_bound == pytest.approx(4)
    assert SolverFactory("smoothpen").solve(two_wells()).objective_bound is None
    assert pyo.SolverFactory("smoothpen").solve(two_wells()).problem.lower_bound == -math.inf


def test_gdpopts_branch_and_bound_prunes_by_our_bounds():
    model = model_of(lambda m: m.a + 3 * m.b, a=(0, 20), b=(0, 20))
    model.order = Disjunction(expr=[[model.a + 5 <= model.b], [model.b + 4 <= model.a]])
    pyo.SolverFactory("gdpopt.lbb").solve(model, minlp_solver="smoothpen")
    assert pyo.value(model.f) == pytest.approx(4, abs=1e-5)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_pyomos_mip_keywords_are_taken(factory):
    model = knapsack()
    factory("smoothpen").solve(model, rel_gap=1e-4, abs_gap=0, warmstart=True)
    assert pyo.value(model.f) == 13


@pytest.mark.parametrize(
    ("name", "ours"),
    [
        ("mipgap", "rel_gap"),
        ("mip_rel_gap", "rel_gap"),
        ("ratioGap", "rel_gap"),
        ("MIPGapAbs", "abs_gap"),
        ("TimeLimit", "time_limit"),
        ("limits/time", "time_limit"),
        ("Threads", "workers"),
    ],
)
def test_another_solvers_name_gets_a_hint(name, ours):
    with pytest.raises(sp.OptionError, match=f"Did you mean '{ours}'"):
        pyo.SolverFactory("smoothpen").solve(knapsack(), options={name: 1})
    with pytest.raises(sp.OptionError, match=f"Did you mean '{ours}'"):
        sp.solve(knapsack(), **{name: 1})


@pytest.mark.parametrize("value", [1.0000007, 0.9999993])
def test_a_binary_fixed_nearly_at_1_counts_as_1_and_keeps_its_value(value):
    model = knapsack()
    model.x[2].fix(value, skip_validation=True)
    model.full = pyo.Constraint(expr=1e6 * model.x[2] + model.x[3] == 1e6 + 1)
    result = sp.solve(model)
    assert result.objective == 13 and result.max_violation == 0 and model.x[2].value == value


@pytest.mark.parametrize(("entry", "presolve"), [(1e6, ("choose", True)), (3e14, ("off", False))])
def test_highs_presolves_no_entry_that_it_could_make_too_large(entry, presolve, monkeypatch):
    used, run, names = [], wrapper.Highs.run, ("presolve", "mip_heuristic_run_rens")

    def noting(highs, seconds):
        used.append(tuple(highs.api.getOptionValue(name)[1] for name in names))
        return run(highs, seconds)

    monkeypatch.setattr(wrapper.Highs, "run", noting)
    ones = np.ones(2)
    matrix = sparse.csc_array([[entry, 1.0]])
    milp = wrapper.LinearProgram(
        ones, 0 * ones, ones, matrix, ones[:1], np.array([np.inf]), 0, True
    )
    assert BranchAndCut({}, 100).solve(milp, Budget()).status == "converged" and used == [presolve]


@pytest.mark.parametrize("fee", [-50, 7])
def test_the_incumbent_bounds_a_model_with_disjunctions_by_its_own_constant(fee):
    """Without its switches, the program has another tape."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 100))
    m.either = Disjunction(range(3), rule=lambda m, i: [[m.x[i] >= 3 + i], [m.x[i] >= 9]])
    m.f = pyo.Objective(expr=fee + sum(m.x.values()))
    program = read(m).scaled().program
    search = SimpleNamespace(program=program, lifting=Lifting(program))
    search.bounds = Bounds(program.x_lower, program.x_upper)
    point = Candidate.at(program, np.where(program.is_integer, 0.0, 9.0))
    assert _as_good(search, point).upper[:3] == pytest.approx([27] * 3, rel=1e-3)


@pytest.mark.parametrize("sunk", [6e5, 1e7, 1e9])
def test_a_narrow_range_of_a_total_cuts_no_point_off(sunk):
    """Three equalities in two variables narrow the ranges a little in each sweep."""
    m, rows = pyo.ConcreteModel(), [(0.145, 0.721), (0.327, 2.835), (1.102, -2.121)]
    m.x, m.y = pyo.Var(bounds=(-2, 6)), pyo.Var(bounds=(0, 3))
    m.on, m.total = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(-60, 6e10))
    m.c = pyo.Constraint(rows, rule=lambda m, a, b: a * m.x + b * m.y == a * -0.3177 + b * 1.9525)
    m.needed = pyo.Constraint(expr=m.y <= 3 * m.on)
    m.sum = pyo.Constraint(expr=m.total == sunk - 0.17 * m.x - 0.003 * m.y + m.on)
    m.f = pyo.Objective(expr=m.total)
    result = sp.solve(m)
    assert result.feasible and (m.x.value, m.y.value) == pytest.approx((-0.3177, 1.9525))

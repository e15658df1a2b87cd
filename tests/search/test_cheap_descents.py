"""The descents by linear programs and by gradients."""

import itertools
import math
import time

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from threadpoolctl import ThreadpoolController

import pyomo_smoothpen as sp
from pyomo_smoothpen.blas import one_blas_thread
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.options import Options
from pyomo_smoothpen.program import Candidate
from pyomo_smoothpen.program.covers import bilinear_cover
from pyomo_smoothpen.program.tape.adjoint import Adjoint
from pyomo_smoothpen.search.continuous.gradient.compiled import ProjectedLBfgs
from pyomo_smoothpen.search.continuous.gradient.descent import GradientDescent
from pyomo_smoothpen.search.continuous.successive_lp import SuccessiveLP
from pyomo_smoothpen.search.local import subproblems
from pyomo_smoothpen.search.local.subproblems import constrained
from pyomo_smoothpen.search.mix import Mix
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from tests.support.models import concave, model_of, shipped, two_wells
from tools.generated import pooling_network
from tools.judging import violation

MOVES = ["slp", "gradient"]


@pytest.fixture(params=[*MOVES, "gradient, not compiled"])
def move(request, monkeypatch):
    if request.param not in MOVES:
        monkeypatch.setattr(ProjectedLBfgs, "suits", lambda *_: False)
    return request.param.split(",")[0]


def descend(move, model, x0, weight=1.0, max_iter=None, budget=None, cutoff=math.inf):
    """The descent alone, with no Ipopt after it."""
    program = read(model).program
    base = subproblems.boxed(subproblems.constrained(program, np.array(x0, float)))
    solver = {
        "slp": SuccessiveLP(program, 0.5, 1e-6, weight, 0.3, max_iter or 60),
        "gradient": GradientDescent(program, weight, cutoff),
    }[move]
    with np.errstate(all="ignore"):
        return solver.solve(base, budget or Budget())


def corner():
    """Least at (1, 1), where the two rows have the multipliers -1 and -1."""
    rows = (lambda m: m.x * m.y <= 1, lambda m: m.x**2 - m.y <= 0)
    return model_of(lambda m: -3 * m.x, *rows, x=(0, 4), y=(0, 4))


def points_on_a_sphere(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), range(3), bounds=(-1, 1))
    m.gap = pyo.Var(bounds=(0, None))
    m.f = pyo.Objective(expr=m.gap, sense=pyo.maximize)
    m.rows = pyo.ConstraintList()
    for i in range(count):
        m.rows.add(sum(x**2 for x in m.x[i, :]) == 1)
    for i, j in itertools.combinations(range(count), 2):
        m.rows.add(sum((m.x[i, d] - m.x[j, d]) ** 2 for d in range(3)) >= m.gap)
    return m


def test_a_descent_reaches_the_optimum_and_its_multipliers_by_itself(move):
    outcome = descend(move, corner(), [3, 3])
    assert outcome.status == "converged"
    assert outcome.x == pytest.approx([1, 1], abs=2e-3)
    assert outcome.multipliers.rows == pytest.approx([-1, -1], abs=2e-2)


def test_the_rows_are_penalised_and_not_enforced():
    early = descend("slp", corner(), [0.5, 0.5], weight=1e-9, max_iter=3)
    assert early.x[0] ** 2 - early.x[1] > 1


def test_a_descent_steps_back_from_where_a_function_is_undefined(move):
    model = model_of(lambda m: m.x, lambda m: pyo.log(m.x) >= -2, x=(-10, 10))
    assert descend(move, model, [1.0], weight=10).x == pytest.approx([math.exp(-2)], abs=2e-3)
    assert descend(move, model, [-1.0]).status == "failed"


def test_a_descent_stops_when_time_is_up(move):
    assert descend(move, corner(), [3, 3], budget=Budget(time.time())).status == "stopped"


def test_rows_that_contradict_each_other_end_a_descent():
    model = model_of(lambda m: m.x, lambda m: m.x**2 <= 1, lambda m: m.x >= 2, x=(0, 5))
    assert descend("slp", model, [4]).status == "infeasible"


def test_a_gradient_descent_gives_up_only_on_a_value_that_it_cannot_reach():
    whole, hopeful, hopeless = (
        descend("gradient", corner(), [3, 3], weight=0.1, cutoff=cutoff)
        for cutoff in (math.inf, -2.99, -30)
    )
    assert (hopeful.status, hopeful.iterations) == ("converged", whole.iterations)
    assert hopeless.status == "iterations" and hopeless.iterations < whole.iterations


def test_a_descent_that_runs_out_of_pivots_closes_at_a_feasible_point(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(60), bounds=(-1, 1))
    m.f = pyo.Objective(expr=sum((1 + i % 7) * m.x[i] for i in m.x))
    m.c = pyo.Constraint(range(59), rule=lambda m, i: m.x[i] ** 2 + m.x[i + 1] ** 2 <= 1)
    start = np.full(60, -0.7)
    whole = descend("slp", m, start, weight=100)
    monkeypatch.setattr("pyomo_smoothpen.search.continuous.successive_lp.USUAL_PIVOTS", 0)
    monkeypatch.setattr("pyomo_smoothpen.search.continuous.successive_lp._CLOSING_PIVOTS", 100)
    hasty = descend("slp", m, start, weight=100)
    assert hasty.status == "iterations" and hasty.iterations < whole.iterations
    assert read(m).program.evaluate(hasty.x[None])[1].max() <= 1 + 1e-6


def test_a_descent_that_its_box_holds_goes_on_in_a_larger_one(monkeypatch):
    monkeypatch.setattr("pyomo_smoothpen.search.local.subproblems._BOX_RADIUS", 3)
    model = model_of(lambda m: -m.x, lambda m: m.x <= 5, x={"initialize": 1})
    run = sp.solve(model, moves=["slp"], starts=1).runs[0]
    assert run.forms[:2] == ("slp", "slp") and run.objective == pytest.approx(-5)


def test_the_users_max_iter_does_not_turn_a_confirmation_into_a_solve():
    base = subproblems.direct(read(corner()).program, np.ones(2), "confirm", 0)
    assert Engine(None, 1e-6, {"max_iter": 500}).options_for(base)["max_iter"] == 0


def test_one_sweep_back_agrees_with_the_jacobian():
    rows = (
        lambda m: pyo.exp(m.x) * m.y / (1 + m.x**2) <= 1,
        lambda m: pyo.Expr_if(m.x >= 0, abs(m.y) ** 1.5, pyo.sqrt(-m.x)) + pyo.floor(m.y) <= 4,
    )
    program = read(model_of(lambda m: m.x * m.x + 2, *rows, x=(-2, 2), y=(-2, 2))).program
    adjoint, weights = Adjoint(program.tape, program.outputs), np.array([2.0, -1.0, 0.5])
    for x in np.random.default_rng(0).uniform(-2, 2, (10, 2)):
        with np.errstate(all="ignore"):
            assert adjoint.evaluate(x) == pytest.approx(
                np.column_stack(program.evaluate(x[None]))[0]
            )
            assert adjoint.gradient(weights) == pytest.approx(weights @ program.jacobian(x))


@pytest.mark.parametrize("move", MOVES)
def test_ipopt_gives_the_answer_and_its_duals(move, engine):
    model = corner()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = sp.solve(model, search="penalty", moves=[move], starts=6, **engine)
    assert result.optima[0].converged and result.objective == pytest.approx(-3)
    assert [model.dual[model.c1], model.dual[model.c2]] == pytest.approx([-1, -1], abs=1e-5)
    starts = [run for run in result.runs if run.move != "stage"]
    assert {run.forms[0] for run in starts} == {move}
    assert "direct" not in {form for run in result.runs for form in run.forms}


def test_ipopt_confirms_a_vertex_without_a_step_and_skips_the_poor_ones():
    model = concave(60)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = sp.solve(model, moves=["slp", "hop"], starts=80)
    assert violation(model) <= 1e-6 and result.optima[0].converged
    (half,) = (i for i in model.x if abs(model.x[i].value - 0.5) < 1e-6)
    assert model.dual[model.c] == pytest.approx(-(1 + half / 60))
    skipped = [run for run in result.runs if run.status == "unpromising"]
    assert skipped and all(run.forms == ("slp",) for run in skipped)
    assert all(run.objective > result.objective - 1e-4 for run in skipped)
    assert any(run.forms == ("slp", "band") and run.iterations < 10 for run in result.runs)


def test_gradient_descents_join_the_default_mix_where_inequalities_are_many():
    result = sp.solve(points_on_a_sphere(24), starts=4)
    assert "gradient" in {run.move for run in result.runs}
    assert 0.45 < result.objective < 0.5539  # the snub cube's is the greatest
    few = {run.move for run in sp.solve(shipped("haverly_pooling"), starts=30).runs}
    assert "slp" in few and "gradient" not in few


def test_gradient_descents_join_the_default_mix_on_a_large_model_without_integers():
    model = pooling_network(12, 8, 10)
    assert "gradient" in Mix.of(read(model).program, Options()).descents
    next(model.component_data_objects(pyo.Var)).domain = pyo.Binary
    assert "gradient" not in Mix.of(read(model).program, Options()).descents


def test_only_a_penalty_search_uses_wide_and_power_unasked():
    def descents(**options):
        return set(Mix.of(read(corner()).program, Options(**options)).descents)

    assert descents() == {"direct", "slp"}
    assert descents(search="penalty") == {"wide", "power", "slp"}
    assert descents(moves=["wide", "slp"]) == {"wide", "slp"}


def test_a_call_that_is_stranded_at_a_centre_of_symmetry_is_left():
    result = sp.solve(points_on_a_sphere(12), starts=1)
    assert result.feasible and result.runs[0].iterations < 1000


@pytest.mark.parametrize("threads", [1, 2])
def test_the_users_own_highs_keeps_its_threads(threads):
    def solves():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.addVariable(0, 1, 1)
        return highs.run() == highspy.HighsStatus.kOk

    highspy.Highs.resetGlobalScheduler(True)
    assert solves()
    assert descend("slp", corner(), [3, 3]).status == "converged"
    assert solves()


def test_a_descent_prints_nothing_and_a_seed_fixes_it(move, capfd):
    first, again = (sp.solve(two_wells(), moves=[move], starts=8).runs for _ in range(2))
    assert [run.objective for run in first] == [run.objective for run in again]
    assert capfd.readouterr() == ("", "")


def test_linear_programs_that_end_outside_hold_the_shares_and_solve_for_the_flows():
    problem = read(pooling_network(6, 4, 5))
    program, cover = problem.program, bilinear_cover(problem.program)
    assert (cover == [each.name.startswith("share") for each in problem.variables]).all()
    x = np.random.default_rng(0).uniform(program.x_lower, program.x_upper)
    ends = [
        SuccessiveLP(program, 0.5, 1e-6, 1.0, 1.0, 3, held).solve(constrained(program, x), Budget())
        for held in (None, cover)
    ]
    plain, held = (Candidate.at(program, end.x) for end in ends)
    assert held.infeasibility < 1e-8 and plain.infeasibility > 1e-3


def test_overlapping_descents_leave_blas_its_threads():
    controller = ThreadpoolController()
    with controller.limit(limits=2):
        before = controller.info()
        first, second = one_blas_thread(controller), one_blas_thread(ThreadpoolController())
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert {each["num_threads"] for each in controller.info()} == {1}
        second.__exit__(None, None, None)
        assert controller.info() == before

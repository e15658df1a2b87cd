"""What `prove=True` says, through every job and view, with the real SCIP."""

import json
import math
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.gdp import Disjunction

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from tests.support.black_boxes import camel_model
from tests.support.checks import ROOT, SMOOTHPEN, snapshot
from tests.support.models import (
    conflicting,
    knapsack,
    model_of,
    one_limit,
    shipped,
    three_discs,
    two_wells,
    with_set,
)
from tests.support.proofs import apart, hard
from tools.judging import MODELS, violation

pytest.importorskip("pyscipopt")

WELL = -0.3054285  # the global minimum of two_wells


@pytest.fixture
def without_scip(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)


@pytest.fixture(scope="module")
def unfinished():
    """It stops at a wide gap."""
    return sp.solve(hard(), prove=True, rel_gap=0.9, starts=2)


def test_a_proof_ends_the_search_long_before_its_limit(leaves_nothing, capsys):
    model = shipped("haverly_pooling")
    result = sp.solve(model, prove=True, time_limit=600, progress=True)
    assert (result.stop_reason, result.objective) == ("gap", pytest.approx(400))
    assert result.objective <= result.bound <= 400.04 and 0 <= result.gap <= 1e-4
    assert "proven optimal" in result.message and violation(model) <= 1e-6
    assert "best 400, proven optimal" in capsys.readouterr().err


@pytest.mark.parametrize("search", ["default", "paper"])
def test_a_better_point_of_scips_is_finished_before_it_counts(search):
    seen = []
    result = sp.solve(two_wells(), prove=True, starts=1, search=search, callback=seen.append)
    assert result.objective == pytest.approx(WELL) and result.optima[0].converged
    assert (seen[-1].run.origin, seen[-1].run.move) == ("proof", "adopt")
    assert ("direct" in seen[-1].run.forms) == (search == "default")


@pytest.mark.parametrize(
    ("build", "best"),
    [(three_discs, 1), (lambda: with_set(2, bounds=(None, None)), 10), (one_limit, -1)],
)
def test_other_kinds_of_model(build, best):
    result = sp.solve(build(), prove=True, starts=1)
    assert result.stop_reason == "gap"
    assert (result.objective, result.bound) == pytest.approx((best, best), abs=1e-4 * abs(best))


def test_a_sunk_cost_does_not_close_the_gap():
    model = two_wells()
    model.f.expr += 1e9
    result = SMOOTHPEN.apply_to(model).solve(prove=True, starts=1)
    assert result.objective - 1e9 == pytest.approx(WELL, abs=1e-5) and result.stop_reason == "gap"


def test_a_gap_that_is_asked_for_ends_the_search(unfinished):
    result = unfinished
    assert result.stop_reason == "gap" and 1e-4 < result.gap <= 0.9
    assert result.gap == pytest.approx((result.bound - result.objective) / result.objective)
    shown = float(result.message.partition("It is within ")[2].partition("% of the best")[0])
    assert 100 * result.gap <= shown < 100 * result.gap + 1
    assert "proven optimal" not in result.message


def test_an_absolute_gap_does_too():
    result = sp.solve(hard(), prove=True, abs_gap=5, starts=2)
    assert result.stop_reason == "gap" and 1e-3 < result.bound - result.objective <= 5


def test_every_view_has_the_bound(unfinished):
    result = pickle.loads(pickle.dumps(unfinished))
    data = json.loads(json.dumps(result.to_dict()))
    assert (data["bound"], data["gap"]) == (unfinished.bound, unfinished.gap)
    assert "of the best possible" in " ".join(str(result).split())
    assert max(map(len, str(result).splitlines())) <= 80
    lines = {line.get_label(): line for line in result.figures()["progress"].axes[0].lines}
    assert lines["bound"].get_ydata()[-1] == result.bound
    assert lines["incumbent"].get_ydata()[-1] == pytest.approx(result.objective)


def test_without_the_option_scip_is_never_started():
    code = (
        "import runpy, sys, pyomo_smoothpen as sp\n"
        "sys.addaudithook(lambda event, what: event == 'subprocess.Popen' and print(what))\n"
        "result = sp.solve(runpy.run_path('models/haverly_pooling.py')['model'], starts=2)\n"
        "print(result.bound, result.gap, 'pyscipopt' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert printed.endswith("None None False\n") and "scip" not in printed


@pytest.mark.parametrize("job", [sp.solve, sp.compare, sp.repair])
def test_a_missing_extra_is_refused_before_any_search(job, without_scip):
    model = two_wells()
    before = snapshot(model)
    with pytest.raises(sp.EngineError, match="pip install pyscipopt"):
        job(model, prove=True, time_limit=600)
    assert snapshot(model) == before


def test_a_linear_model_needs_no_extra(without_scip):
    logical = model_of(lambda m: m.x, x=(0, 9))
    logical.either = Disjunction(expr=[[logical.x >= 2], [logical.x >= 3]])
    first, second = (each.indicator_var for each in logical.either.disjuncts)
    logical.rule = pyo.LogicalConstraint(expr=pyo.lor(pyo.land(first, second), pyo.lnot(first)))
    for model, best in ((knapsack(), 13), (one_limit(), -1), (logical, 3)):
        result = sp.solve(model, prove=True, time_limit=600)
        assert result.stop_reason == "gap" and result.bound == pytest.approx(best)
    plain = sp.solve(knapsack())
    assert (plain.stop_reason, plain.bound, plain.gap) == ("no_improvement", 13, 0)
    result = sp.solve(conflicting(), prove=True)
    assert (result.stop_reason, result.bound, result.gap) == ("infeasible", math.inf, None)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (camel_model, "'f' holds a Python function"),
        (lambda: model_of(lambda m: m.x, lambda m: pyo.atan(m.x) >= 1, x=(0, 9)), "'c1' holds"),
    ],
)
def test_a_model_that_scip_cannot_take_gets_its_search(build, cause):
    result, plain = (sp.solve(build(), prove=prove, starts=3) for prove in (True, False))
    assert (result.objective, result.bound, result.gap) == (plain.objective, None, None)
    assert f"Nothing is proven: {cause}" in result.message


def test_infeasibility_is_proven_or_else_said_not_to_be():
    result = sp.solve(apart(), prove=True, starts=2)
    assert (result.feasible, result.stop_reason, result.bound) == (False, "infeasible", math.inf)
    assert "no feasible point. That is proven" in result.message
    result = sp.solve(apart(pyo.atan), prove=True, starts=2)
    assert result.bound is None and "one may still exist" in result.message
    assert "Nothing is proven" in result.message


def test_repair_says_so_of_the_model_as_stated():
    model = apart()
    model.y.fix(0.5)
    repair = sp.repair(model, prove=True, starts=1, fixed=True)
    assert repair.status == "repaired" and repair.to_dict()["proven_infeasible"]
    assert "as stated has no feasible point. That is proven" in repair.message
    repair = sp.repair(apart(pyo.atan), prove=True, starts=1)
    assert not repair.proven_infeasible and "Nothing is proven" in repair.message
    assert sp.repair(conflicting(), prove=True, starts=1).proven_infeasible
    assert not sp.repair(two_wells(), prove=True, starts=1).proven_infeasible


def test_compare_says_how_good_the_best_point_is():
    model = two_wells()
    comparison = sp.compare(model, prove=True, starts=1)
    assert comparison.best.objective > 0 and comparison.bound == pytest.approx(WELL, abs=1e-4)
    assert "of the best possible" in comparison.verdict and "found -0.3054" in comparison.verdict
    assert not any(run.origin == "proof" for row in comparison.rows for run in row.result.runs)
    model.x.value = -1
    comparison = sp.compare(model, prove=True, starts=1)
    assert "proven optimal" in comparison.verdict and comparison.to_dict()["gap"] <= 1e-4


def test_the_flag(capsys):
    assert main(["solve", str(MODELS / "paper_example_2_1.py"), "--prove", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["stop_reason"] == "gap" and data["bound"] == pytest.approx(-5.508013, rel=1e-4)


def test_pyomos_interfaces_call_only_a_proven_point_optimal():
    legacy = pyo.SolverFactory("smoothpen", prove=True, starts=1)
    results = legacy.solve(shipped("haverly_pooling"))
    bounds = results.problem.lower_bound, results.problem.upper_bound
    assert pyo.check_optimal_termination(results) and bounds == pytest.approx((400, 400), rel=1e-4)
    results = legacy.solve(camel_model())
    assert not pyo.check_optimal_termination(results) and results.problem.lower_bound == -math.inf
    modern = SolverFactory("smoothpen")
    modern.config.prove, modern.config.starts = True, 1
    assert modern.solve(two_wells()).objective_bound == pytest.approx(WELL, abs=1e-4)
    results = modern.solve(
        apart(), raise_exception_on_nonoptimal_result=False, load_solutions=False
    )
    assert results.termination_condition == TerminationCondition.provenInfeasible


@pytest.mark.parametrize("order", [1, -1])
def test_gdpopts_branch_and_bound_prunes_by_our_bound(order):
    model = model_of(lambda m: (m.x - 6) ** 2 + m.y**2, x=(0, 9), y=(0, 9))
    discs = [[(model.x - x) ** 2 + (model.y - 3) ** 2 <= 4] for x in (0, 6)]
    model.either = Disjunction(expr=discs[::order])
    ours = {"minlp_solver": "smoothpen", "minlp_solver_args": {"prove": True, "starts": 1}}
    pyo.SolverFactory("gdpopt.lbb").solve(model, **ours)
    assert pyo.value(model.f) == pytest.approx(1, abs=1e-4)


def test_a_checkpoint_keeps_the_bound_and_takes_up_a_proof(tmp_path, monkeypatch):
    options = {"starts": 2, "checkpoint": tmp_path / "run"}
    assert sp.solve(hard(), **options).bound is None
    first = sp.solve(hard(), prove=True, rel_gap=0.9, **options)
    monkeypatch.setattr("subprocess.Popen", None)
    for more in ({"prove": True, "rel_gap": 0.9}, {}):
        again = sp.solve(hard(), **more, **options)
        assert again.bound == first.bound is not None and "within" in again.message

import json
import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as ModernFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.opt.base import OptSolver

import pyomo_smoothpen as sp
from tests.support.models import (
    conflicting,
    model_of,
    one_limit,
    shipped,
    two_wells,
)
from tools.judging import MODELS

factories = pytest.mark.parametrize("factory", [pyo.SolverFactory, ModernFactory])


def full(results):
    return results.extra_info.smoothpen if "extra_info" in results else results.smoothpen


def starts_of(results):
    return sum(run.move != "stage" for run in full(results).runs)


@factories
def test_one_word_changes(factory, capfd):
    model, solver = two_wells(), factory("smoothpen")
    assert solver.available()
    results = solver.solve(model)
    assert pyo.check_optimal_termination(results) and model.x.value < 0
    assert isinstance(full(results), sp.Result) and capfd.readouterr() == ("", "")


@factories
def test_options_in_every_place_and_the_latest_wins(factory):
    solver = factory("smoothpen", starts=2)
    assert starts_of(solver.solve(one_limit())) == 2
    solver.options["starts"] = 3
    assert starts_of(solver.solve(one_limit())) == 3
    assert starts_of(solver.solve(one_limit(), options={"starts": 4})) == 4
    assert starts_of(solver.solve(one_limit(), options={"starts": 4}, starts=5)) == 5
    assert starts_of(solver.solve(one_limit())) == 3
    assert starts_of(factory("smoothpen", options={"starts": 6}).solve(one_limit())) == 6
    assert full(solver.solve(one_limit(), starts=10**6, timelimit=0.5)).stop_reason == "time_limit"


@factories
def test_options_that_hold_components(factory):
    model = one_limit(10)
    stage = {"q_start": 10, "q_max": 10, "epsilon_start": 1, "epsilon": 1}
    solver = factory("smoothpen", weights={model.c1: 0.01}, targets=[model.c1], **stage)
    assert full(solver.solve(model)).stages[0].point[model.x] == pytest.approx(10)


@factories
def test_ipopt_options_reach_ipopt(factory, engine):
    solver = factory("smoothpen", starts=3, moves=["direct", "power"], **engine)
    solver.options["max_iter"] = 2
    solver.options["tol"] = 1e-7
    quiet = {"raise_exception_on_nonoptimal_result": False} if factory is ModernFactory else {}
    results = solver.solve(shipped("heat_exchanger"), load_solutions=False, **quiet)
    assert all(run.iterations <= 2 * len(run.forms) for run in full(results).runs)
    assert not pyo.check_optimal_termination(results)
    with pytest.raises(sp.OptionError, match="Did you mean 'starts'"):
        solver.solve(one_limit(), strats=3)


@factories
def test_tee(factory, capsys):
    factory("smoothpen").solve(two_wells(), tee=True)
    assert "stage 1" in (output := capsys.readouterr().out) and "Solution" in output


@factories
def test_available_follows_the_engine(factory, no_ipopt):
    solver = factory("smoothpen", engine="executable")
    assert not (solver.available(False) if factory is pyo.SolverFactory else solver.available())


def with_suffixes(model):
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def sensitive(sense):
    rows = (
        lambda m: m.a <= 1,
        lambda m: m.b >= 1,
        lambda m: (1, m.c, 2),
        lambda m: (1, m.d, 2),
        lambda m: 2 * m.e == 1,
        lambda m: m.a + m.b <= 9,
    )
    variables = dict.fromkeys("abcde", (None, None)) | dict.fromkeys(("low", "high"), (0, 1))

    def cost(m):
        return sense * (-m.a + 2 * m.b + 3 * m.c - 4 * m.d + 10 * m.e + 6 * m.low - 7 * m.high)

    return with_suffixes(model_of(cost, *rows, sense=sense, **variables))


def multipliers(model):
    duals = [model.dual[row] for row in model.component_data_objects(pyo.Constraint)]
    return [*duals, model.ipopt_zL_out[model.low], model.ipopt_zU_out[model.high]]


@factories
@pytest.mark.parametrize("search", ["default", "penalty"])
@pytest.mark.parametrize("sense", [1, -1])
def test_suffixes_have_ipopts_signs(factory, sense, search, engine):
    model = sensitive(sense)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.low, 10), (model.c2, 0.1), (model.f, 3)])
    factory("smoothpen").solve(model, starts=2, search=search, **engine)
    expected = [sense * value for value in (-1, 2, 3, -4, 5, 0, 6, -7)]
    assert multipliers(model) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("sense", [1, -1])
def test_legacy_results_load_later_and_match_pyomos_ipopt_interface(sense, ipopt):
    ours, theirs = sensitive(sense), sensitive(sense)
    results = pyo.SolverFactory("smoothpen").solve(ours, load_solutions=False, starts=1)
    assert ours.a.value is None and len(ours.dual) == 0
    ours.solutions.load_from(results)
    pyo.SolverFactory("ipopt", executable=ipopt).solve(theirs)
    assert ours.a.value == pytest.approx(1)
    assert multipliers(ours) == pytest.approx(multipliers(theirs), abs=1e-5)


def test_legacy_outcomes_without_a_solution():
    solver, model = pyo.SolverFactory("smoothpen", starts=3), conflicting()
    results = solver.solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert model.x.value is None and "repair" in str(results)
    results = solver.solve(model_of(lambda m: m.x, x=(None, 0)))
    assert results.solver.termination_condition == pyo.TerminationCondition.unbounded


def test_the_solution_loader_offers_the_optima():
    model = two_wells()
    results = ModernFactory("smoothpen").solve(model, load_solutions=False, starts=20)
    loader = results.solution_loader
    assert model.x.value == 1 and loader.get_solution_ids() == [0, 1]
    assert loader.solution(1).get_vars()[model.x] == pytest.approx(0.96, abs=1e-3)
    assert loader.get_duals()[model.c1] == pytest.approx(0, abs=1e-6)
    loader.load_solution()
    assert pyo.value(model.f) == pytest.approx(results.incumbent_objective) and model.x.value < 0


def test_modern_outcomes_without_a_solution():
    solver = ModernFactory("smoothpen", starts=3)
    with pytest.raises(NoOptimalSolutionError, match="repair"):
        solver.solve(conflicting())
    lenient = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    results = solver.solve(conflicting(), **lenient)
    assert results.termination_condition == TerminationCondition.locallyInfeasible
    assert results.solution_status == SolutionStatus.noSolution


@pytest.mark.parametrize(
    ("flags", "accuracy"),
    [
        (
            ["--solver=smoothpen", "--solver-options=starts=3 tol=1e-9", "--solver-suffix=dual"],
            1e-6,
        ),
        (["--solver=ipopt", "--transform=smoothpen"], 1e-2),
    ],
)
def test_pyomo_solve_finds_the_plugins(flags, accuracy, tmp_path, ipopt_on_path):
    program = Path(sys.executable).with_name("pyomo")
    command = [program, "solve", *flags, "--results-format=json", MODELS / "paper_example_2_2.py"]
    subprocess.run(command, cwd=tmp_path, check=True)
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert solution["Variable"]["x1"]["Value"] == pytest.approx(0.8, abs=accuracy)
    if "--solver-suffix=dual" in flags:
        assert solution["Constraint"]["g1"]["Dual"] == pytest.approx(-2.8)


def test_our_import_loads_nothing_heavy():
    heavy = {"numpy", "scipy", "casadi", "highspy", "rich"}
    code = f"import sys, pyomo_smoothpen; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_legacy_solver_is_an_optsolver():
    with pyo.SolverFactory("smoothpen") as solver:
        assert isinstance(solver, OptSolver) and solver.name == "smoothpen"
        assert all(map(solver.has_capability, ["linear", "integer", "sos1", "sos2"]))


def test_legacy_results_pickle_whatever_rules_built_the_model():
    model = one_limit()
    model.never = pyo.Constraint(rule=lambda m: m.x >= 5)
    results = pyo.SolverFactory("smoothpen").solve(model, starts=1)
    copy = pickle.loads(pickle.dumps(results))
    assert str(copy.smoothpen) == str(results.smoothpen)
    assert copy.smoothpen.to_dict() == results.smoothpen.to_dict()
    assert copy.smoothpen.point[model.x] == results.smoothpen.point[model.x]
    with pytest.raises(sp.SmoothPenError, match="unpickled"):
        copy.smoothpen.load()
    assert copy.solver.termination_condition == pyo.TerminationCondition.infeasible


def test_logfile(tmp_path, capfd):
    solver = pyo.SolverFactory("smoothpen", starts=2)
    solver.solve(two_wells(), logfile=tmp_path / "log", options={"print_level": 5})
    assert "stage 1" in (tmp_path / "log").read_text() and capfd.readouterr() == ("", "")
    with pytest.raises(sp.OptionError, match="logfile="):
        solver.solve(two_wells(), logfile=tmp_path / "no" / "log")

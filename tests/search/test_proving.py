"""SCIP's process may lie, crash or hang. The search survives that, and repeats no false claim."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.options import Options
from pyomo_smoothpen.program import Candidate
from pyomo_smoothpen.results.point import columns_of
from pyomo_smoothpen.results.views.progress import Progress
from pyomo_smoothpen.search.pool import Kept, Pool
from pyomo_smoothpen.search.proving import by_scip, prover, scip_process, sharing
from pyomo_smoothpen.solvers.scip.settings import FOR_BOUNDS
from pyomo_smoothpen.solvers.scip.translation import Translation
from tests.support.checks import ROOT
from tests.support.models import concave, model_of, two_wells
from tests.support.platforms import not_on_windows
from tests.support.proofs import hard

pytest.importorskip("pyscipopt")


@pytest.fixture
def runs(monkeypatch):
    """Each run of SCIP. `faults` has false rows for the files of the first ones."""

    class Runs(list):
        faults = ()

    class Watched(scip_process.ScipProcess):
        def __init__(self, translation, settings):
            for row in started.faults[len(started) :][:1]:
                translation.text = translation.text.replace("END", f"  [linear] <x>: {row};\nEND")
            super().__init__(translation, settings)
            self.offers, self.process = [], psutil.Process(self._child.pid)
            started.append(self)

        def offer(self, x):
            self.offers.append(x)
            super().offer(x)

    started = Runs()
    monkeypatch.setattr(by_scip, "ScipProcess", Watched)
    return started


RIGHT_WELL, NOWHERE = "+1<x0> >= 0.5", "+1<x0> >= 100"


def test_a_bound_that_our_point_contradicts_is_dropped(runs):
    runs.faults = [RIGHT_WELL]
    model = model_of(lambda m: pyo.sin(m.x), x=(0, 1))
    result = sp.solve(model, prove=True, starts=1)
    assert (result.stop_reason, result.bound, result.gap) == ("starts", None, None)
    assert "SCIP claimed a bound, which this point contradicts" in result.message


def test_a_false_proof_of_our_own_point_is_found_out_by_a_second_run(runs):
    runs.faults = [RIGHT_WELL]
    result = sp.solve(two_wells(), prove=True, starts=1)
    assert result.runs[0].objective > 0 > result.objective and result.bound is None
    assert "contradicts" in result.message and [len(run.offers) for run in runs] == [1, 0]


def test_a_bound_that_comes_before_its_point_still_waits_for_a_second_run(runs, monkeypatch):
    hear, points = scip_process.ScipProcess._hear, []

    def bound_first(scip, kind, content):
        if len(runs) == 1 and kind == "point":
            return points.append(content)
        if len(runs) == 1 and kind == "end":
            time.sleep(0.2)
            hear(scip, "point", points[-1])
        hear(scip, kind, content)

    monkeypatch.setattr(scip_process.ScipProcess, "_hear", bound_first)
    runs.faults = ["0.5 <= +1<x0> <= 1.5"]
    model = model_of(lambda m: pyo.cos(3 * m.x) - 0.3 * m.x, x=(-2, 4))
    model.x = -1
    assert sp.solve(model, prove=True, starts=1).objective == pytest.approx(-1.9475, abs=1e-3)


def test_a_slow_start_does_not_use_up_the_second_run(runs, monkeypatch):
    monkeypatch.setattr(by_scip, "_SECOND_OPINION_SECONDS", 0.3)
    slow = "import runpy, sys, time\ntime.sleep(0.4)\n"
    slow += "runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    popen = subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda line, **rest: popen([line[0], "-c", slow, *line[2:]], **rest)
    )
    runs.faults = [RIGHT_WELL]
    assert sp.solve(two_wells(), prove=True, starts=1).objective < 0


@pytest.mark.parametrize("faults", [[NOWHERE], ["+1<x0> <= 9", NOWHERE]])
def test_our_point_does_not_turn_a_false_infeasible_into_optimal(faults, runs, tmp_path):
    runs.faults = faults
    for _ in range(2):  # the checkpoint remembers that
        result = sp.solve(two_wells(), prove=True, starts=1, checkpoint=tmp_path / "run")
        assert result.feasible and result.bound is None
        assert "that the model is infeasible, which this point contradicts" in result.message


def test_the_progress_bar_shows_no_bound_that_is_dropped(runs, monkeypatch):
    shown = []
    monkeypatch.setattr(Progress, "show", lambda _, text, *rest: shown.append(text))
    runs.faults = ["+1<x0> <= 9", NOWHERE]
    assert sp.solve(two_wells(), prove=True, starts=1).bound is None
    assert shown[-1].startswith("stage") and not any("proven" in text for text in shown)


def test_mirror_images_confirm_one_value_together():
    program = read(model_of(lambda m: (m.x**2 - 1) ** 2, x=(-2, 2))).scaled().program
    pool = Pool(program, 1e-6, Options().schedule(1), Kept())
    for x in (0.0, 0.0, -1.0, 1.0, 1.0):
        pool.add(Candidate.at(program, np.array([x]), converged=True), stage=0)
    assert (len(pool.optima), pool.hits_of_best_value()) == (3, 3)


def test_infeasible_takes_a_second_opinion(runs):
    runs.faults = [NOWHERE]
    model = two_wells()
    model.deep = pyo.Constraint(expr=model.f.expr <= -0.3)
    model.x.setlb(-1.1)
    result = sp.solve(model, prove=True, starts=1, search="paper")
    assert not result.runs[0].feasible and runs[0].status == "infeasible"
    assert result.feasible and result.bound is None


def test_a_model_in_tiny_units_is_neither_infeasible_nor_wrongly_bounded():
    """Oil of a viscosity near 1e-6 in a gap whose cube is less than what SCIP takes for 0."""
    variables = {"viscosity": (1e-6, 2e-5), "gap": (2e-4, 9e-4), "flow": (1, 16)}
    load = lambda m: 1e-4 * m.viscosity * m.flow / m.gap**3 >= 50  # noqa: E731
    model = model_of(lambda m: m.flow + 100 * m.viscosity / m.gap, load, **variables)
    result = sp.solve(model, prove=True)
    assert (result.stop_reason, result.bound) == ("gap", pytest.approx(2 * 2**0.5, rel=1e-4))


def test_a_variable_that_a_row_pins_down_rules_out_no_choice():
    """A compressor draws on either of two pipes, which happen to have the same pressure."""
    m = pyo.ConcreteModel()
    m.is_on, m.is_first = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary)
    m.pipe = pyo.Var([1, 2], bounds=(0, 50))
    m.inlet, m.power = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.given = pyo.Constraint([1, 2], rule=lambda m, i: m.pipe[i] == 4)
    m.mix = pyo.Constraint(expr=m.inlet == m.is_first * m.pipe[1] + (1 - m.is_first) * m.pipe[2])
    m.work = pyo.Constraint(expr=m.power == m.is_on * m.inlet**2 / 100)
    m.profit = pyo.Objective(expr=100 * m.is_on, sense=pyo.maximize)
    result = sp.solve(m, prove=True, starts=1)
    assert (result.stop_reason, result.bound) == ("gap", pytest.approx(100))


def test_scip_takes_our_incumbent():
    """Told to stop at a gap, it would else have to find as good a point without heuristics."""
    model = hard()
    best = sp.solve(model, starts=1)
    translation = Translation(read(model).scaled().program, -best.objective, lambda: None)
    with closing(scip_process.ScipProcess(translation, FOR_BOUNDS | {"limits/gap": 1})) as scip:
        scip.offer(columns_of(best.point))
        for _ in range(400):
            if scip.status is None:
                time.sleep(0.05)
    assert (scip.status, scip.best) == ("gaplimit", None) and scip.bound < -best.objective


def test_with_no_time_limit_the_proof_has_a_budget(monkeypatch, leaves_nothing):
    monkeypatch.setattr(sharing, "PROOF_SECONDS", 0.5)
    result = sp.solve(hard(), prove=True, starts=1)
    assert result.stop_reason == "starts" and "proven optimal" not in result.message


@not_on_windows("safe way to pause a process")
@pytest.mark.parametrize("workers", [1, 2])
def test_scip_rests_during_a_start_unless_there_are_workers(workers, runs, monkeypatch):
    states = set()
    take_turn = prover.Prover.take_turn

    def look(self):
        task = take_turn(self)
        if runs:
            time.sleep(0.05)
            states.add(runs[0].process.status() == psutil.STATUS_STOPPED)
            self._search.brief.budget.interrupted = True
        return task

    monkeypatch.setattr(prover.Prover, "take_turn", look)
    sp.solve(hard(), prove=True, time_limit=600, workers=workers)
    assert states == {workers == 1}


def test_a_crash_costs_only_the_proof(monkeypatch, tmp_path, leaves_nothing):
    (tmp_path / "pyscipopt.py").write_text("import os\nos._exit(139)\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = sp.solve(two_wells(), prove=True, starts=8)
    assert result.objective < 0 and result.bound is None
    assert "SCIP failed (its process ended with status 139)" in result.message


def test_the_limit_ends_a_scip_that_hangs(monkeypatch, tmp_path, leaves_nothing):
    (tmp_path / "pyscipopt.py").write_text("import time\ntime.sleep(3600)\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = sp.solve(two_wells(), prove=True, time_limit=0.7, starts=2)
    assert result.feasible and result.bound is None and "Nothing is proven" in result.message


def test_ctrl_c_ends_the_proof_and_keeps_its_bound(runs, interruptible, leaves_nothing):
    def press():
        while not (runs and runs[0].bound > -100):
            time.sleep(0.02)
        time.sleep(0.2)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=press, daemon=True).start()
    result = sp.solve(hard(), prove=True, starts=1, time_limit=600)
    assert result.stop_reason == "interrupted" and result.objective < result.bound


@not_on_windows("safe way to pause a process")
def test_a_paused_scip_does_not_outlive_a_parent_that_is_killed(tmp_path):
    code = (
        "import os, time, psutil, pyomo_smoothpen as sp\n"
        "from pyomo_smoothpen.search.proving.scip_process import ScipProcess\n"
        "from tests.support.models import two_wells\n"
        "def die(self, pause=ScipProcess.pause):\n"
        "    pause(self), time.sleep(0.1), print(self._child.pid, flush=True), os._exit(0)\n"
        "ScipProcess.pause = die\n"
        "sp.solve(two_wells(), prove=True, starts=1)"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    pid = int(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment))
    for _ in range(200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    os.kill(pid, signal.SIGKILL)
    pytest.fail("It is still there.")


def test_a_target_or_a_callback_does_not_wait_for_the_proof(runs):
    for options in ({"target": 0}, {"callback": lambda _: True}):
        result = sp.solve(concave(8), prove=True, time_limit=600, **options)
        assert result.stop_reason in options and result.bound is None and not runs

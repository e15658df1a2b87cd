"""Crashes, time limits and Ctrl-C. Without the guard under test, each of these hangs or raises."""

import signal
import sys
import threading

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.checks import snapshot
from tests.support.models import shipped, two_wells
from tools.generated import chain
from tools.judging import violation

pytestmark = pytest.mark.usefixtures("leaves_nothing")


@pytest.fixture
def faulty_ipopt(tmp_path, ipopt):
    if sys.platform == "win32":
        pytest.skip("Windows has no /bin/sh.")

    def write(condition, fault):
        """A program that runs the shell command `fault` on its calls that meet `condition`."""
        program = tmp_path / "ipopt"
        program.write_text(
            f'#!/bin/sh\necho >> "{tmp_path}/calls"\ncall=$(wc -l < "{tmp_path}/calls")\n'
            f'if [ $(({condition})) = 1 ]; then {fault}; fi\nexec "{ipopt}" "$@"\n'
        )
        program.chmod(0o755)
        return program

    return write


@pytest.fixture
def ctrl_c(interruptible):
    """A callback that presses Ctrl-C shortly after the first feasible point."""
    timer = threading.Timer(0.3, signal.raise_signal, (signal.SIGINT,))
    yield lambda _: None if timer.ident else timer.start()
    timer.cancel()


def test_a_crash_costs_only_its_own_start(faulty_ipopt):
    program = faulty_ipopt("call % 3 == 0", "kill -SEGV $$")
    result = sp.solve(two_wells(), executable=program, starts=20)
    assert result.objective < 0 and any("status -11" in (run.error or "") for run in result.runs)


def test_when_every_start_crashes_the_message_says_so(faulty_ipopt):
    model = shipped("heat_exchanger")
    before = snapshot(model)
    result = sp.solve(
        model, executable=faulty_ipopt("call > 1", "exit 3"), starts=3, moves="direct"
    )
    assert "Every run failed" in result.message and snapshot(model) == before


def test_a_point_that_no_ipopt_could_finish_is_kept_as_unconverged(faulty_ipopt):
    model, program = shipped("heat_exchanger"), faulty_ipopt("call > 1", "exit 3")
    result = sp.solve(model, executable=program, starts=3, moves="slp")
    assert result.feasible and not result.optima[0].converged
    assert "no solve converged" in result.message and "Every run failed" in result.message


def test_a_program_that_is_no_ipopt(faulty_ipopt):
    with pytest.raises(sp.EngineError, match="not a working ipopt"):
        sp.solve(two_wells(), executable=faulty_ipopt("1", "exit 0"))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_time_limit_ends_a_program_that_hangs(faulty_ipopt, workers):
    program = faulty_ipopt("call > 2", "exec sleep 3600")
    result = sp.solve(two_wells(), executable=program, time_limit=2, workers=workers)
    assert result.stop_reason == "time_limit" and result.feasible


def test_a_time_limit_ends_an_embedded_solve_that_takes_minutes():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6000), bounds=(-1, 1), initialize=0.5)
    model.f = pyo.Objective(expr=pyo.sin(sum(x**2 for x in model.x.values())))
    sp.solve(two_wells(), starts=2)  # the limit is for the search, not the imports
    options = {"hessian_approximation": "exact", "max_iter": 3000}
    result = sp.solve(model, time_limit=2, ipopt_options=options)
    assert result.stop_reason == "time_limit" and not result.optima[0].converged


def test_a_time_limit_ends_the_reading():
    result = sp.solve(chain(60_000), time_limit=0.01)
    assert result.point is None and "being read" in str(result)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_keeps_the_best_point(workers, engine, ctrl_c, capfd):
    def callback(better):
        if better.objective > 0.1:  # the first point may have circles of no size
            ctrl_c(better)

    model = shipped("circle_packing")
    result = sp.solve(model, time_limit=3600, callback=callback, workers=workers, **engine)
    assert result.stop_reason == "interrupted" and violation(model) <= 1e-6
    assert model.radius.value == result.objective > 0.1
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_ends_a_program_that_hangs(faulty_ipopt, ctrl_c):
    program = faulty_ipopt("call > 2", "exec sleep 3600")
    assert sp.solve(two_wells(), executable=program, callback=ctrl_c).stop_reason == "interrupted"


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_in_a_callback_is_the_users_to_see(workers):
    model = two_wells()
    before = snapshot(model)
    with pytest.raises(ZeroDivisionError):
        sp.solve(model, callback=lambda _: 1 / 0, workers=workers)
    assert snapshot(model) == before

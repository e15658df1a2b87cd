import math
import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import psutil
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.program.black_boxes.ledger import Ledger
from pyomo_smoothpen.search.local import Report
from pyomo_smoothpen.search.workers.children import Children
from pyomo_smoothpen.search.workers.processes import ProcessRunner
from tests.support.black_boxes import calling
from tests.support.models import shipped
from tests.support.platforms import needs_dask, not_under_wine
from tests.support.processes import is_alive, survivors
from tools.judging import MODELS


def trace(**options):
    result = sp.solve(shipped("haverly_pooling"), seed=5, **options)
    assert not any(run.error for run in result.runs)
    return result.point.to_dict(), [(r.move, r.origin, r.status, r.objective) for r in result.runs]


@pytest.mark.parametrize("starts", [None, 60])
def test_the_answer_does_not_depend_on_the_workers(starts, leaves_nothing):
    assert (
        trace(starts=starts) == trace(starts=starts, workers=2) == trace(starts=starts, workers=3)
    )


def test_a_thread_pool():
    with ThreadPoolExecutor(3) as threads:
        assert trace() == trace(executor=threads)
    with pytest.raises(sp.OptionError, match="executor"):
        trace(executor=threads)


@not_under_wine("reliable empty messages in pipes, which wake Python's pool")
def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert trace() == trace(executor=processes)


@needs_dask
def test_a_dask_cluster():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with LocalCluster(**local) as cluster, Client(cluster) as client:
        assert trace(starts=20, executor=client.get_executor()) == trace(starts=20)
        used = client.run(
            lambda: "pyomo_smoothpen.solvers.ipopt.embedded" in __import__("sys").modules
        )
    assert any(used.values())


def test_a_worker_that_cannot_see_our_files_is_sent_the_model_once():
    payloads = []

    class Remote(ThreadPoolExecutor):
        def submit(self, function, parcel, task, payload):
            Path(parcel).unlink(missing_ok=True)
            payloads.append(payload is not None)
            return super().submit(function, parcel, task, payload)

    with Remote(1) as executor:
        assert trace(executor=executor) == trace()
    assert sum(payloads) == 1


def workers_besides(others):
    """Without the shells that guard them."""
    new = set(psutil.Process().children()) - others
    return [each for each in new if "serve()" in " ".join(each.cmdline())]


def test_a_killed_worker_costs_only_its_own_start(leaves_nothing):
    others, environments = set(psutil.Process().children()), []

    def kill_one(_):
        if not environments:
            victim = workers_besides(others).pop()
            environments.append(victim.environ())
            victim.kill()

    result = sp.solve(shipped("haverly_pooling"), workers=2, starts=30, callback=kill_one)
    assert sum("Worker lost" in (run.error or "") for run in result.runs) == 1
    assert result.objective == pytest.approx(400)
    for library in ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        assert environments[0][library] == "1"


def test_workers_start_before_the_model_is_read_and_end_if_it_is_refused(leaves_nothing):
    others, seen = set(psutil.Process().children()), []

    def datum(_):
        seen.append(workers_besides(others))
        return math.nan

    model = calling(datum, None, x=(0, 1))
    model.limit = pyo.Constraint(expr=model.x <= model.g(1))
    with pytest.raises(sp.ModelError, match="limit"):
        sp.solve(model, workers=2)
    assert len(seen[0]) == 2


def test_a_worker_loads_no_more_of_scipy_than_it_needs():
    def square_in_a_lean_process(x):
        import scipy.sparse  # noqa: F401

        return (x - 1) ** 2 + (os.getpid() != parent and "scipy.stats" in sys.modules)

    parent = os.getpid()
    model = calling(square_in_a_lean_process, lambda m: m.g(m.x), x=(0, 3))
    result = sp.solve(model, workers=2, starts=2)
    assert result.runs[0].objective == pytest.approx(0, abs=1e-9)


def test_an_integer_search_loads_no_more_of_scipy_than_it_needs_and_pyomo_still_can():
    code = (
        (MODELS / "process_synthesis.py").read_text("utf-8")
        + """
import sys, pyomo_smoothpen
from pyomo.common.dependencies import scipy
pyomo_smoothpen.solve(model, starts=1)
print("scipy.sparse" in sys.modules, "scipy.stats" in sys.modules, scipy.stats.norm.cdf(0))
"""
    )
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [
        b"True",
        b"False",
        b"0.5",
    ]


class Spawner:
    """A worker that leaves a program running, as one does that waits for ipopt."""

    ledger, workspace = Ledger(), SimpleNamespace(outlets=[])

    def run_copy(self, task, budget):
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        self.program = subprocess.Popen(
            [sys.executable, "-c", "import time; time.sleep(600)"], **quiet
        )
        return Report(iterations=self.program.pid)


def test_a_workers_program_ends_with_it():
    runner = ProcessRunner(Spawner(), Budget(), 1, pickle.dumps((Spawner(), math.inf)), Children())
    try:
        runner.submit("task")
        program = psutil.Process(runner.collect(in_order=True)[1].iterations)
        assert is_alive(program)
    finally:
        runner.close()
    assert not survivors([program])


PRESSING = """
import ctypes, os, signal, time, pyomo_smoothpen

def press(_):
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGINT)
    else:
        ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
    time.sleep(0.5)

pressed = []
signal.signal(signal.SIGINT, lambda *_: pressed.append(1))
result = pyomo_smoothpen.solve(model, workers=2, starts=12, callback=press)
print(bool(pressed), {run.error for run in result.runs})
"""


def test_ctrl_c_at_the_terminal_spares_the_workers():
    """The script gets a terminal of its own, which sends the signal to all its processes."""
    code = (MODELS / "haverly_pooling.py").read_text("utf-8") + PRESSING
    is_windows = sys.platform == "win32"
    apart = {"creationflags": subprocess.CREATE_NO_WINDOW} if is_windows else {"process_group": 0}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **apart)
    assert (done.stdout, done.stderr) == ("True {None}\n", "")


def test_a_script_with_no_main_guard_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        (MODELS / "heat_exchanger.py").read_text("utf-8")
        + "import pyomo_smoothpen\n"
        + "print(round(pyomo_smoothpen.solve(model, workers=2).objective))\n",
        "utf-8",
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("7049\n", "")

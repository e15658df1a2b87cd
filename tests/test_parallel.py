import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

import pyomo_smoothpen as sp

from .helpers import MODELS, shipped


def trace(**options):
    result = sp.solve(shipped("haverly_pooling"), seed=5, **options)
    assert not any(run.error for run in result.runs)
    return result.point.to_dict(), [(r.move, r.origin, r.status, r.objective) for r in result.runs]


@pytest.mark.parametrize("starts", [None, 60])
def test_the_answer_does_not_depend_on_the_workers(starts, leaves_nothing):
    assert (
        trace(starts=starts) == trace(starts=starts, workers=2) == trace(starts=starts, workers=3)
    )


def test_threads_and_process_pools():
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, spawn) as processes:
        assert trace() == trace(executor=threads) == trace(executor=processes)
    with pytest.raises(sp.OptionError, match="executor"):
        trace(executor=threads)


def test_a_dask_cluster():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with LocalCluster(**local) as cluster, Client(cluster) as client:
        assert trace(starts=20, executor=client.get_executor()) == trace(starts=20)
        used = client.run(lambda: "pyomo_smoothpen.solvers.embedded" in __import__("sys").modules)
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


def test_a_killed_worker_costs_only_its_own_start(leaves_nothing):
    others, environments = set(psutil.Process().children()), []

    def kill_one(_):
        if not environments:
            victim = (set(psutil.Process().children()) - others).pop()
            environments.append(victim.environ())
            victim.kill()

    result = sp.solve(shipped("haverly_pooling"), workers=2, starts=30, callback=kill_one)
    assert sum("Worker lost" in (run.error or "") for run in result.runs) == 1
    assert result.objective == pytest.approx(400)
    assert environments[0]["OPENBLAS_NUM_THREADS"] == "1"


def test_a_script_with_no_main_guard_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        (MODELS / "heat_exchanger.py").read_text()
        + "import pyomo_smoothpen\n"
        + "print(round(pyomo_smoothpen.solve(model, workers=2).objective))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("7049\n", "")

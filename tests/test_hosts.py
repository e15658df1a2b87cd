"""What the machine may do to us: kill the parent, spoil Numba's cache, have no temporary folder."""

import os
import subprocess
import sys
import tempfile
import time
from importlib import import_module

import psutil
import pytest
from numba.extending import is_jitted

import pyomo_smoothpen as sp
from pyomo_smoothpen.compiler import signature_of
from tests.support.checks import COMPILED, ROOT
from tests.support.models import shipped
from tests.support.platforms import not_on_windows
from tests.support.processes import survivors
from tests.support.proofs import apart
from tools.generated import cluster, kinetic_fit, maximum_cut

IN_A_FUNCTION = """
import os, subprocess, sys, pyomo_smoothpen
from tests.support.black_boxes import camel, camel_model

def simulator(x, y, parent=os.getpid()):
    if os.getpid() != parent:
        program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        print("busy", file=sys.stderr, flush=True)
        program.wait()
    return camel(x, y)

pyomo_smoothpen.solve(camel_model(simulator), workers=2, starts=9)
"""
WHILE_SCIP_IS_PAUSED = """
import sys, time, pyomo_smoothpen
from pyomo_smoothpen.search.proving.scip_process import ScipProcess
from tests.support.proofs import hard

def pause(self, pause=ScipProcess.pause):
    pause(self)
    print("busy", file=sys.stderr, flush=True)
    time.sleep(600)

ScipProcess.pause = pause
pyomo_smoothpen.solve(hard(), prove=True, starts=2)
"""


@pytest.mark.parametrize("job", [IN_A_FUNCTION, WHILE_SCIP_IS_PAUSED], ids=["worker", "scip"])
def test_nothing_outlives_a_parent_that_is_killed(job, tmp_path):
    if "prove" in job:
        pytest.importorskip("pyscipopt")
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, "-c", job], cwd=ROOT, env=environment, stderr=subprocess.PIPE
    ) as parent:
        assert b"busy" in parent.stderr.readline()
        family = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert family and not survivors(family, seconds=60)


CACHED = """
from pyomo_smoothpen import compiler
from pyomo_smoothpen.compiler import can_run, compiled

compiler._compile_apart = lambda *_: None

@compiled
def double(x):
    return 2 * x

print(can_run(double, 1), can_run(double, 3600), double(21))
"""


def test_only_whole_code_for_this_processor_spares_the_wait_for_numba(tmp_path):
    (script := tmp_path / "cached.py").write_text(CACHED)

    def run(**variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        return subprocess.check_output([sys.executable, script], env=environment, text=True).split()

    assert run(NUMBA_DISABLE_JIT="1") == ["False", "False", "42"]
    assert run(NUMBA_CPU_NAME="generic") == run() == ["False", "True", "42"]
    for pattern in ("*.nbc", "*.nbi"):
        for file in tmp_path.rglob(pattern):
            file.write_bytes(file.read_bytes()[:40])
        assert run() == ["False", "True", "42"]
    assert run() == ["True", "True", "42"]


KERNEL = """
from pyomo_smoothpen.compiler import compiled

@compiled
def double(x: float) -> float:
    return 2 * x
"""


def test_a_short_script_has_the_code_compiled_for_the_next_one(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    script = "import kernel, pyomo_smoothpen.compiler as c; print(c.can_run(kernel.double, 1))"
    command, places = [sys.executable, "-c", script], {"cwd": tmp_path, "text": True}
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert subprocess.check_output(command, env=environment, **places).strip() == "False"
    for _ in range(6000):
        if any(tmp_path.rglob("*.nbc")):
            break
        time.sleep(0.05)
    assert subprocess.check_output(command, env=environment, **places).strip() == "True"


def test_searches_call_the_compiled_code_with_the_types_that_it_was_made_for():
    sp.solve(maximum_cut(8), starts=2, moves=["tabu"])
    sp.solve(cluster(5), starts=6, moves=["basin"])
    sp.solve(shipped("circle_packing"), starts=6, moves=["basin", "gradient"])
    sp.solve(kinetic_fit(10), starts=2)
    functions = [f for name in COMPILED for f in vars(import_module(name)).values() if is_jitted(f)]
    assert [each.signatures for each in functions] == [[signature_of(f)] for f in functions]


@pytest.fixture
def no_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))


def test_workers_say_that_they_have_no_temporary_folder(no_folder):
    before = psutil.Process().children()
    with pytest.raises(sp.EngineError, match=r"workers.* temporary folder.*gone.*TMPDIR"):
        sp.solve(shipped("haverly_pooling"), workers=2)
    assert psutil.Process().children() == before
    assert sp.solve(shipped("haverly_pooling"), starts=2).feasible


@not_on_windows("ipopt program here")
def test_an_ipopt_program_says_that_it_has_none(ipopt, no_folder):
    with pytest.raises(sp.EngineError, match="An ipopt program needs a temporary folder"):
        sp.solve(shipped("haverly_pooling"), executable=ipopt, ipopt_options={"tol": 1.25e-7})


def test_a_search_goes_on_if_scip_has_none(no_folder):
    pytest.importorskip("pyscipopt")
    result = sp.solve(apart(), prove=True, starts=2)
    assert result.runs and result.bound is None and "temporary folder" in result.message

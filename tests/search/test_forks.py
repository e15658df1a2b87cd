"""Workers that are copies of the user's process. Each test is a script, with no other thread."""

import os
import subprocess
import sys

import psutil
import pytest

from tests.support.processes import survivors
from tools.judging import MODELS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")

PRELUDE = """
import atexit, gc, os, signal, sys, threading, time, psutil, pyomo_smoothpen as sp
from pyomo_smoothpen.search.workers import growing

def copies():
    own = psutil.Process()
    return [each for each in own.children() if each.cmdline() == own.cmdline()]

def trace(**options):
    result = sp.solve(model, **options)
    return [(run.move, run.origin, run.status, run.objective, run.error) for run in result.runs]
"""


def command(script):
    return [sys.executable, "-c", (MODELS / "haverly_pooling.py").read_text() + PRELUDE + script]


def output_of(script, folder=None):
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "2"}
    done = subprocess.run(
        command(script), capture_output=True, text=True, cwd=folder, env=environment
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


def test_copies_give_the_runs_of_one_process_unless_a_thread_or_a_function_forbids_them():
    script = """
def count(**options):
    seen = []
    return trace(workers=2, callback=lambda _: seen.append(len(copies())), **options), seen[0]

alone = trace(starts=20, load=False)
print(count(starts=20, load=False) == (alone, 2), psutil.Process().children())
(other := threading.Thread(target=(done := threading.Event()).wait)).start()
print(count(starts=1)[1])
done.set(), other.join()
import pyomo.environ as pyo
model.g = pyo.ExternalFunction(lambda x: x)
model.own = pyo.Constraint(expr=model.g(next(model.component_data_objects(pyo.Var))) >= -1)
print(count(starts=1)[1])
"""
    assert output_of(script) == ["True []", "0", "0"]


def test_a_time_limit_alone_brings_copies_for_the_first_run():
    script = """
import joblib
joblib.cpu_count, growing._SHORT_SECONDS = lambda: 2, 0
sp.solve(model, time_limit=3600, callback=lambda _: print(len(copies())) or True)
"""
    assert output_of(script) == ["2"]


def test_a_copy_touches_nothing_of_the_users(tmp_path):
    script = """
def note(text):
    with open("notes", "a") as notes:
        print(text, file=notes)

class Garbage:
    def __del__(self):
        note("finalised")

def look(_):
    if not looked:
        looked.append([each.open_files() for each in copies()])
        copies()[0].terminate()

from pyomo_smoothpen.search.workers.runners import Worker
run = Worker.run_copy
Worker.run_copy = lambda *given: (gc.collect(), log.flush(), sys.stdout.flush(), run(*given))[-1]
log, looked = open("log", "w"), []
log.write("once")
atexit.register(note, "exited")
signal.signal(signal.SIGTERM, lambda *_: note("signalled"))
print("before")
gc.disable()
garbage = Garbage()
garbage.cycle, garbage = garbage, None
runs = trace(workers=2, starts=30, callback=look)
print(looked, gc.isenabled(), sum("Worker lost" in str(run[-1]) for run in runs))
log.close(), gc.collect()
"""
    assert output_of(script, tmp_path) == ["before", "[[[], []]] False 1"]
    assert (tmp_path / "log").read_text() == "once"
    assert (tmp_path / "notes").read_text().split() == ["finalised", "exited"]


def test_copies_in_mid_run_end_when_their_parent_is_killed(tmp_path):
    script = """
from pyomo_smoothpen.search.workers.runners import Worker
Worker.run_copy = lambda *_: (print(os.getpid(), flush=True), time.sleep(600))
sp.solve(model, workers=2, starts=9)
"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command(script), stderr=subprocess.PIPE, env=environment) as parent:
        parent.stderr.readline()
        family = psutil.Process(parent.pid).children()
        parent.kill()
    assert len(family) >= 2 and not survivors(family)

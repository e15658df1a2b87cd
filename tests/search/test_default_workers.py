"""A search with a time limit takes the idle cores. No outcome here depends on the clock."""

import os
import sys
import threading
import time

import joblib
import psutil
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Candidate
from pyomo_smoothpen.search.local import Report
from pyomo_smoothpen.search.multistart import Multistart
from pyomo_smoothpen.search.workers import cores, growing
from pyomo_smoothpen.search.workers.children import Children
from pyomo_smoothpen.search.workers.processes import ProcessRunner
from pyomo_smoothpen.search.workers.runners import Worker
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from tests.support.black_boxes import calling
from tests.support.models import model_of, two_wells
from tools.generated import wavy_budget

HOUR = 3600


@pytest.fixture
def started(monkeypatch):
    """The counts of workers that searches have asked for, on a machine with three cores."""
    counts, start = [], Children.start
    monkeypatch.setattr(Children, "start", lambda own, n: counts.append(n) or start(own, n))
    monkeypatch.setattr(joblib, "cpu_count", lambda: 3)
    monkeypatch.setattr(growing, "_SHORT_SECONDS", 0)
    monkeypatch.setattr(cores, "copies_in_memory", lambda: 2)
    return counts


@pytest.fixture
def changed_over(monkeypatch):
    """It ends a search twenty runs after its workers have answered, and notes who made those."""
    absorb, capacities = Multistart._absorb, []

    def watch(search, task, report):
        absorb(search, task, report)
        if search._runner._greetings and search._runner._next is None:
            capacities.append(search._runner.workers)
        search.brief.budget.interrupted = len(capacities) >= 20

    monkeypatch.setattr(Multistart, "_absorb", watch)
    return capacities


def test_it_takes_the_cores_that_the_memory_allows(started, changed_over, leaves_nothing):
    result = sp.solve(two_wells(), time_limit=HOUR)
    assert (started, changed_over[-1]) == ([1, 2], 2)
    assert result.objective < 0 and not any(run.error for run in result.runs)


def test_workers_that_cannot_start_cost_no_run(started, changed_over, monkeypatch, leaves_nothing):
    monkeypatch.setattr("pyomo_smoothpen.search.workers.children._SERVE", "raise SystemExit(3)")
    result = sp.solve(two_wells(), time_limit=HOUR)
    assert (started, changed_over[-1]) == ([1], 1) and not any(run.error for run in result.runs)


def in_a_thread(_):
    thread = threading.Thread(target=sp.solve, args=[two_wells()], kwargs=LIMITED)
    thread.start()
    thread.join()


def under_as_ipopt(_):
    with sp.as_ipopt(**LIMITED):
        pyo.SolverFactory("ipopt").solve(two_wells())


def study_of_one_start(_):
    model = wavy_budget()
    sp.sweep(model, {"budget": [8, 12]}, time_limit=HOUR, starts=1)


def after(change):
    return lambda monkeypatch: (change(monkeypatch), sp.solve(two_wells(), **LIMITED))


LIMITED = {"time_limit": HOUR, "starts": 6}
ALONE = {
    "no time limit": lambda _: sp.solve(two_wells(), starts=6),
    "one worker": lambda _: sp.solve(two_wells(), workers=1, **LIMITED),
    "one start": lambda _: sp.solve(two_wells(), time_limit=HOUR, starts=1),
    "a study of one start": study_of_one_start,
    "a log": lambda _: sp.solve(two_wells(), ipopt_options={"print_level": 1}, **LIMITED),
    "a function": lambda _: sp.solve(calling(abs, lambda m: m.g(m.x), x=(1, 2)), **LIMITED),
    "a comparison": lambda _: sp.compare(two_wells(), **LIMITED),
    "as_ipopt": under_as_ipopt,
    "a thread": in_a_thread,
    "a rank": after(lambda patch: patch.setenv("OMPI_COMM_WORLD_SIZE", "4")),
    "a pool": after(lambda patch: patch.setattr("multiprocessing.parent_process", object)),
    "frozen": after(lambda patch: patch.setattr(sys, "frozen", True, raising=False)),
    "no memory": after(lambda patch: patch.setattr(cores, "copies_in_memory", lambda: 1)),
    "a short solve": after(lambda patch: patch.setattr(growing, "_SHORT_SECONDS", HOUR)),
    "little time left": after(lambda patch: patch.setattr(cores, "_REPAYING_SECONDS", 1e99)),
}


@pytest.mark.parametrize("case", ALONE)
def test_it_stays_on_one_core(case, started, monkeypatch):
    ALONE[case](monkeypatch)
    assert started == []


def test_the_same_search_takes_them_where_nothing_speaks_against_it(started):
    sp.solve(two_wells(), **LIMITED)
    assert started[0] == 1


@pytest.mark.parametrize(("goal", "takes_them"), [({}, True), ({"target": -1e9}, False)])
def test_a_long_first_run_counts_unless_the_search_may_end_with_it(
    goal, takes_them, started, monkeypatch
):
    monkeypatch.setattr(growing, "_SHORT_SECONDS", HOUR)
    monkeypatch.setattr(growing, "FIRST_ITERATIONS", 1e12)
    sp.solve(two_wells(), time_limit=HOUR, callback=lambda _: True, **goal)
    assert bool(started) == takes_them


@pytest.mark.parametrize("version", ["", "memory"])
def test_a_containers_limit_counts_as_the_free_memory(version, tmp_path, monkeypatch):
    folder, limit, used = cores._MEMORY_FILES[version]
    (group := tmp_path / folder / "job" / "step").mkdir(parents=True)
    own = psutil.Process().memory_info().rss
    for place, text in [(group, "max"), (group.parent, str(4 * own))]:
        (place / limit).write_text(text)
        (place / "memory.stat").write_text(f"file {own}\n{used} {2 * own}\n")
    (tmp_path / "cgroup").write_text(f"7:cpu:/other\n0:{version}:/job/step\n")
    monkeypatch.setattr(cores, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "cgroup")
    assert cores.copies_in_memory() == 1


class Hanging:
    """A run that hands three points over, and then never reports."""

    def __init__(self, dies):
        self.dies = dies

    def run(self, workspace, budget, tally):
        for x in (3.0, 2.0, 0.0):
            workspace.hand_over(Candidate.at(workspace.program, workspace.program.x_lower + x))
        os._exit(9) if self.dies else time.sleep(HOUR)
        return Report()


@pytest.mark.parametrize("dies", [False, True])
def test_a_run_that_is_killed_hands_over_its_best_point(dies, leaves_nothing):
    program = read(model_of(lambda m: m.x, lambda m: m.x**2 >= 1, x=(0, 9))).program
    worker, budget = Worker(program, Engine(None, 1e-6)), Budget()
    runner = ProcessRunner(worker, budget, 1, worker.payload(budget), Children())
    try:
        runner.submit(Hanging(dies))
        while not (dies or any(each.point.f == 2 for each in [*runner._standing.values()])):
            time.sleep(0.02)
        budget.deadline = HOUR if not dies else budget.deadline
        _, report = runner.collect(in_order=False)
    finally:
        runner.close()
    assert (report.point.f, report.status) == (2, "failed" if dies else "stopped")


def test_a_solve_hands_over_its_iterates(monkeypatch):
    monkeypatch.setattr("pyomo_smoothpen.search.local.local_search._HANDING_SECONDS", 0)
    points, init = [], Worker.__init__

    def listening(worker, *arguments):
        init(worker, *arguments)
        worker.workspace.outlets.append(points.append)

    monkeypatch.setattr(Worker, "__init__", listening)
    result = sp.solve(two_wells(), starts=1)
    assert len(points) > result.runs[0].iterations > 1
    assert points[-1].f == pytest.approx(result.objective)

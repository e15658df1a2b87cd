"""The loop over heuristics, and what it takes to add one."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.program import Candidate
from pyomo_smoothpen.search import scheduler
from pyomo_smoothpen.search.discrete.rounding import Relax
from pyomo_smoothpen.search.experience import Experience
from pyomo_smoothpen.search.heuristic import Heuristic
from pyomo_smoothpen.search.local import Move, Report, Tier
from pyomo_smoothpen.search.setbacks import Setbacks
from tests.support.models import model_of, shipped


class Stride(Heuristic, Move):
    """It steps down from the incumbent, twice as far after each gain, until it has failed twice."""

    name = "stride"

    def share(self, planner):
        return 1e3 * (planner.program.variables == 2)

    def is_ready(self, planner):
        return planner.pool.incumbent is not None and planner.memory(self).get("failures", 0) < 2

    def next_task(self, planner):
        x = planner.pool.incumbent.x - planner.memory(self).get("length", 1)
        return planner.task(self, "best", x)

    def run(self, local):
        return Report(Candidate.at(local.program, local.plan.x0), "iterations")

    def learn(self, planner, task, report):
        memory = planner.memory(self)
        if report.point.f < task.plan.incumbent:
            memory["length"] = 2 * memory.get("length", 1)
        else:
            memory["failures"] = memory.get("failures", 0) + 1


class UrgentStride(Stride):
    tier = Tier.FOLLOW_UP

    def is_ready(self, planner):
        return super().is_ready(planner) and not planner.is_pending(self.name)


def staircase(is_integer=False):
    """No slope shows the way down to x = -15, beyond which all is worse. n is idle."""

    def f(m):
        return pyo.Expr_if(m.x >= -15.5, pyo.floor(m.x + 0.5), 99)

    x = {"bounds": (-1e3, 1e3), "initialize": 0}
    n = {"bounds": (0, 1), "initialize": 0, "within": pyo.Binary if is_integer else pyo.Reals}
    return model_of(f, lambda m: m.n <= 2, x=x, n=n)


@pytest.fixture
def heuristics():
    usual = [*scheduler.HEURISTICS]
    yield scheduler.HEURISTICS
    scheduler.HEURISTICS[:] = usual


def moves_of(result):
    return [run.move for run in result.runs]


@pytest.mark.parametrize("is_integer", [False, True])
def test_a_new_heuristic_is_one_class_and_one_line(is_integer, heuristics):
    heuristics.insert(0, UrgentStride())
    result = sp.solve(staircase(is_integer), starts=20, moves=["direct", "relax"])
    assert result.objective == -15 and moves_of(result)[:9].count("stride") == 6
    (row,) = (row for row in result.run_summary() if row["move"] == "stride")
    assert (row["runs"], row["finds"]) == (6, 4)
    assert "stride" not in moves_of(sp.solve(shipped("haverly_pooling"), starts=5))


def test_workers_checkpoints_and_the_bandit_cover_it(heuristics, tmp_path):
    heuristics.append(Stride())
    path, whole = tmp_path / "run.npz", sp.solve(staircase(), starts=30)
    assert "stride" in moves_of(whole) and moves_of(whole)[-1] != "stride"
    sp.solve(staircase(), starts=30, target=-1, checkpoint=path)
    with np.load(path) as members:
        saved = json.loads(members["search"].item())
    assert saved["memory"]["stride"] == {"length": 2}
    assert "stride" in {task["move"] for task in saved["pending"]}
    resumed = sp.solve(staircase(), starts=30, checkpoint=path, workers=2)
    untimed = [
        [replace(r, seconds=0, finished_at=0) for r in each.runs] for each in (whole, resumed)
    ]
    assert untimed[0] == untimed[1]


@pytest.mark.parametrize("name", ["haverly_pooling", "paper_example_2_1", "process_synthesis"])
def test_the_summary_accounts_for_every_run_and_every_improvement(name):
    seen = []
    result = sp.solve(
        shipped(name), starts=25, callback=lambda better: seen.append(better.run.move)
    )
    rows = result.run_summary()
    assert sum(row["runs"] for row in rows) == len(result.runs)
    assert sum(row["seconds"] for row in rows) == pytest.approx(sum(r.seconds for r in result.runs))
    assert sorted(move for row in rows for move in [row["move"]] * row["finds"]) == sorted(seen)
    assert [row["seconds"] for row in rows] == sorted(
        (row["seconds"] for row in rows), reverse=True
    )


def test_a_sweep_that_finds_the_first_point_still_tries_all_its_assignments():
    def f(m):
        return (m.x - m.n) ** 2 + pyo.cos(3 * m.n)

    n = {"bounds": (1, 8), "within": pyo.Integers}
    planned = {"starts": 2, "time_limit": 3600, "moves": ["sweep"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Relax, "search", lambda *_: None)  # so that the opening finds nothing
        result = sp.solve(model_of(f, lambda m: m.x >= 0.5, x=(0, 9), n=n), **planned)
    assert len({optimum.point.to_dict()["n"] for optimum in result.optima}) == 8


def test_a_move_that_keeps_failing_waits_for_the_others_until_it_pays():
    seen, setbacks = Experience(), Setbacks("any", share=0.1)
    planner = SimpleNamespace(seen=seen, state=SimpleNamespace(memory={}))

    def allowed_after(work, has_paid=None):
        seen.add_run(work)
        if has_paid is not None:
            setbacks.note(planner, has_paid)
        return setbacks.allow_run(planner, free_runs=2)

    runs = [(5, False), (5, False), (89,), (2,), (5, False), (5, True), (5, False)]
    assert [allowed_after(*each) for each in runs] == [True, False, False, True, False, True, True]

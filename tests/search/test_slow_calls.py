"""What becomes of Ipopt's own call when it is slow. No outcome here depends on the clock."""

import math
import time

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.search.local import LocalSearch, Plan, Tally, Task, Workspace, pace
from pyomo_smoothpen.search.opening.overtime import Overtime
from pyomo_smoothpen.solvers import Outcome
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from pyomo_smoothpen.solvers.ipopt.solver import Ipopt
from tests.support.models import model_of, valley
from tools.generated import chain, flash_train, pooling_network
from tools.judging import violation

HOUR = 3600


def far_from_a_circle():
    """The least x is -1."""
    start = {"bounds": (-9, 9), "initialize": 8}
    return model_of(lambda m: m.x, lambda m: m.x**2 + m.y**2 <= 1, x=start, y=start)


@pytest.fixture
def call_is_cut(monkeypatch):
    """As if the clock had ended Ipopt's own call before its first step."""
    solve = Ipopt.solve

    def stopping(ipopt, problem, budget, callback=None):
        is_call = problem.call is not None
        return (
            Outcome(problem.x0, "stopped", 0)
            if is_call
            else solve(ipopt, problem, budget, callback)
        )

    monkeypatch.setattr(Ipopt, "solve", stopping)


@pytest.fixture
def plans(monkeypatch):
    made, run = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task, *rest: made.append(task.plan) or run(task, *rest))
    return made


@pytest.mark.parametrize("build", [far_from_a_circle, lambda: chain(400)])
def test_the_call_goes_first_with_the_time_that_it_is_promised(build, plans):
    runs = sp.solve(build(), time_limit=HOUR, starts=4).runs
    assert [run.origin for run in runs].count("user") == 1 and plans[0].turn > 0.5 * HOUR
    alone = sp.solve(build(), starts=1).runs[0]
    assert (runs[0].origin, runs[0].objective) == ("user", pytest.approx(alone.objective))


def test_a_call_that_is_cut_short_is_taken_up_and_not_begun_again(call_is_cut):
    call, aid, *others = sp.solve(far_from_a_circle(), time_limit=HOUR, starts=9).runs
    assert (call.status, aid.move, aid.origin, aid.feasible) == ("stopped", "slp", "best", True)
    assert "user" not in {run.origin for run in others}


@pytest.mark.parametrize(("shrinking", "verdict"), [(0.5, None), (0.99, "stopped")])
def test_a_call_that_is_converging_may_overrun_its_turn(shrinking, verdict, monkeypatch):
    now, whole = [0.0], Budget(HOUR)
    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    watch = Overtime(read(far_from_a_circle()).program, whole.turn(100))
    assert 0.5 * HOUR < watch.budget.remaining < HOUR
    verdicts = []
    for iteration in range(12):
        now[0] = 10.0 * iteration - 1
        verdicts.append(watch(iteration, np.array([1 + 50 * shrinking**iteration, 0]), 0.0))
    assert verdicts == [None] * 11 + [verdict]


def test_the_first_iterations_set_the_pace(monkeypatch):
    def verdict(seconds_each):
        clock = iter([0.0, 3 * seconds_each])
        monkeypatch.setattr(pace, "time", type("Clock", (), {"perf_counter": clock.__next__}))
        callback = pace.Pace(Budget.lasting(HOUR))
        return [callback(iteration, None, 0.0) for iteration in range(5)]

    assert verdict(HOUR / 100) == [None] * 5
    assert verdict(HOUR / 10) == [None, None, None, "stopped", None]


def test_a_turn_ends_early_and_shares_the_signals():
    whole = Budget.lasting(HOUR)
    turn = whole.turn(10).turn(1)
    assert turn.remaining <= 1 < whole.remaining and turn.whole is whole is whole.turn(math.inf)
    whole.interrupted = True
    assert turn.spent and whole.turn(0).spent


def defined_objective():
    model = chain(300)
    model.total = pyo.Var()
    model.definition = pyo.Constraint(expr=model.total == model.cost.expr)
    model.cost.expr = model.total
    return model


@pytest.mark.parametrize(
    "build", [defined_objective, lambda: flash_train(150), lambda: pooling_network(8, 6, 8)]
)
def test_a_large_model_has_a_feasible_point_before_ipopt_has_made_a_step(call_is_cut, build):
    model = build()
    (run,) = sp.solve(model, starts=1, time_limit=HOUR, callback=lambda _: True).runs
    assert (run.status, run.iterations, run.feasible) == ("stopped", 0, True)
    assert violation(model) <= 1e-6


def test_a_pooling_network_ships_something_before_the_call_is_made(plans):
    early, call, *_ = sp.solve(pooling_network(8, 6, 8), time_limit=HOUR, starts=2).runs
    assert (early.move, early.feasible, call.origin) == ("slp", True, "user")
    assert early.objective > 0.5 * call.objective > 100
    assert plans[0].turn < 0.1 * HOUR < 0.5 * HOUR < plans[1].turn


def test_it_does_so_with_no_budget_too_and_the_call_is_still_finished():
    early, call, *_ = sp.solve(pooling_network(8, 6, 8)).runs
    assert (early.move, early.feasible) == ("slp", True)
    assert (call.origin, call.status) == ("user", "converged")


@pytest.mark.parametrize(
    "options", [{"starts": 1}, {"time_limit": HOUR, "ipopt_options": {"max_iter": 99}}]
)
def test_nothing_goes_before_a_call_that_is_promised_the_whole_budget(options):
    first = sp.solve(pooling_network(8, 6, 8), callback=lambda _: True, **options).runs[0]
    assert first.origin == "user"


def test_a_run_that_the_clock_ends_hands_over_a_better_point(monkeypatch):
    def stopping_outside(_, problem, budget, callback=None):
        return Outcome(np.full(len(problem.x0), 0.9), "stopped", 7)

    model = chain(400)
    monkeypatch.setattr("pyomo_smoothpen.solvers.ipopt.solver.Ipopt.solve", stopping_outside)
    result = sp.solve(model, starts=1)
    assert violation(model) <= 1e-6 and result.objective < 36  # the start has 401


@pytest.mark.parametrize(("best", "is_feasible"), [(np.inf, True), (5.0, False)])
def test_a_first_feasible_point_is_worth_a_moment_beyond_the_limit(best, is_feasible, monkeypatch):
    monkeypatch.setattr("pyomo_smoothpen.search.local.local_search.GRACE_SECONDS", 3600)
    program = read(far_from_a_circle()).program
    plan, workspace = (
        Plan(np.zeros(2), 0, None, 300, incumbent=best),
        Workspace(program, Engine(None, 1e-6)),
    )
    local = LocalSearch(workspace, plan, Budget(time.time() - 1), Tally())
    end = local.end_of(Outcome(np.array([0.6, 0.8001]), "stopped", 9)).point
    assert local.is_feasible(end) == is_feasible


def test_a_call_of_some_hundred_iterations_is_not_held_to_a_count():
    (run,) = sp.solve(valley(200), time_limit=HOUR, target=1e-9).runs
    assert run.forms == ("direct",) and run.status == "converged" and run.iterations > 200


def test_a_generous_time_limit_allows_all_of_ipopts_iterations(ipopt):
    model = valley(800)
    model.x[0].fix(1)
    (run,) = sp.solve(model, time_limit=3600, target=1e-9, executable=ipopt).runs
    assert (run.forms, run.status) == (("direct",), "converged") and run.iterations > 1100

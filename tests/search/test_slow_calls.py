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
from pyomo_smoothpen.solvers import Outcome
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from tests.support.models import model_of, valley
from tools.generated import chain, flash_train, pooling_network
from tools.judging import violation

HOUR = 3600


def far_from_a_circle():
    """The least x is -1."""
    start = {"bounds": (-9, 9), "initialize": 8}
    return model_of(lambda m: m.x, lambda m: m.x**2 + m.y**2 <= 1, x=start, y=start)


@pytest.fixture
def no_trial_fits(monkeypatch):
    monkeypatch.setattr(pace, "_LEAST_ITERATIONS", 1e15)


@pytest.fixture
def plans(monkeypatch):
    made, run = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task, *rest: made.append(task.plan) or run(task, *rest))
    return made


def runs_until_call(model, **options):
    """Up to the second from the model's values, at which no callback is needed to end them."""
    runs = sp.solve(model, **{"time_limit": HOUR, "starts": 30, **options}).runs
    return runs[: [i for i, run in enumerate(runs) if run.origin == "user"][-1] + 1]


def test_a_call_that_is_too_slow_lets_others_go_first_and_is_then_made_in_full(
    no_trial_fits, plans
):
    trial, aid, call = runs_until_call(far_from_a_circle())
    assert (trial.status, aid.move, call.status) == ("stopped", "slp", "converged")
    assert aid.feasible and call.objective == pytest.approx(-1)
    assert plans[0].turn + plans[1].turn < 0.2 * HOUR < 0.5 * HOUR < plans[2].turn
    alone = sp.solve(far_from_a_circle(), starts=1).runs[0]
    assert (call.forms, call.iterations) == (alone.forms, alone.iterations)


def test_a_call_that_converges_in_its_trial_is_made_once():
    (call,) = runs_until_call(far_from_a_circle())
    assert call.status == "converged"


@pytest.mark.parametrize(
    "options",
    [{"starts": 1}, {"ipopt_options": {"max_iter": 500}}, {"start_points": [{"x": 1}]}],
)
def test_there_is_no_trial_where_the_call_is_asked_for_or_has_company(no_trial_fits, options):
    (call,) = runs_until_call(far_from_a_circle(), **options)
    assert call.status == "converged"


def test_first_aid_never_takes_the_time_that_the_call_is_promised(no_trial_fits, monkeypatch):
    run = Task.run

    def taking_long(task, workspace, budget, tally):
        budget.deadline -= 0.4 * HOUR * task.plan.is_trial
        return run(task, workspace, budget, tally)

    monkeypatch.setattr(Task, "run", taking_long)
    assert [run.status for run in runs_until_call(far_from_a_circle())] == ["stopped", "converged"]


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
def test_a_large_model_has_a_feasible_point_before_ipopt_has_made_a_step(no_trial_fits, build):
    model = build()
    (run,) = sp.solve(model, time_limit=HOUR, callback=lambda _: True).runs
    assert (run.status, run.iterations, run.feasible) == ("stopped", 0, True)
    assert violation(model) <= 1e-6


def test_a_pooling_network_ships_something_before_the_call_is_made(no_trial_fits):
    runs = runs_until_call(pooling_network(8, 6, 8), starts=4)
    assert max(run.objective for run in runs[:-1] if run.feasible) > 0.5 * runs[-1].objective > 100


def test_a_run_that_the_clock_ends_hands_over_a_better_point(monkeypatch):
    def stopping_outside(_, problem, budget, callback=None):
        return Outcome(np.full(len(problem.x0), 0.9), "stopped", 7)

    model = chain(400)
    monkeypatch.setattr("pyomo_smoothpen.solvers.ipopt.solver.Ipopt.solve", stopping_outside)
    result = sp.solve(model, starts=1)
    assert violation(model) <= 1e-6 and result.objective < 36  # the start has 401


@pytest.mark.parametrize(("best", "is_feasible"), [(np.inf, True), (5.0, False)])
def test_a_first_feasible_point_is_worth_a_moment_beyond_the_limit(best, is_feasible, monkeypatch):
    monkeypatch.setattr("pyomo_smoothpen.search.local.local_search._PROJECTION_GRACE_SECONDS", 3600)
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

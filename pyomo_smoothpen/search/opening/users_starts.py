"""The starts that the user chose: the model's own values, and `start_points`."""

import math
from typing import Any

from ..heuristic import Heuristic
from ..local import Move, Task, Tier
from ..multistart import Brief
from ..planner import GIVEN, USER, Planner
from ..sizes import FULL_ITERATIONS, is_heavy
from ..state import Step
from ..turns import promised_turn, turn_of_start
from .call import IpoptCall, solves_as_called
from .opening import Opening

_RETRY_TIME_FACTOR = 2  # a start that was cut off is repeated if it can have this much more time
_POINTS_SHARE = 0.4  # of a time limit: what the `start_points` may take together


class ModelValues(Heuristic):
    """The first start. Another that opens in its place comes before it in the list."""

    name, tier = "model's values", Tier.OPENING

    def is_ready(self, planner: Planner) -> bool:
        return not planner.state.given

    def next_task(self, planner: Planner) -> Task:
        planner.state.given.append(planner.untried.popleft())
        return self.opening(planner)

    def opening(self, planner: Planner) -> Task:
        move = opening_of(planner.search.brief) if makes_call(planner) else planner.mix.first
        return from_model(planner, move)


class MoreTime(Heuristic):
    """The model's values again, if the time limit of an earlier call has cut them short."""

    name, tier, adds_starts = "more time", Tier.OPENING, False

    def is_ready(self, planner: Planner) -> bool:
        state, runs = planner.state, _runs_from_model(planner)
        is_out = any(task.origin == USER for task in state.pending)
        if is_out or not runs or len(state.steps) > planner.earlier_runs:
            return False
        has_time = planner.search.brief.budget.remaining > _RETRY_TIME_FACTOR * runs[-1].seconds
        return runs[-1].status == "stopped" and has_time

    def next_task(self, planner: Planner) -> Task:
        return ModelValues().opening(planner)


class GivenPoints(Heuristic):
    name, tier = "given points", Tier.OPENING

    def is_ready(self, planner: Planner) -> bool:
        return bool(planner.untried)

    def next_task(self, planner: Planner) -> Task:
        search, x = planner.search, planner.untried.popleft()
        planner.state.given.append(x)
        each = _POINTS_SHARE * (planner.options.time_limit or math.inf) / len(search.users_points)
        turn = max(turn_of_start(search), each)
        return planner.task(planner.mix.first, GIVEN, x, turn, max_iter=_max_iter(planner))


class MoreIterations(Heuristic):
    """The model's values again, if our cap has cut them short and nothing else has converged."""

    name, tier, adds_starts = "more iterations", Tier.CLOSING, False

    def share(self, planner: Planner) -> float:
        if planner.program.integers:  # another assignment is worth more than further iterations
            return 0
        has_had_all = makes_call(planner) and solves_as_called(planner.program)
        return not (has_had_all or _is_patient(planner))

    def is_ready(self, planner: Planner) -> bool:
        stage = planner.state.stage
        if stage.index > 0 or stage.closing_descents or planner.pool.optima:
            return False
        return [step.status for step in _runs_from_model(planner)] == ["iterations"]

    def next_task(self, planner: Planner) -> Task:
        return from_model(planner, planner.mix.first, max_iter=FULL_ITERATIONS)


def makes_call(planner: Planner) -> bool:
    return planner.mix.opens_with_call and planner.search.brief.hints.call is not None


def opening_of(brief: Brief) -> Opening:
    assert brief.hints.call is not None
    return Opening(brief.hints.call(), brief.options.starts == 1 and not is_heavy(brief.program))


def _is_patient(planner: Planner) -> bool:
    """Where no other start follows, or there may be time for none."""
    return planner.options.starts == 1 or is_heavy(planner.program)


def _max_iter(planner: Planner) -> int:
    return FULL_ITERATIONS if _is_patient(planner) else planner.seen.max_iter


def from_model(planner: Planner, move: Move, **choices: Any) -> Task:
    search, presolves = planner.search, planner.presolves and not isinstance(move, IpoptCall)
    usual: dict[str, Any] = {"max_iter": _max_iter(planner), "presolves": presolves}
    if planner.program.integers:  # a poor point from `propagate` must not make it try less hard
        usual["incumbent"] = math.inf
    x = search.users_points[0]
    return planner.task(move, USER, x, promised_turn(search), **usual | choices)


def _runs_from_model(planner: Planner) -> list[Step]:
    return [step for step in planner.state.steps if step.origin == USER]

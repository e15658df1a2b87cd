"""The starts that the user chose: the model's own values, and `start_points`."""

import math
from typing import Any

import numpy as np

from ...program import Array
from ...program.implied_bounds import is_contradictory
from ..local import Move, Task
from ..multistart import Brief, Multistart
from ..policy import FULL_ITERATIONS
from ..selection import GIVEN, USER, Selection
from ..state import Step
from .call import IpoptCall
from .opening import Opening, is_as_called

_RETRY_TIME_FACTOR = 2  # a start that was cut off is repeated if it can have this much more time
_CALL_SHARE_OF_TIME = 0.55  # the promised half of a time limit, and some for the polish


def opening_of(brief: Brief) -> Opening:
    assert brief.hints.call is not None
    policy, options = brief.policy, brief.options
    is_only_start = options.starts == 1 and not policy.counts_on_first_start
    is_capped = options.is_unbudgeted and not _is_call_whole(brief)
    most = policy.call_iterations if is_capped else FULL_ITERATIONS
    return Opening(brief.hints.call(), is_only_start, most)


def _is_call_whole(brief: Brief) -> bool:
    return brief.options.starts == 1 or "max_iter" in brief.engine.user_options


class UsersStarts:
    def __init__(self, search: Multistart, selection: Selection) -> None:
        self._search, self._selection, brief = search, selection, search.brief
        self._makes_call = selection.mix.opens_with_call and brief.hints.call is not None
        self._is_patient = brief.options.starts == 1 or brief.policy.counts_on_first_start

    def has_more(self) -> bool:
        return bool(self._new_points()) or self._deserves_more_time()

    def untried(self) -> list[Task]:
        """A task for each point that has not had its start."""
        state, new = self._search.state, self._new_points()
        is_first = not state.given
        state.given += new
        state.starts += len(new)
        # With several workers, the call need make room for nothing.
        tasks = [self._opening(is_trial=self._search.can_wait)] if is_first else []
        for x in new[len(tasks) :]:
            tasks.append(self._selection.task(self._selection.first, GIVEN, x, self._max_iter()))
        return tasks

    def with_more_iterations(self) -> list[Task]:
        """The model's values again, if our cap cut them short and nothing else has converged."""
        search = self._search
        if search.state.stage.index > 0 or search.pool.optima:
            return []
        if (call := search.brief.hints.call) and self._is_call_owed():
            return [self._from_model(IpoptCall(call()), FULL_ITERATIONS)]
        if self._is_patient:
            return []
        if self._makes_call and is_as_called(search.brief.program):
            return []  # the opening has given this very problem all that Ipopt would
        if self._search.brief.program.integers:
            return []  # another assignment is worth more than further iterations on this one
        if [step.status for step in self._runs_from_model()] != ["iterations"]:
            return []
        return [self._from_model(self._selection.first, FULL_ITERATIONS)]

    def with_more_time(self) -> list[Task]:
        """The model's values again, if the clock cut them short."""
        return [self._opening(is_trial=False)] if self._deserves_more_time() else []

    def call_after_trial(self) -> list[Task]:
        return self.with_more_time() if self._makes_call else []

    def _is_call_owed(self) -> bool:
        """Whether our own ceiling may have kept Ipopt's call from the only feasible point."""
        brief, seen = self._search.brief, self._search.state.experience
        if not (brief.options.is_unbudgeted and seen.cut_call) or seen.values:
            return False
        return not is_contradictory(brief.program, brief.options.tolerance)

    def _deserves_more_time(self) -> bool:
        runs, search = self._runs_from_model(), self._search
        if not runs or any(task.origin == USER for task in search.state.pending):
            return False
        has_time = search.brief.budget.remaining > _RETRY_TIME_FACTOR * runs[-1].seconds
        return runs[-1].status == "stopped" and has_time

    def _new_points(self) -> list[Array]:
        given = self._search.state.given
        points = self._search.users_points
        return [x for x in points if not any(np.array_equal(x, old) for old in given)]

    def _opening(self, is_trial: bool) -> Task:
        """A trial has the turn of any run, and Ipopt's call in full has what it is promised."""
        brief, max_iter = self._search.brief, self._max_iter()
        if not self._makes_call:
            return self._from_model(
                self._selection.first,
                max_iter,
                is_trial=is_trial
                and brief.options.time_limit is not None
                and not brief.program.integers,
            )
        promised = _CALL_SHARE_OF_TIME * (brief.options.time_limit or math.inf)
        promised = math.inf if _is_call_whole(brief) else promised
        turn = self._search.stopping.turn()
        is_trial &= _RETRY_TIME_FACTOR * turn < promised < math.inf
        seconds = turn if is_trial else max(turn, promised)
        return self._from_model(
            opening_of(brief), max_iter, most_seconds=seconds, is_trial=is_trial
        )

    def _max_iter(self) -> int:
        return FULL_ITERATIONS if self._is_patient else self._search.state.experience.max_iter

    def _from_model(self, move: Move, max_iter: int, **choices: Any) -> Task:
        if isinstance(move, IpoptCall):
            choices["presolves"] = False
        return self._selection.task(move, USER, self._search.users_points[0], max_iter, **choices)

    def _runs_from_model(self) -> list[Step]:
        return [step for step in self._search.state.steps if step.origin == USER]

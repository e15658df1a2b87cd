"""The starts that the user chose: the model's own values, and `start_points`.

Under a time limit, the first is a trial with a short turn. If that is too short, other runs give
first aid, and then it is made again with the time that it is promised.
"""

import math
from typing import Any

import numpy as np

from ...program import Array
from ..local import Move, Task
from ..multistart import Brief, Multistart
from ..policy import FULL_ITERATIONS
from ..selection import GIVEN, USER, Selection
from ..state import Step
from .call import IpoptCall
from .opening import Opening

_RETRY_TIME_FACTOR = 2  # a start that was cut off is repeated if it can have this much more time
_PROMISED_SHARE = 0.55  # half of a time limit for Ipopt's call, and some for its polish
_TURNS_PER_RUN = 1.5  # what a run may take, with the salvaging of its end
_POINTS_SHARE = 0.4  # of a time limit: what the `start_points` may take together


def opening_of(brief: Brief) -> Opening:
    assert brief.hints.call is not None
    is_only_start = brief.options.starts == 1 and not brief.policy.counts_on_first_start
    return Opening(brief.hints.call(), is_only_start)


def _is_opening_whole(brief: Brief) -> bool:
    return brief.options.starts == 1 or "max_iter" in brief.engine.user_options


class UsersStarts:
    def __init__(self, search: Multistart, selection: Selection) -> None:
        self._search, self._selection, brief = search, selection, search.brief
        self._makes_call = selection.mix.opens_with_call and brief.hints.call is not None
        self._is_patient = brief.options.starts == 1 or brief.policy.counts_on_first_start
        self._limit = brief.options.time_limit or math.inf
        self._promised = math.inf if _is_opening_whole(brief) else _PROMISED_SHARE * self._limit

    def has_more(self) -> bool:
        return bool(self._new_points()) or self._deserves_more_time()

    def untried(self) -> list[Task]:
        """A task for each point that has not had its start."""
        search, selection, new = self._search, self._selection, self._new_points()
        is_first = not search.state.given
        search.state.given += new
        search.state.starts += len(new)
        # Other workers need no room made for them, and other points would use up its time.
        is_alone = search.can_wait and len(new) == 1
        tasks = [self._opening(is_trial=is_alone and self._can_spare_turn())] if is_first else []
        for x in new[len(tasks) :]:
            turn = max(search.stopping.turn(), _POINTS_SHARE * self._limit / len(new))
            tasks.append(selection.task(selection.first, GIVEN, x, self._max_iter(), turn))
        return tasks

    def first_aid(self) -> Task | None:
        """The next of the runs that may find a point early, if the opening has been too slow."""
        search, state = self._search, self._search.state
        is_owed = self._is_opening_owed()
        if not search.stopping.allows_start(1.0) or (is_owed and not self._can_spare_turn()):
            return None
        for move, origin, x in self._selection.aids():
            if not state.has_planned(move.label, origin):
                state.starts += 1
                turn = search.stopping.first_turn if is_owed else None
                return self._selection.task(move, origin, x, state.experience.max_iter, turn)
        return None

    def after_trial(self) -> list[Task]:
        return self.with_more_time() if self._is_opening_owed() else []

    def with_more_iterations(self) -> list[Task]:
        """The model's values again, if our cap cut them short and nothing else has converged."""
        search = self._search
        if search.state.stage.index > 0 or search.pool.optima:
            return []
        if self._is_patient:
            return []
        if self._makes_call and search.brief.policy.solves_as_called:
            return []  # the opening has given this very problem all that Ipopt would
        if self._search.brief.program.integers:
            return []  # another assignment is worth more than further iterations on this one
        if [step.status for step in self._runs_from_model()] != ["iterations"]:
            return []
        return [self._from_model(self._selection.first, FULL_ITERATIONS, self._promised)]

    def with_more_time(self) -> list[Task]:
        """The model's values again, if the clock cut them short."""
        return [self._opening(is_trial=False)] if self._deserves_more_time() else []

    def _is_opening_owed(self) -> bool:
        """After a trial: Ipopt's own call in any case, and another move for want of any optimum."""
        search = self._search
        is_wanted = self._makes_call or not (search.pool.optima or search.brief.program.integers)
        return is_wanted and self._deserves_more_time()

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

    def _can_spare_turn(self) -> bool:
        """Whether the opening can have its promised time after another run."""
        search = self._search
        if math.isinf(self._promised) or search.brief.program.integers:
            return False
        needed = self._promised + _TURNS_PER_RUN * search.stopping.first_turn
        return search.brief.budget.remaining > needed

    def _opening(self, is_trial: bool) -> Task:
        stopping, selection = self._search.stopping, self._selection
        move = opening_of(self._search.brief) if self._makes_call else selection.opening
        turn = stopping.first_turn if is_trial else max(stopping.turn(), self._promised)
        return self._from_model(move, self._max_iter(), turn, is_trial=is_trial)

    def _max_iter(self) -> int:
        return FULL_ITERATIONS if self._is_patient else self._search.state.experience.max_iter

    def _from_model(
        self, move: Move, max_iter: int, turn: float = math.inf, **choices: Any
    ) -> Task:
        if isinstance(move, IpoptCall):
            choices["presolves"] = False
        x = self._search.users_points[0]
        return self._selection.task(move, USER, x, max_iter, turn, **choices)

    def _runs_from_model(self) -> list[Step]:
        return [step for step in self._search.state.steps if step.origin == USER]

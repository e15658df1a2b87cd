"""Whether a solve can end in time. Fill-in shows only in what its first iterations take."""

import time

from ...budget import Budget
from ...program import Array, Program
from ...solvers import Status
from ..sizes import EFFORT_PER_SECOND, SIZE_PER_EFFORT

_TIMED_ITERATIONS = 3  # the first so many iterations set the pace
_LEAST_ITERATIONS = 25  # few solves converge in fewer


def cannot_fit(program: Program, budget: Budget) -> bool:
    """Whether size alone rules a short solve out. Then even its set-up would overrun the time."""
    effort = _LEAST_ITERATIONS * program.first_order_size / SIZE_PER_EFFORT
    return effort > EFFORT_PER_SECOND * budget.remaining


class Pace:
    """A callback that stops a solve at once, if its time would not do for a short one."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._began = budget, 0.0

    def __call__(self, iteration: int, x: Array, f: float) -> Status | None:
        if iteration == 0:
            self._began = time.perf_counter()
        if iteration != _TIMED_ITERATIONS:
            return None
        each = (time.perf_counter() - self._began) / _TIMED_ITERATIONS
        return (
            "stopped" if each * (_LEAST_ITERATIONS - iteration) > self._budget.remaining else None
        )

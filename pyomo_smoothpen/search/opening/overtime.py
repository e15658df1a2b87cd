"""A solve that is converging when its turn ends is left alone, since no other would be sooner."""

import math
import time
from bisect import bisect

from ...budget import Budget
from ...program import Array, Program
from ...program.projection import ALMOST_FEASIBLE
from ...solvers import Status

_MOST_SHARE = 0.9  # of the time that is left; Ipopt's restoration phase makes no callback
_WATCHED_SHARE = 0.3  # of its turn: how far back its progress is judged
_PROGRESS = 0.3  # what that time must have left of the violation


class Overtime:
    """The callback of a solve that has the longer `budget`."""

    def __init__(self, program: Program, turn: Budget) -> None:
        self._program, self._turn, self._span = program, turn, _WATCHED_SHARE * turn.remaining
        self.budget = turn.whole.turn(max(turn.remaining, _MOST_SHARE * turn.whole.remaining))
        self._times: list[float] = []
        self._violations: list[float] = []

    def __call__(self, iteration: int, x: Array, f: float) -> Status | None:
        if self._turn.remaining > self._span:
            return None
        program, now = self._program, time.monotonic()
        scaled = program.violations(program.evaluate(x[None])[1][0]) * program.row_factor
        self._times.append(now)
        self._violations.append(violation := float(scaled.max(initial=0.0)))
        if not self._turn.spent:
            return None
        before = self._violations[max(bisect(self._times, now - self._span) - 1, 0)]
        # One that has long been feasible is only creeping, and its point can be handed over.
        is_converging = before > ALMOST_FEASIBLE and violation < _PROGRESS * before
        return None if is_converging and math.isfinite(f) else "stopped"

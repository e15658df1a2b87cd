"""The course of a repair: its phases, their shares of the time, and what it has come to."""

import math
import time

from ...budget import Budget
from ...errors import Defects
from ...results.views.progress import Progress
from .relaxed_sets import RelaxedSet

# The share of a time limit by which each phase ends. The last optimisation gets the rest.
EQUALITIES_UNTIL = 0.15
HARD_ROWS_UNTIL = 0.3
FRESH_SETS_UNTIL = 0.35
WINNING_BACK_UNTIL = 0.47
SWAPS_UNTIL = 0.55
SHRINKING_UNTIL = 0.62
ALTERNATIVES_UNTIL = 0.7
WHOLE_MODEL_UNTIL = 0.85


class Course:
    def __init__(self, budget: Budget, progress: Progress, defects: Defects) -> None:
        self.budget, self._progress, self.defects = budget, progress, defects
        self._began, self._deadline, self._calls = budget.began, budget.deadline, budget.calls_left
        self._phase, self._share, self._done = "", 0.0, 0.0
        self._state = ""
        self.history: list[tuple[float, float]] = []  # seconds, and the least weight by then
        self.weights: list[float] = []  # that each attempt gave up
        self.solves = 0
        self.is_cut_short = False  # whether the time limit has ended a phase

    def begin_anew(self) -> None:
        """The phases come again, and share what is left of the budget."""
        self._began, self._calls = time.time(), self.budget.calls_left

    def begin(self, phase: str, until: float) -> None:
        """`until` is the share of the time by which this phase should end."""
        self._phase, self._done, self._share = phase, max(self._done, self._share), until
        self.show()

    @property
    def deadline(self) -> float:
        """That of the phase."""
        return self._began + self._share * (self._deadline - self._began)

    @property
    def has_time(self) -> bool:
        return not self.budget.spent and self._used < self._share

    @property
    def _used(self) -> float:
        """The share of the time or, if that is more, of the calls."""
        of_calls = 1 - self.budget.calls_left / self._calls if 0 < self._calls < math.inf else 0.0
        return max((time.time() - self._began) / (self._deadline - self._began), of_calls)

    def note(self, best: RelaxedSet) -> None:
        """Record the best set so far, if it is lighter than the last."""
        if best.weight < (self.history[-1][1] if self.history else math.inf):
            self.history.append((self.budget.elapsed, best.weight))
            self._state = f", {best.given_up.sum()} given up so far"
            self.show(f"{self.budget.elapsed:.1f} s")

    def show(self, news: str | None = None) -> None:
        done = max(self._done, self._used)
        self._progress.show(self._phase + self._state, done, news)

"""A second line of search: from a lesser optimum, for as long as its neighbourhoods give better.

Otherwise all effort goes to the best few optima, which are soon neighbours of each other.
"""

from dataclasses import dataclass

import numpy as np

from ..program import Array, Candidate, Program
from ..program.candidate import NEW_VALUE

_MOST_FAILURES = 6  # a trail ends after this many runs in a row without a gain
_WEAK_FAILURES = 3  # after this many, any new find takes its place


@dataclass
class Trail:
    point: Candidate | None = None
    failures: int = 0

    def note(
        self, program: Program, x0: Array, end: Candidate | None, is_find: bool, incumbent: float
    ) -> None:
        """Of a run, with its end if that is feasible. A find is a new optimum from a sample."""
        if self.point is not None and np.array_equal(self.point.x, x0):
            self.failures += 1
            if end is not None and program.value_gap(end.f, self.point.f) < -NEW_VALUE:
                self.point, self.failures = end, 0
            has_caught_up = program.value_gap(self.point.f, incumbent) < NEW_VALUE
            if has_caught_up or self.failures >= _MOST_FAILURES:
                self.point = None
        elif (
            end is not None and is_find and (self.point is None or self.failures >= _WEAK_FAILURES)
        ):
            self.point, self.failures = end, 0

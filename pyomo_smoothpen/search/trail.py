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

    def begins(self, x0: Array) -> bool:
        return self.point is not None and np.array_equal(self.point.x, x0)

    def follow(self, program: Program, end: Candidate | None, incumbent: float) -> None:
        """Note a run from its point, with its end if that is feasible."""
        assert self.point is not None
        self.failures += 1
        if end is not None and program.value_gap(end.f, self.point.f) < -NEW_VALUE:
            self.point, self.failures = end, 0
        has_caught_up = program.value_gap(self.point.f, incumbent) < NEW_VALUE
        if has_caught_up or self.failures >= _MOST_FAILURES:
            self.point = None

    def offer(self, find: Candidate) -> None:
        """A new optimum from a sampled start."""
        if self.point is None or self.failures >= _WEAK_FAILURES:
            self.point, self.failures = find, 0

"""What the runs so far have shown of the integer variables. IntegerPlan passes it on."""

import math
from dataclasses import dataclass, field

from ..program import Array, Candidate, Program
from ..program.gaps import believed
from .local import Report
from .local.plan import IntegerReport

_VISITED = 80  # the most visited points that are remembered
_VISITED_NUMBERS = 400_000  # the most numbers in all the visited points together
_PATIENCE_GROWTH = 2.0  # the factor on HiGHS's limit after each program that it starved, if stuck
_MOST_PATIENCE = 12.0  # starved programs raise HiGHS's limit to at most this many usual ones
_PATIENT_EFFORT = 1200  # after this effort with no new incumbent, HiGHS's limit grows as its root


@dataclass
class IntegerExperience:
    visited: list[Array] = field(default_factory=list)
    relaxed: Candidate | None = None
    patience: float = 1.0
    was_slow: bool = False  # whether our limit has ever stopped HiGHS
    bound: float = -math.inf  # the best that HiGHS has given a linear program

    def patience_after(self, idle_effort: float) -> float:
        return max(self.patience, math.sqrt(idle_effort / _PATIENT_EFFORT))

    def note(
        self, program: Program, tolerance: float, whole: Report, best: Candidate | None
    ) -> None:
        report = whole.integer or IntegerReport()
        most = min(_VISITED, _VISITED_NUMBERS // program.variables + 2)
        self.visited = [*report.visited, *self.visited][:most]
        self.relaxed = min(
            filter(None, (self.relaxed, report.relaxed)),
            key=lambda end: (max(end.infeasibility, tolerance), end.f),
            default=None,
        )
        self.bound = max(believed(program, best, each) for each in (self.bound, report.bound))
        self.was_slow |= report.was_slow
        if report.was_starved:
            self.patience = min(_PATIENCE_GROWTH * self.patience, _MOST_PATIENCE)
        if best is not None:
            self.patience = 1.0

"""The ordinary searches that a repair makes, each within the phase that it is in."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from ...model.plain_call import PlainCall
from ...model.special_sets import among
from ...options import Options
from ...program import Array, Candidate, Mask, Program
from ...program.reductions.chain import Chain, Reduction
from ...program.reductions.rows import Feasibility, SomeRows, WidenedLimits
from ...program.reductions.slackened import Slackened
from ...search.driver import Findings, run_search
from ..setup import Setup
from .course import Course

_LEAST_SECONDS = 1e-3  # a time limit must be positive, though the phase may be over


class Searches:
    """One for a feasible point returns the least bad one if it fails, and says which it is."""

    def __init__(self, setup: Setup, options: Options, course: Course) -> None:
        self._setup, self._options, self._course = setup, options, course

    def proof(self, program: Program, points: list[Array]) -> Findings:
        """A search for a point that meets every row, and for a proof that there is none."""
        course, rows = self._course, np.ones(len(program.lower), dtype=bool)
        seconds = self._options.time_limit and max(course.deadline - time.time(), _LEAST_SECONDS)
        options = replace(self._options, starts=None, time_limit=seconds, max_calls=None)
        with course.budget.ending_by(course.deadline):
            return self._search(Feasibility(program), rows, points, math.inf, options)

    def meeting(self, program: Program, rows: Mask, points: list[Array]) -> tuple[Candidate, bool]:
        chain = Chain(program, Feasibility, partial(SomeRows, kept=rows))
        return self._first_feasible(chain, rows, points)

    def meeting_nearby(
        self, program: Program, rows: Mask, points: list[Array], anchors: Mask, scales: Array
    ) -> tuple[Candidate, bool]:
        """The same, where the point strays as little from the further rows `anchors` as it can."""
        kept, tolerance = rows | anchors, self._options.tolerance
        weights = (program.weights * anchors)[kept]
        slackened = partial(Slackened, weights=weights, scales=scales[kept], tolerance=tolerance)
        chain = Chain(program, partial(SomeRows, kept=kept), slackened)
        return self._first_feasible(chain, kept, points)

    def _first_feasible(
        self, chain: Chain, rows: Mask, points: list[Array]
    ) -> tuple[Candidate, bool]:
        findings = self.search(chain, rows, points, math.inf)
        point = findings.incumbent or findings.least_bad or Candidate.at(chain.original, points[0])
        return point, bool(findings.optima)

    def optimum(
        self, program: Program, point: Candidate, starts: int | None
    ) -> tuple[Candidate, bool]:
        """The best point with each violated limit moved to this one, and whether f is unbounded."""
        rows = np.isfinite(point.infeasibilities)
        is_violated = point.infeasibilities > self._options.tolerance
        widened = partial(WidenedLimits, chosen=is_violated, point=point)
        chain = Chain(program, widened, partial(SomeRows, kept=rows))
        findings = self.search(chain, rows, [point.x], -math.inf, starts)
        return findings.incumbent or point, findings.stop_reason == "unbounded"

    def search(
        self,
        chain: Reduction,
        rows: Mask,
        points: list[Array],
        target: float,
        starts: int | None = None,
    ) -> Findings:
        """An ordinary search of what the chain leaves, whose first rows are these of ours.

        It keeps to its own stopping rule, and to the phase.
        """
        course = self._course
        options = replace(
            self._options, starts=starts, time_limit=None, max_calls=None, prove=False
        )
        # On a linear program, one run of HiGHS would take all the time that there is.
        with course.budget.ending_by(course.deadline if self._setup.problem.is_mixed else math.inf):
            findings = self._search(chain, rows, points, target, options)
        course.is_cut_short |= findings.stop_reason in ("time_limit", "max_calls")
        return findings

    def _search(
        self, chain: Reduction, rows: Mask, points: list[Array], target: float, options: Options
    ) -> Findings:
        setup, course, program = self._setup, self._course, chain.program
        first, *others = map(chain.apply, points)
        hints = setup.hints.from_points(first, others)
        if setup.problem.suits_ipopt:
            hints = replace(hints, call=partial(PlainCall.of_rewrite, program, first))
        whole = setup.brief(options, course.budget, target)
        brief = replace(whole, program=program, hints=hints, sets=among(whole.sets, rows))

        def observe(*_: object) -> str | None:
            course.show()
            return None if course.has_time else "time_limit"

        findings = run_search(brief, observe)
        course.solves += sum(len(step.forms) for step in findings.steps)
        return findings.inverted(chain)

"""repair(): meet the hard rows, give up few others, then optimise what is left."""

from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel

from ...budget import Budget
from ...options import Options
from ...program import Array, Candidate, Mask
from ...program.reductions.rows import BoundsAsRows, Feasibility, SomeRows
from ...results import Repair
from ...results.views.progress import Progress
from ...search.driver import Findings
from ...search.sizes import is_costly
from ...search.starts.sampling import Sampling, SamplingState, completed
from ...search.workers import open_runner
from ...search.workers.runners import Worker
from ..penalised import as_stated
from ..setup import OutOfTime, Setup
from .conflicts import ConflictSearch
from .course import EQUALITIES_UNTIL, HARD_ROWS_UNTIL, WHOLE_MODEL_UNTIL, Course
from .indicators import IndicatorSearch
from .negotiable import Negotiable
from .relaxed_sets import RelaxedSet, Stakes, Survey
from .result import RepairFindings, repair_of, unread
from .searches import Searches

_REPAIR_RESERVE = 1.0  # kept for measuring the answers, as a share of the reading time


def repair_model(model: Any, options: Options, budget: Budget) -> Repair:
    with as_stated(model, options):  # a repair's targets and weights are its own
        return _repair(model, options, budget)


def _repair(model: Any, options: Options, budget: Budget) -> Repair:
    negotiable = Negotiable(model, options)
    try:
        setup = Setup.of(model, negotiable.options, budget, pins=negotiable.pins)
    except OutOfTime:
        return unread(Setup.of(ConcreteModel(model.name), Options()), budget)
    budget.deadline -= _REPAIR_RESERVE * setup.reading_seconds
    freed, options = negotiable.as_rows(setup.problem, negotiable.spares_balances), negotiable.given
    progress = Progress("repair", options.progress, is_budgeted=True)
    course, ledger = Course(budget, progress, setup.defects), setup.problem.boxes.ledger
    with np.errstate(all="ignore"):
        with budget.catching_interrupts(), progress, ledger.watching(budget):
            job = _Job(setup, freed, options, course)
            if negotiable.spares_balances and not (job.meets_hard_rows or budget.interrupted):
                course.begin_anew()
                job = _Job(
                    setup, freed := negotiable.as_rows(setup.problem, False), options, course
                )
            outcome = job.run()
        repair = repair_of(setup, freed.original.weights, outcome, course, options)
    if not budget.interrupted:
        ledger.report_failure(has_point=repair.status == "feasible")
    if options.load and repair.status != "hard_infeasible":
        repair.load()
    return repair


class _Job:
    """It looks for sets on the *loose* program, whose bounds and fixed values are rows too."""

    def __init__(self, setup: Setup, freed: BoundsAsRows, options: Options, course: Course) -> None:
        self._setup, self._freed, self._options, self._course = setup, freed, options, course
        self._program, self._searches = freed.original, Searches(setup, options, course)
        self._loose = loose = Feasibility(freed.program).program
        self._is_added = np.arange(len(loose.lower)) >= len(self._program.lower)
        is_point = loose.lower == loose.upper
        self._stakes = Stakes(
            loose, is_point & ~self._is_added, is_point & self._is_added, options.tolerance
        )
        hints = setup.hints
        self._given = [completed(self._program, x) for x in (hints.start, *hints.points)]
        self._has_tried_whole = False

    @property
    def meets_hard_rows(self) -> bool:
        return self._stakes.at(self._first_point) is not None

    def run(self) -> RepairFindings:
        point = self._first_point
        first = self._stakes.at(point)
        sets = [] if first is None else self._give_up(first)
        proof = self._proof(sets[0].point if sets else point)
        if proof is not None and proof.incumbent is not None:
            return self._optimised(RepairFindings(proof.incumbent))
        if not sets:
            return RepairFindings(self._as_stated(point), proof=proof)
        best, *others = [self._as_stated(each.point) for each in sets]
        is_proven = bool(proof and proof.verdict and proof.verdict.is_settled)
        is_known = self._is_exact or self._has_tried_whole or is_proven
        if self._stakes.movable(sets[0]) and not is_known:
            # Never give up a row of a model that an ordinary search can solve.
            self._course.begin("whole model", WHOLE_MODEL_UNTIL)
            rows, points = self._own(~self._loose.is_constant), [self._given[0], best.x]
            point, is_feasible = self._searches.meeting(self._program, rows, points)
            best, others = (point, []) if is_feasible else (best, others)
        return self._optimised(RepairFindings(best, tuple(others), proof=proof))

    def _proof(self, point: Candidate) -> Findings | None:
        """If one is asked for, and this point of the loose program does not meet everything."""
        if not self._options.prove or point.infeasibility <= self._options.tolerance:
            return None
        self._course.begin("proof", WHOLE_MODEL_UNTIL)
        return self._searches.proof(self._program, [self._given[0], point.x])

    def _optimised(self, answer: RepairFindings) -> RepairFindings:
        if self._setup.problem.objective is None or not self._program.variables:
            return answer
        self._course.begin("objective", 1.0)
        # A flowsheet that is pressed against its limit has no room for another optimum.
        is_violated = answer.point.infeasibility > self._options.tolerance
        is_pressed = self._stakes.is_nearly_square and is_violated
        starts = 1 if is_pressed and is_costly(self._program) else None
        best, is_unbounded = self._searches.optimum(self._program, answer.point, starts)
        return replace(answer, point=best, is_unbounded=is_unbounded)

    @cached_property
    def _first_point(self) -> Candidate:
        """One that meets the hard rows if it can and, in a flowsheet, the equalities too.

        An ordinary search solves a flowsheet's equations far more often than a descent does.
        """
        loose, stakes, points = self._loose, self._stakes, self._given
        is_hard = loose.weights == 0
        equations = is_hard | (stakes.is_equality & ~loose.is_constant)
        is_nearly_square = stakes.is_nearly_square and not self._setup.problem.is_mixed
        spares_more = is_nearly_square and bool((equations & ~is_hard).any())
        if spares_more or (is_nearly_square and self._is_added.any()):
            self._course.begin("equalities", EQUALITIES_UNTIL)
            point, is_feasible = self._searches.meeting(self._program, self._own(equations), points)
            self._has_tried_whole = bool(self._own(equations | loose.is_constant).all())
            if is_feasible:
                return Candidate.at(loose, point.x)
            points = [point.x, *points]
        self._course.begin("hard constraints", HARD_ROWS_UNTIL)
        if spares_more and self._is_added.any():
            point, is_feasible = self._meeting(equations, points)
            if is_feasible:
                return point
        return (
            self._meeting(is_hard, points)[0] if is_hard.any() else Candidate.at(loose, points[0])
        )

    def _meeting(self, rows: Mask, points: list[Array]) -> tuple[Candidate, bool]:
        """Freed variables stay near their bounds or values, or they would drift anywhere."""
        if not self._is_added.any() or self._stakes.is_linear or self._setup.problem.is_mixed:
            return self._searches.meeting(self._loose, rows, points)
        scales = self._survey.scales
        return self._searches.meeting_nearby(self._loose, rows, points, self._is_added, scales)

    @property
    def _is_exact(self) -> bool:
        """Whether the ℓ1 minimiser would have met all rows, if any point does."""
        return self._loose.is_linear if self._setup.problem.is_mixed else self._stakes.is_linear

    def _own(self, rows: Mask) -> Mask:
        """Those of the loose program's rows that the model's own has."""
        return rows[~self._is_added]

    def _as_stated(self, point: Candidate) -> Candidate:
        """Measured on the model's own program, whose bounds it need not meet."""
        return self._freed.settled(point, self._options.tolerance)

    @cached_property
    def _sampling(self) -> Sampling:
        hard, options = SomeRows(self._loose, self._loose.weights == 0).program, self._options
        rng, state = np.random.default_rng(options.seed), SamplingState(options.seed)
        first = options.schedule(1)[0]
        return Sampling(hard.relaxation, self._setup.hints, lambda: first, rng, state)

    @cached_property
    def _survey(self) -> Survey:
        return Survey.of(self._stakes, self._sampling)

    def _give_up(self, first: RelaxedSet) -> list[RelaxedSet]:
        stakes, options, course = self._stakes, self._options, self._course
        if not stakes.movable(first):
            return [first]
        course.note(first)
        if course.budget.spent:
            return [first]
        if self._setup.problem.is_mixed:
            search = self._searches.search
            return IndicatorSearch(stakes, self._survey, search, course).sets(first)
        points = [first.point.x, *(x for x in self._given if (x != first.point.x).any())]
        runner = open_runner(
            Worker(self._loose, self._setup.engine), course.budget, options.workers
        )
        with closing(runner):
            conflicts = ConflictSearch(
                stakes, self._survey, self._sampling, options, runner, course
            )
            return conflicts.sets(first, points)

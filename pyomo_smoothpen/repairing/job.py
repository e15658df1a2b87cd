"""repair(): meet the hard rows, give up few others, then optimise what is left."""

import math
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .. import tuning
from ..budget import Budget
from ..model import selection
from ..model.problem import Problem
from ..model.special_sets import is_part_of_piecewise
from ..moves.sampling import Sampling, SamplingState, completed
from ..moves.worker import SubproblemWorker
from ..options import Options
from ..parallel.choice import open_runner
from ..program.candidate import Candidate
from ..program.program import Program
from ..program.reductions import (
    BoundsAsRows,
    Chain,
    Feasibility,
    Reduction,
    SomeRows,
    WidenedLimits,
)
from ..program.special_sets import among
from ..program.tape import Array, Indices, Mask
from ..records.record import Details
from ..results import Repair
from ..search.driver import algorithm_sp
from ..search.findings import Findings
from ..search.multistart import Brief, Multistart, Observer
from ..search.state import State
from ..search.with_sets import search_with_sets
from ..solving.result import narrowly
from ..solving.setup import Setup
from .conflicts import ConflictSearch, RelaxedSet
from .indicators import ever_lighter
from .result import describe, repair_at


def repair_model(model: Any, options: Options, budget: Budget) -> Repair:
    setup = Setup.of(model, options)
    problem, program = setup.problem, setup.problem.program
    freed = BoundsAsRows(program, _columns_of(problem, options.bounds))
    job = _Job(setup, _with_hard_rows(problem, freed.program, options), options, budget)
    with budget.catching_interrupts(), np.errstate(all="ignore"):
        repaired = job.run()
        point = freed.invert(repaired)
    near_miss = narrowly(repaired, options.tolerance)
    history, costs = tuple(job.history), tuple(job.costs)
    details = Details(setup.outline, options.tolerance, history=history, costs=costs)
    weights = _with_hard_rows(problem, program, options).weights
    repair = repair_at(problem, point, weights, details, job.solves, budget.elapsed)
    repair = replace(repair, message=describe(repair, near_miss, job.is_unbounded, budget.spent))
    if options.load and repair.status != "hard_infeasible":
        repair.load()
    return repair


def _with_hard_rows(problem: Problem, program: Program, options: Options) -> Program:
    is_hard = (program.lower == program.upper) & (not options.equalities)
    if options.targets is None and problem.is_mixed:  # they define a function, and limit nothing
        is_hard[: len(problem.constraints)] |= np.array(
            [is_part_of_piecewise(each) for each in problem.constraints], dtype=bool
        )
    return replace(program, weights=np.where(is_hard, 0.0, program.weights))


def _columns_of(problem: Problem, bounds: Any) -> Indices:
    """The variables whose bounds may be given up. A Binary has no further value to take."""
    chosen = np.array([bounds is True and not v.is_binary() for v in problem.variables], dtype=bool)
    if not isinstance(bounds, bool | None):
        for item in selection.listed(bounds):
            for variable in selection.members(problem.model, "bounds", item, pyo.Var):
                if id(variable) in problem.column:
                    chosen[problem.column[id(variable)]] = not variable.is_binary()
    program = problem.program
    return np.flatnonzero(chosen & (np.isfinite(program.x_lower) | np.isfinite(program.x_upper)))


class _Job:
    """All its points are those of `program`, where a row of weight 0 is hard."""

    def __init__(self, setup: Setup, program: Program, options: Options, budget: Budget) -> None:
        self._setup, self._program, self._options, self._budget = setup, program, options, budget
        self._feasibility = Feasibility(program)
        hints = setup.hints
        self._given = [completed(setup.problem.program, x) for x in (hints.start, *hints.points)]
        self.history: list[tuple[float, float]] = []
        self.costs: list[float] = []
        self.solves = 0
        self.is_unbounded = False

    def run(self) -> Candidate:
        """The repaired point or, if the hard rows cannot be met, the least bad for them."""
        program = self._program
        point, hard_rows_hold = Candidate.at(program, self._given[0]), True
        if (is_hard := program.weights == 0).any():
            point, hard_rows_hold = self._find_feasible(is_hard, point, tuning.HARD_ROWS_UNTIL)
        if not hard_rows_hold or program.variables == 0:
            return point
        if program.weights.any():
            give_up = self._give_up_mixed if self._setup.problem.is_mixed else self._give_up
            point, whole = self._feasibility.invert(give_up(point)), ~program.is_constant
            given_up = point.infeasibilities > self._options.tolerance
            if (given_up & whole).any() and not program.is_linear:
                # Never give up a row of a model that an ordinary search can solve.
                other, is_feasible = self._find_feasible(whole, point, tuning.WHOLE_MODEL_UNTIL)
                point = other if is_feasible else point
        return point if self._setup.problem.objective is None else self._optimise(point)

    def _meeting(self, rows: Mask) -> Reduction:
        """The problem of meeting these rows."""
        return Chain(self._feasibility, SomeRows(self._feasibility.program, rows))

    def _sampling(self) -> Sampling:
        options, hard = self._options, self._meeting(self._program.weights == 0).program.relaxation
        rng, state = np.random.default_rng(options.seed), SamplingState(options.seed)
        return Sampling(hard, self._setup.hints, options.k, rng, self._budget, state)

    def _give_up_mixed(self, point: Candidate) -> Candidate:
        def best(*arguments: Any) -> Candidate | None:
            return next((entry.point for entry in self._search(*arguments).optima), None)

        program, tolerance = self._feasibility.program, self._options.tolerance
        start = Candidate.at(program, point.x)
        for point in ever_lighter(program, start, self._sampling(), tolerance, best):
            self._note_lighter(point.infeasibilities > tolerance)
            self.costs.append(round(self.history[-1][1], 3))
        return point

    def _give_up(self, point: Candidate) -> Candidate:
        program, options, budget = self._feasibility.program, self._options, self._budget
        sampling = self._sampling()
        affordable = np.clip(tuning.REPAIR_WORK // program.size, *tuning.REPAIR_STARTS)
        count = options.starts or int(affordable)
        worker = SubproblemWorker(program, self._setup.settings)
        with closing(open_runner(worker, budget, None, None, program.is_heavy)) as runner:
            search = ConflictSearch(program, runner, sampling, budget, options.k, options.tolerance)
            found: list[RelaxedSet] = []
            self._keep(found, search.at(Candidate.at(program, point.x)))
            self._repeat(
                found, count, tuning.FRESH_SETS_UNTIL, lambda n: search.fresh(n, self._given)
            )
            for relaxed in found[: tuning.SHORTLIST if count > tuning.THOROUGH_STARTS else 1]:
                if self._before(tuning.WINNING_BACK_UNTIL):
                    self._keep(found, search.win_back(relaxed))
            best = found[0]
            self._repeat(
                found, count, tuning.SWAPS_UNTIL, lambda n: search.swap(found[n % len(found)])
            )
            if found[0] is not best:
                self._keep(found, search.win_back(found[0]))
            relaxed = found[0]
            if relaxed.cost > 0:
                further = 0 if program.is_linear else count // tuning.STARTS_PER_SHRINK
                relaxed = search.least_violations(relaxed, 1 + further)
            self.solves += search.solves
        return relaxed.point

    def _repeat(
        self,
        found: list[RelaxedSet],
        count: int,
        until: float,
        attempt: Callable[[int], RelaxedSet | None],
    ) -> None:
        for number in range(max(count, len(self._given))):
            if found[0].cost == 0 or (number > 0 and not self._before(until)):
                return
            relaxed = attempt(number)
            if relaxed is not None:
                self.costs.append(round(relaxed.cost, 3))
            self._keep(found, relaxed)

    def _keep(self, found: list[RelaxedSet], new: RelaxedSet | None) -> None:
        if new is None or any((new.given_up == old.given_up).all() for old in found):
            return
        found.append(new)
        found.sort(key=lambda relaxed: relaxed.cost)
        del found[tuning.SHORTLIST :]
        if found[0] is new:
            self._note_lighter(new.given_up)

    def _note_lighter(self, given_up: Mask) -> None:
        self.history.append((self._budget.elapsed, float(self._program.weights[given_up].sum())))
        if self._options.progress:
            print(f"repair: {given_up.sum()} given up so far", file=sys.stderr)

    def _optimise(self, point: Candidate) -> Candidate:
        """The user's objective, with each violated limit moved to where the point stands."""
        violations = point.infeasibilities
        widened = WidenedLimits(self._program, violations > self._options.tolerance, point.rows)
        rows = np.isfinite(violations)
        reduction = Chain(widened, SomeRows(widened.program, rows))
        findings = self._search(reduction.program, rows, point.x, until=1.0, target=-math.inf)
        self.is_unbounded = findings.stop_reason == "unbounded"
        return reduction.invert(findings.optima[0].point) if findings.optima else point

    def _find_feasible(self, rows: Mask, point: Candidate, until: float) -> tuple[Candidate, bool]:
        reduction = self._meeting(rows)
        findings = self._search(reduction.program, rows, point.x, until, target=math.inf)
        found = findings.optima[0].point if findings.optima else findings.least_bad
        return point if found is None else reduction.invert(found), bool(findings.optima)

    def _search(
        self, program: Program, rows: Mask, x: Array, until: float, target: float
    ) -> Findings:
        """An ordinary search from x, under its own stopping rule and a share of the time.

        The program's first rows are these of ours.
        """
        setup, budget, limit = self._setup, self._budget, self._options.time_limit
        options = replace(self._options, starts=None, time_limit=None)
        hints = setup.hints.from_points(x, [])
        brief = Brief(program, setup.settings, options, hints, budget, target)

        def observe(*_: object) -> str | None:
            return None if self._before(until) else "time_limit"

        def run(brief: Brief, observer: Observer) -> Findings:
            return algorithm_sp(Multistart(brief, State.seeded(options.seed), observer))

        # On a linear program, one run of HiGHS would take all the time that there is.
        deadline = budget.began + until * limit if limit and setup.problem.is_mixed else math.inf
        with budget.ending_by(deadline):
            findings = search_with_sets(
                brief, among(setup.problem.special_sets, rows), observe, run
            )
        self.solves += sum(len(step.forms) for step in findings.steps)
        return findings

    def _before(self, share: float) -> bool:
        limit = self._options.time_limit
        return not self._budget.spent and (limit is None or self._budget.elapsed < share * limit)

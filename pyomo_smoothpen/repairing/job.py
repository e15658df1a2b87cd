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
from ..program.tape import Indices, Mask
from ..records.record import Details
from ..results import Repair
from ..search.driver import algorithm_sp
from ..search.findings import Findings
from ..search.multistart import Brief, Multistart
from ..search.state import State
from ..solving.result import narrowly
from ..solving.setup import Setup
from .conflicts import ConflictSearch, RelaxedSet
from .result import describe, repair_at


def repair_model(model: Any, options: Options, budget: Budget) -> Repair:
    setup = Setup.of(model, options)
    problem, program = setup.problem, setup.problem.program
    freed = BoundsAsRows(program, _columns_of(problem, options.bounds))
    job = _Job(setup, _with_hard_rows(freed.program, options), options, budget)
    with budget.catching_interrupts(), np.errstate(all="ignore"):
        repaired = job.run()
        point = freed.invert(repaired)
    near_miss = narrowly(repaired, options.tolerance)
    history, costs = tuple(job.history), tuple(job.costs)
    details = Details(setup.outline, options.tolerance, history=history, costs=costs)
    weights = _with_hard_rows(program, options).weights
    repair = repair_at(problem, point, weights, details, job.solves, budget.elapsed)
    repair = replace(repair, message=describe(repair, near_miss, job.is_unbounded, budget.spent))
    if options.load and repair.status != "hard_infeasible":
        repair.load()
    return repair


def _with_hard_rows(program: Program, options: Options) -> Program:
    is_hard = (program.lower == program.upper) & (not options.equalities)
    return replace(program, weights=np.where(is_hard, 0.0, program.weights))


def _columns_of(problem: Problem, bounds: Any) -> Indices:
    """The variables whose bounds may be given up."""
    chosen = np.full(len(problem.variables), bounds is True)
    if not isinstance(bounds, bool | None):
        for item in selection.listed(bounds):
            for variable in selection.members(problem.model, "bounds", item, pyo.Var):
                if id(variable) in problem.column:
                    chosen[problem.column[id(variable)]] = True
    program = problem.program
    return np.flatnonzero(chosen & (np.isfinite(program.x_lower) | np.isfinite(program.x_upper)))


class _Job:
    """All its points are those of `program`, where a row of weight 0 is hard."""

    def __init__(self, setup: Setup, program: Program, options: Options, budget: Budget) -> None:
        self._setup, self._program, self._options, self._budget = setup, program, options, budget
        self._feasibility = Feasibility(program)
        self._hard = self._meeting(program.weights == 0)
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
        if len(self._hard.program.lower):
            point, hard_rows_hold = self._find_feasible(self._hard, point, tuning.HARD_ROWS_UNTIL)
        if not hard_rows_hold or program.variables == 0:
            return point
        if program.weights.any():
            relaxed = self._give_up(point)
            point = self._feasibility.invert(relaxed.point)
            if (relaxed.given_up & ~program.is_constant).any() and not program.is_linear:
                # Never give up a row of a model that an ordinary search can solve.
                whole = self._meeting(~program.is_constant)
                other, is_feasible = self._find_feasible(whole, point, tuning.WHOLE_MODEL_UNTIL)
                point = other if is_feasible else point
        return point if self._setup.problem.objective is None else self._optimise(point)

    def _meeting(self, rows: Mask) -> Reduction:
        """The problem of meeting these rows."""
        return Chain(self._feasibility, SomeRows(self._feasibility.program, rows))

    def _give_up(self, point: Candidate) -> RelaxedSet:
        program, options, budget = self._feasibility.program, self._options, self._budget
        rng, state = np.random.default_rng(options.seed), SamplingState(options.seed)
        sampling = Sampling(self._hard.program, self._setup.hints, options.k, rng, budget, state)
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
        return relaxed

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
            weight = float(self._program.weights[new.given_up].sum())
            self.history.append((self._budget.elapsed, weight))
            if self._options.progress:
                print(f"repair: {new.given_up.sum()} given up so far", file=sys.stderr)

    def _optimise(self, point: Candidate) -> Candidate:
        """The user's objective, with each violated limit moved to where the point stands."""
        violations = point.infeasibilities
        widened = WidenedLimits(self._program, violations > self._options.tolerance, point.rows)
        reduction = Chain(widened, SomeRows(widened.program, np.isfinite(violations)))
        findings = self._search(reduction.program, point, until=1.0, target=-math.inf)
        self.is_unbounded = findings.stop_reason == "unbounded"
        return reduction.invert(findings.optima[0].point) if findings.optima else point

    def _find_feasible(
        self, reduction: Reduction, point: Candidate, until: float
    ) -> tuple[Candidate, bool]:
        findings = self._search(reduction.program, point, until, target=math.inf)
        found = findings.optima[0].point if findings.optima else findings.least_bad
        return point if found is None else reduction.invert(found), bool(findings.optima)

    def _search(self, program: Program, point: Candidate, until: float, target: float) -> Findings:
        """An ordinary search from a point, under its own stopping rule and a share of the time."""
        options = replace(self._options, starts=None, time_limit=None)
        hints = replace(self._setup.hints, start=point.x, points=[])
        brief = Brief(program, self._setup.settings, options, hints, self._budget, target)

        def observe(*_: object) -> str | None:
            return None if self._before(until) else "time_limit"

        findings = algorithm_sp(Multistart(brief, State.seeded(options.seed), observe))
        self.solves += sum(len(step.forms) for step in findings.steps)
        return findings

    def _before(self, share: float) -> bool:
        limit = self._options.time_limit
        return not self._budget.spent and (limit is None or self._budget.elapsed < share * limit)

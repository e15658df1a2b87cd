"""repair(): meet the hard rows, give up few others, then optimise what is left."""

import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..budget import Budget
from ..options import Options
from ..problem import selection
from ..problem.problem import Problem
from ..problem.program import Program
from ..problem.tape import Array, Indices
from ..results import Point
from ..search.candidate import Candidate
from ..search.driver import Findings, Search
from ..search.runners import open_runner
from ..search.starts import Starts, completed
from ..solving import Setup
from .conflicts import ConflictSearch, Sacrifice
from .result import Relaxation, Repair, Status, describe

_SHORTLIST = 3


def repair_model(
    model: Any, options: Options, equalities: bool, bounds: Any, budget: Budget
) -> Repair:
    setup = Setup.of(model, options)
    columns = _columns_of(setup.problem, bounds)
    program = setup.problem.program.with_bounds_as_rows(columns)
    if not equalities:
        hard = program.lower == program.upper
        program = replace(program, weights=np.where(hard, 0.0, program.weights))
    job = _Job(setup, program, options, budget)
    with budget.catching_interrupts(), np.errstate(all="ignore"):
        x = job.run()
    repair = job.result(x, columns)
    if options.load and repair.status != "hard_infeasible":
        repair.load()
    return repair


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
    def __init__(self, setup: Setup, program: Program, options: Options, budget: Budget) -> None:
        self._setup, self._program, self._options, self._budget = setup, program, options, budget
        self._feasibility = program.without_objective()
        self._hard = self._feasibility.with_rows(program.weights == 0)
        hints = setup.hints
        self._given = [completed(setup.problem.program, x) for x in (hints.start, *hints.points)]
        self._history: list[tuple[float, float]] = []
        self._costs: list[float] = []
        self._solves = 0
        self._unbounded = False

    def run(self) -> Array:
        """The repaired point or, if the hard rows cannot be met, the least bad for them."""
        x, hard_rows_hold = self._given[0], True
        if len(self._hard.lower):
            x, hard_rows_hold = self._find_feasible(self._hard, x, until=0.3)
        if not hard_rows_hold or self._program.variables == 0:
            return x
        if self._program.weights.any():
            sacrifice = self._give_up(x)
            x = sacrifice.point.x
            movable = sacrifice.given_up & ~self._program.is_constant
            if movable.any() and not self._program.is_linear:
                # Never give up a row of a model that an ordinary search can solve.
                rows = self._feasibility.with_rows(~self._program.is_constant)
                other, feasible = self._find_feasible(rows, x, until=0.85)
                x = other if feasible else x
        return x if self._setup.problem.objective is None else self._optimise(x)

    def _give_up(self, x: Array) -> Sacrifice:
        program, options, budget = self._feasibility, self._options, self._budget
        rng = np.random.default_rng(options.seed)
        starts = Starts(self._hard, self._setup.hints, options.k, rng, budget)
        count = options.starts or int(np.clip(200_000 // program.size, 4, 32))
        with closing(open_runner(program, self._setup.spec, options, budget)) as runner:
            search = ConflictSearch(
                program, runner, starts, rng, budget, options.k, options.tolerance
            )
            found: list[Sacrifice] = []
            self._keep(found, search.at(Candidate.at(program, x)))
            self._repeat(found, count, 0.25, lambda n: search.fresh(n, self._given))
            for sacrifice in found[: _SHORTLIST if count > 8 else 1]:
                self._keep(found, search.win_back(sacrifice) if self._before(0.45) else None)
            best = found[0]
            self._repeat(found, count, 0.6, lambda n: search.swap(found[n % len(found)]))
            if found[0] is not best:
                self._keep(found, search.win_back(found[0]))
            sacrifice = found[0]
            if sacrifice.cost > 0:
                sacrifice = search.least_misses(
                    sacrifice, 1 if program.is_linear else 1 + count // 6
                )
            self._solves += search.solves
        return sacrifice

    def _repeat(
        self,
        found: list[Sacrifice],
        count: int,
        until: float,
        attempt: Callable[[int], Sacrifice | None],
    ) -> None:
        for number in range(max(count, len(self._given))):
            if found[0].cost == 0 or (number > 0 and not self._before(until)):
                return
            sacrifice = attempt(number)
            if sacrifice is not None:
                self._costs.append(round(sacrifice.cost, 3))
            self._keep(found, sacrifice)

    def _keep(self, found: list[Sacrifice], new: Sacrifice | None) -> None:
        if new is None or any((new.given_up == old.given_up).all() for old in found):
            return
        found.append(new)
        found.sort(key=lambda sacrifice: sacrifice.cost)
        del found[_SHORTLIST:]
        if found[0] is new:
            weight = float(self._program.weights[new.given_up].sum())
            self._history.append((self._budget.elapsed, weight))
            if self._options.progress:
                print(f"repair: {new.given_up.sum()} given up so far", file=sys.stderr)

    def _optimise(self, x: Array) -> Array:
        """The user's objective, with each missed limit moved to where x stands."""
        program = self._program
        rows = program.evaluate(x[None])[1][0]
        misses = program.misses(rows)
        missed = misses > self._options.tolerance
        relaxed = replace(
            program,
            lower=np.where(missed, np.fmin(program.lower, rows), program.lower),
            upper=np.where(missed, np.fmax(program.upper, rows), program.upper),
        ).with_rows(np.isfinite(misses))
        findings = self._search(relaxed, x, until=1.0)
        self._unbounded = findings.stop_reason == "unbounded"
        return findings.optima[0].point.x if findings.optima else x

    def _find_feasible(self, program: Program, x: Array, until: float) -> tuple[Array, bool]:
        findings = self._search(program, x, until, first_will_do=True)
        point = findings.optima[0].point if findings.optima else findings.least_bad
        return x if point is None else point.x, bool(findings.optima)

    def _search(
        self,
        program: Program,
        x: Array,
        until: float,
        first_will_do: bool = False,
    ) -> Findings:
        """An ordinary search from x, under its own stopping rule and a share of the time."""
        options = replace(self._options, starts=None, time_limit=None)
        hints = replace(self._setup.hints, start=x, points=[])

        def observe(_: object, better: Candidate | None) -> str | None:
            if first_will_do and better is not None:
                return "target"
            return None if self._before(until) else "time_limit"

        findings = Search(program, self._setup.spec, options, hints, self._budget, observe).run()
        self._solves += sum(len(step.forms) for step in findings.steps)
        return findings

    def _before(self, share: float) -> bool:
        limit = self._options.time_limit
        return not self._budget.spent and (limit is None or self._budget.elapsed < share * limit)

    def result(self, x: Array, columns: Indices) -> Repair:
        problem, program = self._setup.problem, self._program
        f, rows = problem.measure(x)
        rows = np.concatenate([rows, x[columns]])
        owners = [*problem.constraints, *(problem.variables[column] for column in columns)]
        misses = program.misses(rows)
        given_up: list[Relaxation] = []
        hard: list[Relaxation] = []
        for row in np.flatnonzero(misses > self._options.tolerance):
            below = rows[row] < program.lower[row] or np.isinf(program.upper[row])
            relaxation = Relaxation(
                owners[row],
                "lower" if below else "upper",
                float(program.lower[row] if below else program.upper[row]),
                float(rows[row]),
                float(misses[row]),
            )
            (given_up if program.weights[row] else hard).append(relaxation)
        status: Status = "hard_infeasible" if hard else "repaired" if given_up else "feasible"
        repair = Repair(
            status,
            () if hard else tuple(given_up),
            pyo.ComponentMap((miss.component, miss.amount) for miss in hard),
            problem.sense * f + 0.0 if np.isfinite(f) else None,
            Point(problem, x),
            "",
            self._solves,
            self._budget.elapsed,
            _problem=problem,
            _tolerance=self._options.tolerance,
            _history=tuple(self._history),
            _costs=tuple(self._costs),
        )
        cut_short = self._budget.spent
        return replace(repair, message=describe(repair, self._unbounded, cut_short))

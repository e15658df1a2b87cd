"""A penalty descent by successive linear programming.

Each linear program minimises the tangent of f plus, for each side, a slack at the slope of the
penalty. A side's weight grows while it is violated. The trust region has its own
radius for each nonlinear variable.
"""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...budget import Budget
from ...program import Array, Mask, Multipliers, Program
from ...program.scaling.scales import SCALED_TOLERANCE
from ...solvers import Callback, Outcome, Solver, Status, Subproblem
from ...solvers.highs.simplex import USUAL_PIVOTS, Simplex
from ...solvers.highs.wrapper import LinearProgram, with_own_scheduler
from ..sizes import effort_per_iteration, favours_slp

_CLOSING_PIVOTS = 2.5  # in usual pivots: what a descent may take if the program favours it
_CLOSING_TIME = 0.8  # a descent closes in once the time left is this share of what it has used
_HASTY_SHRINKING = 0.3  # what each step leaves of the trust region, once time or pivots run out
_GROWTH = 1.6  # the factor on a side's weight at each step that violates it
_SETTLED_GROWTH = 10.0  # the factor on a violated side's weight once the steps have settled
_MOST_WEIGHT = 1e5  # no side's weight grows beyond this
_LINEAR_WEIGHT = 300.0  # the first weight of a linear side, which is as good as hard
_GAMMA = 0.1  # in scales: the γ of the p whose slope lightens a large violation
_SETTLED_GAIN = 1e-6  # in scales: the steps have settled when one promises less
_CRAWL = 1e-5  # a step crawls if it promises a smaller share of f, and violates less
_CRAWLING_STEPS = 3  # this many crawling steps in a row end the descent
_SHRINKING = 0.5  # the factor on a radius where a step has turned round
_WIDENING = 1.5  # the factor on a radius that has held a step
_BINDING = 0.99  # a radius has held a step that takes this share of it
_CLOSING_STEPS = 8  # in the last so many steps all radii shrink, so that the end is feasible
_STEEPEST = 1e9  # in scales for each span: the steepest slope that HiGHS is given
_LEAST_LP_FACTOR = 1e-3  # in units of f: a linear program's costs are scaled down no further
_WORK_PER_LP = 0.7  # what a linear program costs, in Ipopt iterations
_WORK_PER_PIVOT = 0.008  # what a simplex iteration costs, in Ipopt iterations


@dataclass(frozen=True)
class SuccessiveLP(Solver[Subproblem]):
    program: Program
    k: float
    tolerance: float
    weight: float  # the first, in scaled units
    radius: float  # of the first trust region, in the variables' spans
    most_steps: int
    cover: Mask | None = None  # if given, it is held at the end, so that the last step is exact

    def solve(
        self, problem: Subproblem, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        descent = _Descent(self, problem, favours_slp(self.program))
        run = partial(descent.run, budget)
        # One thread serves all the programs, unless black boxes must be called in the user's.
        status = run() if self.program.sites else with_own_scheduler(run)
        work = _WORK_PER_LP * descent.count + _WORK_PER_PIVOT * descent.simplex.pivots
        effort = work * effort_per_iteration(self.program)
        return Outcome(descent.x, status, descent.count, descent.multipliers(), effort=effort)


class _Descent:
    """The columns of its linear programs are the steps in spans, then a slack for each side."""

    def __init__(self, steps: SuccessiveLP, sub: Subproblem, is_favoured: bool) -> None:
        program = steps.program
        self._program, self._sub, self._steps = program, sub, steps
        jacobian, sides, n = program.derivatives, program.sides, program.variables
        self._in_rows, self._is_curved = jacobian.rows > 0, ~program.is_linear_row[sides.row]
        self._usual_pivots = USUAL_PIVOTS + n + len(sub.lower)
        closing = _CLOSING_PIVOTS if is_favoured else 1
        self.simplex = Simplex(
            np.r_[jacobian.rows[self._in_rows] - 1, sides.row],
            np.r_[jacobian.columns[self._in_rows], n + np.arange(len(sides))],
            n + len(sides),
            int(closing * self._usual_pivots),
        )
        self.x = self._last_x = sub.x0
        self.count = self._crawling = 0
        self._spans = program.spans(sub.x0)
        self._radii = np.where(program.is_nonlinear_variable, steps.radius, np.inf)
        self._weights = np.where(
            self._is_curved, steps.weight * program.side_factors, _LINEAR_WEIGHT
        )
        self._last_step = np.zeros(n)
        self._duals: Multipliers | None = None  # of the last linear program
        self._began = time.perf_counter()

    def run(self, budget: Budget) -> Status:
        status = self._at_once(budget) if self._program.is_linear else None
        while status is None and self.count < self._steps.most_steps and not budget.spent:
            status = self._step(budget)
            if self._steps.cover is not None and self._is_running_out(budget):
                break
        if self._steps.cover is not None and status != "converged":
            self._hold(self._steps.cover, budget)
        return "stopped" if budget.spent else status or "iterations"

    def _vertex(self, lp: LinearProgram, budget: Budget) -> Outcome:
        return with_own_scheduler(partial(self.simplex.solve, lp, budget))

    def _at_once(self, budget: Budget) -> Status | None:
        """A linear program with hard rows, in units where no dear cost hides the others."""
        program, usual = self._program, self._sub
        factor = max(usual.objective_factor, _LEAST_LP_FACTOR / program.objective_unit)
        sub, self.count = replace(usual, objective_factor=factor), 1
        outputs, slopes = program.derivatives.tangents(self.x)
        return "converged" if self._hard_step(sub, outputs[1:], slopes, budget) else None

    def _hard_step(self, sub: Subproblem, rows: Array, slopes: Array, budget: Budget) -> bool:
        """Move to the optimum of the linear program without slacks, if there is one."""
        lp = self._linear_program(sub, rows, slopes, np.zeros(len(self._program.sides)))
        lp.x_upper[len(self.x) :] = 0.0
        vertex = self._vertex(lp, budget)
        if vertex.status != "converged":
            return False
        self._sub, self._duals = sub, vertex.multipliers
        self._move(vertex.x[: len(self.x)], 1.0, is_closing=False)
        return True

    def _step(self, budget: Budget) -> Status | None:
        """One linear program. Returns the status if the descent is over."""
        program, sub, sides = self._program, self._sub, self._program.sides
        self.count += 1
        outputs, slopes = program.derivatives.tangents(self.x)
        f, rows = outputs[0], outputs[1:]
        residuals = np.maximum(sides.residuals(rows), 0.0)
        if not np.isfinite(f + residuals.sum()):
            self.x, self._radii = (self.x + self._last_x) / 2, _SHRINKING * self._radii
            return "failed" if self.count == 1 else None
        excess = sub.row_factor[sides.row] * residuals
        lightening = (1 + self._is_curved * excess / _GAMMA) ** (self._steps.k - 1)
        costs = self._weights * lightening
        vertex = self._vertex(self._linear_program(sub, rows, slopes, costs), budget)
        if vertex.status != "converged":
            return "failed"
        self._duals, gain = vertex.multipliers, costs @ excess - vertex.value
        is_violated = (excess > SCALED_TOLERANCE) | (residuals > self._steps.tolerance)
        has_settled = gain < _SETTLED_GAIN
        if has_settled and not (is_violated & (self._weights < _MOST_WEIGHT)).any():
            return "infeasible" if is_violated.any() else "converged"
        worth = gain / sub.objective_factor / program.size_of(f)
        is_crawl = max(worth, excess.max(initial=0.0)) < _CRAWL
        self._crawling = self._crawling + 1 if is_crawl else 0
        is_hasty = self._is_running_out(budget)
        if is_hasty and not is_violated.any():
            return "iterations"
        is_closing = is_hasty or self.count >= self._steps.most_steps - _CLOSING_STEPS
        growth = _SETTLED_GROWTH if has_settled or is_closing else _GROWTH
        self._weights = np.minimum(self._weights * growth**is_violated, _MOST_WEIGHT)
        shrinking = _HASTY_SHRINKING if is_hasty else _SHRINKING
        self._move(vertex.x[: len(self.x)], shrinking, is_closing)
        return "iterations" if self._crawling == _CRAWLING_STEPS else None

    def _hold(self, cover: Mask, budget: Budget) -> None:
        """Move to the best feasible point with these variables as they are, if there is one."""
        program = self._program
        outputs, slopes = program.derivatives.tangents(self.x)
        if not program.violations(outputs[1:]).max() > self._steps.tolerance:
            return
        self._radii = np.where(cover, 0.0, np.inf)
        # HiGHS's tolerance must imply ours.
        sub = replace(self._sub, row_factor=np.maximum(self._sub.row_factor, 1 / program.row_unit))
        self.simplex.allow(self._usual_pivots)
        # It may take as long again as the descent has, even beyond that one's turn.
        seconds = max(budget.remaining, time.perf_counter() - self._began)
        self._hard_step(sub, outputs[1:], slopes, budget.whole.turn(seconds))

    def _is_running_out(self, budget: Budget) -> bool:
        seconds = time.perf_counter() - self._began
        is_late = budget.remaining < _CLOSING_TIME * seconds
        return is_late or self.simplex.pivots > self._usual_pivots

    def multipliers(self) -> Multipliers | None:
        """Those of the last linear program, less those of its trust region."""
        program, duals = self._program, self._duals
        if duals is None:
            return None
        rows = duals.rows * self._sub.row_factor
        bounds = duals.bounds[: len(self.x)] / self._spans
        bound = np.where(bounds > 0, program.x_lower, program.x_upper)
        is_held = np.abs(self.x - bound) <= SCALED_TOLERANCE * self._spans
        factor = self._sub.objective_factor
        return Multipliers(rows / factor, is_held * bounds / factor)

    def _linear_program(
        self, sub: Subproblem, rows: Array, slopes: Array, costs: Array
    ) -> LinearProgram:
        jacobian, own, x = self._program.derivatives, self._in_rows, self.x
        factors, join = np.append(sub.objective_factor, sub.row_factor), np.concatenate
        entries = slopes * factors[jacobian.rows] * self._spans[jacobian.columns]
        entries = entries.clip(-_STEEPEST, _STEEPEST)
        rows = np.where(np.isnan(rows), 0.0, rows)  # only one with no limits can be undefined here
        none = np.zeros(len(costs))
        return LinearProgram(
            join([np.bincount(jacobian.columns[~own], entries[~own], len(x)), costs]),
            join([np.maximum((sub.x_lower - x) / self._spans, -self._radii), none]),
            join([np.minimum((sub.x_upper - x) / self._spans, self._radii), none + np.inf]),
            self.simplex.matrix(join([entries[own], -self._program.sides.sign])),
            (sub.lower - rows) * sub.row_factor,
            (sub.upper - rows) * sub.row_factor,
        )

    def _move(self, step: Array, shrinking: float, is_closing: bool) -> None:
        """A radius narrows where the step has turned round, and widens where it held it."""
        sub = self._sub
        self._last_x, self.x = self.x, (self.x + step * self._spans).clip(sub.x_lower, sub.x_upper)
        wider = np.where(np.abs(step) >= _BINDING * self._radii, _WIDENING, 1.0)
        narrows = (step * self._last_step < 0) | is_closing
        self._radii = self._radii * np.where(narrows, shrinking, wider)
        self._last_step = step

"""A penalty descent by successive linear programming.

Each linear program minimises the tangent of f plus, for each side, a slack at the slope of the
penalty. A side's weight grows while it is violated. Each nonlinear variable has its own step bound.
"""

import numpy as np

from .. import tuning
from ..budget import Budget
from ..program.candidate import Multipliers
from ..program.program import Program
from ..program.tape import Array
from .highs import LinearProgram, Simplex, own_scheduler
from .interface import Outcome, Status
from .subproblem import LinearSteps, Subproblem


def descend(program: Program, sub: Subproblem, steps: LinearSteps, budget: Budget) -> Outcome:
    tangents, sides, n = _Tangents(program, sub), program.sides, program.variables
    is_linear, is_curved = program.is_linear_row[sides.row], program.is_nonlinear_variable
    weights = np.where(is_linear, tuning.SLP_LINEAR_WEIGHT, steps.weight * program.side_factors)
    radii = np.where(is_curved, steps.radius, np.inf)
    factors = sub.row_factor[sides.row]
    # The scales were taken at the start, and may be far too coarse for the end.
    negligible = np.minimum(tuning.SCALED_TOLERANCE, steps.tolerance * factors)
    x = last_x = sub.x0
    last_step, multipliers, count = np.zeros(n), None, 0
    status: Status = "iterations"
    with own_scheduler():
        while count < sub.max_iter and not budget.spent:
            count += 1
            f, (rows,) = program.evaluate(x[None])
            if not (np.isfinite(f[0]) and np.isfinite(rows[sides.row]).all()):
                if x is last_x:
                    status = "failed"
                    break
                x, radii = (x + last_x) / 2, tuning.SLP_SHRINKING * radii
                continue
            excess = np.maximum(factors * sides.residuals(rows), 0.0)
            is_violated = excess > negligible
            slopes = weights * (1 + ~is_linear * excess / tuning.SLP_GAMMA) ** (steps.k - 1)
            vertex = tangents.simplex.solve(tangents.at(x, rows, slopes, radii), budget)
            if vertex is None:
                status = "failed"
                break
            step = vertex.x[:n]
            multipliers = tangents.multipliers(x, vertex.duals, vertex.reduced_costs[:n])
            has_settled = slopes @ excess - vertex.value < tuning.SLP_GAIN
            if has_settled and not (is_violated & (weights < tuning.SLP_MOST_WEIGHT)).any():
                status = "infeasible" if is_violated.any() else "converged"
                break
            last_x, x = x, np.clip(x + step * tangents.sizes, sub.x_lower, sub.x_upper)
            growth = tuning.SLP_SETTLED_GROWTH if has_settled else tuning.SLP_GROWTH
            weights = np.minimum(weights * growth**is_violated, tuning.SLP_MOST_WEIGHT)
            radii, last_step = _adapted(radii, step, last_step), step
    work = tuning.WORK_PER_LP * count + tuning.WORK_PER_PIVOT * tangents.simplex.pivots
    return Outcome(x, "stopped" if budget.spent else status, count, multipliers, work=work)


def _adapted(radii: Array, step: Array, last_step: Array) -> Array:
    """Narrower where a step has turned round, and wider where its bound held it."""
    wider = np.where(np.abs(step) >= tuning.SLP_BINDING * radii, tuning.SLP_WIDENING, 1.0)
    return radii * np.where(step * last_step < 0, tuning.SLP_SHRINKING, wider)


class _Tangents:
    """The linear programs. Their columns are the steps in `sizes`, then a slack for each side."""

    def __init__(self, program: Program, sub: Subproblem) -> None:
        self._program, self._sub, self.sizes = program, sub, program.spans(sub.x0)
        jacobian, sides, n = program.derivatives, program.sides, program.variables
        self._in_rows = jacobian.rows > 0
        factors = np.r_[sub.objective_factor, sub.row_factor]
        self._factors = factors[jacobian.rows] * self.sizes[jacobian.columns]
        self.simplex = Simplex(
            np.r_[jacobian.rows[self._in_rows] - 1, sides.row],
            np.r_[jacobian.columns[self._in_rows], n + np.arange(len(sides))],
            n + len(sides),
            tuning.SLP_PIVOTS_PER_UNKNOWN * (n + len(sub.lower)) + tuning.SLP_LEAST_PIVOTS,
        )

    def at(self, x: Array, rows: Array, slopes: Array, radii: Array) -> LinearProgram:
        jacobian, sub, own = self._program.derivatives, self._sub, self._in_rows
        entries = np.nan_to_num(jacobian.entries(x) * self._factors, posinf=0.0, neginf=0.0)
        entries = np.clip(entries, -tuning.SLP_STEEPEST, tuning.SLP_STEEPEST)
        rows = np.nan_to_num(rows)  # only a row with no limits can be undefined here
        return LinearProgram(
            np.r_[np.bincount(jacobian.columns[~own], entries[~own], len(x)), slopes],
            np.r_[np.maximum((sub.x_lower - x) / self.sizes, -radii), np.zeros(len(slopes))],
            np.r_[np.minimum((sub.x_upper - x) / self.sizes, radii), np.full(len(slopes), np.inf)],
            (sub.lower - rows) * sub.row_factor,
            (sub.upper - rows) * sub.row_factor,
            np.r_[entries[own], -self._program.sides.sign],
        )

    def multipliers(self, x: Array, duals: Array, reduced_costs: Array) -> Multipliers:
        """The program's. Those of the step bounds are dropped."""
        program, sub = self._program, self._sub
        bound = np.where(reduced_costs > 0, program.x_lower, program.x_upper)
        is_held = np.abs(x - bound) <= tuning.SCALED_TOLERANCE * self.sizes
        return Multipliers(
            duals * sub.row_factor / sub.objective_factor,
            is_held * reduced_costs / self.sizes / sub.objective_factor,
        )

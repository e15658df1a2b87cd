"""The multipliers at a point, from one linear program on the tangents there."""

from typing import NamedTuple

import numpy as np

from ...budget import Budget
from ...program import Array, Candidate, Multipliers, Program
from ...program.feasibility import units_and_rounding
from .simplex import USUAL_PIVOTS, Simplex
from .wrapper import LinearProgram, with_own_scheduler

_DUAL_STEP = 1e-5  # in the variables' sizes: a limit this near may have a multiplier
_SWAMPING = 1e3  # an entry of this many times the rest of its row leaves HiGHS blind to that
_LEVELS = 6  # the longest chain of totals and their parts
MOST_OBJECTIVE_SIZES = 100  # a dear slack swells f's scale, so it counts as at most this many sizes


class Stationarity(NamedTuple):
    multipliers: Multipliers
    residual: float  # the share of the gradient of f that they leave unexplained


def stationarity(program: Program, point: Candidate) -> Stationarity | None:
    """With the integer variables fixed. The columns are steps, in units of a very short one."""
    jacobian, x = program.derivatives, point.x
    _, slopes = jacobian.tangents(x)
    reach = _DUAL_STEP * (np.abs(x) + 1 / program.x_factor)
    is_free = ~(program.is_integer | program.is_pinned)
    steps = _within_equalities(program, np.abs(slopes) * is_free[jacobian.columns], reach)
    entries = slopes * (steps * is_free)[jacobian.columns]
    sizes = np.zeros(jacobian.outputs)
    np.maximum.at(sizes, jacobian.rows, np.abs(entries))
    sizes[sizes == 0] = 1.0
    # Or else a dear slack would hide every other cost.
    most = _DUAL_STEP * MOST_OBJECTIVE_SIZES * program.size_of(point.f)
    sizes[0] = min(sizes[0], most)
    entries, own = entries / sizes[jacobian.rows], jacobian.rows > 0
    rows, (_, rounding) = np.nan_to_num(point.rows), units_and_rounding(program, x)
    pivots = USUAL_PIVOTS + len(x) + len(rows)
    simplex = Simplex(jacobian.rows[own] - 1, jacobian.columns[own], len(x), pivots)
    lp = LinearProgram(
        np.bincount(jacobian.columns[~own], entries[~own], len(x)).astype(float),
        np.maximum((program.x_lower - x) / steps, -1.0) * is_free,
        np.minimum((program.x_upper - x) / steps, 1.0) * is_free,
        simplex.matrix(entries[own]),
        np.minimum(program.lower - rows + rounding, 0.0) / sizes[1:],
        np.maximum(program.upper - rows - rounding, 0.0) / sizes[1:],
    )
    vertex = with_own_scheduler(lambda: simplex.solve(lp, Budget()))
    if vertex.multipliers is None:
        return None
    duals = vertex.multipliers.rows * sizes[0] / sizes[1:]
    parts = np.r_[1.0, -duals][jacobian.rows] * slopes
    rest = np.bincount(jacobian.columns, parts, len(x)).astype(float)
    gaps = np.where(rest > 0, x - program.x_lower, program.x_upper - x)
    return Stationarity(Multipliers(duals, rest * (~is_free | (gaps < reach))), -vertex.value)


def _within_equalities(program: Program, slopes: Array, steps: Array) -> Array:
    """Shorter where an equality allows no more, as for a total that holds a sunk cost."""
    rows, columns, steps = program.derivatives.rows, program.derivatives.columns, steps.copy()
    is_tie = np.r_[False, program.lower == program.upper][rows]
    for _ in range(_LEVELS):
        entries = slopes * steps[columns]
        rest = np.bincount(rows, entries)[rows] - entries
        swamps = is_tie & (rest > 0) & (entries > _SWAMPING * rest)
        if not swamps.any():
            break
        np.minimum.at(steps, columns[swamps], 2 * rest[swamps] / slopes[swamps])
    return steps

"""What earlier steps have shown of the rows that one tangent only approximates.

As in Viswanathan and Grossmann's DICOPT, the tangents pile up under the rows' penalty. Here one is
kept only if it rules out the point where it was taken, and none that is known to be feasible.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....program import Array, Indices, Mask
from .assignments import PLAIN_MISS
from .convexity import STEEPEST_CUT
from .lifting import Lifting

_MISSES = 400  # the most such cuts in one program
_LEAST_MISS = 1e-7  # a cut that a feasible point misses by this much, scaled, is dropped


class SideCuts(NamedTuple):
    """The residual of side `sides[i]` is taken to be at least `slopes[i]` · x + `constants[i]`."""

    sides: Indices
    slopes: Any
    constants: Array


def cuts_of_misses(lifting: Lifting, points: Array, feasible: Array) -> SideCuts:
    """The first points have the first claim."""
    program = lifting.program
    sides, jacobian = program.sides, program.derivatives
    values, slopes = jacobian.tangents_at_each(points)
    residuals, factors = sides.residuals(values[1:].T), program.row_factor[sides.row]
    is_missed = lifting.is_local_row[sides.row] & (factors * residuals > PLAIN_MISS)
    is_missed &= _counts(lifting, points)
    at, side = (each[:_MISSES] for each in np.nonzero(is_missed))
    count = jacobian.outputs * len(points)
    rows = jacobian.rows[:, None] + jacobian.outputs * np.arange(len(points))
    places = rows.ravel(), np.repeat(jacobian.columns, len(points))
    gradients = sparse.csr_array((slopes.ravel(), places), (count, program.variables))
    chosen = gradients[jacobian.outputs * at + sides.row[side] + 1]
    matrix = sparse.diags_array(sides.sign[side]) @ chosen
    constants = residuals[at, side] - (matrix @ points.T)[np.arange(len(at)), at]
    heights = factors[side, None] * (matrix @ feasible.T + constants[:, None])
    steepness = factors[side] * (abs(matrix) @ (1 / program.x_factor))
    is_spared = (heights < _LEAST_MISS) | ~_counts(lifting, feasible).T[side]
    is_kept = is_spared.all(axis=1) & np.isfinite(constants)
    kept = np.flatnonzero(is_kept & (steepness < STEEPEST_CUT))
    return SideCuts(side[kept], matrix[kept], constants[kept])


def _counts(lifting: Lifting, points: Array) -> Mask:
    """For each point, the sides whose rows are on there."""
    rows = np.array([*map(lifting.switches.are_on, points)], dtype=bool)
    return rows.reshape(len(points), len(lifting.program.lower))[:, lifting.program.sides.row]

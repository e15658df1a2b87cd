"""The bounds that a program's linear rows imply, for all rows at once."""

import numpy as np

from .. import tuning
from .least_norm import Linearisation
from .program import Program
from .tape import Array


def implied_bounds(program: Program, lower: Array, upper: Array) -> tuple[Array, Array]:
    """These bounds, narrowed. A variable keeps its own where the rows contradict each other."""
    linear = Linearisation.at(program.derivatives, program.clip(np.zeros(program.variables)))
    chosen = program.is_linear_row[linear.rows] & (linear.slopes != 0)
    rows, columns, slopes = linear.rows[chosen], linear.columns[chosen], linear.slopes[chosen]
    constants = program.tape.constant_terms()[program.outputs[1:]]
    floor, ceiling = (program.lower - constants)[rows], (program.upper - constants)[rows]

    def of_others(terms: Array, infinity: float) -> Array:
        is_open = np.isinf(terms)
        finite = np.where(is_open, 0.0, terms)
        others_are_open = np.bincount(rows, is_open)[rows] > is_open
        return np.where(others_are_open, infinity, np.bincount(rows, finite)[rows] - finite)

    with np.errstate(all="ignore"):
        for _ in range(tuning.LINEAR_SWEEPS):
            least, most = np.sort([slopes * lower[columns], slopes * upper[columns]], axis=0)
            ends = np.array([floor - of_others(most, np.inf), ceiling - of_others(least, -np.inf)])
            low, high = np.where(slopes > 0, ends, ends[::-1]) / slopes
            new_lower, new_upper = lower.copy(), upper.copy()
            np.fmax.at(new_lower, columns, low)
            np.fmin.at(new_upper, columns, high)
            is_sound = new_lower <= new_upper
            widths = upper - lower
            lower, upper = (
                np.where(is_sound, new_lower, lower),
                np.where(is_sound, new_upper, upper),
            )
            if not (upper - lower < tuning.TIGHTENING_GAIN * widths).any():
                break
    return lower, upper

"""The bounds that linear rows imply, for all rows at once."""

from typing import NamedTuple

import numpy as np

from .least_norm import Linearisation
from .program import Program
from .tape import Array, Indices, Mask

WHOLE_DISTANCE = 1e-6  # a bound this close to a whole number counts as that
_PROPAGATION_SWEEPS = 25  # the most sweeps over the linear rows when variables are fixed
_PROPAGATION_GAIN = 0.7  # propagation goes on while some range shrinks to this share
PROPAGATION_MARGIN = 1e-15  # what a bound allows for rounding errors, relative to its row's terms
CLOSED_RANGE = 1e-10  # in its size: a variable with a narrower range is fixed
_VALUE_SHARE = 1e-4  # for that, so much of its value adds to its size
_CONFLICTING_RANGE = 1e-6  # in a variable's size: bounds that cross by more contradict each other
_LINEAR_SWEEPS = 10  # the most sweeps over the linear rows, to tighten a box
TIGHTENING_GAIN = 0.9  # tightening goes on while some range shrinks to this share


class Bounds(NamedTuple):
    lower: Array
    upper: Array


class LinearRows(NamedTuple):
    """lower ≤ A x ≤ upper, with an entry of A for each of `rows`, `columns` and `slopes`."""

    rows: Indices
    columns: Indices
    slopes: Array  # none is 0
    lower: Array
    upper: Array

    @classmethod
    def of(cls, program: Program) -> "LinearRows":
        """The program's linear rows. The others have no entries."""
        linear = Linearisation.at(program.derivatives, program.clip(np.zeros(program.variables)))
        chosen = program.is_linear_row[linear.rows] & (linear.slopes != 0)
        constants = program.tape.constant_terms()[program.outputs[1:]]
        entries = linear.rows[chosen], linear.columns[chosen], linear.slopes[chosen]
        return cls(*entries, program.lower - constants, program.upper - constants)

    def terms(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the most that each entry can add to its row."""
        ends = self.slopes * lower[self.columns], self.slopes * upper[self.columns]
        return np.minimum(*ends), np.maximum(*ends)

    def narrowed(self, lower: Array, upper: Array, margin: float = 0.0) -> Bounds:
        """One sweep. Each limit is widened by `margin` times the size of the row's terms."""
        rows, slopes = self.rows, self.slopes

        def of_others(terms: Array, infinity: float) -> Array:
            is_open = np.isinf(terms)
            finite = np.where(is_open, 0.0, terms)
            total = np.bincount(rows, finite)
            if margin:
                total = total + np.copysign(margin, infinity) * np.bincount(rows, np.abs(finite))
            others_are_open = np.bincount(rows, is_open)[rows] > is_open
            return np.where(others_are_open, infinity, total[rows] - finite)

        least, most = self.terms(lower, upper)
        floor = self.lower[rows] - of_others(most, np.inf)
        ends = np.array([floor, self.upper[rows] - of_others(least, -np.inf)])
        low, high = np.where(slopes > 0, ends, ends[::-1]) / slopes
        lower, upper = lower.copy(), upper.copy()
        np.fmax.at(lower, self.columns, low)
        np.fmin.at(upper, self.columns, high)
        return Bounds(lower, upper)


def implied_bounds(program: Program, lower: Array, upper: Array) -> tuple[Array, Array]:
    """These bounds, narrowed. A variable keeps its own where the rows contradict each other."""
    linear = LinearRows.of(program)
    with np.errstate(all="ignore"):
        for _ in range(_LINEAR_SWEEPS):
            new_lower, new_upper = linear.narrowed(lower, upper)
            is_sound = new_lower <= new_upper
            widths = upper - lower
            lower = np.where(is_sound, new_lower, lower)
            upper = np.where(is_sound, new_upper, upper)
            if not (upper - lower < TIGHTENING_GAIN * widths).any():
                break
    return lower, upper


@np.errstate(all="ignore")
def propagated(
    linear: LinearRows,
    bounds: Bounds,
    is_integer: Mask,
    sizes: Array,
    whole: float = WHOLE_DISTANCE,
    closed: float = CLOSED_RANGE,
) -> Bounds | None:
    """The bounds, narrowed and rounded inwards, or None if the rows cannot hold within them.

    A range of less than `closed` in the variable's size is closed. That can cut every point off.
    """
    lower, upper = bounds
    for _ in range(_PROPAGATION_SWEEPS):
        low, high = linear.narrowed(lower, upper, PROPAGATION_MARGIN)
        low = np.where(is_integer, np.ceil(low - whole), low)
        high = np.where(is_integer, np.floor(high + whole), high)
        room = (high - low) / (sizes + np.abs(np.clip(0.0, low, high)))
        if (room < -_CONFLICTING_RANGE).any():
            return None
        # Of two ends that meet, an old one is exact, where a new one has the margin in it.
        meeting = np.where(low == lower, low, np.where(high == upper, high, (low + high) / 2))
        # A total that holds a sunk cost has a far larger value than size.
        is_closed = high - low < closed * (sizes + _VALUE_SHARE * np.abs(np.clip(0.0, low, high)))
        meeting = np.clip(meeting, lower, upper)
        low, high = np.where(is_closed, meeting, low), np.where(is_closed, meeting, high)
        has_gained = (high - low < _PROPAGATION_GAIN * (upper - lower)).any()
        lower, upper = low, high
        if not has_gained:
            break
    return Bounds(lower, upper)

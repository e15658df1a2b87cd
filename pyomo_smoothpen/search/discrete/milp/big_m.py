"""Smaller big-Ms. HiGHS takes 1e-6 for 0, so under an M of 1e9 a row can give way by 1,000."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....program import Array, Mask
from ....program.implied_bounds import Bounds
from ....program.tape import Tape
from .lifting import Lifting

_BIG = 1e3  # an integer variable's coefficient is a big-M if it is this many times its row's rest
_LARGE_CONSTANT = 1e7  # one that would round the digits of ordinary ones away


class BigMRows(NamedTuple):
    """`Lifting.remainder` with other big-Ms, and the limits that go with it."""

    remainder: Any
    lower: Array
    upper: Array
    is_restricted: bool  # whether some M is less than the box needs, which may cut points off


class BigMs:
    """Each such row is: rest ≤ limit + Σ M d, where d is a variable's distance from a bound."""

    def __init__(self, lifting: Lifting, centre: Array) -> None:
        """`centre` has the values of the nodes at a point."""
        self._lifting, program, rows = lifting, lifting.program, lifting.rows
        count, n = len(rows.lower), program.variables
        self._signs = signs = 1.0 * np.isfinite(program.upper) - np.isfinite(program.lower)
        self._slopes = slopes = signs[rows.rows] * rows.slopes  # 0 in a row with two limits
        column, terms = rows.columns.clip(max=n - 1), usual_terms(lifting, centre)
        self._ends = np.where(slopes > 0, program.x_upper[column], program.x_lower[column])
        least = np.full(count, np.inf)
        np.minimum.at(least, rows.rows, terms)
        is_big = (rows.columns < n) & program.is_integer[column] & np.isfinite(self._ends)
        is_big &= np.abs(slopes) > _BIG * least[rows.rows]
        large, small = (each[program.outputs[1:]] for each in _split_constants(program.tape))
        limits = np.where(signs > 0, program.upper, program.lower) - large
        self._limits = (signs * limits - self._total(slopes * self._ends, is_big)) - signs * small
        self._rest = self._total(terms, ~is_big) + np.abs(self._limits)
        self._is_big = is_big & (np.abs(slopes) > _BIG * self._rest[rows.rows])
        self._is_switch = is_big & (self._total(1.0, self._is_big) > 0)[rows.rows]

    def __bool__(self) -> bool:
        return bool(self._is_big.any())

    def rows(self, box: Bounds, most: float) -> BigMRows:
        """Each M is what the box needs, but no more than `most` times the rest of its row."""
        lifting, rows, chosen = self._lifting, self._lifting.rows, self._is_switch
        if not self:
            return BigMRows(lifting.remainder, rows.lower, rows.upper, False)
        least, largest = rows.terms(*box)
        highest = self._total(np.where(self._signs[rows.rows] > 0, largest, -least), ~chosen)
        needed = np.fmin(np.abs(self._slopes), (highest - self._limits).clip(0)[rows.rows])
        allowed = np.minimum(needed, most * self._rest[rows.rows])
        slopes = np.sign(self._slopes) * allowed
        limits = self._signs * (self._limits + self._total(slopes * self._ends, chosen))
        has_m = self._total(1.0, chosen) > 0
        places, shape = (rows.rows[chosen] + 1, rows.columns[chosen]), lifting.remainder.shape
        old = sparse.csr_array((rows.slopes[chosen], places), shape)
        new = sparse.csr_array(((self._signs[rows.rows] * slopes)[chosen], places), shape)
        return BigMRows(
            (lifting.remainder - old) + new,
            np.where(has_m & (self._signs < 0), limits, rows.lower),
            np.where(has_m & (self._signs > 0), limits, rows.upper),
            bool((allowed < needed)[chosen].any()),
        )

    def _total(self, values: Array | float, chosen: Mask) -> Array:
        rows = self._lifting.rows
        return np.asarray(np.bincount(rows.rows, np.where(chosen, values, 0.0), len(rows.lower)))


def usual_terms(lifting: Lifting, centre: Array) -> Array:
    """The size of each entry's term in `lifting.rows`, near the centre."""
    program, rows = lifting.program, lifting.rows
    natural = np.where(program.is_integer, 1.0, 1 / program.x_factor)
    sizes = np.fmax(np.abs(centre), np.r_[natural, np.ones(len(centre) - len(natural))])
    return np.asarray(np.abs(rows.slopes) * sizes[rows.columns])


def _split_constants(tape: Tape) -> tuple[Array, Array]:
    """`Tape.constant_terms` in two parts, so that the 0.1 in 0.1 − 1e12 (1 − y) stays exact."""
    large, small = np.zeros((2, tape.nodes))
    small[tape.variables : tape.variables + len(tape.constants)] = tape.constants
    for layer in (each for each in tape.layers if each.operation == "sum"):
        parts, own = layer.coefficients * small[layer.sources], slice(layer.start, layer.stop)
        is_large = np.abs(parts) >= _LARGE_CONSTANT
        carried = layer.coefficients * large[layer.sources]
        large[own] = np.add.reduceat(carried + parts * is_large, layer.offsets)
        small[own] = np.add.reduceat(parts * ~is_large, layer.offsets)
    return large, small

"""What each flip would gain and violate, at a point that moves from flip to flip."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....program import Array, Indices, Mask
from .flips import Flips

_FLIP_NUMBERS = 60_000  # divided by the size, it gives the flips that a step evaluates on the tape
_BULK_FLIPS = (4, 400)  # the fewest and the most flips that a step evaluates on the tape
_FLIP_TOLERANCE = 1e-9  # in what one flip changes: a row holds if it is violated by less
_BULK_EFFORTS = (0.6, 1.2e-4, 8e-6)  # of a step, of a unit of size, and of that for each flip
HAIR = 1e-9  # in units of a usual gain: it breaks ties, and a smaller gain is none
_ALL = slice(None)


def usual_gain(gains: Array) -> float:
    sizes = np.abs(np.nan_to_num(gains if len(gains) else [1.0]))
    return float(np.median(sizes)) or float(sizes.max()) or 1.0


class Weighed(NamedTuple):
    chosen: Any  # an index into the flips that were offered
    gains: Array  # how much the merit rises
    penalties: Any  # and the weighted violations


class Walk:
    """It evaluates the flips on the tape: all of them, or those that the tangents favour.

    It shares x with its owner. Each row is in units of what one flip can change it by.
    """

    def __init__(self, flips: Flips, x: Array) -> None:
        self._flips, self._x, jacobian = flips, x, flips.program.derivatives
        _, slopes = jacobian.tangents(x)
        largest = np.zeros(jacobian.outputs)
        np.maximum.at(
            largest, jacobian.rows, abs(slopes) * flips.program.is_integer[jacobian.columns]
        )
        largest = largest[flips.rows + 1]
        self._factors = 1 / np.where(largest > 0, largest, 1.0)
        self.lower = flips.lower * self._factors - _FLIP_TOLERANCE
        self.upper = flips.upper * self._factors + _FLIP_TOLERANCE
        merits, rows = self._evaluate(x[None])
        self._arrive(merits[0], rows[0])
        size, count = flips.program.size, flips.steps[0].shape[1]
        self._most = int(np.clip(_FLIP_NUMBERS / size, *_BULK_FLIPS))
        counts = 1, size, size * min(self._most, count / 2)
        self.effort = float(np.dot(_BULK_EFFORTS, counts))  # of one step

    def _arrive(self, merit: float, rows: Array) -> None:
        self.merit, self.rows, self.violations = merit, rows, self._beyond(rows)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        (f, rows), shares = self._flips.program.evaluate(points), self._flips.shares[1:]
        merits = f + rows[:, shares != 0] @ shares[shares != 0]
        return merits, rows[:, self._flips.rows] * self._factors

    def _beyond(self, rows: Array, which: Any = _ALL) -> Array:
        return np.maximum(np.maximum(rows - self.upper[which], self.lower[which] - rows), 0.0)

    def gradient(self, slopes: Array) -> Array:
        flips, jacobian = self._flips, self._flips.program.derivatives
        parts = slopes * flips.shares[jacobian.rows]
        return np.bincount(jacobian.columns, parts, len(self._x)).astype(float)

    def effects(self, slopes: Array) -> Any:
        """Of each flip on each row, to first order."""
        flips, jacobian = self._flips, self._flips.program.derivatives
        places, shape = (jacobian.columns, jacobian.rows), (len(self._x), jacobian.outputs)
        by_column = sparse.csc_array((slopes, places), shape)[:, flips.rows + 1]
        effects = (flips.matrix @ by_column).tocsr()
        effects.data *= self._factors[effects.indices]
        effects.eliminate_zeros()
        return effects

    def weigh(self, flips: Indices, is_tabu: Mask, weights: Array) -> Weighed:
        chosen: Any = _ALL
        if len(flips) > self._most:
            estimates = np.where(is_tabu, np.inf, self._estimates(weights)[flips])
            chosen = np.argpartition(estimates, self._most)[: self._most]
        self._weighed = flips[chosen]
        points = np.tile(self._x, (len(self._weighed), 1))
        for columns, changes in zip(*self._flips.steps, strict=True):
            points[np.arange(len(points)), columns[self._weighed]] += changes[self._weighed]
        self._merits, self._rows_after = self._evaluate(points)
        changes = self._beyond(self._rows_after) - np.nan_to_num(self.violations)
        return Weighed(chosen, self._merits - np.nan_to_num(self.merit), changes @ weights)

    def _estimates(self, weights: Array) -> Array:
        _, slopes = self._flips.program.derivatives.tangents(self._x)
        estimates = np.asarray(self._flips.matrix @ self.gradient(slopes))
        if not len(self.rows):
            return estimates
        effects = self.effects(slopes).tocoo()
        rows = effects.col
        changes = self._beyond(self.rows[rows] + effects.data, rows) - self.violations[rows]
        return estimates + np.bincount(effects.row, changes * weights[rows], len(estimates))

    def advance(self, flip: int) -> None:
        """x has just had this flip, which is one of those last weighed."""
        place = int((self._weighed == flip).argmax())
        self._arrive(self._merits[place], self._rows_after[place])

"""Each nonlinear operation within a box: the planes that enclose it, and its tangent.

All come from the operation's values on a grid. They are exact for a product, for a choice between
two branches, and where the operation is convex or concave.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ....program import Array, Mask
from ....program.implied_bounds import Bounds
from ....program.tape import Layer
from ....program.tape.derivatives import partials
from ....program.tape.operations import OPERATIONS
from .lifting import Lifting

WIDEST_ENVELOPE = 1e10  # an operation with a wider range gets its tangent
_STEEPEST_ROOT = 30  # a root that is this many times as steep as its chord gets the chord
_SHARES = np.array([0.0, 1.0, 1e-4, 1 - 1e-4, 0.02, 0.125, 0.3, 0.5, 0.7, 0.875, 0.98])
_TOUCHING = range(4, 12)  # the places on the grid that give tangents; 11 is the centre
_FAR = 1e12  # stands in for a missing end of a range
_MULTILINEAR = ("mul", "if")  # their corners say all


class Planes(NamedTuple):
    """lower ≤ node − slopes · operands ≤ upper, by plane and node, with the operands first."""

    slopes: Array
    lower: Array
    upper: Array


class Grid:
    """The chosen nodes of a layer, at a few values of each operand."""

    def __init__(
        self, lifting: Lifting, layer: Layer, chosen: Mask, box: Bounds, centre: Array
    ) -> None:
        self._operation, self._axes = str(layer.operation), []
        for operand in layer.operands:
            nodes = operand[chosen]
            low, high = (np.clip(ends[nodes], -_FAR, _FAR) for ends in box)
            axis = np.array([low, high])
            if self._operation not in _MULTILINEAR and (low < high).any():
                inner = low + _SHARES[2:, None] * (high - low)
                special = np.clip([np.nan_to_num(centre[nodes]), 0 * low], low, high)
                axis = np.vstack([axis, inner, special])
                axis[2:] = np.where(lifting.program.is_integral[nodes], axis[2:].round(), axis[2:])
                has_two = lifting.is_two_valued[nodes]
                axis = np.where(has_two, np.where(axis - low < high - axis, low, high), axis)
            self._axes.append(axis)
        shape = [len(axis) for axis in self._axes]
        self._places = np.indices(shape).reshape(len(shape), -1)
        self.operands = np.array([a[p] for a, p in zip(self._axes, self._places, strict=True)])
        self.values = OPERATIONS[self._operation].evaluate(*self.operands)
        self._table = self.values.reshape(*shape, -1)

    def planes(self) -> Planes:
        slopes = np.nan_to_num(np.stack([*self._secants(), *self._tangents()], axis=1), nan=np.nan)
        rest = self.values - np.einsum("opn,ogn->pgn", slopes, self.operands)
        lower, upper = np.fmin.reduce(rest, axis=-2), np.fmax.reduce(rest, axis=-2)
        if self._operation == "mul":  # McCormick's four, of which each bounds one side
            lower[1:3], upper[[0, 3]] = -np.inf, np.inf
        return Planes(slopes, lower, upper)

    def _secants(self) -> list[Array]:
        """The slopes along the edges that meet in each corner."""
        slopes = []
        for corner in product((0, 1), repeat=len(self._axes)):
            along = []
            for i, axis in enumerate(self._axes):
                low, high = (self._table[(*corner[:i], end, *corner[i + 1 :])] for end in (0, 1))
                along.append(np.where(axis[1] > axis[0], (high - low) / (axis[1] - axis[0]), 0.0))
            slopes.append(np.array(along))
        varying = sum(len(axis) > 2 for axis in self._axes)
        return slopes if varying > 1 or self._operation in (*_MULTILINEAR, "div") else slopes[:1]

    def _tangents(self) -> list[Array]:
        if all(len(axis) == 2 for axis in self._axes):
            return []
        slopes, rule = [], OPERATIONS[self._operation]
        for place in _TOUCHING:
            at = [axis[place if len(axis) > 2 else 0] for axis in self._axes]
            along = rule.partials(rule.evaluate(*at), *at)
            slopes.append(np.where([axis[1] > axis[0] for axis in self._axes], along, 0.0))
        return slopes


def tangents(layer: Layer, box: Bounds, centre: Array, share: float) -> Array:
    """The slope of each node in each operand. A root at 0 gets one from this share further in."""
    slopes = partials(layer, centre).reshape(len(layer.operands), -1)
    if layer.operation in ("sqrt", "pow"):
        base = layer.operands[0]
        width = np.minimum(box.upper[base] - centre[base], WIDEST_ENVELOPE)
        further = [centre[base] + share * width, *(centre[each] for each in layer.operands[1:])]
        rise = OPERATIONS[layer.operation].evaluate(*further) - centre[layer.start : layer.stop]
        chord = rise / (share * width)
        is_steep = ~(np.abs(slopes[0]) < _STEEPEST_ROOT * np.abs(chord))
        slopes[0] = np.where(is_steep & (chord > 0), chord, slopes[0])
    return np.where(np.isfinite(slopes), slopes, 0.0)

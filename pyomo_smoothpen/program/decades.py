"""The variables whose ranges span many decades, as that of a concentration or a rate may."""

from typing import NamedTuple

import numpy as np

from .tape import Array, Indices, Mask, Tape
from .tape.operations import Trait

_MANY = 1e5  # the ratio of a range's ends, from which an even sample sees only the top of it
_LEAST_ARGUMENT = 1e-16  # as a share of the range: where that of a logarithm is taken to begin
_MOST_DECADES = 30  # that count towards a search's patience


class Decades(NamedTuple):
    columns: Indices
    near: Array  # the end of each range that is nearest 0, and is not 0
    far: Array  # the other end, which is finite

    @property
    def most(self) -> int:
        """How many the widest range spans."""
        return int(min(np.log10(self.far / self.near).max(initial=0.0), _MOST_DECADES))


def decades_of(tape: Tape, lower: Array, upper: Array, reach: Array, chosen: Mask) -> Decades:
    """Among the chosen variables. One that lacks a bound is taken to end at its `reach`."""
    near = np.clip(0.0, lower, upper)
    far = np.where(lower >= 0, upper, lower)
    far = np.where(np.isinf(far), np.copysign(reach, far), far)
    has_sign = (lower >= 0) | (upper <= 0)
    near = np.where((near == 0) & has_sign & _is_in_logarithm(tape), _LEAST_ARGUMENT * far, near)
    columns = np.flatnonzero(chosen & (near != 0) & (np.abs(far) >= _MANY * np.abs(near)))
    return Decades(columns, near[columns], far[columns])


def _is_in_logarithm(tape: Tape) -> Mask:
    """The variables of which the model takes a logarithm, with at most a tiny number added."""
    arguments = [layer.sources for layer in tape.layers if layer.has(Trait.TAKES_ANY_SIZE)]
    if not arguments:
        return np.zeros(tape.variables, dtype=bool)
    is_plain = tape.is_linear() & (tape.supports()[0] == 1)
    is_plain &= np.abs(tape.constant_terms()) < 1 / _MANY
    return tape.under(is_plain & tape.marking(np.concatenate(arguments)))[: tape.variables]

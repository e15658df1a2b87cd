"""The range of each node over the feasible points: feasibility-based bound tightening on a tape."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .implied_bounds import (
    PROPAGATION_MARGIN,
    TIGHTENING_GAIN,
    WHOLE_DISTANCE,
    Bounds,
    LinearRows,
)
from .intervals import EVERYTHING, intervals, inverse, magnitude, of_layer, product
from .program import Program
from .tape import Array, Indices, Layer, Mask, Tape

_WIDE = 1e4  # in its units: a variable with a wider range is worth trying each disjunct for
_SWEEPS = 12  # the most sweeps, each back from the limits and then forward again
_MARGIN = 1e-12  # relative: each derived end is widened so much, for the sake of rounding errors
_PLAIN_MISS = 1e-3  # in a row's size: no tolerance excuses this
_TRIAL_WORK = 3e6  # in nodes: no further disjunct is tried once the trials have swept so many
_NODES_PER_LAYER = 300  # what a layer costs in such a sweep
# From the value of an increasing function to its argument.
_INVERSES: dict[Any, Callable[[Array], Array]] = {
    **{"exp": np.log, "log": np.exp, "log10": lambda y: 10**y, "sqrt": np.square},
    **{"sinh": np.arcsinh, "tanh": np.arctanh},
}
# From the value of an even function to the magnitude of its argument.
_EVEN_INVERSES: dict[Any, Callable[[Array], Array]] = {
    "square": np.sqrt,
    "abs": np.abs,
    "cosh": np.arccosh,
}


def sweeping_work(tape: Tape) -> int:
    return tape.nodes + _NODES_PER_LAYER * len(tape.layers)


class Tightening:
    """`ranges` are those of `switched_on`'s nodes, at the feasible points with f up to a cutoff."""

    @np.errstate(all="ignore")
    def __init__(self, program: Program, cutoff: float, heartbeat: Callable[[], None]) -> None:
        self._program, self._on, self._heartbeat = program, program.switched_on, heartbeat
        self._limits = np.array([np.r_[-np.inf, program.lower], np.r_[cutoff, program.upper]])
        self._work = 0.0
        whole = np.array(intervals(self._on.tape, Bounds(program.x_lower, program.x_upper)))
        self._ends = self._tightened(whole, program.switches.is_steady)
        for disjuncts in self._choices():
            possible = [ranges for each in disjuncts if (ranges := self.while_on([each]))]
            hull = np.array(possible or [self.ranges])
            low, high = hull[:, 0].min(axis=0), hull[:, 1].max(axis=0)
            self._ends = self._tightened(np.array([low, high]), program.switches.is_steady)

    @property
    def ranges(self) -> Bounds:
        return Bounds(*self._ends)

    @np.errstate(all="ignore")
    def while_on(self, switches: list[int]) -> Bounds | None:
        """The same where these switches are 1, or None if a row then plainly fails."""
        if self._work > _TRIAL_WORK:
            return self.ranges
        tape, x, ends = self._on.tape, self._ends[0].copy(), self._ends.copy()
        self._work += sweeping_work(tape)
        x[switches] = 1.0
        _narrow(ends, np.array(switches), np.ones((2, len(switches))))
        program, rows = self._program, self._program.switches.are_on(x)
        ends = self._tightened(ends, rows)
        least, most = np.array(intervals(tape, Bounds(*ends[:, : tape.variables])))[
            :, self._on.outputs[1:]
        ]
        room = _PLAIN_MISS * (1 / program.row_factor + np.minimum(np.abs(least), np.abs(most)))
        fails = (least - program.upper >= room) | (program.lower - most >= room)
        return None if (fails & rows).any() else Bounds(*ends)

    def _choices(self) -> Iterator[list[int]]:
        """The switches of each disjunction that limits a variable which is still open."""
        program, tape = self._program, self._on.tape
        if not (program.switches and program.has_cheap_jacobian):
            return
        linear, (rows, columns, _) = LinearRows.of(program), program.switches
        is_plain = np.isin(linear.columns, columns) & (linear.slopes == 1)
        is_choice = np.bincount(linear.rows, ~is_plain, len(linear.lower)) == 0
        for row in np.flatnonzero(is_choice & program.is_linear_row & (linear.lower >= 1)):
            disjuncts = linear.columns[linear.rows == row]
            held = tape.under(tape.marking(self._on.outputs[1 + rows[np.isin(columns, disjuncts)]]))
            widths = np.diff(self._ends[:, : tape.variables], axis=0)[0] * program.x_factor
            if self._work <= _TRIAL_WORK and (held[: tape.variables] & (widths > _WIDE)).any():
                yield disjuncts.tolist()

    def _tightened(self, ends: Array, rows: Mask) -> Array:
        """With these rows in force. A function that none of them needs may be undefined."""
        tape, counts = self._on.tape, np.r_[True, rows]
        outputs = self._on.outputs[counts]
        is_needed = tape.under(tape.marking(outputs))
        _narrow(ends, outputs, self._limits[:, counts])
        for _ in range(_SWEEPS):
            self._heartbeat()
            before = ends[1] - ends[0]
            was_open = np.isinf(ends).sum()
            for layer in reversed(tape.layers):
                _narrow_operands(layer, ends, is_needed[layer.start : layer.stop])
            whole = np.flatnonzero(self._program.is_integer)
            low, high = ends[:, whole]
            rounded = np.ceil(low - WHOLE_DISTANCE), np.floor(high + WHOLE_DISTANCE)
            ends[:, whole] = np.where(rounded[0] <= rounded[1], rounded, (low, high))
            for layer in tape.layers:
                _narrow(ends, np.arange(layer.start, layer.stop), of_layer(layer, ends))
            has_gained = (ends[1] - ends[0] < TIGHTENING_GAIN * before).any()
            if not has_gained and np.isinf(ends).sum() == was_open:
                break
        return ends


def _narrow(ends: Array, nodes: Indices, wanted: Array) -> None:
    """A contradiction narrows nothing. It may be one of rounding, and is not ours to prove."""
    wanted = np.where(np.isnan(wanted), EVERYTHING, wanted)
    wanted = np.where(
        np.isinf(wanted), wanted, wanted + _MARGIN * np.sign(EVERYTHING) * np.abs(wanted)
    )
    old = ends[:, nodes]
    np.maximum.at(ends[0], nodes, wanted[0])
    np.minimum.at(ends[1], nodes, wanted[1])
    new = ends[:, nodes]
    is_empty = (new[0] > new[1]) | (new[0] == np.inf) | (new[1] == -np.inf)
    ends[:, nodes[is_empty]] = old[:, is_empty]


def _narrow_operands(layer: Layer, ends: Array, is_needed: Mask) -> None:
    y, operation = ends[:, layer.start : layer.stop], layer.operation
    if operation == "sum":
        return _narrow_terms(layer, ends, is_needed)
    operands = [each[is_needed] for each in layer.operands]
    for nodes, wanted in zip(
        operands,
        _arguments(operation, y[:, is_needed], [ends[:, each] for each in operands]),
        strict=False,
    ):
        _narrow(ends, nodes, wanted)


def _narrow_terms(layer: Layer, ends: Array, is_needed: Mask) -> None:
    """A term that stands alone needs no margin, which would swamp a tiny end beside a large one."""
    lower, upper = ends[:, layer.start : layer.stop]
    counts = is_needed[layer.owners] & (layer.coefficients != 0)
    is_alone = np.bincount(layer.owners)[layer.owners] == 1
    for own, margin in ((counts & is_alone, 0.0), (counts & ~is_alone, PROPAGATION_MARGIN)):
        if len(sources := layer.sources[own]):
            entries = layer.owners[own], np.arange(len(sources)), layer.coefficients[own]
            low, high = ends[:, sources]
            _narrow(
                ends,
                sources,
                np.array(LinearRows(*entries, lower, upper).narrowed(low, high, margin)),
            )


def _arguments(operation: Any, y: Array, operands: list[Array]) -> list[Array]:
    """What the values y allow of the first operands."""
    a, b = operands[0], operands[-1]
    if operation == "mul":
        return [_factor(y, b), _factor(y, a)]
    if operation == "div":
        return [product(y, b), _factor(a, y)]
    if operation in _INVERSES:
        return [_INVERSES[operation](y)]
    if operation in _EVEN_INVERSES:
        return [_signed(_EVEN_INVERSES[operation](y), a)]
    if operation != "pow":
        return []
    power, is_constant = b[0], b[0] == b[1]
    sizes = np.sort(magnitude(y) ** (1 / power), axis=0)
    wanted = np.where(power % 1 == 0, _signed(sizes, a), sizes)
    odd = np.copysign(np.abs(y) ** (1 / power), y)
    wanted = np.where((power > 0) & (power % 2 == 1), odd, wanted)
    return [np.where(is_constant, wanted, np.nan)]


def _factor(products: Array, other: Array) -> Array:
    """Where both may be 0, it may be anything."""
    is_free = (magnitude(products)[0] == 0) & (magnitude(other)[0] == 0)
    return np.where(is_free, np.nan, product(products, inverse(other)))


def _signed(sizes: Array, ends: Array) -> Array:
    """The values of these magnitudes, on the sides of 0 that the ends reach."""
    low = np.where(ends[0] <= -sizes[0], -sizes[1], sizes[0])
    return np.array([low, np.where(ends[1] >= sizes[0], sizes[1], -sizes[0])])

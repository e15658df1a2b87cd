"""The continuous relaxation of a program, in which a switched row gives way by a big-M."""

from dataclasses import replace

import numpy as np

from ..candidate import Candidate
from ..intervals import implied_intervals
from ..program import Program
from ..tape import Array, Indices, Layer
from ..tape.derivatives import term_sizes
from .chain import ROW_FIELDS, Reduction

_LARGEST_M = 1e3  # in sizes of its row. That may cut points off, but a relaxation only proposes


class Relaxed(Reduction):
    def __init__(self, original: Program) -> None:
        program = original
        if original.switches:
            on, sides = original.switched_on, original.sides
            with np.errstate(all="ignore"):
                terms = term_sizes(on.tape, on.clip(1 / on.x_factor))[on.outputs[1:]]
            sizes = np.maximum(terms, 1 / on.row_factor)[sides.row] + np.abs(sides.limit)
            big_ms = np.minimum(least_big_ms(original), _LARGEST_M * sizes)
            program, self._sources = with_big_ms(original, big_ms)
        super().__init__(original, program.relaxation)

    def invert(self, point: Candidate) -> Candidate:
        """It stays fractional, and as infeasible as it is in the relaxation."""
        if not self.original.switches:
            return point
        by_row = np.zeros(len(self.original.lower))
        np.maximum.at(by_row, self._sources, point.infeasibilities)
        rows = self.original.evaluate(point.x[None])[1][0]
        return replace(point, rows=rows, infeasibilities=by_row, multipliers=None)


def least_big_ms(program: Program) -> Array:
    """For each side, the most that it can be violated by. That may be infinite."""
    on, sides = program.switched_on, program.sides
    least, most = (ends[on.outputs[1:]] for ends in implied_intervals(program))
    return np.maximum(np.maximum(sides.residuals(least), sides.residuals(most)), 0.0)


def with_big_ms(program: Program, big_ms: Array) -> tuple[Program, Indices]:
    """Each side of a switched row becomes a row, unless its M is 0 or infinite.

    It comes with the original row behind each of its own.
    """
    on, sides, (rows, columns, _) = program.switched_on, program.sides, program.switches
    counts = program.switches.counts
    chosen = np.flatnonzero((counts[sides.row] > 0) & (big_ms > 0) & np.isfinite(big_ms))
    own, signs, big_ms = sides.row[chosen], sides.sign[chosen], big_ms[chosen]
    # Each new node is sign × body + M Σ switch.
    offsets = np.cumsum(counts[own] + 1) - counts[own] - 1
    owners = np.repeat(np.arange(len(own)), counts[own] + 1)
    entries = (np.cumsum(counts) - counts)[own][owners] + np.arange(len(owners)) - offsets[owners]
    terms, factors = columns[np.argsort(rows, kind="stable")][entries - 1], big_ms[owners]
    terms[offsets], factors[offsets] = on.outputs[1 + own], signs
    tape, nodes = on.tape, on.tape.nodes + np.arange(len(own))
    if len(own):
        layer = Layer("sum", tape.nodes, tape.nodes + len(own), (terms,), factors, offsets)
        tape = replace(tape, layers=(*tape.layers, layer))
    steady = np.flatnonzero(program.switches.is_steady)
    sources = np.r_[steady, own]
    fields = {name: getattr(on, name)[sources] for name in ROW_FIELDS}
    fields["lower"][len(steady) :] = -np.inf
    fields["upper"][len(steady) :] = signs * sides.limit[chosen] + big_ms * counts[own]
    outputs = np.r_[on.outputs[0], on.outputs[1 + steady], nodes]
    return replace(on, tape=tape, outputs=outputs, **fields), sources

"""A big-M switches a row off. It says nothing of how large the row, or any variable in it, is."""

from dataclasses import replace

import numpy as np

from ..program import Program

# A smaller M misleads too little to matter. A true capacity of this size has other evidence.
_LARGE = 1e4


def without_big_ms(program: Program) -> Program:
    """A program to take sizes from, and not to solve.

    In each inequality that has a large multiple of integer variables, such terms are 0. So are its
    large constants and limits, which stand for the M of M (1 − y). A row with switches is on.
    """
    program = program.switched_on
    if not program.integers:
        return program
    tape, rows = program.tape, program.outputs[1:]
    has_integer = tape.above(tape.marking(np.flatnonzero(program.is_integer)))
    has_continuous = tape.above(tape.marking(np.flatnonzero(~program.is_integer)))
    is_large = {
        layer.start: (np.abs(layer.coefficients) >= _LARGE) & ~has_continuous[layer.sources]
        for layer in tape.layers
        if layer.operation == "sum"
    }
    sums = [layer for layer in tape.layers if layer.start in is_large]
    holds_m = np.zeros(tape.nodes, dtype=bool)
    for layer in sums:
        holds_m[layer.start + layer.owners[is_large[layer.start] & has_integer[layer.sources]]] = 1
    is_switched = tape.above(holds_m)[rows] & (program.lower < program.upper)
    if not is_switched.any():
        return program
    is_own = tape.under(tape.marking(rows[is_switched]))
    is_own &= ~tape.under(tape.marking(program.outputs[:1]))
    cleared = {
        layer.start: replace(
            layer,
            coefficients=layer.coefficients
            * ~(is_large[layer.start] & is_own[layer.start + layer.owners]),
        )
        for layer in sums
    }
    lower, upper = (
        np.where(is_switched & np.isfinite(ends) & (np.abs(ends) >= _LARGE), 0.0, ends)
        for ends in (program.lower, program.upper)
    )
    layers = tuple(cleared.get(layer.start, layer) for layer in tape.layers)
    return replace(program, tape=replace(tape, layers=layers), lower=lower, upper=upper)

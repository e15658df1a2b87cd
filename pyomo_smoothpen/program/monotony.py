"""Which nodes have a known sign, and which can only do harm by growing."""

from typing import NamedTuple

import numpy as np

from .implied_bounds import Bounds
from .intervals import intervals
from .program import Program
from .tape import Array, Layer, Mask
from .tape.operations import Trait


class Helps(NamedTuple):
    """Whether a rise, and whether a fall, may lower f or make a row hold."""

    rise: Mask
    fall: Mask

    @classmethod
    def of_outputs(cls, program: Program) -> "Helps":
        return cls(
            np.r_[False, np.isfinite(program.lower)], np.r_[True, np.isfinite(program.upper)]
        )


def signs_of(program: Program) -> Array:
    """For each node, 1 if it is never negative within the bounds, −1 if never positive, else 0."""
    lower, upper = intervals(program.tape, Bounds(program.x_lower, program.x_upper))
    return np.where(lower >= 0, 1.0, -1.0 * (upper <= 0))


def never_helped_by_growth(program: Program, signs: Array) -> Mask:
    """The nodes whose growth, with their sign kept, cannot lower f or make a row hold."""
    return ~helpful_changes(program, signs, Helps.of_outputs(program)).rise


def helpful_changes(program: Program, signs: Array, of_outputs: Helps) -> Helps:
    """For each node, from the same for f and each row."""
    tape = program.tape
    rise_helps, fall_helps = np.zeros((2, tape.nodes), dtype=bool)
    rise_helps[program.outputs[of_outputs.rise]] = True
    fall_helps[program.outputs[of_outputs.fall]] = True
    for layer in reversed(tape.layers):
        owners = layer.start + layer.owners
        slopes, operands = _slope_signs(layer, signs), layer.sources
        rise, fall = rise_helps[owners], fall_helps[owners]
        rise_helps[operands[(rise & (slopes >= 0)) | (fall & (slopes <= 0))]] = True
        fall_helps[operands[(fall & (slopes >= 0)) | (rise & (slopes <= 0))]] = True
    return Helps(rise_helps, fall_helps)


def _slope_signs(layer: Layer, signs: Array) -> Array:
    """The sign of each node's derivative in each of its operands, or 0 where it varies."""
    operation, of_operands = layer.operation, [signs[operand] for operand in layer.operands]
    unknown = np.zeros(layer.stop - layer.start)
    if operation == "sum":
        return np.asarray(np.sign(layer.coefficients))
    if operation == "mul":
        return np.r_[of_operands[1], of_operands[0]]
    if operation == "div":
        return np.r_[of_operands[1], -of_operands[0] * np.abs(of_operands[1])]
    if operation == "pow":
        return np.r_[of_operands[1] * (of_operands[0] > 0), unknown]
    if layer.has(Trait.VALLEY):
        return of_operands[0]
    return np.tile(unknown + layer.has(Trait.INCREASING), len(of_operands))

"""What `Adjoint` does, as machine code and for the commonest operations."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiler import inner
from .operations import Array, Indices
from .tape import Tape

_SUM, _MUL, _DIV, _POW, _SQRT, _EXP, _LOG, _LOG10, _TANH, _ABS, _SIN, _COS = range(12)
CODES: dict[Any, int] = {"sum": _SUM, "mul": _MUL, "square": _MUL, "div": _DIV, "pow": _POW}
CODES |= {"sqrt": _SQRT, "exp": _EXP, "log": _LOG, "sin": _SIN, "cos": _COS}
CODES |= {"log10": _LOG10, "tanh": _TANH, "abs": _ABS}
_Places = NDArray[np.uint32]  # with no sign, an index needs no test for counting from the end


class Sweeps(NamedTuple):
    """The computed nodes in turn. It holds the last point's values."""

    operations: Indices
    starts: _Places  # of each node's operands
    operands: _Places
    coefficients: Array  # of the operands: in a sum, or as `linearise` has left them
    outputs: _Places
    values: Array  # of all nodes
    adjoints: Array


def can_sweep(tape: Tape) -> bool:
    return bool(tape.layers) and all(layer.operation in CODES for layer in tape.layers)


def sweeps_of(tape: Tape, outputs: Indices) -> Sweeps:
    operations, counts, operands, coefficients = [], [np.zeros(1, np.intp)], [], []
    for layer in tape.layers:
        order = np.argsort(layer.owners, kind="stable")
        operations.append(np.full(layer.stop - layer.start, CODES[layer.operation], np.intp))
        counts.append(np.bincount(layer.owners))
        operands.append(layer.sources[order])
        coefficients.append(layer.coefficients if layer.operation == "sum" else 0.0 * order)
    values, join = np.zeros(tape.nodes), np.concatenate
    values[tape.variables : tape.variables + len(tape.constants)] = tape.constants
    return Sweeps(
        join(operations),
        join(counts).cumsum().astype(np.uint32),
        join(operands).astype(np.uint32),
        join(coefficients),
        outputs.astype(np.uint32),
        values,
        np.zeros(tape.nodes),
    )


@inner
def forward(sweeps: Sweeps) -> None:
    """Work out all values from those of the variables, and set the adjoints to 0."""
    operations, starts, operands, coefficients, _, values, adjoints = sweeps
    leaves = len(values) - len(operations)
    for node in range(len(adjoints)):
        adjoints[node] = 0.0
    for i in range(len(operations)):
        operation, first, stop, y = operations[i], starts[i], starts[i + 1], 0.0
        if operation == _SUM:
            for entry in range(first, stop):
                y += coefficients[entry] * values[operands[entry]]
        else:
            y = _value(operation, values[operands[first]], values[operands[stop - 1]])
        values[leaves + i] = y


@inner
def linearise(sweeps: Sweeps, nodes: Indices) -> None:
    """Work out the values of these nodes, and their slopes in their operands."""
    operations, starts, operands, coefficients, _, values, _ = sweeps
    for node in nodes:
        i = node - len(values) + len(operations)
        operation, first, stop, y = operations[i], starts[i], starts[i + 1], 0.0
        if operation == _SUM:
            for entry in range(first, stop):
                y += coefficients[entry] * values[operands[entry]]
        else:
            a, b = values[operands[first]], values[operands[stop - 1]]
            y = _value(operation, a, b)
            by_a, by_b = _partials(operation, y, a, b)
            coefficients[stop - 1] = 0.0
            coefficients[first] = by_a if math.isfinite(by_a) else 0.0
            coefficients[stop - 1] += by_b if math.isfinite(by_b) else 0.0
        values[node] = y


@inner
def backward(sweeps: Sweeps) -> None:
    """Pass the adjoints down to the variables. An undefined slope counts as 0."""
    operations, starts, operands, coefficients, _, values, adjoints = sweeps
    leaves = len(values) - len(operations)
    for i in range(len(operations) - 1, -1, -1):
        adjoint, first, stop = adjoints[leaves + i], starts[i], starts[i + 1]
        if adjoint == 0:
            continue
        if operations[i] == _SUM:
            for entry in range(first, stop):
                adjoints[operands[entry]] += adjoint * coefficients[entry]
            continue
        a, b = operands[first], operands[stop - 1]
        by_a, by_b = _partials(operations[i], values[leaves + i], values[a], values[b])
        adjoints[a] += adjoint * by_a if math.isfinite(by_a) else 0.0
        adjoints[b] += adjoint * by_b if math.isfinite(by_b) else 0.0


@inner
def _value(operation: int, a: float, b: float) -> float:
    """An operation with one operand has it as both a and b."""
    if operation == _MUL:
        return a * b
    if operation == _DIV:
        return a / b
    if operation == _POW:
        return float(a**b)
    if operation == _SQRT:
        return math.sqrt(a)
    if operation == _EXP:
        return math.exp(a)
    if operation == _LOG:
        return math.log(a)
    if operation == _LOG10:
        return math.log10(a)
    if operation == _TANH:
        return math.tanh(a)
    if operation == _ABS:
        return abs(a)
    return math.sin(a) if operation == _SIN else math.cos(a)


@inner
def _partials(operation: int, y: float, a: float, b: float) -> tuple[float, float]:
    if operation == _MUL:
        return b, a
    if operation == _DIV:
        return 1 / b, -y / b
    if operation == _POW:
        return b * a ** (b - 1), y * math.log(a)
    if operation == _SQRT:
        return 0.5 / y, 0.0
    if operation == _EXP:
        return y, 0.0
    if operation == _LOG:
        return 1 / a, 0.0
    if operation == _LOG10:
        return 1 / (a * math.log(10)), 0.0
    if operation == _TANH:
        return 1 - y * y, 0.0
    if operation == _ABS:
        return a / y, 0.0
    return math.cos(a) if operation == _SIN else -math.sin(a), 0.0

"""What `Adjoint` does, as machine code. It takes any tape that is not opaque."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiler import Places, inner
from .operations import GATE, Array, Indices
from .tape import Layer, Tape

_SUM, _MUL, _SQUARE, _DIV, _POW, _IF = range(6)
CODES: dict[Any, int] = {"sum": _SUM, "mul": _MUL, "square": _SQUARE, "div": _DIV, "pow": _POW}
_FLOOR, _CEIL, _LE, _LT, _EQ, _GE = range(6, 12)
CODES |= {"floor": _FLOOR, "ceil": _CEIL, "le": _LE, "lt": _LT, "eq": _EQ, GATE: _GE, "if": _IF}
_SQRT, _EXP, _LOG, _LOG10, _ABS = range(12, 17)
CODES |= {"sqrt": _SQRT, "exp": _EXP, "log": _LOG, "log10": _LOG10, "abs": _ABS}
_SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN = range(17, 23)
CODES |= {"sin": _SIN, "cos": _COS, "tan": _TAN, "asin": _ASIN, "acos": _ACOS, "atan": _ATAN}
_SINH, _COSH, _TANH, _ASINH, _ACOSH, _ATANH = range(23, 29)
CODES |= {"sinh": _SINH, "cosh": _COSH, "tanh": _TANH}
CODES |= {"asinh": _ASINH, "acosh": _ACOSH, "atanh": _ATANH}
# These have quicker loops: a sum of two or three terms, and a power that products and a root give.
_PAIR, _TRIPLE, _PLAIN_POW = range(29, 32)
_MOST_EXPONENT = 32


class Sweeps(NamedTuple):
    """The computed nodes in turn. It holds the last point's values."""

    operations: Indices
    runs: Places  # where each stretch of nodes with one operation begins
    starts: Places  # of each node's operands
    operands: Places
    coefficients: Array  # of the operands: in a sum, or the slopes at the last point
    outputs: Places
    values: Array  # of all nodes
    adjoints: Array


def sweeps_of(tape: Tape, outputs: Indices) -> Sweeps:
    values, join, none = np.zeros(tape.nodes), np.concatenate, np.empty(0, np.intp)
    values[tape.variables : tape.variables + len(tape.constants)] = tape.constants
    codes, counts, operands, coefficients = [none], [np.zeros(1, np.intp)], [none], [np.empty(0)]
    for layer in tape.layers:
        is_sum = layer.operation == "sum"
        counts.append(np.bincount(layer.owners))
        codes.append(_codes_of(layer, counts[-1], values))
        operands.append(layer.sources if is_sum else np.column_stack(layer.operands).ravel())
        coefficients.append(layer.coefficients if is_sum else np.zeros(len(layer.sources)))
    operations = join(codes)
    runs = np.flatnonzero(np.diff(operations, prepend=-1, append=-1))
    return Sweeps(
        operations,
        runs.astype(np.uint32),
        join(counts).cumsum().astype(np.uint32),
        join(operands).astype(np.uint32),
        join(coefficients),
        outputs.astype(np.uint32),
        values,
        np.zeros(tape.nodes),
    )


def _codes_of(layer: Layer, counts: Indices, constants: Array) -> Indices:
    codes = np.full(len(counts), CODES[layer.operation], np.intp)
    if layer.operation == "sum":
        codes[counts == 2], codes[counts == 3] = _PAIR, _TRIPLE
    elif layer.operation == "pow":
        exponents = np.abs(constants[layer.operands[1]])  # 0 for one that varies
        codes[(exponents > 0) & (exponents <= _MOST_EXPONENT) & (exponents % 0.5 == 0)] = _PLAIN_POW
    return codes


@inner
def forward(sweeps: Sweeps) -> None:
    """Work out all values from those of the variables, and set the adjoints to 0."""
    operations, runs, starts, operands, coefficients, _, values, adjoints = sweeps
    leaves = len(values) - len(operations)
    for node in range(len(adjoints)):
        adjoints[node] = 0.0
    for run in range(len(runs) - 1):
        first, stop = runs[run], runs[run + 1]
        operation, own = operations[first], values[leaves + first : leaves + stop]
        of, c = operands[starts[first] :], coefficients[starts[first] :]
        if operation == _PAIR:
            for i in range(len(own)):
                own[i] = c[2 * i] * values[of[2 * i]] + c[2 * i + 1] * values[of[2 * i + 1]]
        elif operation == _TRIPLE:
            for i in range(len(own)):
                pair = c[3 * i] * values[of[3 * i]] + c[3 * i + 1] * values[of[3 * i + 1]]
                own[i] = pair + c[3 * i + 2] * values[of[3 * i + 2]]
        elif operation == _SQUARE:
            for i in range(len(own)):
                own[i] = values[of[i]] * values[of[i]]
        elif operation == _MUL:
            for i in range(len(own)):
                own[i] = values[of[2 * i]] * values[of[2 * i + 1]]
        elif operation == _PLAIN_POW:
            for i in range(len(own)):
                own[i], slope = _plain_power(values[of[2 * i]], values[of[2 * i + 1]])
                c[2 * i] = slope if math.isfinite(slope) else 0.0
        else:
            for i in range(first, stop):
                values[leaves + i] = _linearised(
                    operations[i], starts[i], starts[i + 1], operands, coefficients, values
                )


@inner
def linearise(sweeps: Sweeps, nodes: Indices) -> None:
    """Work out the values of these nodes, and their slopes in their operands."""
    operations, _, starts, operands, coefficients, _, values, _ = sweeps
    for node in nodes:
        i = node - len(values) + len(operations)
        values[node] = _linearised(
            operations[i], starts[i], starts[i + 1], operands, coefficients, values
        )


@inner
def backward(sweeps: Sweeps) -> None:
    """Pass the adjoints down to the variables. An undefined slope counts as 0."""
    operations, runs, starts, operands, coefficients, _, values, adjoints = sweeps
    leaves = len(values) - len(operations)
    for run in range(len(runs) - 2, -1, -1):
        first, stop = runs[run], runs[run + 1]
        operation, own = operations[first], adjoints[leaves + first : leaves + stop]
        of, c = operands[starts[first] :], coefficients[starts[first] :]
        if operation == _PAIR:
            for i in range(len(own) - 1, -1, -1):
                adjoint = own[i]
                adjoints[of[2 * i]] += adjoint * c[2 * i]
                adjoints[of[2 * i + 1]] += adjoint * c[2 * i + 1]
        elif operation == _SQUARE:
            for i in range(len(own) - 1, -1, -1):
                if own[i] != 0:
                    adjoints[of[i]] += 2 * own[i] * values[of[i]]
        elif operation == _MUL:
            for i in range(len(own) - 1, -1, -1):
                adjoint = own[i]
                if adjoint != 0:
                    adjoints[of[2 * i]] += adjoint * values[of[2 * i + 1]]
                    adjoints[of[2 * i + 1]] += adjoint * values[of[2 * i]]
        elif operation == _PLAIN_POW:
            for i in range(len(own) - 1, -1, -1):
                adjoints[of[2 * i]] += own[i] * c[2 * i]
        else:
            ends = starts[first:]
            for i in range(len(own) - 1, -1, -1):
                adjoint = own[i]
                if adjoint != 0:
                    for entry in range(ends[i], ends[i + 1]):
                        adjoints[operands[entry]] += adjoint * coefficients[entry]


@inner
def _linearised(
    operation: int, first: int, stop: int, operands: Places, coefficients: Array, values: Array
) -> float:
    if operation in (_SUM, _PAIR, _TRIPLE):
        y = 0.0
        for entry in range(first, stop):
            y += coefficients[entry] * values[operands[entry]]
        return y
    a, b = values[operands[first]], values[operands[stop - 1]]
    if operation == _IF:
        coefficients[first + 1], coefficients[first + 2] = a != 0, a == 0
        return a if math.isnan(a) else values[operands[first + 1]] if a != 0 else b
    if _FLOOR <= operation <= _GE:
        return _step(operation, a, b)
    if operation == _PLAIN_POW:
        (y, by_a), by_b = _plain_power(a, b), 0.0
    elif operation <= _POW:
        y, by_a, by_b = _arithmetic(operation, a, b)
    else:
        (y, by_a), by_b = _intrinsic(operation, a), 0.0
    coefficients[stop - 1] = 0.0
    coefficients[first] = by_a if math.isfinite(by_a) else 0.0
    coefficients[stop - 1] += by_b if math.isfinite(by_b) else 0.0
    return y


@inner
def _step(operation: int, a: float, b: float) -> float:
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if operation in (_FLOOR, _CEIL):
        return float(np.floor(a) if operation == _FLOOR else np.ceil(a))
    holds = operation != _LT if a == b else operation in (_LE, _LT) if a < b else operation == _GE
    return 1.0 if holds else 0.0


@inner
def _plain_power(a: float, b: float) -> tuple[float, float]:
    """And its slope. b is a multiple of a half."""
    halves = int(2 * abs(b))
    base = 1 / a if b < 0 else a
    y, factor, rest = math.sqrt(base) if halves & 1 else 1.0, base, halves >> 1
    while rest:
        y *= factor if rest & 1 else 1.0
        factor, rest = factor * factor, rest >> 1
    return y, b * y * base if b < 0 else b * y / a


@inner
def _arithmetic(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """With its slopes in a and b. A square has its operand as both."""
    if operation == _DIV:
        return a / b, 1 / b, -(a / b) / b
    if operation == _POW:
        y = float(a**b)
        return y, b * a ** (b - 1), y * math.log(a)
    return a * b, b, a


@inner
def _intrinsic(operation: int, a: float) -> tuple[float, float]:
    """With its slope."""
    if operation == _SQRT:
        y = math.sqrt(a)
        return y, 0.5 / y
    if operation == _EXP:
        y = math.exp(a)
        return y, y
    if operation == _LOG:
        return math.log(a), 1 / a
    if operation == _LOG10:
        return math.log10(a), 1 / (a * math.log(10))
    if operation == _ABS:
        return abs(a), a / abs(a)
    return _circular(operation, a) if operation < _SINH else _hyperbolic(operation, a)


@inner
def _circular(operation: int, a: float) -> tuple[float, float]:
    if operation == _SIN:
        return math.sin(a), math.cos(a)
    if operation == _COS:
        return math.cos(a), -math.sin(a)
    if operation == _TAN:
        y = math.tan(a)
        return y, 1 + y * y
    if operation == _ASIN:
        return math.asin(a), 1 / math.sqrt(1 - a * a)
    if operation == _ACOS:
        return math.acos(a), -1 / math.sqrt(1 - a * a)
    return math.atan(a), 1 / (1 + a * a)


@inner
def _hyperbolic(operation: int, a: float) -> tuple[float, float]:
    if operation == _SINH:
        return math.sinh(a), math.cosh(a)
    if operation == _COSH:
        return math.cosh(a), math.sinh(a)
    if operation == _TANH:
        y = math.tanh(a)
        return y, 1 - y * y
    if operation == _ASINH:
        return math.asinh(a), 1 / math.sqrt(a * a + 1)
    if operation == _ACOSH:
        return math.acosh(a), 1 / math.sqrt(a * a - 1)
    return math.atanh(a), 1 / (1 - a * a)

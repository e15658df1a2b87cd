"""Interval arithmetic on a tape, but for rounding errors. An undefined value counts as none."""

from sys import float_info

import numpy as np

from .implied_bounds import Bounds, implied_bounds
from .program import Program
from .tape import Array, Layer, Mask, Tape
from .tape.operations import Trait, rule_of

_LEAST_ARGUMENTS: dict[object, float] = {
    "sqrt": 0.0,
    "log": float_info.min,
    "log10": float_info.min,
}
EVERYTHING = np.array([[-np.inf], [np.inf]])


@np.errstate(all="ignore")
def intervals(tape: Tape, bounds: Bounds) -> Bounds:
    """For each node, limits that hold wherever the variables are within their bounds."""
    ends = np.empty((2, tape.nodes))
    leaves = np.hstack([bounds, [tape.constants] * 2])
    ends[:, : leaves.shape[1]] = leaves
    for layer in tape.layers:
        ends[:, layer.start : layer.stop] = of_layer(layer, ends)
    return Bounds(*ends)


def of_layer(layer: Layer, ends: Array) -> Array:
    """Those of its nodes. Here and below, an array has the lower ends and then the upper ones."""
    own = _of_operands(layer, *(ends[:, operand] for operand in layer.operands))
    return np.where(np.isnan(own), EVERYTHING, own)


def may_be_undefined(tape: Tape, ranges: Bounds) -> Mask:
    """The nodes that may lack a value somewhere within these ranges of all nodes."""

    def leaves_domain(layer: Layer) -> Mask | bool:
        least = ranges.lower[layer.operands[0]]
        if layer.operation == "pow":
            return np.asarray((least < 0) & (ranges.lower[layer.operands[1]] % 1 != 0))
        return np.asarray(least < _LEAST_ARGUMENTS[layer.operation])

    has_domain = {*_LEAST_ARGUMENTS, "pow"}
    marked = tape.where(lambda each: each.operation in has_domain and leaves_domain(each))
    marked |= tape.where(lambda each: each.operation != "sum") & ~np.isfinite(ranges).all(axis=0)
    return tape.above(marked)


def implied_intervals(program: Program) -> Bounds:
    """Those of `switched_on`'s nodes, within the bounds that the steady linear rows imply."""
    bounds = Bounds(program.x_lower, program.x_upper)
    if program.has_cheap_jacobian:
        bounds = Bounds(*implied_bounds(program, *bounds))
    return intervals(program.switched_on.tape, bounds)


def _of_operands(layer: Layer, first: Array, *others: Array) -> Array:
    """NaN is unknown."""
    operation = layer.operation
    if operation == "sum":
        terms = np.sort(_times(layer.coefficients, first), axis=0)
        return np.asarray(np.add.reduceat(terms, layer.offsets, axis=1))
    if operation == "if":
        may_be_true, may_be_false = first.any(axis=0), (first[0] <= 0) & (first[1] >= 0)
        one, other = np.where(may_be_true, *others), np.where(may_be_false, *others[::-1])
        return _hull(np.array([one, other]))
    evaluate = rule_of(operation).evaluate
    if operation == "mul":
        return product(first, others[0])
    if operation == "div":
        return product(first, inverse(others[0]))
    if operation == "pow":
        return _power(first, others[0])
    if operation in ("sin", "cos"):
        return _sine(first + (operation == "cos") * np.pi / 2)
    if operation == "tan":
        branches = np.round(first / np.pi)
        return np.where(branches[0] == branches[1], np.tan(first), np.nan)
    if layer.has(Trait.COMPARISON):
        return np.zeros_like(first) + np.array([[0.0], [1.0]])
    if layer.has(Trait.STEP):  # floor and ceil
        return np.asarray(evaluate(first))
    if operation == "acos":
        return np.asarray(evaluate(first.clip(-1, 1))[::-1])
    if layer.has(Trait.VALLEY):
        return np.asarray(evaluate(magnitude(first)))
    if layer.has(Trait.INCREASING):
        return np.asarray(evaluate(np.maximum(first, _LEAST_ARGUMENTS.get(operation, -np.inf))))
    return np.full_like(first, np.nan)


def magnitude(ends: Array) -> Array:
    return np.array([np.abs(np.clip(0.0, *ends)), np.abs(ends).max(axis=0)])


def product(first: Array, second: Array) -> Array:
    return _hull(_times(first[:, None], second))


def inverse(ends: Array) -> Array:
    signs = np.where(ends[0] >= 0, 1.0, -1.0)
    has_sign = (ends[0] >= 0) | (ends[1] <= 0)
    return np.where(has_sign, (signs / np.abs(ends))[::-1], EVERYTHING)


def _power(base: Array, exponent: Array) -> Array:
    """It is monotone in each operand, if the base is not negative."""
    is_constant, power = exponent[0] == exponent[1], exponent[0]
    is_whole = is_constant & (power % 1 == 0)
    sizes = np.where(is_whole, magnitude(base), np.maximum(base, 0.0))
    unsigned = np.where(is_constant | (base[0] >= 0), _hull(sizes[:, None] ** exponent), np.nan)
    odd = np.copysign(np.abs(base) ** np.abs(power), base)
    return np.where(is_whole & (power % 2 == 1), np.where(power > 0, odd, inverse(odd)), unsigned)


def _sine(angles: Array) -> Array:
    def reaches(angle: float) -> Mask:
        turns = (angles - angle) / (2 * np.pi)
        return np.asarray(np.ceil(turns[0]) <= turns[1])

    low, high = np.sort(np.sin(angles), axis=0)
    return np.array(
        [np.where(reaches(-np.pi / 2), -1.0, low), np.where(reaches(np.pi / 2), 1.0, high)]
    )


def _times(first: Array, second: Array) -> Array:
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def _hull(corners: Array) -> Array:
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])

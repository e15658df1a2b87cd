"""Interval arithmetic on a tape, but for rounding errors. An undefined value counts as none."""

import numpy as np

from .implied_bounds import Bounds, implied_bounds
from .program import Program
from .tape import Array, Layer, Tape
from .tape.operations import Trait, rule_of


@np.errstate(all="ignore")
def intervals(tape: Tape, bounds: Bounds) -> Bounds:
    """For each node, limits that hold wherever the variables are within their bounds."""
    ends = np.empty((2, tape.nodes))
    leaves = np.hstack([bounds, [tape.constants] * 2])
    ends[:, : leaves.shape[1]] = leaves
    for layer in tape.layers:
        own = _of_layer(layer, *(ends[:, operand] for operand in layer.operands))
        ends[:, layer.start : layer.stop] = np.where(np.isnan(own), [[-np.inf], [np.inf]], own)
    return Bounds(*ends)


def implied_intervals(program: Program) -> Bounds:
    """Those of `switched_on`'s nodes, within the bounds that the steady linear rows imply."""
    bounds = Bounds(program.x_lower, program.x_upper)
    if program.has_cheap_jacobian:
        bounds = Bounds(*implied_bounds(program, *bounds))
    return intervals(program.switched_on.tape, bounds)


def _of_layer(layer: Layer, first: Array, *others: Array) -> Array:
    """Each argument, and the answer, has the lower ends and then the upper ones. NaN is unknown."""
    operation = layer.operation
    if operation == "sum":
        terms = np.sort(_times(layer.coefficients, first), axis=0)
        return np.asarray(np.add.reduceat(terms, layer.offsets, axis=1))
    evaluate = rule_of(operation).evaluate
    if operation == "mul":
        return _hull(_times(first[:, None], others[0]))
    if operation == "div":
        has_sign = (others[0][0] > 0) | (others[0][1] < 0)
        return np.where(has_sign, _hull(_times(first[:, None], 1 / others[0])), np.nan)
    if operation == "pow":  # it is monotone in each operand, if the base is not negative
        return np.where(first[0] >= 0, _hull(evaluate(first[:, None], others[0])), np.nan)
    if layer.has(Trait.COMPARISON):
        return np.zeros_like(first) + np.array([[0.0], [1.0]])
    if layer.has(Trait.VALLEY):
        return _hull(evaluate(np.array([[*first, np.clip(0.0, *first)]])))
    if layer.has(Trait.INCREASING):
        return np.asarray(evaluate(first))
    return np.full_like(first, np.nan)


def _times(first: Array, second: Array) -> Array:
    return np.where((first == 0) | (second == 0), 0.0, first * second)


def _hull(corners: Array) -> Array:
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])

"""The rows that say nothing once some variables are fixed, or only what another row says."""

from dataclasses import replace

import numpy as np

from ...program import Array, Mask, Program
from ...program.implied_bounds import CLOSED_RANGE, Bounds, LinearRows
from ...program.intervals import intervals, may_be_undefined
from ...program.tape import Tape
from ...program.tape.pruning import Pruning

_PARALLEL_DIGITS = 11  # rows are parallel if their probes' ratios agree to this many decimals


def can_be_violated(linear: LinearRows, bounds: Bounds) -> Mask:
    count = len(linear.lower)
    least, most = (np.bincount(linear.rows, terms, count) for terms in linear.terms(*bounds))
    has_several = np.bincount(linear.rows, minlength=count) > 1
    return np.asarray(has_several & ((least < linear.lower) | (most > linear.upper)))


def merged(program: Program, linear: LinearRows, chosen: Mask) -> tuple[Program, Mask]:
    """Of chosen rows that are multiples of each other, one takes the limits of all, and is left."""
    probes = np.random.default_rng(0).uniform(1, 2, (2, program.variables))
    parts = [
        np.bincount(linear.rows, linear.slopes * p[linear.columns], len(chosen)) for p in probes
    ]
    return _merged(program, Bounds(linear.lower, linear.upper), np.array(parts), chosen)


def needed_curves(program: Program, pruning: Pruning, is_curved: Mask) -> tuple[Program, Mask]:
    """The same for the nonlinear rows, less those that a big-M has switched off."""
    if (program.lower == program.upper)[is_curved].all():
        return program, is_curved
    tape, nodes = pruning.tape(program.outputs[1:], np.arange(program.variables))
    ranges = intervals(tape, Bounds(program.x_lower, program.x_upper))
    least, most = (ends[nodes] for ends in ranges)
    hair = CLOSED_RANGE * program.row_unit
    is_off = (least >= program.lower - hair) & (most <= program.upper + hair)
    is_off &= ~may_be_undefined(tape, ranges)[nodes]  # such a row keeps a solve in its domain
    constants = tape.constant_terms()[nodes]
    limits = Bounds(program.lower - constants, program.upper - constants)
    return _merged(program, limits, _at_probes(tape)[:, nodes], is_curved & ~is_off)


def _at_probes(tape: Tape) -> Array:
    """The sums less their constants, at two sets of random values for all other nodes."""
    values = np.random.default_rng(0).uniform(1, 2, (2, tape.nodes))
    values[:, tape.variables : tape.variables + len(tape.constants)] = 0.0
    for layer in (each for each in tape.layers if each.operation == "sum"):
        terms = layer.coefficients * values[:, layer.sources]
        values[:, layer.start : layer.stop] = np.add.reduceat(terms, layer.offsets, axis=1)
    return values


@np.errstate(all="ignore")
def _merged(program: Program, limits: Bounds, probed: Array, chosen: Mask) -> tuple[Program, Mask]:
    """Two big-M rows often make one equality. `limits` and `probed` leave the constants out."""
    constants = np.where(
        np.isfinite(program.lower), program.lower - limits.lower, program.upper - limits.upper
    )
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(np.abs(constants[rows]), kind="stable")]  # an M would round the limits
    first, second = probed[:, rows]
    keys = (second / first).round(_PARALLEL_DIGITS)
    _, leaders, groups = np.unique(keys, return_index=True, return_inverse=True, equal_nan=False)
    ends = np.array(limits)[:, rows] * (first[leaders][groups] / first)
    low, high = limits.lower.copy(), limits.upper.copy()
    np.fmax.at(low, rows[leaders][groups], ends.min(axis=0))
    np.fmin.at(high, rows[leaders][groups], ends.max(axis=0))
    lower = np.where(low > limits.lower, low + constants, program.lower)
    upper = np.where(high < limits.upper, high + constants, program.upper)
    is_closed = chosen & (upper - lower < CLOSED_RANGE * program.row_unit)
    is_left = np.isin(np.arange(len(chosen)), rows[leaders])
    return replace(program, lower=np.where(is_closed, upper, lower), upper=upper), is_left

"""All the values that the integer variables can take together, if those are few."""

import itertools

import numpy as np

from ....program import Array, Program
from ...policy import Policy

_SCREENED_ASSIGNMENTS = 4100  # the most assignments that are listed
PLAIN_MISS = 1e-4  # a point that violates a scaled row by this much has plainly missed it
_FEW_ASSIGNMENTS = 200  # if no more than this many meet their own rows, all are tried


def few_assignments(program: Program) -> Array:
    """A row for each one that meets the rows on integer variables alone. Or else, no rows.

    Without continuous variables their values are known, and only the best are given.
    """
    integers = list(program.integers)
    lower, upper = program.x_lower[integers], program.x_upper[integers]
    none = np.empty((0, len(integers)))
    are_many = np.log(upper - lower + 1).sum() > np.log(_SCREENED_ASSIGNMENTS)
    if are_many or not (policy := Policy(program)).lists_assignments:
        return none
    assignments = np.array(list(itertools.product(*map(np.arange, lower, upper + 1)))) + 0.0
    points = np.zeros((len(assignments), program.variables))
    points[:, integers] = assignments
    is_continuous = np.zeros(program.tape.nodes, dtype=bool)
    is_continuous[: program.variables] = ~program.is_integer
    is_open = program.tape.above(is_continuous)[program.outputs[1:]]
    f, rows = program.algebra.evaluate(points)
    misses = np.maximum(program.lower - rows, rows - program.upper) * program.row_factor
    kept = np.flatnonzero(~(misses[:, ~is_open] > PLAIN_MISS).any(axis=1))
    if program.is_integer.all() and policy.screens_freely:
        values = np.where(np.isnan(rows).any(axis=1), np.nan, f)
        kept = kept[np.argsort(values[kept], kind="stable")[:_FEW_ASSIGNMENTS]]
    return assignments[kept] if len(kept) <= _FEW_ASSIGNMENTS else none

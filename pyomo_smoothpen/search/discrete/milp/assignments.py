"""All the values that the integer variables can take together, if those are few."""

import numpy as np

from ....program import Array, Indices, Program
from ...sizes import is_costly

_SCREENED_ASSIGNMENTS = 4100  # the most assignments that are listed, and are screened at once
_SCREENED_NODES = 1e7  # with no continuous variable, more may be, up to this many nodes in all
PLAIN_MISS = 1e-4  # a point that violates a scaled row by this much has plainly missed it
_FEW_ASSIGNMENTS = 200  # if no more than this many meet their own rows, all are tried


def few_assignments(program: Program) -> Array:
    """A row for each one that meets the rows on integer variables alone. Or else, no rows.

    Without continuous variables their values are known, and only the best are given.
    """
    none = np.empty((0, len(program.integers)))
    are_known = bool(program.is_integer.all()) and not program.sites
    nodes = _SCREENED_NODES if are_known and not program.is_linear else 0
    most = max(_SCREENED_ASSIGNMENTS, nodes / program.tape.nodes)
    counts = (program.x_upper - program.x_lower + 1)[program.is_integer]
    if np.log(counts).sum() > np.log(most) or is_costly(program):
        return none
    total = int(counts.prod())
    blocks = np.split(np.arange(total), range(_SCREENED_ASSIGNMENTS, total, _SCREENED_ASSIGNMENTS))
    kept = np.concatenate([_screened(program, block, are_known) for block in blocks])
    if len(blocks) > 1:
        kept = _screened(program, kept, are_known)
    return _numbered(program, kept) if is_table(program) or len(kept) <= _FEW_ASSIGNMENTS else none


def is_table(program: Program) -> bool:
    """Whether it calls Python functions of integer variables alone, so each point costs a call."""
    return bool(program.sites) and bool(program.is_integer.all())


def _numbered(program: Program, numbers: Indices) -> Array:
    """The assignments that have these places in the list of all."""
    lower, upper = program.x_lower[program.is_integer], program.x_upper[program.is_integer]
    counts = (upper - lower + 1).astype(int)
    strides = np.r_[np.cumprod(counts[:0:-1])[::-1], 1].astype(int)
    return np.asarray(lower + numbers[:, None] // strides % counts)


def _screened(program: Program, numbers: Indices, are_known: bool) -> Indices:
    points = np.zeros((len(numbers), program.variables))
    points[:, program.is_integer] = _numbered(program, numbers)
    is_continuous = np.zeros(program.tape.nodes, dtype=bool)
    is_continuous[: program.variables] = ~program.is_integer
    is_open = program.tape.above(is_continuous)[program.outputs[1:]]
    f, rows = program.algebra.evaluate(points)
    misses = np.maximum(program.lower - rows, rows - program.upper) * program.row_factor
    kept = np.flatnonzero(~(misses[:, ~is_open] > PLAIN_MISS).any(axis=1))
    if are_known:
        values = np.where(np.isnan(rows).any(axis=1), np.nan, f)
        kept = kept[np.argsort(values[kept], kind="stable")[:_FEW_ASSIGNMENTS]]
    return numbers[kept]

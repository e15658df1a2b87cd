"""What the bounds and constraints imply: where to sample, and whether f can fall for ever."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt

from ...budget import Budget
from ...model.rebuild import Rebuilt, finite_or_none
from ...program import Array, Indices, Mask, Program
from ...program.implied_bounds import TIGHTENING_GAIN, implied_bounds
from ...program.monotony import signs_of
from ...streams import without_pyomo_log
from ..sizes import is_heavy

_TIGHTENING_SWEEPS = 3  # the most sweeps over the nonlinear rows
_WIDE_RANGE = 1e3  # in its units: nonlinear rows tighten only a variable with a wider range
_ROWS_PER_WIDE_VARIABLE = 3  # how many nonlinear rows may tighten one variable
_MOST_TIGHTENING_ROWS = 150  # how many nonlinear rows may tighten the box
_TIGHTENING_NODES = 20_000  # on a tape with more nodes, no nonlinear row tightens the box
_TIGHTENING_ROW_NODES = 5_000  # a row with more nodes does not tighten the box


def tightened_box(program: Program, budget: Budget) -> tuple[Array, Array]:
    """Bounds that every feasible point obeys. They guide sampling, and never bind a solve."""
    lower, upper = program.x_lower, program.x_upper
    if is_heavy(program) or not program.has_cheap_jacobian:
        return lower, upper
    lower, upper = implied_bounds(program, lower, upper)
    rows = _promising_rows(program, (upper - lower) * program.x_factor > _WIDE_RANGE)
    if not (len(rows) and _is_tractable(program)):
        return lower, upper
    low, high = _bounds_of(_tightened(program, lower, upper, rows, budget)) / program.x_factor
    low, high = np.fmax(lower, low), np.fmin(upper, high)
    sound = low <= high
    return implied_bounds(program, np.where(sound, low, lower), np.where(sound, high, upper))


def _promising_rows(program: Program, is_wide: Mask) -> Indices:
    """Pyomo takes a millisecond a row, so it gets a few nonlinear ones for each wide variable."""
    jacobian = program.derivatives
    is_curved = np.r_[False, ~program.is_linear_row]
    chosen = is_curved[jacobian.rows] & is_wide[jacobian.columns]
    rows, columns = jacobian.rows[chosen] - 1, jacobian.columns[chosen]
    order = np.lexsort((np.bincount(rows)[rows], columns))  # first those with few such variables
    ranks = np.arange(len(order)) - np.searchsorted(columns[order], columns[order])
    rows = np.unique(rows[order][ranks < _ROWS_PER_WIDE_VARIABLE])
    return rows[:_MOST_TIGHTENING_ROWS]


def is_bounded_below(program: Program, budget: Budget) -> bool:
    """Whether interval arithmetic proves that f has a least value over the feasible set."""
    if signs_of(program)[program.outputs[0]] > 0:
        return True
    if not _is_tractable(program):
        return False
    rows = np.flatnonzero(~program.is_constant)
    scratch = _tightened(program, program.x_lower, program.x_upper, rows, budget)
    try:
        with without_pyomo_log(), np.errstate(all="ignore"):
            return compute_bounds_on_expr(scratch.objective)[0] is not None
    except Exception:  # an overflow, or an operation that it does not know
        return False


def _is_tractable(program: Program) -> bool:
    return program.tape.nodes <= _TIGHTENING_NODES and not program.tape.is_opaque


def _tightened(
    program: Program, lower: Array, upper: Array, chosen: Indices, budget: Budget
) -> Rebuilt:
    """A scratch model in the scaled variables and rows, since Pyomo's tolerances are absolute."""
    scratch = Rebuilt(program, program.x_factor)
    scratch.set_bounds(lower * program.x_factor, upper * program.x_factor)
    rows = scratch.model.rows = pyo.ConstraintList()
    sizes = program.tape.tree_sizes[program.outputs[1:]]
    for i in chosen[sizes[chosen] <= _TIGHTENING_ROW_NODES]:
        factor = float(program.row_factor[i])
        low, high = (finite_or_none(factor * ends[i]) for ends in (program.lower, program.upper))
        if low is not None or high is not None:
            rows.add((low, factor * scratch.rows[i], high))
    usable = list(rows.values())
    with without_pyomo_log(), np.errstate(all="ignore"):
        widths = np.diff(_bounds_of(scratch), axis=0)
        for _ in range(_TIGHTENING_SWEEPS):
            usable = [row for row in reversed(usable) if not budget.spent and _tightens(row)]
            widths, before = np.diff(_bounds_of(scratch), axis=0), widths
            if not (widths < TIGHTENING_GAIN * before).any():
                break
    return scratch


def _bounds_of(scratch: Rebuilt) -> Array:
    bounds = np.array([x.bounds for x in scratch.model.x.values()], dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds)


def _tightens(row: object) -> bool:
    try:
        fbbt(row)
    except Exception:  # it meets an operation it does not know, or a row that cannot hold
        return False
    return True

"""Where to sample: the model's bounds, tightened by its constraints."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import fbbt

from ..budget import Budget
from ..problem.program import Program
from ..problem.rebuild import Rebuilt, finite_or_none
from ..problem.tape import Array
from ..quiet import without_pyomo_log

_SWEEPS = 3
_MOST_NODES = 20_000
_LARGEST_ROW = 5_000


def tightened_box(program: Program, budget: Budget) -> tuple[Array, Array]:
    """Bounds that every feasible point obeys. They guide sampling, and never bind a solve."""
    lower, upper = program.x_lower, program.x_upper
    if program.tape.nodes > _MOST_NODES or program.tape.externals:
        return lower, upper
    scratch = Rebuilt(program)
    scratch.set_bounds(lower, upper)
    rows = scratch.model.rows = pyo.ConstraintList()
    sizes = program.tape.tree_sizes[program.outputs[1:]]
    for i in np.flatnonzero(~program.is_constant & (sizes <= _LARGEST_ROW)):
        low, high = finite_or_none(program.lower[i]), finite_or_none(program.upper[i])
        if low is not None or high is not None:
            rows.add((low, scratch.rows[i], high))
    usable = list(rows.values())
    with without_pyomo_log(), np.errstate(all="ignore"):
        for _ in range(_SWEEPS):
            usable = [row for row in reversed(usable) if not budget.spent and _tightens(row)]
            bounds = np.array([x.bounds for x in scratch.model.x.values()], dtype=float)
            before = upper - lower
            lower, upper = np.fmax(lower, bounds[:, 0]), np.fmin(upper, bounds[:, 1])
            if not (upper - lower < 0.9 * before).any():
                break
    sound = lower <= upper
    return np.where(sound, lower, program.x_lower), np.where(sound, upper, program.x_upper)


def _tightens(row: object) -> bool:
    try:
        fbbt(row)
    except Exception:  # it meets an operation it does not know, or a row that cannot hold
        return False
    return True

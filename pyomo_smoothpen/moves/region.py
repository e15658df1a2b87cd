"""Where to sample: the model's bounds, tightened by its constraints."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import fbbt

from .. import tuning
from ..budget import Budget
from ..model.rebuild import Rebuilt, finite_or_none
from ..program.program import Program
from ..program.tape import Array
from ..quiet import without_pyomo_log


def tightened_box(program: Program, budget: Budget) -> tuple[Array, Array]:
    """Bounds that every feasible point obeys. They guide sampling, and never bind a solve."""
    lower, upper = program.x_lower, program.x_upper
    if program.tape.nodes > tuning.TIGHTENING_NODES or program.tape.externals:
        return lower, upper
    scratch = Rebuilt(program)
    scratch.set_bounds(lower, upper)
    rows = scratch.model.rows = pyo.ConstraintList()
    sizes = program.tape.tree_sizes[program.outputs[1:]]
    for i in np.flatnonzero(~program.is_constant & (sizes <= tuning.TIGHTENING_ROW_NODES)):
        low, high = finite_or_none(program.lower[i]), finite_or_none(program.upper[i])
        if low is not None or high is not None:
            rows.add((low, scratch.rows[i], high))
    usable = list(rows.values())
    with without_pyomo_log(), np.errstate(all="ignore"):
        for _ in range(tuning.TIGHTENING_SWEEPS):
            usable = [row for row in reversed(usable) if not budget.spent and _tightens(row)]
            bounds = np.array([x.bounds for x in scratch.model.x.values()], dtype=float)
            before = upper - lower
            lower, upper = np.fmax(lower, bounds[:, 0]), np.fmin(upper, bounds[:, 1])
            if not (upper - lower < tuning.TIGHTENING_GAIN * before).any():
                break
    sound = lower <= upper
    return np.where(sound, lower, program.x_lower), np.where(sound, upper, program.x_upper)


def _tightens(row: object) -> bool:
    try:
        fbbt(row)
    except Exception:  # it meets an operation it does not know, or a row that cannot hold
        return False
    return True

"""What the bounds and constraints imply: where to sample, and whether f can fall for ever."""

import math
from dataclasses import replace
from sys import float_info

import numpy as np

from ...program import Program
from ...program.implied_bounds import Bounds, implied_bounds
from ...program.intervals import intervals
from ...program.tightening import Tightening, sweeping_work
from ..sizes import is_heavy

_WIDE_RANGE = 1e3  # in its units: nonlinear rows tighten the box only if a variable's is wider
_RUNAWAY = 1e8  # in its units: only rows that contradict each other push a range this far out
_MOST_WORK = 1e5  # in nodes: nonlinear rows tighten nothing if one sweep takes more


def tightened_box(program: Program) -> Bounds:
    """Bounds that every feasible point obeys. They guide sampling, and never bind a solve."""
    box = Bounds(program.x_lower, program.x_upper)
    if is_heavy(program) or not program.has_cheap_jacobian:
        return box
    box = Bounds(*implied_bounds(program, *box))
    is_wide = (box.upper - box.lower) * program.x_factor > _WIDE_RANGE
    if program.is_linear_row.all() or not is_wide.any():
        return box
    tight = Bounds(*(ends[: program.variables] for ends in _ranges(program, box)))
    moved = np.abs(np.clip(0.0, *tight) - np.clip(0.0, *box)) * program.x_factor
    return box if (moved > _RUNAWAY).any() else tight


def is_bounded_below(program: Program) -> bool:
    """Whether interval arithmetic proves that f has a least value over the feasible set."""
    on, lower = (
        program.switched_on,
        _ranges(program, Bounds(program.x_lower, program.x_upper)).lower,
    )
    # A range ends at the logarithm of the least float, where the function itself does not end.
    logs = (each for each in on.tape.layers if each.operation in ("log", "log10"))
    has_pole = any((lower[each.operands[0]] <= float_info.min).any() for each in logs)
    least = lower[on.outputs[0]]
    return bool(least >= 0 or (np.isfinite(least) and not has_pole))


def _ranges(program: Program, box: Bounds) -> Bounds:
    if sweeping_work(program.tape) > _MOST_WORK:
        return intervals(program.switched_on.tape, box)
    within = replace(program, x_lower=box.lower, x_upper=box.upper)
    return Tightening(within, math.inf, lambda: None).ranges

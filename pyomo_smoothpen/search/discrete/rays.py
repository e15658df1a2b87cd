"""The test for an objective that falls for ever as integer variables grow."""

import numpy as np

from ...program import Array, Candidate
from ...program.projection import made_exact
from ..local import End, LocalSearch, Workspace, probed
from ..local.unboundedness import (
    FAR,
    PROBE_GROWTH,
    beyond_data,
    holds_exactly,
    is_open,
    keeps_falling,
)
from ..starts.region import is_bounded_below
from .completion import completion, nested
from .fixing import with_pinned

_LARGEST_WHOLE = 1e15  # floats still tell whole numbers apart here


def falls_for_ever(local: LocalSearch, end: Candidate) -> bool:
    """Only a new incumbent can show that."""
    known = local.plan.known
    if not local.is_feasible(end) or (known and end.f >= known[0].f):
        return False
    return _falls_beyond(local, end) or (
        bool(known) and _falls_along(local, end, end.x - known[0].x)
    )


def _falls_beyond(local: LocalSearch, end: Candidate) -> bool:
    """So far out that a step of 1 is next to nothing, integer variables count as continuous."""
    program, x = local.program, end.x
    is_far = program.is_integer & is_open(program, x) & (np.abs(x) > FAR)
    if not is_far.any():
        return False
    loosened = with_pinned(program, program.is_integer & ~is_far, x)
    inner = nested(local, Workspace(loosened, local.workspace.engine), x, known=())
    status = probed(inner, End(end, "diverged")).status
    local.tally.absorb(inner.tally)
    return status == "unbounded"


def _falls_along(local: LocalSearch, end: Candidate, step: Array) -> bool:
    """Whole multiples of the step to the end keep whole values whole, and linear equalities met."""
    program = local.program
    step = step * is_open(program, step)
    if not step[program.is_integer].any():
        return False
    values, reach, length = [end.f], 0.0, np.abs(step[program.is_integer]).max()
    times = PROBE_GROWTH
    while times * length < _LARGEST_WHOLE and not local.budget.spent:
        point = made_exact(program, completion(local, end.x + times * step).point, local.budget)
        if not (holds_exactly(point) and point.f < values[-1]):
            break
        values, reach, times = [*values, point.f], times * length, times * PROBE_GROWTH
    is_far = reach > max(FAR, beyond_data(program))
    falls = is_far and keeps_falling(program, values[1:])
    return falls and not is_bounded_below(program)

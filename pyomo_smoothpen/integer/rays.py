"""The test for an objective that falls for ever as integer variables grow."""

import numpy as np

from .. import tuning
from ..moves.region import is_bounded_below
from ..moves.unboundedness import beyond_data, keeps_falling
from .integer_search import IntegerSearch


def follow_ray(search: IntegerSearch) -> None:
    """Go on the way that a new best point has come, and set the status to "unbounded" if it is so.

    Whole multiples of that step keep whole values whole, and linear equalities met.
    """
    local, program = search.local, search.program
    end, known = local.report.end, local.plan.known
    if end is None or not known or not local.is_feasible(end) or end.f >= known[0].f:
        return
    step = end.x - known[0].x
    step *= np.isinf(np.where(step > 0, program.x_upper, program.x_lower))
    if not step[program.is_integer].any():
        return
    values, reach, length = [end.f], 0.0, np.abs(step[program.is_integer]).max()
    times = tuning.PROBE_GROWTH
    while times * length < tuning.LARGEST_WHOLE and not local.budget.spent:
        point, _, _ = search.completion(end.x + times * step)
        if not (local.is_feasible(point) and point.f < values[-1]):
            break
        values, reach, times = [*values, point.f], times * length, times * tuning.PROBE_GROWTH
    is_far = reach > max(tuning.FAR, beyond_data(program))
    falls = is_far and keeps_falling(values[1:], program.objective_unit)
    if falls and not is_bounded_below(program, local.budget):
        local.report.status = "unbounded"

"""The test for unboundedness: after a run towards infinity, does f keep falling as a box grows?"""

from dataclasses import replace

import numpy as np

from .. import tuning
from ..program.candidate import Candidate
from ..program.tape import Array, Mask
from . import subproblems
from .local_search import LocalSearch


def probe(local: LocalSearch) -> None:
    """Set the report's status to "unbounded" if it is so. Drop an end that merely diverged."""
    program, report = local.program, local.report
    end, status = report.end, report.status
    if end is None or status in ("stopped", "known", "infeasible"):
        return
    x = end.x
    open_ended = np.isinf(np.where(x > 0, program.x_upper, program.x_lower))
    reach = float(np.abs(x)[open_ended].max(initial=0.0))
    is_news = all(program.value_gap(end.f, old.f) < -tuning.FAR_GAIN for old in local.plan.known)
    if end.f < -tuning.POLE and end.violation <= local.tolerance:
        status = "unbounded"
    elif status == "diverged" or (reach > tuning.FAR and is_news):
        ran_away = status == "diverged" or reach > tuning.FAR**2
        if _keeps_falling(local, x, open_ended, reach, tuning.FAR if ran_away else reach):
            status = "unbounded"
    report.status, report.end = status, None if status == "diverged" else end


def _keeps_falling(
    local: LocalSearch, x: Array, open_ended: Mask, reach: float, smallest: float
) -> bool:
    program, values = local.program, []
    for radius in (growth * smallest for growth in tuning.PROBE_BOXES):
        start = np.where(open_ended & (reach > 0), x * (radius / max(reach, 1.0)), x)
        scales = local.scales_near(start)
        direct = subproblems.direct(program, start, "warm", tuning.PROBE_ITERATIONS, scales)
        boxed = subproblems.boxed(direct, radius)
        boxed = replace(boxed, objective_factor=max(1.0, radius / scales.objective))
        point = Candidate.at(program, local.solve("probe", boxed).x)
        if point.violation > local.tolerance + tuning.PROBE_ROUNDING * radius:
            return False
        if np.abs(point.x).max() < tuning.PROBE_REACH * radius:
            return False
        values.append(point.f)
    first, second = -np.diff(values)
    falls = first > tuning.PROBE_FALL * max(1.0, abs(values[0]))
    return bool(falls and second > tuning.PROBE_PERSISTENCE * first)

"""The test for unboundedness. It takes evidence that f falls for ever, and no proof against."""

from dataclasses import replace

import numpy as np

from ...program import Array, Candidate, Mask, Program
from ...program.projection import EXACT, made_exact
from ..starts.region import is_bounded_below
from . import subproblems
from .local_search import LocalSearch
from .plan import End, Report

_POLE = 1e30  # in its units, an objective this low is looked into
_POLE_DISTANCE = 1e-4  # in its units, a variable this small may be running into a pole at 0
_RAY_GROWTH = 1.1  # the factor of each step along a ray
_RAY_STEPS = 500  # the most steps along a ray
_ABYSS = 1e250  # an objective this low has reached the end of floating point
FAR = 1e7  # in the variables' units: a new incumbent this far out is probed, from this box on
_FAR_GAIN = 1e-4  # a point far out is probed only if it gains this share of f
_HORIZON = 1e20  # no box of a probe is larger
PROBE_GROWTH = 100  # the factor from one box of a probe to the next
_PROBE_ITERATIONS = 200
_PROBE_REACH = 0.9  # in radii: a point that stays nearer has found a minimum
_PROBE_FALL = 1e-6  # the least relative fall of f from the first box to the second
_PROBE_PERSISTENCE = 0.97  # the least share of each fall of f that the next must have


def probed(local: LocalSearch, end: End) -> Report:
    """The end as a report, with the status "unbounded" if it is so, and no point if it diverged."""
    program, point, status = local.program, end.point, end.status
    if status in ("stopped", "known", "infeasible", "unpromising") or not local.plan.probes:
        return Report(*end)
    open_ended = is_open(program, point.x)
    reach = subproblems.size_of(point.x * open_ended, program.x_factor)
    is_news = all(program.value_gap(point.f, old.f) < -_FAR_GAIN for old in local.plan.known)
    is_abyss = point.f < -_POLE * program.objective_unit and local.is_feasible(point)
    is_far = reach > 0 and (status == "diverged" or (reach > FAR and is_news))
    if (is_abyss or is_far) and not is_bounded_below(program):
        if is_abyss and (_is_at_pole(local, point) or _overflows(local, point, open_ended)):
            status = "unbounded"
        elif is_far:
            falls, minimum = _follow_outwards(local, point.x, open_ended)
            status = "unbounded" if falls else status
            if minimum is not None and (minimum.f < point.f or not local.is_feasible(point)):
                point, status = minimum, "converged"
    return Report(None if status == "diverged" else point, status, end.iterations, end.fault)


def holds_exactly(point: Candidate) -> bool:
    """Far out, a row that has levelled off may be missed by less than any tolerance."""
    return point.infeasibility <= EXACT


def is_open(program: Program, direction: Array) -> Mask:
    return np.asarray(np.isinf(np.where(direction > 0, program.x_upper, program.x_lower)))


def _is_at_pole(local: LocalSearch, end: Candidate) -> bool:
    """Whether f is undefined, and all rows hold, once the variables that are all but 0 are 0."""
    program = local.program
    x = program.clip(end.x * (np.abs(end.x * program.x_factor) > _POLE_DISTANCE))
    limit = Candidate.at(program, x)
    return not np.isfinite(limit.f) and not (limit.infeasibilities > local.tolerance).any()


def _overflows(local: LocalSearch, end: Candidate, open_ended: Mask) -> bool:
    """Whether f falls along the ray through the end, at feasible points, until floats run out."""
    last = end
    for _ in range(_RAY_STEPS):
        point = Candidate.at(local.program, np.where(open_ended, _RAY_GROWTH, 1.0) * last.x)
        if not (holds_exactly(point) and point.f < last.f):
            break
        last = point
    return last.f < -_ABYSS


def _follow_outwards(
    local: LocalSearch, x: Array, open_ended: Mask
) -> tuple[bool, Candidate | None]:
    """Minimise f in growing boxes. Returns whether it kept falling, or else any minimum found."""
    program = local.program
    values: list[float] = []
    radius = FAR
    while radius <= _HORIZON:
        stretch = radius / max(subproblems.size_of(x * open_ended, program.x_factor), 1.0)
        point = _minimum_in_box(local, np.where(open_ended, stretch, 1.0) * x, radius)
        reach = subproblems.size_of(point.x * open_ended, program.x_factor)
        if not reach > _PROBE_REACH * radius:
            return False, point if point.converged and local.is_feasible(point) else None
        if not holds_exactly(point):
            is_beyond = np.abs(x * open_ended).max() > beyond_data(program)
            return is_beyond and keeps_falling(program, values), None
        x, values, radius = point.x, [*values, point.f], radius * PROBE_GROWTH
    return keeps_falling(program, values), None


def _minimum_in_box(local: LocalSearch, start: Array, radius: float) -> Candidate:
    program, scales = local.program, local.scales_near(start)
    direct = subproblems.direct(program, start, "warm", _PROBE_ITERATIONS)
    boxed = replace(
        subproblems.boxed(direct, radius),
        objective_factor=1 / scales.objective,
        row_factor=1 / scales.rows,
        x_factor=subproblems.x_factor_near(program, start),
    )
    outcome = local.solve("probe", boxed)
    point = Candidate.at(program, outcome.x, outcome.status == "converged", outcome.multipliers)
    return made_exact(program, point, local.budget)


def beyond_data(program: Program) -> float:
    """Beyond every number in the model, a solver's failure no longer hides a constraint."""
    data = np.abs(np.r_[program.lower, program.upper, program.tape.constant_terms()])
    return float(PROBE_GROWTH * data[np.isfinite(data)].max(initial=1.0))


def keeps_falling(program: Program, values: list[float]) -> bool:
    """Whether each box gained about as much as the one before, or more."""
    gains = -np.diff(values)
    if len(gains) < 2 or not gains[0] > _PROBE_FALL * program.size_of(values[0]):
        return False
    return bool((gains[1:] > _PROBE_PERSISTENCE * gains[:-1]).all())

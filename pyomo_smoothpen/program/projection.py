"""Newton steps of least length, onto the constraints."""

from dataclasses import replace

import numpy as np

from ..budget import Budget
from .candidate import PROGRESS, Candidate, distances
from .least_norm import Linearisation
from .program import Program
from .tape import Array, Mask

ALMOST_FEASIBLE = 1e-2  # in scaled units: a failed solve that ends this close is mended
EXACT = 1e-13  # a smaller infeasibility is as good as none, once f has stopped moving
_STEPS = 40  # Newton's method needs this many where a constraint's slope vanishes
_IDLE_SHARE = 0.7  # a step that leaves more of the infeasibility is idle
_PATIENCE = 3  # this many idle steps in a row end the attempt
_SUCCESS_SHARE = 0.1  # an attempt that leaves more of the infeasibility is dropped
_BOUND_PASSES = 3  # how often a step is redone without the variables that hit a bound
_PROJECTED_PLACE = 1e-2  # an optimum that moves further is no longer known to be one
_LEAST_ROOM = 1e-8  # in its size: what a variable at its bound is taken to have


def is_almost_feasible(program: Program, point: Candidate) -> bool:
    scaled = program.violations(point.rows) * program.row_factor
    return bool(np.isfinite(point.f) and scaled.max(initial=0.0) < ALMOST_FEASIBLE)


def made_exact(program: Program, point: Candidate, budget: Budget | None = None) -> Candidate:
    """The point, without the violations that a solver's tolerances left it.

    That gives back any objective that they bought. An optimum stays one if it hardly moves.
    """
    exact = projected(program, point, budget=budget)
    if exact.infeasibility > _SUCCESS_SHARE * point.infeasibility:
        return point
    if distances(program, point.x, exact.x[None])[0] > _PROJECTED_PLACE:
        return exact
    return replace(exact, converged=point.converged, multipliers=point.multipliers)


def projected(
    program: Program, point: Candidate, ignored: Mask | None = None, budget: Budget | None = None
) -> Candidate:
    """The least infeasible point on the way. It is unconverged, unless it is `point` itself."""
    if not program.has_cheap_jacobian:
        return point
    counts = np.ones(len(program.lower), dtype=bool) if ignored is None else ~ignored
    held = counts & (program.lower == program.upper)
    here = best = point
    least, idle = _worst(point, counts), 0
    for _ in range(_STEPS):
        if not 0 < least < np.inf or idle == _PATIENCE or (budget and budget.spent):
            break
        wanted = np.clip(here.rows, program.lower, program.upper) - here.rows
        held |= counts & (wanted != 0)  # a row that has been mended must not be broken again
        last, here = here, Candidate.at(program, _stepped(program, here.x, held, wanted))
        worst = _worst(here, counts)
        if not np.isfinite(worst):
            break
        # Where a slope vanishes, the violation falls much faster than the infeasibility.
        has_gained = worst < _IDLE_SHARE * least or here.violation < _IDLE_SHARE * best.violation
        idle = 0 if has_gained else idle + 1
        if worst < least:
            best, least = here, worst
        if least < EXACT and abs(program.value_gap(here.f, last.f)) < PROGRESS:
            break
    return best


def _worst(point: Candidate, counts: Mask) -> float:
    if not np.isfinite(point.f):
        return np.inf
    return float(point.infeasibilities[counts].max(initial=0.0))


def _stepped(program: Program, x: Array, held: Mask, wanted: Array) -> Array:
    """x after a step that changes the held rows as wanted, to first order."""
    linear = Linearisation.at(program.derivatives, x)
    # A variable near a bound moves the less, so that the others do the work.
    room = np.minimum(x - program.x_lower, program.x_upper - x)
    size = np.abs(x) + 1 / program.x_factor
    mobility = np.sqrt(size * np.clip(room, _LEAST_ROOM * size, size))
    mobility[program.is_pinned | program.is_integer] = 0.0
    for _ in range(_BOUND_PASSES):
        aim = x + linear.step(held, wanted, mobility)
        stopped = program.clip(aim) != aim
        if not stopped.any():
            break
        moved = np.where(stopped, program.clip(aim), x)
        x, wanted, mobility = moved, wanted - linear.change(moved - x), mobility * ~stopped
    return aim

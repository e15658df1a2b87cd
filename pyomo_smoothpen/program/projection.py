"""Moving a nearly feasible point onto its constraints, by Newton steps of least length."""

from dataclasses import replace

import numpy as np

from .. import tuning
from ..budget import Budget
from .candidate import Candidate, distances
from .least_norm import Linearisation
from .program import Program
from .tape import Array, Mask


def is_almost_feasible(program: Program, point: Candidate) -> bool:
    scaled = program.violations(point.rows) * program.row_factor
    return bool(np.isfinite(point.f) and scaled.max(initial=0.0) < tuning.ALMOST_FEASIBLE)


def made_exact(program: Program, point: Candidate, budget: Budget | None = None) -> Candidate:
    """The point, without the violations that a solver's tolerances left it.

    That gives back any objective that they bought. An optimum stays one if it hardly moves.
    """
    exact = projected(program, point, budget=budget)
    if exact.infeasibility > tuning.PROJECTION_SUCCESS * point.infeasibility:
        return point
    if distances(program, point.x, exact.x[None])[0] > tuning.PROJECTED_PLACE:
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
    for _ in range(tuning.PROJECTION_STEPS):
        if (
            not 0 < least < np.inf
            or idle == tuning.PROJECTION_PATIENCE
            or (budget and budget.spent)
        ):
            break
        wanted = np.clip(here.rows, program.lower, program.upper) - here.rows
        held |= counts & (wanted != 0)  # a row that has been mended must not be broken again
        last, here = here, Candidate.at(program, _stepped(program, here.x, held, wanted))
        worst = _worst(here, counts)
        if not np.isfinite(worst):
            break
        idle = 0 if worst < tuning.PROJECTION_GAIN * least else idle + 1
        if worst < least:
            best, least = here, worst
        if least < tuning.EXACT and abs(program.value_gap(here.f, last.f)) < tuning.PROGRESS:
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
    mobility = np.sqrt(size * np.clip(room, tuning.LEAST_ROOM * size, size))
    mobility[program.is_pinned | program.is_integer] = 0.0
    for _ in range(tuning.PROJECTION_BOUND_PASSES):
        aim = x + linear.step(held, wanted, mobility)
        stopped = program.clip(aim) != aim
        if not stopped.any():
            break
        moved = np.where(stopped, program.clip(aim), x)
        x, wanted, mobility = moved, wanted - linear.change(moved - x), mobility * ~stopped
    return aim

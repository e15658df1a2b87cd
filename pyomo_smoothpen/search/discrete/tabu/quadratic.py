"""The tabu search for a quadratic merit and linear rows, where a step only updates the slopes."""

from typing import Any

import numpy as np

from ....budget import Budget
from ....compiler import can_run
from ....program import Array
from ....solvers import Outcome
from . import compiled
from .flips import Flips
from .walks import HAIR, Walk, usual_gain

_GROWTH, _DECAY = 1.02, 0.95  # it makes far more steps than the other, so weights grow more slowly
_TENURE_DECADES = (-0.7, 0.3)  # the range of log₁₀ of the longest tenure, in what choices allow
_EFFORT = 200  # the most effort of one search
_STEPS_PER_VARIABLE = 100  # the most steps of one search, for each integer variable
_EFFORT_PER_WORK = 1e-6  # of each number that a step handles
_COMPILING_SECONDS = 3.0  # what the first use after an install may take


def search(
    flips: Flips, x: Array, weight: float, rng: np.random.Generator, budget: Budget
) -> Outcome | None:
    """None if it cannot run as machine code, or there is no time to compile it."""
    if not can_run(compiled.advance, budget.remaining >= _COMPILING_SECONDS):
        return None
    walk, rooms = Walk(flips, x), flips.rooms(x)
    _, entries = flips.program.derivatives.tangents(x)
    curvatures, gradient = _curvatures(flips), walk.gradient(entries)
    slopes = np.r_[gradient, -gradient, 0.0]
    unit = usual_gain((slopes[flips.places].sum(0) + curvatures)[(rooms[flips.places] > 0).all(0)])
    table = _table(flips, curvatures, walk.effects(entries))
    at = compiled.TabuState(
        *(x, rooms, np.zeros(len(rooms)), slopes, walk.rows.copy(), walk.lower, walk.upper),
        *(np.full(len(walk.rows), weight * unit), x.copy(), np.array([0.0, np.inf])),
    )
    count, effort, tenures = 0, walk.effort, _tenures(flips, rng)
    while count < len(tenures) and effort < _EFFORT and not budget.spent:
        count, work = compiled.advance(table, at, tenures, count, HAIR * unit, _GROWTH, _DECAY)
        effort += _EFFORT_PER_WORK * work
    end = at.best_x if np.isfinite(at.merits[1]) else x
    return Outcome(end, "iterations", count, effort=effort)


def _curvatures(flips: Flips) -> Array:
    ((i, j), (a, b)), hessian = flips.steps, flips.hessian
    return np.asarray((a * a * hessian[i, i] + b * b * hessian[j, j]) / 2 + a * b * hessian[i, j])


def _table(flips: Flips, curvatures: Array, effects: Any) -> compiled.FlipTable:
    first, second = flips.places
    order = np.argsort(second, kind="stable")
    starts = np.searchsorted(second[order], np.arange(2 * flips.program.variables + 2))
    matrices = (
        compiled.SparseRows(each.indptr.astype(np.intp), each.indices.astype(np.intp), each.data)
        for each in (effects[order], flips.hessian)
    )
    return compiled.FlipTable(starts, first[order], curvatures[order], *matrices)


def _tenures(flips: Flips, rng: np.random.Generator) -> Array:
    """One for each step. Where equalities choose one of several, only so many variables are on."""
    integers = len(flips.program.integers)
    choices = int((flips.lower == flips.upper).sum()) or integers
    longest = 3 + 10 ** rng.uniform(*_TENURE_DECADES) * choices**0.75
    return rng.uniform(1, longest, _STEPS_PER_VARIABLE * integers)

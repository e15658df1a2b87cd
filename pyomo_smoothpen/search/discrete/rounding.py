"""The moves that begin with the relaxation."""

import numpy as np

from ...program import Array, Candidate
from ...program.implied_bounds import Bounds
from ..heuristic import Heuristic
from ..local import Task, Tier
from ..opening.users_starts import ModelValues, from_model
from ..planner import Planner
from .integer_search import IntegerMove, IntegerSearch, lifting_of
from .mending import mended
from .milp_moves import Follow, tangent_choices
from .tabu_moves import is_at_home, leads

NEARLY_WHOLE = 1e-3  # a value of a relaxation that is this close to a whole number counts as that
_FRESH_PATIENCE = 0.6  # a step from the relaxation gets this share of the usual limit on HiGHS
_WORTH_ROUNDING = 0.1  # a nonconvex relaxation is rounded only if all values are this near to whole
_TANGENT_STEPS = 4  # the most steps that follow a relaxation
_RENS_CHANCE = 0.4  # the chance that the first step may only round most variables
_RENS_SHARES = (0.5, 1.3)  # the range of the share of the variables that may only be rounded


class Round(IntegerMove):
    """Relax, round, fix and solve. It is the comparison's baseline."""

    name, begins_at = "round", "sample"

    def search(self, search: IntegerSearch) -> None:
        search.complete(search.relax(search.x0))


class Relax(IntegerMove):
    """The same, and then steps on the tangents for as long as each leads to a better end."""

    name, begins_at = "relax", "sample"

    def share(self, planner: Planner) -> float:
        """It is less where `outer` or `switch` is in use."""
        lifting = lifting_of(planner)
        return 1 if lifting.is_local.any() and not lifting.has_nonconvex_structures else 0.5

    def search(self, search: IntegerSearch) -> None:
        lifting, rng, x = search.lifting, search.rng, search.plan.relaxed
        if search.plan.is_given:
            search.complete(search.x0)
        is_convex = not lifting.is_modelled.any()
        if x is None or not is_convex:  # or else the relaxation has no other optimum
            x = search.relax(search.x0)
            search.report.visited.insert(0, x)
            _round(search, x, is_convex)
        if not search.plan.visited and is_at_home(lifting):
            return  # the tabu search is likely to find more in less time
        is_narrow = search.plan.visited and (is_convex or rng.random() < _RENS_CHANCE)
        bounds = either_way(search, x) if is_narrow else search.bounds
        follow_tangents(search, x, bounds)


class RelaxModelValues(Heuristic):
    """Once, if a cheaper move has opened the search, and no quicker one takes over from that."""

    name, tier = "relax the model's values", Tier.FIRST_POINT

    def share(self, planner: Planner) -> float:
        return Follow.name not in planner.mix.moves

    def is_ready(self, planner: Planner) -> bool:
        if planner.tasks_of(ModelValues()) or planner.tasks_of(self):
            return False
        return not (leads(planner) and planner.pool.incumbent)

    def next_task(self, planner: Planner) -> Task:
        return from_model(planner, Relax())


def follow_tangents(search: IntegerSearch, x: Array, bounds: Bounds) -> None:
    """Only the first step keeps within the bounds."""
    last: Candidate | None = None
    for _ in range(_TANGENT_STEPS if search.lifting.is_local.any() else 1):
        if search.is_over:
            return
        is_warm = last is not None and search.local.is_feasible(last)
        _, end = search.step(x, bounds, _FRESH_PATIENCE, **tangent_choices(search, is_warm))
        if end is None or (last is not None and search.rank(end) >= search.rank(last)):
            return
        x, last, bounds = end.x, end, search.bounds


def _round(search: IntegerSearch, x: Array, is_convex: bool) -> None:
    program = search.program
    nearest = program.rounded(x)
    is_near = is_convex or np.abs(x - nearest).max() < _WORTH_ROUNDING
    if is_near and search.local.is_feasible(search.complete(x)):
        return
    if search.is_stuck and not search.is_over:
        up = _rounded_up(search, x)
        if not is_near or (up != nearest).any():
            search.complete(up)


def _rounded_up(search: IntegerSearch, x: Array) -> Array:
    """A big-M lets a binary that must be on stay close to 0.

    If the linear rows let only some go up, as a cardinality does, the nearest ones come first.
    """
    up = np.where(search.program.is_integer, np.ceil(x - NEARLY_WHOLE) + 0.0, x)
    allowed = mended(search, up, ranks=up - x)
    return up if allowed is None else allowed


def either_way(search: IntegerSearch, x: Array) -> Bounds:
    """Most of the integer variables may only be rounded, as in Berthold's RENS."""
    rng, (lower, upper) = search.rng, search.bounds
    chosen = search.program.is_integer & (rng.random(len(x)) < rng.uniform(*_RENS_SHARES))
    return Bounds(
        np.where(chosen, np.floor(x + NEARLY_WHOLE), lower),
        np.where(chosen, np.ceil(x - NEARLY_WHOLE), upper),
    )

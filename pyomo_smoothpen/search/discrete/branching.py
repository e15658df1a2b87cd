"""Branch and bound on local optima of the relaxation. Those bound nothing, so it proves nothing."""

import heapq
import math
from dataclasses import replace
from itertools import count

import numpy as np

from ...program import Array, Candidate
from ...program.candidate import SAME_VALUE
from ...program.implied_bounds import WHOLE_DISTANCE, Bounds, propagated
from ...program.projection import is_almost_feasible
from ..local import LocalSearch, subproblems
from ..local.workspace import FEW_VARIABLES
from ..sizes import is_costly
from .completion import nested
from .integer_search import IntegerMove, IntegerSearch
from .milp.lifting import Lifting

_EFFORT = 1200  # the usual limit on one tree
_EFFORT_OF_NODE = 1  # besides its iterations
_NODE_ITERATIONS = 60


class Branch(IntegerMove):
    """For counts with wide ranges, on which neither tangents nor flips reach far enough."""

    name, begins_at, usual_share = "branch", "sample", 3

    def suits(self, lifting: Lifting) -> bool:
        program = lifting.program
        is_count = program.is_integer & (program.x_upper - program.x_lower > 1)
        is_curved = (is_count & lifting.variables_under(lifting.is_local)).any()
        return bool(is_curved) and (not is_costly(program) or program.variables <= FEW_VARIABLES)

    def search(self, search: IntegerSearch) -> None:
        local = search.local
        inner = nested(local, local.workspace.relaxation, search.x0)
        most_work = search.plan.patience * _EFFORT / inner.workspace.effort_per_iteration
        order = count()
        nodes = [(-math.inf, next(order), inner.plan.x0, search.bounds)]
        nearer = None  # it plunges into that child, and leaves the other one for later
        while (nearer or nodes) and inner.tally.work < min(most_work, local.work_left):
            (value, _, x, bounds), nearer = nearer or heapq.heappop(nodes), None
            if search.is_over:
                break
            end = _relaxed(inner, search, x, bounds) if _may_gain(search, value) else None
            if end and _may_gain(search, end.f) and (children := _children(search, end.x, bounds)):
                nearer, other = ((end.f, next(order), end.x, each) for each in children)
                heapq.heappush(nodes, other)
        local.tally.absorb(inner.tally)


def _may_gain(search: IntegerSearch, value: float) -> bool:
    best = min(search.local.plan.incumbent, math.inf if search.best is None else search.best.f)
    is_open = math.isinf(best) or math.isinf(value)
    return is_open or search.program.value_gap(value, best) < -SAME_VALUE


def _relaxed(
    inner: LocalSearch, search: IntegerSearch, x: Array, bounds: Bounds
) -> Candidate | None:
    """An optimum of the relaxation within the bounds. A leaf is completed, and gives none."""
    program = search.program
    linear, sizes = search.lifting.linear_rows, 1 / program.x_factor
    implied = propagated(linear, bounds, program.is_integer, sizes)
    inner.tally.add_effort(_EFFORT_OF_NODE)
    if implied is None:
        return None
    lower, upper = np.where(program.is_integer, implied, bounds)
    x = np.clip(x, lower, upper)
    if (lower == upper)[program.is_integer].all():
        search.complete(x)
        return None
    problem = subproblems.direct(inner.program, x, "cold", _NODE_ITERATIONS)
    outcome = inner.solve("node", replace(problem, x_lower=lower, x_upper=upper))
    end = Candidate.at(inner.program, np.clip(outcome.x, lower, upper))
    is_sound = outcome.status != "infeasible" and is_almost_feasible(inner.program, end)
    return end if is_sound else None


def _children(search: IntegerSearch, x: Array, bounds: Bounds) -> tuple[Bounds, Bounds] | None:
    """Split at the value that is furthest from whole. If all are whole, they are completed."""
    distances = np.abs(x - search.program.rounded(x))
    if distances[column := distances.argmax()] < WHOLE_DISTANCE:
        search.complete(x)
        return None
    lower, upper = bounds.lower.copy(), bounds.upper.copy()
    lower[column], upper[column] = np.ceil(x[column]), np.floor(x[column])
    below, above = Bounds(bounds.lower, upper), Bounds(lower, bounds.upper)
    return (below, above) if x[column] % 1 < 0.5 else (above, below)

"""The moves that choose a structure by the logic alone, and solve what is then left."""

import math

import numpy as np

from ...program import Array, Candidate
from ...program.candidate import SAME_VALUE
from ..local import Task
from ..opening.users_starts import ModelValues, from_model
from ..planner import Planner
from ..turns import promised_turn
from .fixing import Fixed
from .integer_search import COMPLETION_TURNS, IntegerMove, IntegerSearch
from .milp.lifting import Lifting
from .rounding import either_way, follow_tangents
from .structures import cheapest, is_switch, restrictions

_PREFERENCE = 10  # for a disjunct that the start has chosen, where other costs are at most 1
_KEEPING_COSTS = (0.3, 1.0)  # the range of what a change of one switch costs
_UNFORCED_CHANCE = 0.6  # the chance that no further switch has to change
_FORCE = 1e3  # what it costs to keep a switch that has to change
_FEW_SWITCHES = 30  # with more, a neighbouring structure is less likely to be a better one


class Fullest(ModelValues, IntegerMove):
    """The start's own choices and, where it has none, every unit that the logic allows."""

    name = "fullest"

    def share(self, planner: Planner) -> float:
        return Switch.name in planner.mix.moves and planner.options.starts != 1

    def opening(self, planner: Planner) -> Task:
        """Its one completion is a large model's best chance of a point."""
        turn = promised_turn(planner.search) / COMPLETION_TURNS
        return from_model(planner, self, integer={"turn": turn})

    def search(self, search: IntegerSearch) -> None:
        program = search.program
        if search.plan.is_given and search.local.is_feasible(search.complete(search.x0)):
            return
        costs = restrictions(program) - _PREFERENCE * (search.x0 == 1) * program.is_binary
        if not search.is_over and (x := cheapest(search, search.x0, costs)) is not None:
            solve_structure(search, x)


class Switch(IntegerMove):
    """The nearest structure that has not been tried, or one with a few random changes."""

    name = "switch"

    def suits(self, lifting: Lifting) -> bool:
        return lifting.has_nonconvex_structures

    def share(self, planner: Planner) -> float:
        return float(6 * min(1, _FEW_SWITCHES / is_switch(planner.program).sum()) ** 2)

    def search(self, search: IntegerSearch) -> None:
        program, rng = search.program, search.rng
        x, switches = program.rounded(search.x0), is_switch(program)
        costs = switches * rng.uniform(*_KEEPING_COSTS, len(x))
        costs[rng.choice(np.flatnonzero(switches), rng.geometric(_UNFORCED_CHANCE) - 1)] = -_FORCE
        if (changed := cheapest(search, x, costs * (1 - 2 * x))) is not None:
            solve_structure(search, changed)


def solve_structure(search: IntegerSearch, x: Array) -> None:
    """Hold the switches. Any other integer variables are searched under the rows that are on."""
    part = Fixed(search.program, x, is_switch(search.program))
    search.report.visited.insert(0, x)
    if not part.is_consistent:
        return
    best = part.apply(part.start)
    if part.program.integers:
        with search.of_part(part.program, best, known=()) as inner:
            point = _best_within(inner)
        if point is None:
            return
        best = point.x
    search.complete(part.invert(Candidate.at(part.program, best)).x)


def _best_within(search: IntegerSearch) -> Candidate | None:
    """With no switch left in it, the relaxation is a good guide."""
    local, x, incumbent = search.local, search.relax(search.x0), search.local.plan.incumbent
    relaxed = search.report.relaxed
    if relaxed is not None and math.isfinite(incumbent):
        is_ahead = local.program.value_gap(relaxed.f, incumbent) < -SAME_VALUE
        if not (is_ahead and local.is_feasible(relaxed)):
            return None
    follow_tangents(search, x, either_way(search, x))
    return search.best

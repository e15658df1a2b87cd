"""When the tabu search runs. Its end is completed and measured like any other assignment."""

from typing import TYPE_CHECKING

import numpy as np

from ...program import Array, Program
from ..heuristic import Heuristic
from ..local import Task, Tier
from ..planner import Planner
from ..starts.samplers import Near
from .integer_search import IntegerMove, IntegerSearch, lifting_of
from .milp.lifting import Lifting
from .tabu.merit import Merit

if TYPE_CHECKING:
    from .tabu.table import Layout

_CONTINUOUS_SHARE = 0.1  # it is at home with no more continuous variables for each integer one
_KICK_ROOTS = (0.05, 0.8)  # the range of the root of the share of the variables that a kick changes
_EFFORTS = (200, 50)  # of one search where it is at home, and elsewhere
_SHARES = (10, 0.3)  # the same
_MANY = 50  # with more integer variables, loading the compiler pays at once


class Tabu(IntegerMove):
    """A kick, and then a weighted tabu search."""

    name = "tabu"

    def suits(self, lifting: Lifting) -> bool:
        program = lifting.program
        is_plain = not (lifting.switches or program.tape.is_opaque)
        return is_plain and program.has_cheap_jacobian

    def share(self, planner: Planner) -> float:
        return _SHARES[not is_at_home(lifting_of(planner))]

    def is_ready(self, planner: Planner) -> bool:
        lifting = lifting_of(planner)
        is_large = is_at_home(lifting) and len(lifting.program.integers) > _MANY
        if not (is_large or planner.may_load_compiler):
            return False
        return _can_run(lifting.program, planner.search.brief.budget.remaining)

    def search(self, search: IntegerSearch) -> None:
        local, rng, x = search.local, search.rng, search.program.rounded(search.x0)
        is_home = is_at_home(search.lifting)
        if is_home or not search.is_stuck:
            x = _kicked(search.program, x, rng)
        if not _can_run(search.program, local.budget.whole.remaining):
            search.complete(x)
            return
        from .tabu.tabu import TabuSearch

        layout, seed = local.workspace.once(_layout, search.lifting.merit), int(rng.integers(2**63))
        solver = TabuSearch(layout, seed, _EFFORTS[not is_home], search.is_stuck)
        outcome = local.tally.solve(self.name, solver, x, local.budget)
        if is_home or outcome.status != "infeasible":
            search.complete(outcome.x)


class SeekByTabu(Heuristic):
    """Once, if the search has opened in vain."""

    name, tier = "seek by tabu", Tier.FIRST_POINT

    def share(self, planner: Planner) -> float:
        return Tabu.name in planner.mix.moves

    def is_ready(self, planner: Planner) -> bool:
        is_next = not planner.tasks_of(self) and planner.pool.incumbent is None
        return is_next and Tabu().is_ready(planner)

    def next_task(self, planner: Planner) -> Task:
        relaxed = planner.state.integer.relaxed
        x = planner.search.users_points[0] if relaxed is None else relaxed.x
        return planner.task(Tabu(), Near.name, x, preset="warm")


def is_at_home(lifting: Lifting) -> bool:
    """Whether nearly all that it would change is integer. HiGHS is slow on such programs."""
    program = lifting.program
    most = _CONTINUOUS_SHARE * len(program.integers)
    is_open = ~(program.is_integer | program.is_pinned)
    if not Tabu().suits(lifting) or is_open.sum() > most + len(program.lower):
        return False
    return bool((lifting.merit.moves & is_open).sum() <= most)


def leads(planner: Planner) -> bool:
    """Whether it is likely to find more than any other move, from now on."""
    is_used = Tabu.name in planner.mix.moves and is_at_home(lifting_of(planner))
    return is_used and Tabu().is_ready(planner)


def _layout(program: Program, merit: Merit) -> "Layout":
    from .tabu.table import Layout

    return Layout(merit)


def _kicked(program: Program, x: Array, rng: np.random.Generator) -> Array:
    chosen = program.is_integer & (rng.random(len(x)) < rng.uniform(*_KICK_ROOTS) ** 2)
    steps = np.where(x == program.x_upper, -1, rng.choice([-1, 1], len(x)))
    return program.clip(x + chosen * np.where(x == program.x_lower, 1, steps))


def _can_run(program: Program, spare_seconds: float) -> bool:
    from ...compiler import can_run  # it loads Numba
    from ...program.tape.sweeps import can_sweep
    from .tabu.steps import advance

    return can_sweep(program.tape) and can_run(advance, spare_seconds)

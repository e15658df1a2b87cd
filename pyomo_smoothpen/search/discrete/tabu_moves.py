"""When the tabu search runs. Its end is completed and measured like any other assignment."""

import math

import numpy as np

from ...program import Array, Program
from ..heuristic import Heuristic
from ..local import Report, Task, Tier
from ..opening.users_starts import ModelValues, from_model
from ..planner import Planner
from ..setbacks import Setbacks
from ..sizes import is_slow
from ..starts.samplers import Near
from ..starts.sampling import defined_near
from .integer_search import IntegerMove, IntegerSearch, lifting_of
from .milp.lifting import Lifting

_KICK_ROOTS = (0.05, 1.0)  # the range of the root of the share of the variables that a kick changes
_SHARES = (10, 0.3)  # where it is at home, and elsewhere
_FAILURES = (3, 1)  # the same: so many searches in a row may meet no point
_SETBACKS = Setbacks("tabu", share=0.04)
_EFFORTS = (30, 1000)  # the least and the most of a search
_EFFORT_RANGE = 8  # once there is a feasible point, it takes up to so many times the least
_SIZE_PER_EFFORT = (3000, 200)  # it has a unit of effort for so much size, at home and elsewhere
_MOST_LAYERS = 200  # of the tape: through more, a change is too dear to follow
_MANY = 50  # with more integer variables, loading the compiler pays at once


class Tabu(IntegerMove):
    """A kick, and then a weighted tabu search."""

    name = "tabu"

    def suits(self, lifting: Lifting) -> bool:
        program = lifting.program
        is_plain = not (lifting.switches or program.tape.is_opaque)
        return is_plain and len(program.tape.layers) <= _MOST_LAYERS and program.has_cheap_jacobian

    def share(self, planner: Planner) -> float:
        return _SHARES[not is_at_home(lifting_of(planner))]

    def is_ready(self, planner: Planner) -> bool:
        """Among continuous variables it only seeks a first point. MILPs improve one sooner."""
        lifting = lifting_of(planner)
        if not (is_home := is_at_home(lifting)) and planner.pool.incumbent is not None:
            return False
        if not _SETBACKS.allow_run(planner, _FAILURES[not is_home]):
            return False
        if not (planner.may_load_compiler or (is_home and len(lifting.program.integers) > _MANY)):
            return False
        return _can_run(planner.search.brief.budget.remaining)

    def learn(self, planner: Planner, task: Task, report: Report) -> None:
        _SETBACKS.note(planner, has_paid=report.point is not None)

    def search(self, search: IntegerSearch) -> None:
        program, local, rng = search.program, search.local, search.rng
        x, is_home = program.rounded(search.x0), is_at_home(search.lifting)
        if search.plan.is_given:
            search.complete(x)
        elif is_home or not search.is_stuck:
            x = _kicked(program, x, rng)
        if not _can_run(local.budget.whole.remaining):
            search.complete(x)
            return
        from .tabu.tabu import TabuSearch

        layout, seed = search.lifting.layout, int(rng.integers(2**63))
        effort = _EFFORTS[0] * _EFFORT_RANGE ** (0 if search.is_stuck else rng.random())
        effort = min(max(effort, program.size / _SIZE_PER_EFFORT[not is_home]), _EFFORTS[1])
        solver = TabuSearch(layout, seed, effort, search.is_stuck and not is_home)
        outcome = local.tally.solve(self.name, solver, defined_near(program, x, rng), local.budget)
        if outcome.status == "infeasible":
            return
        if not is_home and is_slow(program) and math.isfinite(search.plan.turn):
            search.keep(outcome.x)  # a first point does not wait for a long solve
        if is_home or not search.is_over:
            search.complete(outcome.x)


class OpenByTabu(ModelValues):
    """Where it leads, a relaxation or a MILP would only delay its first points."""

    name = "open by tabu"

    def share(self, planner: Planner) -> float:
        return planner.options.starts != 1 and not planner.program.is_linear

    def is_ready(self, planner: Planner) -> bool:
        return super().is_ready(planner) and leads(planner)

    def opening(self, planner: Planner) -> Task:
        return from_model(planner, Tabu())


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
    return Tabu().suits(lifting) and lifting.is_nearly_all_integer


def leads(planner: Planner) -> bool:
    """Whether it is likely to find more than any other move, from now on."""
    is_used = Tabu.name in planner.mix.moves and is_at_home(lifting_of(planner))
    return is_used and Tabu().is_ready(planner)


def _kicked(program: Program, x: Array, rng: np.random.Generator) -> Array:
    chosen = program.is_integer & (rng.random(len(x)) < rng.uniform(*_KICK_ROOTS) ** 2)
    steps = np.where(x == program.x_upper, -1, rng.choice([-1, 1], len(x)))
    return program.clip(x + chosen * np.where(x == program.x_lower, 1, steps))


def _can_run(spare_seconds: float) -> bool:
    from ...compiler import can_run  # it loads Numba
    from .tabu.steps import advance

    return can_run(advance, spare_seconds)

"""When a chain of hops runs, and from where. Ipopt finishes only its best basin."""

import math

from ....program import Program
from ....solvers import Outcome, Subproblem
from ...local import LocalSearch, Task
from ...planner import Planner
from ...sizes import has_many_inequalities, is_heavy
from ..cheap_descents import CheapDescent, Gradient

_VARIABLES = (10, 1000)  # with fewer, samples do as well; with more, L-BFGS takes too many steps
_MOST_EQUALITIES = 0.4  # for each variable: more make a penalty dear
_HEAVY_SHARE = 0.1  # of its size: a first-order step is that much lighter than Ipopt's
_AGAIN_CHANCE = 0.25  # that a chain begins at an incumbent where one has begun before
_LEAST_EFFORT = 100  # that a chain may take
_EFFORT_SHARE = 0.7  # of the search's effort so far: the most that a chain may take
_TURN_SHARE = 0.8  # the rest is for the finish


class BasinHops(CheapDescent):
    name = "basin"

    def suits(self, program: Program) -> bool:
        is_open = not (program.integers or program.is_pinned.all())
        return is_open and program.has_cheap_jacobian and not program.sites

    def is_usual(self, program: Program) -> bool:
        is_loose = program.equalities <= _MOST_EQUALITIES * program.variables
        is_sized = _VARIABLES[0] <= program.variables <= _VARIABLES[1]
        return is_loose and is_sized and not (program.is_linear or is_heavy(program, _HEAVY_SHARE))

    def share(self, planner: Planner) -> float:
        program = planner.workspace.program
        return 100 if has_many_inequalities(program) or not program.penalised_sides else 15

    def is_ready(self, planner: Planner) -> bool:
        if not (planner.seen.values and planner.may_load_compiler and super().is_ready(planner)):
            return False
        return _can_run(planner.workspace.program, planner.search.brief.budget.remaining)

    def next_task(self, planner: Planner) -> Task:
        best, memory = planner.pool.incumbent, planner.memory(self)
        if best and (best.f != memory.get("f") or planner.rng.random() < _AGAIN_CHANCE):
            origin, x, memory["f"] = "best", best.x, best.f
        else:
            origin, x = planner.sample(may_hop=False)
        least = _LEAST_EFFORT / planner.search.effort_per_iteration
        most = planner.search.stopping.most_work_of_run() or math.inf
        work = min(max(least, _EFFORT_SHARE * planner.seen.work), most)
        return planner.task(self, origin, x, most_work=2 * work)  # half is for the finish

    def descend(self, local: LocalSearch, base: Subproblem) -> Outcome:
        program, plan = local.program, local.plan
        if not _can_run(program, local.budget.whole.remaining):
            return Gradient().descend(local, base)
        from .hopping import BasinHopping
        from .relocation import Relocation

        effort = local.work_left * local.tally.effort_per_iteration / 2
        relocation = local.workspace.once(Relocation)
        solver = BasinHopping(program, relocation, local.rng, plan.incumbent, effort)
        budget = local.budget.turn(_TURN_SHARE * local.budget.remaining)
        return local.tally.solve(self.name, solver, base, budget)


def _can_run(program: Program, spare_seconds: float) -> bool:
    from ..gradient.compiled import ProjectedLBfgs  # it loads SciPy and Numba

    return ProjectedLBfgs.suits(program, spare_seconds)

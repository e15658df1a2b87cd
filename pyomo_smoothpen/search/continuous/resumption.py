"""Going on from an incumbent at which a solve was cut short, for as long as that has paid."""

from ...program.candidate import NEW_VALUE
from ..heuristic import Heuristic
from ..local import Task, Tier
from ..planner import Planner
from ..sizes import FIRST_ITERATIONS, favours_slp, has_many_inequalities, is_costly


class Resume(Heuristic):
    name, tier = "resume incumbent", Tier.FOLLOW_UP

    def share(self, planner: Planner) -> float:
        program = planner.workspace.program
        # Ipopt seldom confirms the optima of these.
        is_degenerate = favours_slp(program) or has_many_inequalities(program)
        is_worth_it = (is_costly(program) and not is_degenerate) or bool(program.sites)
        return is_worth_it and not program.integers

    def is_ready(self, planner: Planner) -> bool:
        best, last = planner.pool.incumbent, planner.memory(self).get("f")
        if best is None or best.converged or not planner.state.steps:
            return False
        return last is None or planner.program.value_gap(best.f, last) < -NEW_VALUE

    def next_task(self, planner: Planner) -> Task:
        best = planner.pool.incumbent
        assert best is not None
        planner.memory(self)["f"] = best.f
        move = planner.mix.first
        return planner.task(move, "best", best.x, max_iter=FIRST_ITERATIONS, preset="warm")

"""Warm starts: one local solve from each good point of the same model at other input values."""

from dataclasses import replace

from ..program import Multipliers
from ..solvers.ipopt.solver import Ipopt
from .driver import Findings, ends_up_to
from .local import LocalSearch, Move, Report, Task, probed
from .local.plan import IntegerPlan
from .multistart import Multistart, WarmStart
from .resuming import has_ended, reopen_last_stage
from .sizes import FIRST_ITERATIONS
from .structure.nested import adopted

_NUDGE = 1e-6  # in a variable's size: enough to leave a minimum that has become a saddle


class Warm(Move):
    name = "warm"

    def __init__(self, multipliers: Multipliers | None) -> None:
        self._multipliers = multipliers

    def run(self, local: LocalSearch) -> Report:
        program, x = local.program, local.plan.x0
        if program.integers:
            return adopted(local)
        x = program.clip(x + _NUDGE * program.reach(x) * local.rng.uniform(-1, 1, len(x)))
        return probed(local, local.settle(x, "warm", self._multipliers))


def from_warm_starts(search: Multistart, ipopt: Ipopt | None = None) -> Findings:
    """Each also counts as it stands. `ipopt` is one whose derivatives are built already."""
    state, starts = search.state, search.brief.warm_starts
    if ipopt is not None:
        search.worker.workspace.ipopt = ipopt
    if has_ended(search):
        reopen_last_stage(search)
    reason = search.run_here([each.x for each in starts], (_task(search, each) for each in starts))
    stages = state.stage_ends + ends_up_to(search, state.stage.index) if state.given else []
    return Findings.of(search, reason, stages)


def _task(search: Multistart, start: WarmStart) -> Task:
    program = search.brief.program
    plan = search.plan(
        program.rounded(program.clip(start.x)),
        FIRST_ITERATIONS,
        preset="warm",
        known=search.known(),
        soft_equalities=program.is_overdetermined and not program.integers,
    )
    if program.integers:
        plan = replace(plan, integer=IntegerPlan("direct"), smoothing=search.schedule[-1])
    return Task(Warm(start.multipliers), start.origin, plan)

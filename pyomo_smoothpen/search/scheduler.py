"""The one loop that decides what runs next.

The first tier that has a ready heuristic goes. Among those that improve, a bandit shares out the
effort. In any other tier, the first in the list goes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from ..program import Candidate
from .continuous.resumption import Resume
from .heuristic import Heuristic
from .local import Report, Task, Tier
from .mix import Mix
from .multistart import Multistart
from .opening.first_points import AfterSlowOpening, BeforeSlowOpening, OpenBySlp
from .opening.users_starts import GivenPoints, ModelValues, MoreIterations, MoreTime
from .planner import Planner
from .stage_descents import ClosingDescents, FromPreviousStage

# Besides these, a search has the moves of its mix.
HEURISTICS: list[Heuristic] = [
    OpenBySlp(),
    BeforeSlowOpening(),
    ModelValues(),
    MoreTime(),
    GivenPoints(),
    FromPreviousStage(),
    AfterSlowOpening(),
    Resume(),
    MoreIterations(),
    ClosingDescents(),
]


class Scheduler:
    def __init__(self, planner: Planner, foremost: Sequence[Heuristic] = ()) -> None:
        """`foremost` come before the others in their tiers."""
        self._planner, self._search, self._state = planner, planner.search, planner.state
        listed = [*foremost, *planner.mix.helpers, *HEURISTICS]
        listed = [each for each in listed if planner.options.search in each.searches]
        shares = {each: each.share(planner) for each in (*listed, *planner.mix.moves.values())}
        self._heuristics = [each for each, share in shares.items() if share > 0]
        self._tiers = {tier: [h for h in self._heuristics if h.tier == tier] for tier in Tier}
        self._improving = {each.name: each for each in self._tiers[Tier.IMPROVING]}
        priors = {name: shares[each] for name, each in self._improving.items()}
        self._bandit = planner.bandit("heuristics", priors)
        self._note_patience()

    def has_opening(self) -> bool:
        return bool(self._ready(Tier.OPENING))

    def run_stage(self) -> None:
        """Until no heuristic is ready, and no task is out."""
        while ready := self._ready(Tier.OPENING):
            if (task := self._task_of(ready[0])) is not None:
                self._search.submit(task)
        if not self._state.stage.least_starts:
            self._search.stopping.begin_stage()
        self._search.run_tasks(self._next_task)

    def _next_task(self) -> Task | None:
        while (heuristic := self._next_heuristic()) is not None:
            if (task := self._task_of(heuristic)) is not None:
                return task
        return None

    def _next_heuristic(self) -> Heuristic | None:
        for tier in Tier:
            if self._is_open(tier):
                ready = self._ready(tier)
                if tier == Tier.IMPROVING:
                    names = [each.name for each in ready] or self._improving
                    return self._improving[self._bandit.choose(names)]
                if ready:
                    return ready[0]
            if self._search.can_wait and self._is_out(tier) and tier != Tier.IMPROVING:
                return None  # what follows should know how that has ended
        return None

    def _is_open(self, tier: Tier) -> bool:
        """Whether the budget, and the stage's progress, allow it a task now."""
        stopping, stage = self._search.stopping, self._state.stage
        if tier == Tier.FIRST_POINT:
            return not stage.is_closing and stopping.allows_start(1.0)
        if tier == Tier.FOLLOW_UP and not stage.is_closing:
            if has_stalled := stopping.has_stalled():
                self._search.drop_pending()
            stage.is_closing = has_stalled or not stopping.allows_start_in_stage()
        if tier == Tier.CLOSING:
            return stage.is_closing and not self._state.pending
        return tier != Tier.OPENING and not stage.is_closing

    def _ready(self, tier: Tier) -> list[Heuristic]:
        return [each for each in self._tiers[tier] if each.is_ready(self._planner)]

    def _is_out(self, tier: Tier) -> bool:
        return any(task.tier == tier for task in self._state.pending)

    def _task_of(self, heuristic: Heuristic) -> Task | None:
        if (task := heuristic.next_task(self._planner)) is None:
            return None
        self._state.starts += heuristic.adds_starts
        if heuristic.tier != Tier.IMPROVING:
            memory = self._planner.memory(heuristic)
            memory["tasks"] = memory.get("tasks", 0) + 1
        return replace(task, tier=heuristic.tier)

    def learn(self, task: Task, report: Report, end: Candidate | None) -> None:
        reward, effort = self._planner.learn(task, report, end)
        # After a call that was cut short, whatever has been found is not Ipopt's doing.
        self._bandit.credit(task.move.label, 0.0 if report.cut_call else reward, effort)
        for heuristic in self._heuristics:
            if heuristic.name == task.move.label:
                heuristic.learn(self._planner, task, report)
            if end is not None:
                heuristic.see(self._planner, end)
        self._note_patience()

    def _note_patience(self) -> None:
        """One that has untried points holds the search. Or else, the least patient ends it."""
        factors = [each.patience(self._planner) for each in self._heuristics]
        self._search.stopping.patience = math.inf if math.inf in factors else min(factors)


def mix_of(search: Multistart) -> Mix:
    program, options = search.brief.program, search.brief.options
    if not program.integers:
        return Mix.of(program, options)
    from .discrete.milp.lifting import Lifting  # it loads SciPy
    from .discrete.mix import with_integer_moves

    return with_integer_moves(Mix.of(program, options), search.workspace.once(Lifting), options)

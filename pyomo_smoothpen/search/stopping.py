"""When a stage makes no more starts, and when a search ends."""

import math

from .. import tuning
from ..budget import Budget
from ..options import Options
from ..program.program import Program
from .experience import effort_of
from .state import State


class Stop(Exception):
    """Ends the search at once, with the reason."""


class Stopping:
    def __init__(
        self, program: Program, options: Options, budget: Budget, state: State, target: float
    ) -> None:
        self._program, self._options, self._budget = program, options, budget
        self._state, self._target = state, target
        self._is_unbudgeted = options.starts is None and options.time_limit is None

    def check(self) -> None:
        """Raise Stop if there is a reason to."""
        state = self._state
        if state.steps and state.steps[-1].status == "unbounded":
            raise Stop("unbounded")
        if state.announced is not None and state.announced <= self._target:
            raise Stop("target")
        if self._budget.spent:
            raise self.out_of_budget()

    def out_of_budget(self) -> Stop:
        return Stop("interrupted" if self._budget.interrupted else "time_limit")

    def reason_after_last_stage(self) -> str:
        if self._options.starts is not None and self._state.starts >= self._options.starts:
            return "starts"
        return "no_improvement" if self._options.time_limit is None else "time_limit"

    def allows_start(self, share: float) -> bool:
        """Whether less than this share of the starts and of the time is used."""
        starts, seconds = self._options.starts, self._options.time_limit
        if starts is not None and self._state.starts >= math.ceil(round(share * starts, 9)):
            return False
        if seconds is None:
            return True
        recent = [step.seconds for step in self._state.steps[-tuning.TIMED_RUNS :]]
        closing_runs = tuning.RESERVED_RUNS * sum(recent) / max(len(recent), 1)
        reserve = min(closing_runs, tuning.RESERVED_SHARE * seconds)
        return self._budget.remaining > (1 - share) * seconds + reserve

    def allows_more(self) -> bool:
        """Whether the last stage would go on exploring."""
        return not self._has_seen_enough() if self._is_unbudgeted else self.allows_start(1.0)

    def least_fresh_starts(self) -> int:
        return 1 if self._is_tired() else tuning.FRESH_STARTS_PER_STAGE

    def has_stalled(self) -> bool:
        """Whether a stage that has no budget should end for want of progress."""
        state = self._state
        has_tried = state.starts - len(state.pending) >= state.stage.least_starts
        return self._is_unbudgeted and has_tried and self._has_seen_enough()

    def _has_seen_enough(self) -> bool:
        seen = self._state.experience
        if not seen.values:
            is_costly = effort_of(self._program, seen.work) > tuning.MOST_INFEASIBLE_EFFORT
            most = tuning.LEAST_INFEASIBLE_RUNS if is_costly else tuning.MOST_INFEASIBLE_RUNS
            return seen.runs >= most
        # Patience grows with the signs of a hard model: many optima, and failed starts.
        patience = tuning.PATIENCE + tuning.PATIENCE_PER_VALUE * (len(seen.values) - 1)
        patience += tuning.PATIENCE_PER_FAILURE * seen.failures
        return seen.idle_runs >= min(patience, tuning.MOST_PATIENCE) or self._is_tired()

    def _is_tired(self) -> bool:
        seen, program = self._state.experience, self._program
        is_much = (
            effort_of(program, seen.idle_work) > tuning.TIRING_IDLE_EFFORT
            or effort_of(program, seen.work) > tuning.TIRING_EFFORT
        )
        return is_much and seen.runs >= tuning.LEAST_RUNS and bool(seen.values)


def share_of_budget(stage: int, stages: int) -> float:
    """How much of the whole budget may be used by the end of this stage."""
    later = stages - 1
    return 1 - (1 - tuning.FIRST_STAGE_SHARE) * (later - stage) / max(later, 1)

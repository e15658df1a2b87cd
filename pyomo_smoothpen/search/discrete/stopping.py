"""When a search over integer variables ends. Its runs differ widely, so effort decides."""

from ...program import Candidate
from ..stopping import INFEASIBLE_CEILINGS, Stopping

_CEILING_EFFORT = 5000  # the ceiling: with no budget, no start begins after this much effort
_CEILING_WORK = 1000  # the least work that the ceiling allows
_IDLE_EFFORT = 2000  # a search is tired after this much effort without a new incumbent
_PATIENCE = 60  # a search ends after this many runs without a new incumbent
_SETTLED_PATIENCE = 4  # the runs that follow when outer approximation has found nothing better
_INFEASIBLE_RUNS = 150  # a search that has found nothing feasible ends after this many runs
_SWEPT_PATIENCE = 0.4  # the share of the patience that is left once every assignment has been tried


class IntegerStopping(Stopping):
    def _reason_from_budget(self) -> str:
        return "no_improvement" if self._is_solved() else super()._reason_from_budget()

    def allows_start(self, share: float) -> bool:
        return not self._is_solved() and super().allows_start(share)

    def has_only_answer(self) -> bool:
        """Whether there is no budget, and a feasible point of a flat f."""
        is_flat = not self._program.has_objective
        return self._is_unbudgeted and is_flat and bool(self._state.experience.values)

    def has_linear_optimum(self) -> bool:
        return self._is_solved()

    def _is_solved(self) -> bool:
        """A verdict ends any search, as no other point can be better.

        If there is no point at all, a few runs look for the least bad one.
        """
        seen = self._state.experience
        return (bool(seen.values) or seen.runs > _SETTLED_PATIENCE) and super()._is_solved()

    def _bound(self, best: Candidate | None) -> float:
        is_flat = best is not None and not self._program.has_objective
        return super()._bound(best) if is_flat else self._state.integer.bound

    @property
    def _ceiling(self) -> float:
        factor = 1 if self._state.experience.values else INFEASIBLE_CEILINGS
        usual = _CEILING_EFFORT / self._effort_per_iteration
        return factor * max(usual, _CEILING_WORK)

    def has_seen_enough(self) -> bool:
        seen, memory = self._state.experience, self._state.integer
        if self._is_done():
            return True
        if memory.unswept:
            return False
        if memory.is_settled and seen.values:
            return seen.idle_runs >= _SETTLED_PATIENCE
        most = _PATIENCE if seen.values else _INFEASIBLE_RUNS
        share = 1 if memory.unswept is None else _SWEPT_PATIENCE
        return seen.idle_runs >= share * most or self._is_tired()

    def _is_tired(self) -> bool:
        seen = self._state.experience
        idle_effort = seen.idle_work * self._effort_per_iteration
        return bool(seen.values) and idle_effort > _IDLE_EFFORT

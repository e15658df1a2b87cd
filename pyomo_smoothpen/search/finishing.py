"""How a stage ends: descents of its own φ from whatever could be the minimiser."""

import numpy as np

from ..penalty.phi import phi
from ..program import Candidate
from .local import Task
from .multistart import Multistart
from .selection import Selection
from .starts.samplers import WithinBounds
from .state import StageEnd, StageProgress

_DESCENDED_PLACE = {"rtol": 1e-6, "atol": 1e-7}  # φ is not descended twice from one place
_INVISIBLE_BAND = 1e-12  # a narrower band moves a converged point by less than rounding


class Finishing:
    """Each `from_` method gives a descent, or none if there is nothing new to descend from."""

    def __init__(self, search: Multistart, selection: Selection) -> None:
        self._search, self._selection = search, selection
        self._state = search.state
        self._program = search.brief.program
        self._policy = search.brief.policy

    def from_previous_minimiser(self) -> list[Task]:
        return self._descent("previous", self._state.stage_ends[-1].point)

    def from_incumbent(self) -> list[Task]:
        stage, pool = self._state.stage, self._search.pool
        stage.leader = pool.leader(stage.index)
        return self._descent("best", pool.incumbent)

    def from_least_phi(self) -> list[Task]:
        return self._descent("best", self._state.stage.leader)

    def from_outside(self) -> list[Task]:
        """At a small q, φ can be least far outside the feasible set, where no finish ends."""
        search, program, index = self._search, self._program, self._state.stage.index
        leader = search.pool.leader(index)
        has_sampled = self._state.starts > len(self._state.given)
        is_worth_it = has_sampled or search.stopping.has_linear_optimum()
        if leader is None or program.integers or not is_worth_it:
            return []
        points, tolerance = WithinBounds().batch(search.sampling), search.brief.options.tolerance
        f, rows = program.evaluate(points)
        holds = program.violations(rows) <= tolerance * program.row_unit
        values = phi(program, search.schedule[index], f, rows, holds)
        values[~holds[:, program.is_hard].all(axis=1)] = np.inf
        if values.min() >= search.pool.phi(leader, index):
            return []
        return self._descent("screen", Candidate.at(program, points[values.argmin()]))

    def close_stage(self) -> None:
        self._state.stage_ends += self.ends_up_to(self._state.stage.index)
        self._state.stage = StageProgress(self._state.stage.index + 1)

    def ends_up_to(self, last: int) -> list[StageEnd]:
        """The points of least φ for the stages that are not closed, as things stand."""
        pool, schedule = self._search.pool, self._search.schedule[: last + 1]
        return [
            StageEnd(schedule[index], leader, pool.phi(leader, index))
            for index in range(len(self._state.stage_ends), len(schedule))
            if (leader := pool.leader(index)) is not None
        ]

    def _can_skip(self, point: Candidate) -> bool:
        """Whether a descent would cost much, and change little or be repeated by a later stage."""
        search, program, index = self._search, self._program, self._state.stage.index
        if search.pool.optima and search.stopping.has_only_answer():
            return True
        is_infeasible = point.infeasibility > search.brief.options.tolerance
        if program.integers:
            return point.converged or is_infeasible
        if (
            is_infeasible
            and not self._policy.retries_failures
            and search.stopping.is_past_ceiling()
        ):
            return True
        if program.penalised_sides and search.schedule[index].band.width >= _INVISIBLE_BAND:
            return False
        if point.converged:
            return not self._policy.solves_freely
        return not self._policy.insists_on_convergence and index + 1 < len(search.schedule)

    def _descent(self, origin: str, point: Candidate | None) -> list[Task]:
        stage, factor = self._state.stage, self._program.x_factor
        if point is None or any(
            np.allclose(point.x * factor, other.x * factor, **_DESCENDED_PLACE, equal_nan=True)
            for other in stage.descended
        ):
            return []
        stage.descended.append(point)
        if self._can_skip(point):
            return []
        seen = self._state.experience
        is_feasible = point.infeasibility <= self._search.brief.options.tolerance
        max_iter = self._policy.stage_iterations(seen.max_iter, is_feasible, seen.cut_call)
        return [self._selection.task(self._selection.closing, origin, point.x, max_iter)]

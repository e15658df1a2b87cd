"""The tasks of a conflict search, each a few solves that end at a relaxed set."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...budget import Budget
from ...penalty.smoothing import LOWEST_ORDER, searchable_order
from ...program import Array, Candidate, Mask
from ...program.projection import projected
from ...program.scaling.scales import SCALED_TOLERANCE
from ...search.local import Report, Tally, Workspace
from ...solvers.ipopt.problem import Preset
from .minimisers import LinearMinimiser, Minimiser
from .relaxed_sets import RelaxedSet, Stakes, Survey

_BARRIER_DISTANCES = (1e-7, 1e-8, 1e-9)  # in scales: a point this near a limit may belong on it
_SHRINK_GAIN = 1e-7  # the least relative gain of an attempt to shrink the violations
_TIE_BREAK = 1e-6  # equal weights are varied this much, or rounding would choose between rows
ORDERING_DIGITS = 6  # of a scaled violation


def tie_broken(weights: Array) -> Array:
    """Without this, rounding would choose between rows of equal weight."""
    order = np.arange(len(weights)) / max(len(weights), 1)
    return weights * (1 + _TIE_BREAK * np.cos(order))


class Attempts:
    """Where a method takes weights, the rows of weight 0 must hold."""

    def __init__(self, stakes: Stakes, survey: Survey, minimiser: Minimiser) -> None:
        self._stakes, self._program, self._scales = stakes, stakes.program, survey.scales
        self._minimiser, self._violations = minimiser, minimiser.violations
        self._weights = tie_broken(stakes.program.weights)

    def fresh(self, x: Array, weights: Array, k: float, preset: Preset) -> RelaxedSet | None:
        """The ℓ1 minimiser violates many rows by little, and is a far better start than x."""
        point = self._minimiser.elastic(x, weights)
        if point is None:
            return None
        violated = self._violations(point) > SCALED_TOLERANCE
        if (violated & (weights == 0) & ~self._program.is_constant).any():
            return None
        if (violated & ~self._program.is_constant).sum() <= 1:
            return self._confirm(point, weights)
        if not (point.converged or self._minimiser.retries_failures):
            return None  # the further solves would fail too
        lower = self.descend(point.x, weights, k, preset)
        if lower is not None and lower.given_up.sum() <= violated.sum():
            return lower
        ends = filter(None, (lower, self._confirm(point, weights)))
        return min(ends, key=lambda relaxed: relaxed.rank, default=None)

    def without(self, x: Array, row: int) -> RelaxedSet | None:
        """Meet all rows but one, which is far easier than a minimum of violations."""
        ignored = np.arange(len(self._weights)) == row
        point = self._minimiser.plainly(x, 0 * self._weights, ignored)
        if point is None or not point.converged:
            return None
        return self._confirm(point, self._weights * ignored)

    def descend(self, x: Array, weights: Array, k: float, preset: Preset) -> RelaxedSet | None:
        minimiser, k = self._minimiser, searchable_order(k)
        point = minimiser.lower_order(x, weights, k, preset)
        if point is not None and k > LOWEST_ORDER:
            even = self._weights * (weights > 0)
            point = minimiser.lower_order(point.x, even, LOWEST_ORDER, "warm") or point
        return None if point is None else self._confirm(point, weights)

    def win_back(self, relaxed: RelaxedSet) -> RelaxedSet:
        """Try each given-up row together with all those that hold, the heaviest first."""
        violations = self._violations(relaxed.point).round(ORDERING_DIGITS)
        for row in np.lexsort((violations, ~self._stakes.is_equality, -self._program.weights)):
            if relaxed.given_up[row] and not self._program.is_constant[row]:
                wanted = self._weights * (np.arange(len(violations)) == row)
                others = relaxed.given_up & (wanted == 0)
                point = self._minimiser.elastic(relaxed.point.x, wanted, others)
                if point is not None and self._violations(point)[row] <= SCALED_TOLERANCE:
                    better = self._confirm(point, self._weights * others)
                    if better is not None and better.rank < relaxed.rank:
                        relaxed = better
        return relaxed

    def alternative(
        self, x: Array, weights: Array, k: float, preset: Preset, most: int
    ) -> RelaxedSet | None:
        """A set with no row to spare, unless the descent ends with more than `most` rows."""
        relaxed = self.fresh(x, weights, k, preset)
        if relaxed is None or relaxed.given_up.sum() > most:
            return None
        return self.win_back(relaxed) if len(self._stakes.movable(relaxed)) > 1 else relaxed

    def least_violations(self, relaxed: RelaxedSet, starts: list[Array]) -> RelaxedSet:
        """Violate the given-up rows by as little as the others allow, in weighted scales."""

        def size(other: RelaxedSet) -> float:
            return float(self._weights @ np.nan_to_num(self._violations(other.point), posinf=0.0))

        rows = relaxed.given_up
        undefined = np.isinf(self._violations(relaxed.point))
        weights = self._weights * (rows & ~undefined)
        for point in filter(None, self._nearest(relaxed.point.x, starts, weights, undefined)):
            ends = [self._onto_limits(point, rows, near) for near in _BARRIER_DISTANCES]
            for other in map(self._stakes.at, (self._projected(point, rows), *ends)):
                if other is None or (other.given_up & ~rows).any():
                    continue
                if size(other) < size(relaxed) * (1 - _SHRINK_GAIN):
                    relaxed = other
        return relaxed

    def _nearest(
        self, own: Array, starts: list[Array], weights: Array, ignored: Mask
    ) -> Iterator[Candidate | None]:
        """The minimisers of these violations, from the set's own point and from the starts."""
        minimiser = self._minimiser
        for x in (own, *starts):
            point = minimiser.elastic(x, weights, ignored)
            if x is own and not (point and point.converged):
                yield point
                point = minimiser.plainly(x, weights, ignored)
            if point is not None and (point.converged or minimiser.retries_failures):
                polished = minimiser.elastic(point.x, weights, ignored, "polish")
                yield from [polished] if polished and polished.converged else [point, polished]
            else:
                yield point

    def _onto_limits(self, point: Candidate, ignored: Mask, distance: float) -> Candidate:
        """The point on the limits that only Ipopt's barrier keeps it from.

        That distance is a share of a row's scale, and a conflict may be a far smaller one.
        """

        def closed(values: Array, lower: Array, upper: Array, scales: Array) -> tuple[Array, Array]:
            near = distance * scales
            at_lower = values - lower < np.minimum(near, upper - values)
            at_upper = ~at_lower & (upper - values < near)
            return np.where(at_upper, upper, lower), np.where(at_lower, lower, upper)

        program, budget = self._program, self._minimiser.budget
        lower, upper = closed(point.rows, program.lower, program.upper, self._scales)
        x_lower, x_upper = closed(point.x, program.x_lower, program.x_upper, 1 / program.x_factor)
        active = replace(program, lower=lower, upper=upper, x_lower=x_lower, x_upper=x_upper)
        end = projected(active, Candidate.at(active, point.x), ignored, budget)
        return Candidate.at(program, end.x)

    def _confirm(self, point: Candidate, weights: Array) -> RelaxedSet | None:
        """Make the rows that hold in their scales hold to the tolerance too."""
        is_soft = (weights > 0) | self._program.is_constant
        given_up = is_soft & (self._violations(point) > SCALED_TOLERANCE)

        def points() -> Iterator[Candidate]:
            yield point
            yield self._projected(point, given_up)
            if (tight := self._minimiser.polished(point.x, given_up)) is not None:
                yield self._projected(tight, given_up)

        best = None
        for found in filter(None, map(self._stakes.at, points())):
            if not (found.given_up & ~is_soft).any():
                best = found if best is None or found.rank < best.rank else best
            if not (found.given_up & ~given_up).any():
                break
        return best

    def _projected(self, point: Candidate, ignored: Mask) -> Candidate:
        return projected(self._program, point, ignored, self._minimiser.budget)


Attempt = Callable[[Attempts], RelaxedSet | None]


class RepairTask(NamedTuple):
    """It has the stakes without their program, which the worker has already."""

    attempt: Attempt
    deadline: float
    is_equality: Mask
    is_fixed_value: Mask
    survey: Survey

    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report:
        stakes = Stakes(
            workspace.program, self.is_equality, self.is_fixed_value, workspace.engine.tolerance
        )
        kind = LinearMinimiser if stakes.is_linear else Minimiser
        attempts = Attempts(stakes, self.survey, kind(workspace, self.survey, budget, tally))
        with budget.ending_by(self.deadline):
            relaxed = self.attempt(attempts)
        return Report(None if relaxed is None else relaxed.point)

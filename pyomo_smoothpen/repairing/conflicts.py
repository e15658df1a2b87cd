"""The search for a light set of rows whose removal leaves the rest feasible."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from ..budget import Budget
from ..moves import samplers, subproblems
from ..moves.sampling import Sampling, defined_near
from ..moves.scales import scales_of
from ..parallel.runners import Runner
from ..program.candidate import Candidate
from ..program.program import Program
from ..program.projection import projected
from ..program.tape import Array, Mask
from ..smoothing import searchable_order
from ..solvers.subproblem import Preset, Subproblem

_EVEN, _UNIT = samplers.Even(), samplers.Unit()
_SAMPLERS = (_EVEN, _UNIT, _EVEN, samplers.Logarithmic(), samplers.Corner(), samplers.Near())
_DIGITS = 6  # of a scaled violation that count in an ordering


@dataclass(frozen=True)
class RelaxedSet:
    """A point that meets every row but those given up."""

    point: Candidate
    given_up: Mask
    cost: float


def survey(program: Program, sampling: Sampling) -> tuple[Array, Array, Array]:
    """Samples, the rows' values there, and the scale of each row."""
    samples = np.vstack([_UNIT.batch(sampling), _EVEN.batch(sampling)])
    rows = program.evaluate(samples)[1]
    most = tuning.LOOSE_BOUNDS * scales_of(rows[: sampling.batch_size])
    return samples, rows, np.minimum(scales_of(rows), most)


class ConflictSearch:
    """Works in each row's own scale, so that multiplying a row changes nothing.

    The program has no objective, and its weights mark the rows that may be given up. The runner
    has a SubproblemWorker.
    """

    def __init__(
        self,
        program: Program,
        runner: Runner,
        sampling: Sampling,
        budget: Budget,
        k: float,
        tolerance: float,
    ) -> None:
        self._program, self._runner, self._sampling = program, runner, sampling
        self._rng, self._budget, self._k, self._tolerance = sampling.rng, budget, k, tolerance
        samples, _, self._scales = survey(program, sampling)
        self._reach = max(1.0, subproblems.size_of(samples, program.x_factor))
        order = np.arange(len(program.weights)) / max(len(program.weights), 1)
        self._weights = program.weights * (1 + tuning.TIE_BREAK * np.cos(order))
        self.solves = 0

    def at(self, point: Candidate) -> RelaxedSet | None:
        """What this point gives up, or None if it violates a hard row."""
        given_up = point.infeasibilities > self._tolerance
        if (given_up & (self._weights == 0)).any():
            return None
        return RelaxedSet(point, given_up, float(self._weights[given_up].sum()))

    def fresh(self, number: int, given: list[Array]) -> RelaxedSet | None:
        """A descent from one of the user's points, or else from a sample."""
        if number < len(given):
            x = given[number]
        else:
            x = _SAMPLERS[number % len(_SAMPLERS)].draw(self._sampling, [])
        # Uneven weights send starts that lie close together to different sets.
        unevenness = 0.0 if number < tuning.EVEN_STARTS else tuning.UNEVENNESS
        weights = self._weights * np.exp(unevenness * self._rng.normal(size=len(self._weights)))
        # The l1 minimiser violates many rows by little, and is a far better start than a sample.
        base = self._base(defined_near(self._program, x, self._rng), "warm")
        point = self._solve(subproblems.elastic(self._program, base, self._by_side(weights)))
        if point is None:
            return None
        if not (self._violations(point) > tuning.SCALED_TOLERANCE).any():
            return self._confirm(point, np.zeros(len(weights), dtype=bool))
        return self._descend(point.x, weights, self._k if number % 2 else self._k / 2, "cold")

    def swap(self, relaxed: RelaxedSet) -> RelaxedSet | None:
        """Insist on one given-up row, and see which others then give way."""
        program = self._program
        movable = np.flatnonzero(relaxed.given_up & ~program.is_constant)
        if len(movable) == 0:
            return None
        nearest_first = movable[np.argsort(self._violations(relaxed.point)[movable].round(_DIGITS))]
        row = nearest_first[int(len(movable) * self._rng.random() ** 2)]
        weights = self._weights * np.where(relaxed.given_up, tuning.SWAP_DISCOUNT, 1.0)
        weights[row] = tuning.INSISTENCE * self._weights.max()
        preset: Preset = "cold" if self._rng.random() < 0.5 else "warm"
        return self._descend(relaxed.point.x, weights, self._k, preset)

    def win_back(self, relaxed: RelaxedSet) -> RelaxedSet:
        """Try each given-up row together with all those that hold, the heaviest first."""
        violations = self._violations(relaxed.point).round(_DIGITS)
        for row in np.lexsort((violations, -self._program.weights)):
            if relaxed.given_up[row] and not self._program.is_constant[row]:
                wanted = np.arange(len(violations)) == row
                point = self._approach(relaxed.point.x, wanted, relaxed.given_up & ~wanted)
                if point is not None and self._violations(point)[row] <= tuning.SCALED_TOLERANCE:
                    better = self._confirm(point, relaxed.given_up & ~wanted)
                    if better is not None and better.cost < relaxed.cost:
                        relaxed = better
        return relaxed

    def least_violations(self, relaxed: RelaxedSet, starts: int) -> RelaxedSet:
        """Violate the given-up rows by as little as the others allow, in weighted scales."""

        def size(other: RelaxedSet) -> float:
            violations = self._violations(other.point)
            return float(self._weights @ np.where(np.isinf(violations), 0.0, violations))

        rows = relaxed.given_up
        undefined = np.isinf(self._violations(relaxed.point))
        for number in range(starts):
            x = _EVEN.draw(self._sampling, []) if number else relaxed.point.x
            point = self._approach(x, rows & ~undefined, undefined)
            if point is None:
                continue
            point = self._approach(point.x, rows & ~undefined, undefined, "polish") or point
            ends = [self._onto_limits(point, rows, near) for near in tuning.BARRIER_DISTANCES]
            for end in (projected(self._program, point, rows), *ends):
                other = self.at(end)
                if other is None or (other.given_up & ~rows).any():
                    continue
                if size(other) < size(relaxed) * (1 - tuning.SHRINK_GAIN):
                    relaxed = other
        return relaxed

    def _onto_limits(self, point: Candidate, ignored: Mask, distance: float) -> Candidate:
        """The point on the limits that only Ipopt's barrier keeps it from.

        That distance is a share of a row's scale, and a conflict may be a far smaller one.
        """

        def closed(values: Array, lower: Array, upper: Array, scales: Array) -> tuple[Array, Array]:
            near = distance * scales
            at_lower = values - lower < np.minimum(near, upper - values)
            at_upper = ~at_lower & (upper - values < near)
            return np.where(at_upper, upper, lower), np.where(at_lower, lower, upper)

        program = self._program
        lower, upper = closed(point.rows, program.lower, program.upper, self._scales)
        x_lower, x_upper = closed(point.x, program.x_lower, program.x_upper, 1 / program.x_factor)
        active = replace(program, lower=lower, upper=upper, x_lower=x_lower, x_upper=x_upper)
        return Candidate.at(program, projected(active, Candidate.at(active, point.x), ignored).x)

    def _descend(self, x: Array, weights: Array, k: float, preset: Preset) -> RelaxedSet | None:
        """Minimise the lower-order penalty, which prefers a few large violations to many small.

        A cold barrier smooths the penalty at first, so it settles on fewer rows than a warm one.
        """
        program, k = self._program, searchable_order(k)
        point = self._solve(
            subproblems.power(program, self._base(x, preset), k, self._by_side(weights))
        )
        if point is not None and k > tuning.LOWEST_ORDER:
            base, even = self._base(point.x, "warm"), self._by_side(self._weights)
            point = self._solve(subproblems.power(program, base, tuning.LOWEST_ORDER, even))
        if point is None:
            return None
        violated = self._violations(point) > tuning.SCALED_TOLERANCE
        return self._confirm(point, violated & (self._weights > 0))

    def _approach(
        self, x: Array, wanted: Mask, ignored: Mask, preset: Preset = "warm"
    ) -> Candidate | None:
        """Minimise the violations of the wanted rows, while all but the ignored ones hold."""
        base = self._base(x, preset, ignored)
        return self._solve(
            subproblems.elastic(self._program, base, self._by_side(self._weights * wanted))
        )

    def _by_side(self, weights: Array) -> Array:
        """The weights of the rows as those of their sides, scaled to a median of 1."""
        usual = np.median(weights[weights > 0]) if weights.any() else 1.0
        return np.asarray(weights / usual)[self._program.sides.row]

    def _confirm(self, point: Candidate, given_up: Mask) -> RelaxedSet | None:
        """Make the other rows hold to the tolerance, and not merely in their scales."""

        def attempts() -> Iterator[Candidate]:
            yield point
            yield projected(self._program, point, given_up)
            if (tight := self._solve(self._base(point.x, "polish", given_up))) is not None:
                yield projected(self._program, tight, given_up)

        best = None
        for found in filter(None, map(self.at, attempts())):
            best = found if best is None or found.cost < best.cost else best
            if not (found.given_up & ~given_up).any():
                break
        return best

    def _base(self, x: Array, preset: Preset, ignored: Mask | bool = False) -> Subproblem:
        base = subproblems.direct(self._program, x, preset, tuning.REPAIR_ITERATIONS)
        radius = max(
            tuning.REPAIR_BOX_RADIUS * self._reach,
            tuning.REPAIR_BOX_MARGIN * subproblems.size_of(x, self._program.x_factor),
        )
        return replace(
            subproblems.boxed(base, radius),
            lower=np.where(ignored, -np.inf, base.lower),
            upper=np.where(ignored, np.inf, base.upper),
            row_factor=1 / self._scales,
            x_factor=subproblems.x_factor_near(self._program, x),
        )

    def _violations(self, point: Candidate) -> Array:
        return self._program.violations(point.rows) / self._scales

    def _solve(self, subproblem: Subproblem) -> Candidate | None:
        if self._budget.spent:
            return None
        self.solves += 1
        self._runner.submit(subproblem)
        collected = self._runner.collect(in_order=True)
        return collected[1] if collected and isinstance(collected[1], Candidate) else None

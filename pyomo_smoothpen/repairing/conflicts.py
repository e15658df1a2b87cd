"""The search for a light set of rows whose removal leaves the rest feasible."""

from dataclasses import dataclass, replace

import numpy as np

from ..budget import Budget
from ..engines.protocol import Pace, Subproblem
from ..problem.program import Program
from ..problem.tape import Array, Mask
from ..search import forms
from ..search.candidate import Candidate
from ..search.runners import InlineRunner
from ..search.starts import Starts, defined_near

_MISSED = 1e-6  # in spreads
_ITERATIONS = 200
_INSISTENCE = 30.0
_LOWEST_ORDER = 0.25
_ORIGINS = ("box", "unit", "box", "log", "corner", "near")


@dataclass(frozen=True)
class Sacrifice:
    """A point that meets every row but those given up."""

    point: Candidate
    given_up: Mask
    cost: float


class ConflictSearch:
    """Works in each row's own spread, so that multiplying a row changes nothing.

    The program has no objective, and its weights mark the rows that may be given up.
    """

    def __init__(
        self,
        program: Program,
        runner: InlineRunner,
        starts: Starts,
        rng: np.random.Generator,
        budget: Budget,
        k: float,
        tolerance: float,
    ) -> None:
        self._program, self._runner, self._starts = program, runner, starts
        self._rng, self._budget, self._k, self._tolerance = rng, budget, k, tolerance
        samples = np.vstack([starts.batch("unit"), starts.batch("box")])
        self._spread = forms.spread_of(program.evaluate(samples)[1])
        self._reach = max(1.0, float(np.abs(samples).max()))
        # Rows of equal weight would tie, and rounding would choose between them.
        order = np.arange(len(program.weights)) / max(len(program.weights), 1)
        self._weights = program.weights * (1 + 1e-6 * np.cos(order))
        self.solves = 0

    def at(self, point: Candidate) -> Sacrifice | None:
        """What this point gives up, or None if it misses a hard row."""
        given_up = self._program.misses(point.rows) > self._tolerance
        if (given_up & (self._weights == 0)).any():
            return None
        return Sacrifice(point, given_up, float(self._weights[given_up].sum()))

    def fresh(self, number: int, given: list[Array]) -> Sacrifice | None:
        """A descent from one of the user's points, or else from a sample."""
        if number < len(given):
            x = given[number]
        else:
            x = self._starts.draw(_ORIGINS[number % len(_ORIGINS)], [])
        # Uneven prices send starts that lie close together to different sets.
        unevenness = 0.0 if number < 2 else 0.4
        prices = self._weights * np.exp(unevenness * self._rng.normal(size=len(self._weights)))
        # The l1 minimiser misses many rows by little, and is a far better start than a sample.
        base = self._base(defined_near(self._program, x, self._rng), "warm")
        point = self._solve(forms.elastic(self._program, base, self._by_side(prices)))
        if point is None:
            return None
        if not (self._misses(point) > _MISSED).any():
            return self._confirm(point, np.zeros(len(prices), dtype=bool))
        return self._descend(point.x, prices, self._k if number % 2 else self._k / 2, "cold")

    def swap(self, sacrifice: Sacrifice) -> Sacrifice | None:
        """Insist on one given-up row, and see which others then give way."""
        program = self._program
        movable = np.flatnonzero(sacrifice.given_up & ~program.is_constant)
        if len(movable) == 0:
            return None
        nearest_first = movable[np.argsort(self._misses(sacrifice.point)[movable].round(6))]
        row = nearest_first[int(len(movable) * self._rng.random() ** 2)]
        prices = self._weights * np.where(sacrifice.given_up, 0.3, 1.0)
        prices[row] = _INSISTENCE * self._weights.max()
        pace: Pace = "cold" if self._rng.random() < 0.5 else "warm"
        return self._descend(sacrifice.point.x, prices, self._k, pace)

    def win_back(self, sacrifice: Sacrifice) -> Sacrifice:
        """Try each given-up row together with all those that hold, the heaviest first."""
        misses = self._misses(sacrifice.point).round(6)
        for row in np.lexsort((misses, -self._program.weights)):
            if sacrifice.given_up[row] and not self._program.is_constant[row]:
                wanted = np.arange(len(misses)) == row
                point = self._approach(sacrifice.point.x, wanted, sacrifice.given_up & ~wanted)
                if point is not None and self._misses(point)[row] <= _MISSED:
                    better = self._confirm(point, sacrifice.given_up & ~wanted)
                    if better is not None and better.cost < sacrifice.cost:
                        sacrifice = better
        return sacrifice

    def least_misses(self, sacrifice: Sacrifice, starts: int) -> Sacrifice:
        """Miss the given-up rows by as little as the others allow, in weighted spreads."""

        def size(other: Sacrifice) -> float:
            misses = self._misses(other.point)
            return float(self._weights @ np.where(np.isinf(misses), 0.0, misses))

        rows = sacrifice.given_up
        undefined = np.isinf(self._misses(sacrifice.point))
        for number in range(starts):
            x = self._starts.draw("box", []) if number else sacrifice.point.x
            point = self._approach(x, rows & ~undefined, undefined)
            if point is not None:
                point = self._approach(point.x, rows & ~undefined, undefined, "polish") or point
            other = None if point is None else self.at(point)
            within = other is not None and not (other.given_up & ~rows).any()
            if other is not None and within and size(other) < size(sacrifice) * (1 - 1e-7):
                sacrifice = other
        return sacrifice

    def _descend(self, x: Array, prices: Array, k: float, pace: Pace) -> Sacrifice | None:
        """Minimise the lower-order penalty, which prefers a few large misses to many small.

        A cold barrier smooths the penalty at first, so it settles on fewer rows than a warm one.
        """
        program, k = self._program, max(k, _LOWEST_ORDER)
        point = self._solve(forms.power(program, self._base(x, pace), k, self._by_side(prices)))
        if point is not None and k > _LOWEST_ORDER:
            base, even = self._base(point.x, "warm"), self._by_side(self._weights)
            point = self._solve(forms.power(program, base, _LOWEST_ORDER, even))
        if point is None:
            return None
        missed = self._misses(point) > _MISSED
        return self._confirm(point, missed & (self._weights > 0))

    def _approach(
        self, x: Array, wanted: Mask, ignored: Mask, pace: Pace = "warm"
    ) -> Candidate | None:
        """Minimise the misses of the wanted rows, while all but the ignored ones hold."""
        base = self._base(x, pace, ignored)
        return self._solve(
            forms.elastic(self._program, base, self._by_side(self._weights * wanted))
        )

    def _by_side(self, prices: Array) -> Array:
        """The prices of the rows as those of their sides, scaled to a median of 1."""
        usual = np.median(prices[prices > 0]) if prices.any() else 1.0
        return np.asarray(prices / usual)[self._program.sides.row]

    def _confirm(self, point: Candidate, given_up: Mask) -> Sacrifice | None:
        """Make the other rows hold to the tolerance, which is in the model's own units."""
        found = self.at(point)
        if found is None or (found.given_up & ~given_up).any():
            tight = self._solve(self._base(point.x, "polish", given_up))
            better = None if tight is None else self.at(tight)
            if better is not None and (found is None or better.cost < found.cost):
                return better
        return found

    def _base(self, x: Array, pace: Pace, ignored: Mask | bool = False) -> Subproblem:
        base = forms.direct(self._program, x, pace, _ITERATIONS)
        return replace(
            forms.boxed(base, max(1e5 * self._reach, 2 * float(np.abs(x).max()))),
            lower=np.where(ignored, -np.inf, base.lower),
            upper=np.where(ignored, np.inf, base.upper),
            row_scale=1 / self._spread,
        )

    def _misses(self, point: Candidate) -> Array:
        return self._program.misses(point.rows) / self._spread

    def _solve(self, subproblem: Subproblem) -> Candidate | None:
        if self._budget.spent:
            return None
        self.solves += 1
        return self._runner.solve(subproblem)

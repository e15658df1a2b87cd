"""A tabu search over the integer variables, which weighs all their flips at every step.

The rows are under a penalty whose weights grow while they are violated, and fall while all hold.
"""

from dataclasses import dataclass

import numpy as np

from ....budget import Budget
from ....program import Array
from ....solvers import Callback, Outcome, Solver
from .flips import Flips
from .walks import HAIR, Walk, usual_gain

_TENURE_SHARES = (0.1, 1.0)  # the range of the longest tenure, in what the variables allow
_WEIGHT_DECADES = (-0.5, 0.7)  # the range of log₁₀ of a row's first weight, in usual gains
_GROWTH = 1.1  # the factor on a row's weight at each step that violates it
_DECAY = 0.98  # the factor on all weights at each step that violates no row
_EFFORT = 500  # the most effort of one search
_STEPS_PER_VARIABLE = 20  # the most steps of one search, for each integer variable


@dataclass(frozen=True)
class TabuSearch(Solver[Array]):
    flips: Flips
    seed: int

    def solve(self, problem: Array, budget: Budget, callback: Callback | None = None) -> Outcome:
        """From that start, to the best point that meets the rows or, if none does, to the last."""
        flips, rng = self.flips, np.random.default_rng(self.seed)
        x, weight, outcome = problem.copy(), 10 ** rng.uniform(*_WEIGHT_DECADES), None
        x[flips.followers] = 0.0
        if flips.hessian is not None:
            from . import quadratic  # it loads Numba

            outcome = quadratic.search(flips, x, weight, rng, budget)
        outcome = outcome or _Tabu(flips, x, weight, rng).run(budget)
        outcome.x[flips.followers] = problem[flips.followers]
        return outcome


class _Tabu:
    """The search for any merit and rows, in NumPy."""

    def __init__(self, flips: Flips, x: Array, weight: float, rng: np.random.Generator) -> None:
        self._flips, self.x, self._first_weight, self._rng = flips, x, weight, rng
        self.walk, self._places = Walk(flips, x), flips.places
        self._has_room = flips.rooms(x) > 0
        self._allowed_from = np.zeros(len(self._has_room))
        self._noise = HAIR * rng.random(self._places.size)
        self._weights, self._unit = np.zeros(len(flips.rows)), 0.0
        self._best = np.inf
        self.best_x: Array | None = None

    def run(self, budget: Budget) -> Outcome:
        count, integers = 0, len(self._flips.program.integers)
        longest = 3 + self._rng.uniform(*_TENURE_SHARES) * integers**0.75
        most = min(int(_EFFORT / self.walk.effort) + 2, _STEPS_PER_VARIABLE * integers)
        for tenure in self._rng.uniform(1, longest, most):
            if budget.spent or not self._step(count, tenure):
                break
            count += 1
        end = self.x if self.best_x is None else self.best_x
        return Outcome(end, "iterations", count, effort=count * self.walk.effort)

    def _step(self, number: int, tenure: float) -> bool:
        """Make the best flip that is allowed. Returns whether there was any to weigh."""
        walk, (first, second), allowed_from = self.walk, self._places, self._allowed_from
        flips = np.flatnonzero(self._has_room[first] & self._has_room[second])
        if not len(flips):
            return False
        is_tabu = np.maximum(allowed_from[first[flips]], allowed_from[second[flips]]) > number
        if not self._unit:
            self._unit = usual_gain(walk.weigh(flips, is_tabu, self._weights).gains)
            self._weights += self._first_weight * self._unit
            self._note()
        chosen, gains, penalties = walk.weigh(flips, is_tabu, self._weights)
        noise = self._noise[7 * number % len(first) :][: len(gains)]
        scores = gains + penalties + self._unit * noise
        record = self._best - walk.merit - self._weights @ walk.violations - HAIR * self._unit
        is_barred = is_tabu[chosen] & (scores >= record if self.best_x is not None else True)
        scores[is_barred | np.isnan(scores)] = np.inf
        if np.isinf(scores[best := scores.argmin()]):
            allowed_from[:] = 0
        else:
            self._make(flips[chosen][best], number + 1 + tenure)
            self._note()
        return True

    def _make(self, flip: int, allowed_from: float) -> None:
        x, program, n = self.x, self._flips.program, len(self.x)
        columns, changes = self._flips.steps
        for i, change in zip(columns[:, flip].tolist(), changes[:, flip].tolist(), strict=True):
            if change:
                x[i] += change
                self._has_room[i] = x[i] < program.x_upper[i]
                self._has_room[n + i] = x[i] > program.x_lower[i]
                self._allowed_from[i + n * (change > 0)] = allowed_from
        self.walk.advance(flip)

    def _note(self) -> None:
        walk = self.walk
        if walk.violations.any():
            grown = self._weights * np.where(walk.violations > 0, _GROWTH, 1.0)
            self._weights = np.minimum(grown, self._unit / HAIR)
            return
        self._weights *= _DECAY
        if walk.merit < self._best - HAIR * self._unit:
            self._best, self.best_x = walk.merit, self.x.copy()

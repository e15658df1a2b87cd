"""A tabu search over the integer variables, which weighs all their flips at every step.

The rows are under a penalty whose weights grow while they are violated, and fall while all hold.
"""

from dataclasses import dataclass

import numpy as np

from ....budget import Budget
from ....program import Array
from ....solvers import Callback, Outcome, Solver
from .flips import Flips
from .walks import Walk

_TENURE_SHARES = (0.1, 1.0)  # the range of the longest tenure, in what the variables allow
_WEIGHT_DECADES = (-0.5, 0.7)  # the range of log₁₀ of a row's first weight, in usual gains
_GROWTH = 1.1  # the factor on a row's weight at each step that violates it
_DECAY = 0.98  # the factor on all weights at each step that violates no row
_EFFORT = 500  # the most effort of one search
_STEPS_PER_VARIABLE = 20  # the most steps of one search, for each integer variable
_HAIR = 1e-9  # in units of a usual gain: it breaks ties, and a smaller gain is none

# The compiled search makes far more steps, so its weights change more slowly.
_COMPILED_RATES = (1.02, 0.95)  # of growth and decay
_COMPILED_TENURE_DECADES = (-0.7, 0.3)
_COMPILED_EFFORT = 200
_COMPILED_STEPS_PER_VARIABLE = 100
_EFFORT_PER_WORK = 1e-6  # it counts the numbers that it handles
_COMPILING_SECONDS = 3.0  # what the first use after an install may take


@dataclass(frozen=True)
class TabuSearch(Solver[Array]):
    flips: Flips
    seed: int

    def solve(self, problem: Array, budget: Budget, callback: Callback | None = None) -> Outcome:
        """From that start, to the best point that meets the rows or, if none does, to the last."""
        flips, rng = self.flips, np.random.default_rng(self.seed)
        tabu = _Tabu(flips, problem, rng)
        is_compiled = flips.hessian is not None and _can_wait_for_compiler(budget)
        count, effort = (tabu.run_compiled if is_compiled else tabu.run)(budget)
        end = tabu.x if tabu.best_x is None else tabu.best_x
        end[flips.followers] = problem[flips.followers]
        return Outcome(end, "iterations", count, effort=effort)


def _can_wait_for_compiler(budget: Budget) -> bool:
    from .compiled import is_ready  # it loads Numba

    return budget.remaining > _COMPILING_SECONDS or is_ready()


class _Tabu:
    """A variable's rise has place i and its fall n + i. The last place stands for no change."""

    def __init__(self, flips: Flips, x: Array, rng: np.random.Generator) -> None:
        self._flips, self.x, n = flips, x.copy(), len(x)
        self.x[flips.followers] = 0.0
        self.walk, (columns, changes) = Walk(flips, self.x), flips.steps
        self._places = np.where(changes == 0, 2 * n, columns + n * (changes < 0))
        self._has_room = np.r_[x < flips.program.x_upper, x > flips.program.x_lower, True]
        self._allowed_from = np.zeros(2 * n + 1)
        self._noise = _HAIR * rng.random(2 * columns.shape[1])
        self._weights, self._unit = np.zeros(len(flips.rows)), 0.0
        self._first_weight = 10 ** rng.uniform(*_WEIGHT_DECADES)
        self._best, self._rng = np.inf, rng
        self.best_x: Array | None = None

    def run(self, budget: Budget) -> tuple[int, float]:
        """Returns the count of its steps, and their effort."""
        count, integers = 0, len(self._flips.program.integers)
        longest = 3 + self._rng.uniform(*_TENURE_SHARES) * integers**0.75
        most = min(int(_EFFORT / self.walk.effort) + 2, _STEPS_PER_VARIABLE * integers)
        tenures = self._rng.uniform(1, longest, most)
        while count < len(tenures) and not budget.spent and self._step(count, tenures[count]):
            count += 1
        return count, count * self.walk.effort

    def run_compiled(self, budget: Budget) -> tuple[int, float]:
        from . import compiled  # it loads Numba

        flips, walk, x, (first, second) = self._flips, self.walk, self.x, self._places
        (i, j), (a, b), hessian = *flips.steps, flips.hessian
        _, slopes = flips.program.derivatives.tangents(x)
        curvatures = (a * a * hessian[i, i] + b * b * hessian[j, j]) / 2 + a * b * hessian[i, j]
        order, gradient = np.argsort(second, kind="stable"), walk.gradient(slopes)
        table = compiled.Table(
            np.searchsorted(second[order], np.arange(len(self._has_room) + 1)),
            first[order],
            curvatures[order],
            *(
                compiled.Rows(each.indptr.astype(np.intp), each.indices.astype(np.intp), each.data)
                for each in (walk.effects(slopes)[order], hessian)
            ),
        )
        slopes = np.r_[gradient, -gradient, 0.0]
        gains = (slopes[first] + slopes[second] + curvatures)[self._has_room[self._places].all(0)]
        self._set_weights(gains)
        rooms = np.r_[flips.program.x_upper - x, x - flips.program.x_lower, 1.0]
        at = compiled.Position(
            *(x, rooms, self._allowed_from, slopes, walk.rows.copy(), walk.lower, walk.upper),
            *(self._weights, x.copy(), np.array([0.0, np.inf])),
        )
        count, effort, tenures = 0, walk.effort, self._many_tenures()
        while count < len(tenures) and effort < _COMPILED_EFFORT and not budget.spent:
            hair = _HAIR * self._unit
            count, work = compiled.advance(table, at, tenures, count, hair, *_COMPILED_RATES)
            effort += _EFFORT_PER_WORK * work
        self.best_x = at.best_x if np.isfinite(at.merits[1]) else None
        return count, effort

    def _many_tenures(self) -> Array:
        """Where equalities choose one of several, about as many variables matter as they are."""
        flips, integers = self._flips, len(self._flips.program.integers)
        choices = int((flips.lower == flips.upper).sum()) or integers
        longest = 3 + 10 ** self._rng.uniform(*_COMPILED_TENURE_DECADES) * choices**0.75
        return self._rng.uniform(1, longest, _COMPILED_STEPS_PER_VARIABLE * integers)

    def _set_weights(self, gains: Array) -> None:
        sizes = np.abs(np.nan_to_num(gains if len(gains) else [1.0]))
        self._unit = float(np.median(sizes)) or float(sizes.max()) or 1.0
        self._weights += self._first_weight * self._unit

    def _step(self, number: int, tenure: float) -> bool:
        """Make the best flip that is allowed. Returns whether there was any to weigh."""
        walk, (first, second), allowed_from = self.walk, self._places, self._allowed_from
        flips = np.flatnonzero(self._has_room[first] & self._has_room[second])
        if not len(flips):
            return False
        is_tabu = np.maximum(allowed_from[first[flips]], allowed_from[second[flips]]) > number
        if not self._unit:
            self._set_weights(walk.weigh(flips, is_tabu, self._weights).gains)
            self._note()
        chosen, gains, penalties = walk.weigh(flips, is_tabu, self._weights)
        noise = self._noise[7 * number % len(first) :][: len(gains)]
        scores = gains + penalties + self._unit * noise
        record = self._best - walk.merit - self._weights @ walk.violations - _HAIR * self._unit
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
            self._weights = np.minimum(grown, self._unit / _HAIR)
            return
        self._weights *= _DECAY
        if walk.merit < self._best - _HAIR * self._unit:
            self._best, self.best_x = walk.merit, self.x.copy()

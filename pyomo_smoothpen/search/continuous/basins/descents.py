"""The descent after a hop. It gives up as soon as its basin is seen to be too high."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from ....budget import Budget
from ....program import Array, Mask, Program
from ....program.tape.pruning import only_under
from ....solvers import Subproblem
from ..gradient.compiled import ProjectedLBfgs
from ..gradient.parabolas import Parabolas, excess
from ..gradient.penalty import DISTANCE, Minimise, Penalty

_MEMORY = 10  # of L-BFGS
_ROUNDS = 12  # the most of a descent
_GROWTH = 3.0  # the factor on the weight after each round
_FREE_ITERATIONS = 1000  # the most of a descent that has no rows
_FREE_GAIN = 1e-7  # in sizes of f: such a descent ends at a step that gains less
_NEAR_ROWS = 4  # for each variable: of many rows, a round sees only so many nearest their limits
_NEARLY = 10  # in what is asked: a descent whose rounds run out may end this far from its limits
_HEAVY_WEIGHT = 30.0  # the first weight at a feasible start
_LIGHT_WEIGHT_DECADES = (-1.5, -0.5)  # the range of log₁₀ of the first weight at a sample
_OVERLAP_DECADES = (-2.4, -1.4)  # in spans: the range of log₁₀ of what it lets rows be violated by


class Basin(NamedTuple):
    x: Array
    f: float  # as estimated at its bottom; infinite if that is not feasible
    pulls: Array
    parabolas: Parabolas  # of its last round
    holding: float  # the weight, times the violation in spans at which it holds the rows


class Descents:
    def __init__(
        self, program: Program, sub: Subproblem, budget: Budget, rng: np.random.Generator
    ) -> None:
        self._program, self._rng = program, rng
        self.method = ProjectedLBfgs(program.tape, program.outputs, _MEMORY)
        self.penalty = Penalty(program, sub, self.method, budget)
        self._near: tuple[Mask, ProjectedLBfgs] | None = None

    def first(self, x: Array) -> Basin:
        """Heavy weights keep a feasible start in its basin. Light ones let a sample settle."""
        penalty, none = self.penalty, np.zeros(len(self._program.lower))
        minimise = None if len(none) else self._to_the_end
        if penalty.standing(x, penalty.fitted(x, _HEAVY_WEIGHT, none)).distance <= DISTANCE:
            return self._bottom(x, _HEAVY_WEIGHT, minimise)
        weight = 10 ** self._rng.uniform(*_LIGHT_WEIGHT_DECADES)
        return self._bottom(penalty.approach(x, weight), weight, minimise)

    def after(self, basin: Basin, x: Array, cutoff: float) -> Basin:
        """From a point that a hop has reached. Its f is rough if it is above the cutoff."""
        if len(basin.pulls):
            weight = basin.holding / 10 ** self._rng.uniform(*_OVERLAP_DECADES)
            self._near, is_crowded = None, len(basin.pulls) > 2 * _NEAR_ROWS * len(x)
            return self._bottom(x, weight, self._on_near_rows if is_crowded else None, cutoff)
        factor = 1 / self._program.size_of(basin.f)
        parabolas = basin.parabolas._replace(objective_factor=factor, least_gain=_FREE_GAIN)
        x = self._to_the_end(parabolas, x)
        (value,) = self.method.values(parabolas, (x / parabolas.sizes)[None])
        return basin._replace(x=x, f=value / factor)

    def _bottom(
        self, x: Array, weight: float, minimise: Minimise | None, cutoff: float = math.inf
    ) -> Basin:
        for end in islice(self.penalty.rounds(x, weight, _GROWTH, minimise), _ROUNDS):
            if end.bound > cutoff:
                break
        is_sound = end.distance < _NEARLY * DISTANCE or end.bound > cutoff
        f = max(end.estimate, end.bound) if is_sound and math.isfinite(end.estimate) else math.inf
        return Basin(end.x, f, end.pulls, end.parabolas, self._holding(end.pulls))

    def _to_the_end(self, parabolas: Parabolas, x: Array) -> Array:
        return self.penalty.minimised(parabolas, x, _FREE_ITERATIONS)

    def _holding(self, pulls: Array) -> float:
        lengths = self.penalty.lengths
        active = (pulls * lengths[1:] / lengths[0])[pulls != 0]
        return float(np.sqrt(np.mean(active**2))) if len(active) else 1.0

    def _on_near_rows(self, parabolas: Parabolas, x: Array) -> Array:
        """As with a list of neighbours. It goes on with more rows while its end violates others."""
        program, penalty, rows = self._program, self.penalty, self.penalty.rows
        weights, lower, upper = parabolas.weights, parabolas.lower, parabolas.upper
        while True:
            if self._near is None or excess(rows, lower, upper)[~self._near[0]].any():
                room = np.nan_to_num(np.minimum(rows - lower, upper - rows) / penalty.lengths[1:])
                count = _NEAR_ROWS * len(x)
                is_near = room <= max(np.partition(room, count)[count], 0)
                is_near |= self._near is not None and self._near[0]
                tape, outputs = only_under(program.tape, program.outputs[np.r_[True, is_near]])
                self._near = is_near, ProjectedLBfgs(tape, outputs, _MEMORY)
            is_near, method = self._near
            own = parabolas._replace(
                weights=weights[is_near], lower=lower[is_near], upper=upper[is_near]
            )
            x = penalty.minimised(own, x, method=method)
            rows = program.evaluate(x[None])[1][0]
            if penalty.budget.spent or not excess(rows, lower, upper)[~is_near].any():
                return x

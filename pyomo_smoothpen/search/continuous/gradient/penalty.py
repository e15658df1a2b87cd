"""The rounds of the method of multipliers, on the parabola of p's band.

A side costs weight/2 × max(0, residual + width)². After each round the weights grow, and each
width is set so that the parabola's slope at the limit is the slope that it had at the round's end.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....budget import Budget
from ....program import Array, Program
from ....solvers import Subproblem
from ...sizes import SIZE_PER_EFFORT
from .parabolas import Method, Parabolas, excess

DISTANCE = 1e-4  # in spans: a descent ends this close to all limits
_ITERATIONS = 200  # the most iterations of a round
_APPROACH = 20  # the iterations that come first, without f
_FLAT = 1e-6  # in scales: a shorter gradient gives no length
_ROUND_EFFORTS = (0.3, 0.2)  # of setting up a round, and what the size adds, in Ipopt iterations


Minimise = Callable[[Parabolas, Array], Array]


class Standing(NamedTuple):
    """At the end of a round."""

    x: Array
    parabolas: Parabolas
    pulls: Array  # the penalty's slope in each row
    distance: float  # from the furthest limit
    estimate: float  # of f where the descent will end
    bound: float  # the augmented Lagrangian: at its minimum, no feasible point nearby has a lower f


class Penalty:
    """Each function counts in the length of its gradient, so that a violation is a distance."""

    def __init__(self, program: Program, sub: Subproblem, method: Method, budget: Budget) -> None:
        self.program, self.sub, self.method, self.budget = program, sub, method, budget
        self._factors = np.ones(len(sub.lower))
        self._factors[program.sides.row] = program.side_factors
        self.evaluations, self.effort = 0, 0.0

    def approach(self, x: Array, weight: float) -> Array:
        """A round without f, since a sample says little of the sizes near the limits."""
        parabolas = self.fitted(x, weight, np.zeros(len(self._factors)))
        return self.minimised(parabolas._replace(objective_factor=0.0), x, _APPROACH)

    def rounds(
        self, x: Array, weight: float, growth: float, minimise: Minimise | None = None
    ) -> Iterator[Standing]:
        """The end of each, until one is near enough to all limits, or the time is up."""
        pulls = np.zeros(len(self._factors))
        while True:
            parabolas = self.fitted(x, weight, pulls)
            x = (minimise or self.minimised)(parabolas, x)
            yield (end := self.standing(x, parabolas))
            if not end.distance > DISTANCE or self.budget.spent:
                return
            pulls, weight = end.pulls, growth * weight

    def fitted(self, x: Array, weight: float, pulls: Array) -> Parabolas:
        """In units in which no variable curves more than is usual."""
        sub, jacobian, spans = self.sub, self.program.derivatives, self.program.spans(x)
        outputs, slopes = jacobian.tangents(x)
        squares = (slopes * spans[jacobian.columns]) ** 2
        lengths = np.sqrt(np.bincount(jacobian.rows, squares, jacobian.outputs))
        scales = 1 / np.r_[sub.objective_factor, sub.row_factor]
        self.lengths = np.where(lengths > _FLAT * scales, lengths, scales)
        self._weights = weight * self._factors * self.lengths[0] / self.lengths[1:] ** 2
        self._widths, self.rows = pulls / self._weights, outputs[1:]
        is_in_band = self._excess(self.rows + self._widths) != 0
        terms = np.r_[0.0, self._weights * is_in_band][jacobian.rows] * squares
        curvatures = np.bincount(jacobian.columns, terms, len(x))
        usual = np.median(curvatures[curvatures > 0]) if (curvatures > 0).any() else 1.0
        sizes, of_f = spans / np.sqrt(np.fmax(curvatures / usual, 1.0)), float(self.lengths[0])
        self.effort += np.dot(_ROUND_EFFORTS, (1, self.program.first_order_size / SIZE_PER_EFFORT))
        limits = sub.lower - self._widths, sub.upper - self._widths
        bounds = sub.x_lower / sizes, sub.x_upper / sizes
        return Parabolas(1 / of_f, self._weights / of_f, *limits, sizes, *bounds)

    def minimised(
        self,
        parabolas: Parabolas,
        x: Array,
        iterations: int = _ITERATIONS,
        method: Method | None = None,
    ) -> Array:
        method, sizes = method or self.method, parabolas.sizes
        y, evaluations = method.minimise(parabolas, x / sizes, iterations, self.budget)
        self.evaluations += evaluations
        self.effort += evaluations * method.effort_per_evaluation
        return np.asarray(np.clip(y * sizes, self.sub.x_lower, self.sub.x_upper))

    def standing(self, x: Array, parabolas: Parabolas) -> Standing:
        (f,), (rows,) = self.program.evaluate(x[None])
        beyond, in_band = self._excess(rows), self._excess(rows + self._widths)
        pulls, distance = self._weights * in_band, np.abs(beyond) / self.lengths[1:]
        bound = f + self._weights @ (in_band**2 - self._widths**2) / 2
        furthest = float(distance.max(initial=0))
        return Standing(x, parabolas, pulls, furthest, f + pulls @ beyond, bound)

    def _excess(self, rows: Array) -> Array:
        return excess(rows, self.sub.lower, self.sub.upper)

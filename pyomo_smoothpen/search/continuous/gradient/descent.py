"""A penalty descent that needs only gradients: L-BFGS on the parabola of p's band.

A side costs weight/2 × max(0, residual + width)². After each round the weights grow, and each
width is set so that the parabola's slope at the limit is the slope that it had at the round's end.
That is the method of multipliers.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....budget import Budget
from ....program import Array, Multipliers, Program
from ....solvers import Callback, Outcome, Solver, Status, Subproblem
from .compiled import ProjectedLBfgs
from .parabolas import LBfgsB, Parabolas, excess

_GROWTH = 2.0  # the factor on the weight after each round
_ROUNDS = 18  # the most rounds of a descent
_ITERATIONS = 200  # the most iterations of a round
_APPROACH = 20  # the iterations that come first, without f
_EVALUATIONS = 4500  # no round begins after this many evaluations
_FLAT = 1e-6  # in scales: a shorter gradient gives no length
_DISTANCE = 1e-4  # in spans: a descent ends this close to all limits
_DOUBT = 3  # the estimate of the last f may be off by this many times its last change


@dataclass(frozen=True)
class GradientDescent(Solver[Subproblem]):
    program: Program
    weight: float  # the first
    cutoff: float = math.inf  # it gives up once it is clearly heading for a higher f
    spare_seconds: float = math.inf  # how long it may wait for the compiler

    def solve(
        self, problem: Subproblem, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        is_compiled = ProjectedLBfgs.suits(self.program, self.spare_seconds)
        method = ProjectedLBfgs(self.program) if is_compiled else LBfgsB(self.program)
        penalty = _Penalty(self.program, problem, method, budget)
        x, weight, pulls = problem.x0, self.weight, np.zeros(len(problem.lower))
        status: Status = "iterations"
        estimate = -np.inf
        # The first round leaves f out, since a sample says little of the sizes near the limits.
        x = penalty.minimiser(x, weight, pulls, with_objective=False)
        for _ in range(_ROUNDS):
            if budget.spent or penalty.evaluations >= _EVALUATIONS:
                break
            x = penalty.minimiser(x, weight, pulls)
            last, (pulls, distance, estimate) = estimate, penalty.standing(x)
            if not distance > _DISTANCE:
                status = "converged" if np.isfinite(distance) else "failed"
                break
            if estimate - _DOUBT * abs(estimate - last) > self.cutoff:
                break
            weight *= _GROWTH
        multipliers = Multipliers(-pulls, np.zeros(len(x)))
        effort = penalty.evaluations * method.effort_per_evaluation
        return Outcome(
            x,
            "stopped" if budget.spent else status,
            penalty.evaluations,
            multipliers,
            effort=effort,
        )


class _Standing(NamedTuple):
    pulls: Array  # the penalty's slope in each row
    distance: float  # from the furthest limit
    estimate: float  # of f where the descent will end


class _Penalty:
    """Each function counts in the length of its gradient, so that a violation is a distance."""

    def __init__(
        self, program: Program, sub: Subproblem, method: ProjectedLBfgs | LBfgsB, budget: Budget
    ) -> None:
        self._program, self._sub, self._method, self._budget = program, sub, method, budget
        self._factors = np.ones(len(sub.lower))
        self._factors[program.sides.row] = program.side_factors
        self.evaluations = 0

    def _fit(self, x: Array, weight: float, pulls: Array) -> Array:
        """Set the parabolas. Returns units in which no variable curves more than is usual."""
        jacobian, spans = self._program.derivatives, self._program.spans(x)
        outputs, slopes = jacobian.tangents(x)
        squares = (slopes * spans[jacobian.columns]) ** 2
        lengths = np.sqrt(np.bincount(jacobian.rows, squares, jacobian.outputs))
        scales = 1 / np.r_[self._sub.objective_factor, self._sub.row_factor]
        self._lengths = np.where(lengths > _FLAT * scales, lengths, scales)
        self._weights = weight * self._factors * self._lengths[0] / self._lengths[1:] ** 2
        self._widths = pulls / self._weights
        is_in_band = self._excess(outputs[1:] + self._widths) != 0
        terms = np.r_[0.0, self._weights * is_in_band][jacobian.rows] * squares
        curvatures = np.bincount(jacobian.columns, terms, len(x))
        usual = np.median(curvatures[curvatures > 0]) if (curvatures > 0).any() else 1.0
        return np.asarray(spans / np.sqrt(np.fmax(curvatures / usual, 1.0)))

    def minimiser(
        self, x: Array, weight: float, pulls: Array, with_objective: bool = True
    ) -> Array:
        sub, sizes = self._sub, self._fit(x, weight, pulls)
        of_f = self._lengths[0]
        penalty = Parabolas(
            with_objective / of_f,
            self._weights / of_f,
            sub.lower - self._widths,
            sub.upper - self._widths,
            sizes,
            sub.x_lower / sizes,
            sub.x_upper / sizes,
        )
        iterations = _ITERATIONS if with_objective else _APPROACH
        y, evaluations = self._method.minimise(penalty, x / sizes, iterations, self._budget)
        self.evaluations += evaluations
        return np.asarray(np.clip(y * sizes, sub.x_lower, sub.x_upper))

    def standing(self, x: Array) -> _Standing:
        (f,), (rows,) = self._program.evaluate(x[None])
        beyond = self._excess(rows)
        pulls = self._weights * self._excess(rows + self._widths)
        distance = (np.abs(beyond) / self._lengths[1:]).max(initial=0.0)
        return _Standing(pulls, float(distance), float(f + pulls @ beyond))

    def _excess(self, rows: Array) -> Array:
        return excess(rows, self._sub.lower, self._sub.upper)

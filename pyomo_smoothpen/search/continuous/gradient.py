"""A penalty descent that needs only gradients: L-BFGS-B on the parabola of p's band.

A side costs weight/2 × max(0, residual + width)². After each round the weights grow, and each
width is set so that the parabola's slope at the limit is the slope that it had at the round's end.
That is the method of multipliers.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize
from threadpoolctl import ThreadpoolController

from ...blas import one_blas_thread
from ...budget import Budget
from ...program import Array, Multipliers, Program
from ...program.tape.adjoint import Adjoint
from ...solvers import Callback, Outcome, Solver, Status, Subproblem

_GROWTH = 2.0  # the factor on the weight after each round
_ROUNDS = 18  # the most rounds of a descent
_ITERATIONS = 200  # the most iterations of a round
_APPROACH = 20  # the iterations that come first, without f
_EVALUATIONS = 4500  # no round begins after this many evaluations
_FLAT = 1e-6  # in scales: a shorter gradient gives no length
_DISTANCE = 1e-4  # in spans: a descent ends this close to all limits
_DOUBT = 3  # the estimate of the last f may be off by this many times its last change
_BLAS = ThreadpoolController()  # now that SciPy has loaded its own
_MEMORIES = (25, 8)  # of L-BFGS-B, and with so many variables that it would outweigh the gradients
_MANY_VARIABLES = 1000
_L_BFGS_B_OPTIONS = {"ftol": 1e-10, "gtol": 1e-7}
_EFFORTS = (0.25, 1e-4, 2e-6)  # of an evaluation, and what a variable and a unit of size add


@dataclass(frozen=True)
class GradientDescent(Solver[Subproblem]):
    program: Program
    weight: float  # the first
    cutoff: float = math.inf  # it gives up once it is clearly heading for a higher f

    def solve(
        self, problem: Subproblem, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        with one_blas_thread(_BLAS):
            return self._solve(problem, budget)

    def _solve(self, problem: Subproblem, budget: Budget) -> Outcome:
        penalty = _Penalty(self.program, problem, budget)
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
        effort = penalty.evaluations * float(np.dot(_EFFORTS, (1, len(x), self.program.size)))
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

    def __init__(self, program: Program, sub: Subproblem, budget: Budget) -> None:
        self._program, self._sub, self._budget = program, sub, budget
        self._adjoint = Adjoint(program.tape, program.outputs)
        self._factors = np.ones(len(sub.lower))
        self._factors[program.sides.row] = program.side_factors
        self._is_limited = np.isfinite(sub.lower) | np.isfinite(sub.upper)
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
        slopes, of_f = np.r_[float(with_objective), self._weights], self._lengths[0]
        highest = 0.0

        def value_and_gradient(y: Array) -> tuple[float, Array]:
            nonlocal highest
            self.evaluations += 1
            outputs = self._adjoint.evaluate(y * sizes)
            excess = self._excess(outputs[1:] + self._widths)
            slopes[1:] = self._weights * excess
            value = (slopes[0] * outputs[0] + slopes[1:] @ excess / 2) / of_f
            if not np.isfinite(value):  # at an infinite value the line search would give up
                return 2 * highest + 1, np.zeros(len(y))
            highest = max(highest, value)
            return value, self._adjoint.gradient(slopes) * (sizes / of_f)

        def check_time(intermediate_result: OptimizeResult) -> None:
            if self._budget.spent:
                raise StopIteration

        iterations = _ITERATIONS if with_objective else _APPROACH
        answer = minimize(
            value_and_gradient,
            x / sizes,
            method="L-BFGS-B",
            jac=True,
            bounds=Bounds(sub.x_lower / sizes, sub.x_upper / sizes),
            callback=check_time,
            options={
                "maxiter": iterations,
                "maxcor": _MEMORIES[len(x) > _MANY_VARIABLES],
                **_L_BFGS_B_OPTIONS,
            },
        )
        return np.asarray(np.clip(answer.x * sizes, sub.x_lower, sub.x_upper))

    def standing(self, x: Array) -> _Standing:
        outputs = self._adjoint.evaluate(x)
        excess = self._excess(outputs[1:])
        pulls = self._weights * self._excess(outputs[1:] + self._widths)
        distance = (np.abs(excess) / self._lengths[1:]).max(initial=0.0)
        return _Standing(pulls, float(distance), float(outputs[0] + pulls @ excess))

    def _excess(self, rows: Array) -> Array:
        within = np.minimum(np.maximum(rows, self._sub.lower), self._sub.upper)
        return np.where(self._is_limited, rows - within, 0.0)

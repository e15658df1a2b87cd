"""What one round of the descent minimises, and SciPy's L-BFGS-B on it, which suits any program."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize
from threadpoolctl import ThreadpoolController

from ....blas import one_blas_thread
from ....budget import Budget
from ....program import Array, Program
from ....program.tape.adjoint import Adjoint

_LEAST_SLOPE = 1e-7  # a round also ends where no slope is steeper than this
_MEMORIES = (25, 8)  # of L-BFGS, and with so many variables that it would outweigh the gradients
_MANY_VARIABLES = 1000  # beyond this many variables, L-BFGS has the shorter memory
_EFFORTS = (0.25, 1e-4, 2e-6)  # of an evaluation, and what a variable and a unit of size add
_BLAS = ThreadpoolController()  # now that SciPy has loaded its own


class Parabolas(NamedTuple):
    """A multiple of f, and weight/2 × the square of each row's excess. It is in y = x / sizes."""

    objective_factor: float
    weights: Array
    lower: Array
    upper: Array
    sizes: Array
    y_lower: Array
    y_upper: Array
    least_gain: float = 1e-10  # a round ends at a step that gains a smaller share of the value


class Method(Protocol):
    effort_per_evaluation: float

    def minimise(
        self, penalty: Parabolas, y: Array, iterations: int, budget: Budget
    ) -> tuple[Array, int]:
        """Where it ends, and the number of evaluations."""


def excess(rows: Array, lower: Array, upper: Array) -> Array:
    is_limited = np.isfinite(lower) | np.isfinite(upper)
    return np.where(is_limited, rows - np.minimum(np.maximum(rows, lower), upper), 0.0)


def memory_for(program: Program) -> int:
    return _MEMORIES[program.variables > _MANY_VARIABLES]


class LBfgsB:
    def __init__(self, program: Program) -> None:
        self._adjoint, self._memory = Adjoint(program.tape, program.outputs), memory_for(program)
        self.effort_per_evaluation = float(np.dot(_EFFORTS, (1, program.variables, program.size)))

    def minimise(
        self, penalty: Parabolas, y: Array, iterations: int, budget: Budget
    ) -> tuple[Array, int]:
        slopes, highest = np.r_[penalty.objective_factor, penalty.weights], 0.0

        def value_and_gradient(y: Array) -> tuple[float, Array]:
            nonlocal highest
            outputs = self._adjoint.evaluate(y * penalty.sizes)
            beyond = excess(outputs[1:], penalty.lower, penalty.upper)
            slopes[1:] = penalty.weights * beyond
            value = slopes[0] * outputs[0] + slopes[1:] @ beyond / 2
            if not np.isfinite(value):  # at an infinite value the line search would give up
                return 2 * highest + 1, np.zeros(len(y))
            highest = max(highest, value)
            return value, self._adjoint.gradient(slopes) * penalty.sizes

        def check_time(intermediate_result: OptimizeResult) -> None:
            if budget.spent:
                raise StopIteration

        limits = {"maxiter": iterations, "ftol": penalty.least_gain, "gtol": _LEAST_SLOPE}
        with one_blas_thread(_BLAS):
            answer = minimize(
                value_and_gradient,
                y,
                method="L-BFGS-B",
                jac=True,
                bounds=Bounds(penalty.y_lower, penalty.y_upper),
                callback=check_time,
                options={"maxcor": self._memory, **limits},
            )
        return answer.x, answer.nfev

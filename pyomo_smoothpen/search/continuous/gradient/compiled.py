"""A round of the descent as machine code: L-BFGS on the variables that no bound holds.

In Python, the overhead of one step is many times its arithmetic, and a descent takes thousands.
"""

import math
from typing import NamedTuple

import numpy as np

from ....budget import Budget
from ....compiler import Matrix, can_run, compiled, inner
from ....program import Array, Program
from ....program.tape import Indices, Tape
from ....program.tape.sweeps import Sweeps, backward, forward, sweeps_of
from .parabolas import Parabolas

_NODES_PER_CALL = 2_000_000  # after evaluating about this many, the clock gets a look
_EFFORTS = (0.003, 2e-6, 1.5e-6)  # of an evaluation, of a remembered number, and of an operand
_DECREASE, _CURVATURE = 1e-4, 0.9  # the constants of the weak Wolfe conditions
_TRIALS = 20  # the most points of one line search
_LENGTHENING_TRIALS = 4  # after this many, a step that gains enough is taken, however short
_LEAST_CURVATURE = 1e-12  # relative: a remembered step with less is passed over


class _Course(NamedTuple):
    y: Array
    gradient: Array
    trial: Array  # the end of the line search
    trial_gradient: Array
    direction: Array
    is_free: Array  # 0 for a variable that its bound holds, and 1 for any other
    steps: Matrix  # a row for each one that is remembered
    changes: Matrix  # of the gradient along those
    curvatures: Array  # of each, in the free variables
    shares: Array  # of each in the direction


class ProjectedLBfgs:
    def __init__(self, tape: Tape, outputs: Indices, memory: int) -> None:
        self._sweeps, self._memory = sweeps_of(tape, outputs), memory
        self._iterations_per_call = _NODES_PER_CALL // tape.nodes + 2
        counts = 1, tape.variables * memory, len(self._sweeps.operands) + len(outputs)
        self.effort_per_evaluation = float(np.dot(_EFFORTS, counts))

    @staticmethod
    def suits(program: Program, spare_seconds: float) -> bool:
        is_compiled = (can_run(each, spare_seconds) for each in (_advance, _value_each))
        return not program.tape.is_opaque and all(is_compiled)

    def minimise(
        self, penalty: Parabolas, y: Array, iterations: int, budget: Budget
    ) -> tuple[Array, int]:
        n, memory, evaluations, known = len(y), self._memory, 0, 0
        at = _Course(y.copy(), *np.zeros((5, n)), *np.zeros((2, memory, n)), *np.zeros((2, memory)))
        while iterations and known >= 0 and not budget.spent:
            some = min(iterations, self._iterations_per_call)
            known, count = _advance(self._sweeps, penalty, at, known, some)
            iterations, evaluations = iterations - some, evaluations + count
        return at.y, evaluations

    def values(self, penalty: Parabolas, points: Array) -> Array:
        values = np.zeros(len(points))
        _value_each(self._sweeps, penalty, points, values)
        return values


@compiled
def _value_each(sweeps: Sweeps, penalty: Parabolas, points: Matrix, values: Array) -> None:
    for i in range(len(points)):
        values[i] = _value(sweeps, penalty, points[i])


@compiled
def _advance(
    sweeps: Sweeps, penalty: Parabolas, at: _Course, known: int, iterations: int
) -> tuple[int, int]:
    """`known` counts the steps so far. Returns that, or -1 at the end, and the evaluations."""
    value, evaluations = _evaluate(sweeps, penalty, at.y, at.gradient), 1
    if value == math.inf:
        return -1, evaluations
    for _ in range(iterations):
        _choose_direction(penalty, at, known)
        new, count = _line_search(sweeps, penalty, at, value)
        evaluations += count
        if not value - new > penalty.least_gain * max(abs(new), 1.0):
            if known == 0:
                return -1, evaluations
            known = 0  # the steepest way down has the last word
            continue
        value, row, known = new, known % len(at.steps), known + 1
        for i in range(len(at.y)):
            at.steps[row, i] = at.trial[i] - at.y[i]
            at.changes[row, i] = at.trial_gradient[i] - at.gradient[i]
            at.y[i], at.gradient[i] = at.trial[i], at.trial_gradient[i]
    return known, evaluations


@inner
def _evaluate(sweeps: Sweeps, penalty: Parabolas, y: Array, gradient: Array) -> float:
    value = _value(sweeps, penalty, y)
    backward(sweeps)
    for i in range(len(y)):
        gradient[i] = sweeps.adjoints[i] * penalty.sizes[i]
    return value


@inner
def _value(sweeps: Sweeps, penalty: Parabolas, y: Array) -> float:
    """It leaves its slopes in the outputs as their adjoints."""
    outputs, values, adjoints = sweeps.outputs, sweeps.values, sweeps.adjoints
    for i in range(len(y)):
        values[i] = y[i] * penalty.sizes[i]
    forward(sweeps)
    adjoints[outputs[0]] = penalty.objective_factor
    total = penalty.objective_factor * values[outputs[0]]
    for row in range(len(penalty.weights)):
        node, lower, upper = outputs[row + 1], penalty.lower[row], penalty.upper[row]
        if not lower <= values[node] <= upper and (lower > -math.inf or upper < math.inf):
            excess = values[node] - (lower if values[node] < lower else upper)
            adjoints[node] += penalty.weights[row] * excess
            total += penalty.weights[row] * excess * excess / 2
    return total if math.isfinite(total) else math.inf


@inner
def _choose_direction(penalty: Parabolas, at: _Course, known: int) -> None:
    """By the two-loop recursion, in the free variables."""
    direction, is_free, n, memory = at.direction, at.is_free, len(at.y), len(at.steps)
    length = 0.0
    for i in range(n):
        room = at.y[i] - penalty.y_lower[i] if at.gradient[i] > 0 else penalty.y_upper[i] - at.y[i]
        is_free[i] = room > 0
        direction[i] = -at.gradient[i] * is_free[i]
        length += direction[i] ** 2
    oldest, scale = max(known - memory, 0), 0.0
    for k in range(known - 1, oldest - 1, -1):
        row = k % memory
        step, change = at.steps[row], at.changes[row]
        along = curvature = square = 0.0
        for i in range(n):
            along += step[i] * direction[i]
            curvature += step[i] * change[i] * is_free[i]
            square += change[i] * change[i] * is_free[i]
        at.curvatures[row] = curvature if curvature > _LEAST_CURVATURE * square else math.inf
        share = at.shares[row] = along / at.curvatures[row]
        if scale == 0 and at.curvatures[row] < math.inf:
            scale = curvature / square
        for i in range(n):
            direction[i] -= share * change[i] * is_free[i]
    scale = scale or 1 / max(math.sqrt(length), 1.0)
    for i in range(n):
        direction[i] *= scale
    for k in range(oldest, known):
        row = k % memory
        step, change, along = at.steps[row], at.changes[row], 0.0
        for i in range(n):
            along += change[i] * direction[i]
        share = at.shares[row] - along / at.curvatures[row]
        for i in range(n):
            direction[i] += share * step[i] * is_free[i]


@inner
def _line_search(
    sweeps: Sweeps, penalty: Parabolas, at: _Course, value: float
) -> tuple[float, int]:
    """By bisection, on a path that the bounds bend. Returns the last value, and the evaluations."""
    short, long, length = 0.0, math.inf, 1.0
    for trial in range(_TRIALS):
        for i in range(len(at.y)):
            reached = at.y[i] + length * at.direction[i]
            at.trial[i] = min(max(reached, penalty.y_lower[i]), penalty.y_upper[i])
        new = _evaluate(sweeps, penalty, at.trial, at.trial_gradient)
        slope = new_slope = 0.0
        for i in range(len(at.y)):
            slope += at.gradient[i] * (at.trial[i] - at.y[i])
            new_slope += at.trial_gradient[i] * (at.trial[i] - at.y[i])
        if not new <= value + _DECREASE * min(slope, 0.0):
            long = length
        elif new_slope < _CURVATURE * slope and trial < _LENGTHENING_TRIALS:
            short = length
        else:
            break
        length = 2 * length if long == math.inf else short + (long - short) / (2 if short else 3)
    return new, trial + 1

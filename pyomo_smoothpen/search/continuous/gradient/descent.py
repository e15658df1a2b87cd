"""A penalty descent that needs only gradients: the method of multipliers, with L-BFGS."""

import math
from dataclasses import dataclass

import numpy as np

from ....budget import Budget
from ....program import Multipliers, Program
from ....solvers import Callback, Outcome, Solver, Status, Subproblem
from .compiled import ProjectedLBfgs
from .parabolas import LBfgsB, Method, memory_for
from .penalty import DISTANCE, Penalty

_GROWTH = 2.0  # the factor on the weight after each round
_ROUNDS = 18  # the most rounds of a descent
_EVALUATIONS = 4500  # no round begins after this many evaluations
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
        program, memory = self.program, memory_for(self.program)
        method: Method = (
            ProjectedLBfgs(program.tape, program.outputs, memory)
            if ProjectedLBfgs.suits(program, self.spare_seconds)
            else LBfgsB(program)
        )
        penalty = Penalty(program, problem, method, budget)
        x, weight, pulls = problem.x0, self.weight, np.zeros(len(problem.lower))
        status: Status = "iterations"
        estimate = -np.inf
        x = penalty.approach(x, weight)
        for _ in range(_ROUNDS):
            if budget.spent or penalty.evaluations >= _EVALUATIONS:
                break
            x = penalty.minimiser(x, weight, pulls)
            last, (pulls, distance, estimate, _) = estimate, penalty.standing(x)
            if not distance > DISTANCE:
                status = "converged" if np.isfinite(distance) else "failed"
                break
            if estimate - _DOUBT * abs(estimate - last) > self.cutoff:
                break
            weight *= _GROWTH
        multipliers = Multipliers(-pulls, np.zeros(len(x)))
        return Outcome(
            x,
            "stopped" if budget.spent else status,
            penalty.evaluations,
            multipliers,
            effort=penalty.effort,
        )

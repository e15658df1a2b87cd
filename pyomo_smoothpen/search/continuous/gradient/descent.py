"""A penalty descent that needs only gradients: the method of multipliers, with L-BFGS."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ....budget import Budget
from ....program import Multipliers, Program
from ....solvers import Callback, Outcome, Solver, Status, Subproblem
from .compiled import ProjectedLBfgs
from .parabolas import LBfgsB, Method, memory_for
from .penalty import DISTANCE, Penalty, Standing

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
        rounds = penalty.rounds(penalty.approach(problem.x0, self.weight), self.weight, _GROWTH)
        last = -math.inf
        for end in islice(rounds, _ROUNDS):
            is_behind = end.estimate - _DOUBT * abs(end.estimate - last) > self.cutoff
            if is_behind or penalty.evaluations >= _EVALUATIONS:
                break
            last = end.estimate
        status: Status = "stopped" if budget.spent else _status_of(end)
        multipliers = Multipliers(-end.pulls, np.zeros(len(end.x)))
        return Outcome(end.x, status, penalty.evaluations, multipliers, effort=penalty.effort)


def _status_of(end: Standing) -> Status:
    if math.isnan(end.distance):
        return "failed"
    return "iterations" if end.distance > DISTANCE else "converged"

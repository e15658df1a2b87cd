"""A chain of hops from basin to basin (Wales and Doye), until it stops finding lower ones."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from ....budget import Budget
from ....program import Multipliers, Program
from ....program.candidate import NEW_VALUE
from ....solvers import Callback, Outcome, Solver, Subproblem
from .descents import Basin, Descents
from .relocation import Relocation

_PATIENCE = 2.0  # for each variable: the hops without a new low after which a chain ends
_NEWS_EFFORT = 100  # once it has beaten the incumbent, it ends after this effort without a gain
_RELOCATION_CHANCE = 0.4  # or else all variables move a little
_STEPS = (0.01, 0.1, 1.0)  # in spans: the least, the first and the most
_STEP_FACTOR = 1.05  # up after a hop that is accepted, and down after any other
_TEMPERATURE = 0.3  # in the usual rise of a hop
_REMEMBERED_RISES = 50
_SAME = 1e-4  # relative: two estimates this close may be of one basin
_EFFORT_PER_HOP = 0.15  # besides its descent


@dataclass(frozen=True)
class BasinHopping(Solver[Subproblem]):
    program: Program
    relocation: Relocation
    rng: np.random.Generator
    incumbent: float
    most_effort: float

    def solve(
        self, problem: Subproblem, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        descents = Descents(self.program, problem, budget, self.rng)
        penalty, chain = descents.penalty, _Chain(self, descents, problem)
        best, idle, gained_at = chain.here, 0, penalty.effort
        while math.isfinite(best.f) and idle < _PATIENCE * self.program.variables:
            is_news = self._gains(best.f, self.incumbent)
            most = min(self.most_effort, gained_at + _NEWS_EFFORT if is_news else math.inf)
            if budget.spent or penalty.effort > most:
                break
            chain.hop()
            idle += 1
            if self._gains(chain.here.f, best.f):
                best, idle, gained_at = chain.here, 0, penalty.effort
        multipliers = Multipliers(-best.pulls, np.zeros(len(best.x)))
        return Outcome(
            best.x, "iterations", penalty.evaluations, multipliers, effort=penalty.effort
        )

    def _gains(self, f: float, other: float) -> bool:
        return math.isinf(other) or self.program.value_gap(f, other) < -NEW_VALUE


class _Chain:
    def __init__(self, hopping: BasinHopping, descents: Descents, problem: Subproblem) -> None:
        self._hopping, self._descents, self._problem = hopping, descents, problem
        self.here: Basin = descents.first(problem.x0)
        self._step, self._rises = _STEPS[1], deque[float](maxlen=_REMEMBERED_RISES)

    def hop(self) -> None:
        """By Metropolis's rule, with the rise that is allowed drawn before the descent."""
        hopping, here, rng = self._hopping, self.here, self._hopping.rng
        if relocates := rng.random() < _RELOCATION_CHANCE:
            x = hopping.relocation.leave(here, self._descents, rng)
        else:
            x = here.x + self._step * here.parabolas.sizes * rng.uniform(-1, 1, len(here.x))
        x = np.clip(x, self._problem.x_lower, self._problem.x_upper)
        noise = _SAME * hopping.program.size_of(here.f)
        bar = here.f + noise + _TEMPERATURE * median(self._rises or [0]) * rng.exponential()
        there = self._descents.after(here, x, bar)
        self._descents.penalty.effort += _EFFORT_PER_HOP
        if here.f + noise < there.f < math.inf:
            self._rises.append(there.f - here.f)
        if is_accepted := there.f < bar:
            self.here = there
        if not relocates:
            step = self._step * _STEP_FACTOR ** (1 if is_accepted else -1)
            self._step = min(max(step, _STEPS[0]), _STEPS[2])

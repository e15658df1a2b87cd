"""What the starts so far have shown of the model. The heuristics and the stopping go by it."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

from ..program import Candidate, Program
from ..program.candidate import NEW_VALUE
from .sizes import FIRST_ITERATIONS, FULL_ITERATIONS

REWARD_FOR_OLD_VALUE = 0.01  # for a run that ends at a value seen before
_REWARD_FOR_NEW_VALUE = 0.03  # for a run that ends at a new value which is not the best
_REWARD_FOR_RANK = 0.5  # a new value earns this too, divided by its rank
_REWARD_FOR_NEARING = 0.1  # for a run that shrinks the least violation, while nothing is feasible
_NEARING = 0.5  # the share of the least violation that counts as having shrunk it
_REMEMBERED_VALUES = 1000  # how many of the best distinct values are kept
_REMEMBERED_SUCCESSES = 40  # how many recent converged solves set the limit on iterations
_LEAST_SUCCESSES = 3  # it takes this many converged solves to learn what is usual
_FIRST_RUNS = 20  # how many runs count as the first
_LATER_ITERATIONS = 1000  # of a start, if the first runs have had too few successes
_SUCCESS_QUANTILE = 0.75  # the quantile of their iterations that counts as usual
_HOPELESS_FACTOR = 2.5  # a solve is hopeless after this many times the usual iterations
_LEARNT_LIMITS = (60, 100, 150, 250, 500, 1000)  # few, since each needs a solver of its own


@dataclass
class Experience:
    runs: int = 0
    failures: int = 0  # runs that ended infeasible
    work: float = 0.0
    last_work: float = 0.0
    idle_runs: int = 0  # since the last new best value
    idle_work: float = 0.0
    values: list[float] = field(default_factory=list)  # the distinct feasible ones, ascending
    least_violation: float = math.inf
    successes: list[int] = field(default_factory=list)  # iterations of recent converged solves
    cut_call: bool = False  # whether the clock ended Ipopt's own call

    @property
    def max_iter(self) -> int:
        """Of a start, from those of the recent solves that converged."""
        if len(self.successes) < _LEAST_SUCCESSES:
            return FIRST_ITERATIONS if self.runs < _FIRST_RUNS else _LATER_ITERATIONS
        usual = sorted(self.successes)[int(_SUCCESS_QUANTILE * len(self.successes))]
        return next((n for n in _LEARNT_LIMITS if n >= _HOPELESS_FACTOR * usual), FULL_ITERATIONS)

    def add_run(self, work: float) -> None:
        self.runs += 1
        self.idle_runs += 1
        self.work, self.last_work = self.work + work, work
        self.idle_work += work

    def add_feasible(self, program: Program, end: Candidate, iterations: int) -> float:
        """Note where the last run ended, and return its reward."""
        if end.converged and iterations:
            self.successes = [*self.successes, iterations][-_REMEMBERED_SUCCESSES:]
        rank = bisect_left(self.values, end.f)
        neighbours = self.values[max(rank - 1, 0) : rank + 1]
        if any(abs(program.value_gap(end.f, value)) < NEW_VALUE for value in neighbours):
            return REWARD_FOR_OLD_VALUE
        self.values.insert(rank, end.f)
        del self.values[_REMEMBERED_VALUES:]
        if rank > 0:
            return _REWARD_FOR_NEW_VALUE + _REWARD_FOR_RANK / (1 + rank)
        self.idle_runs, self.idle_work = 0, 0.0
        return 1.0

    def add_infeasible(self, end: Candidate | None) -> float:
        """The same, for a run that found nothing feasible."""
        self.failures += 1
        if self.values or end is None or end.infeasibility >= _NEARING * self.least_violation:
            return 0.0
        self.least_violation = end.infeasibility
        return _REWARD_FOR_NEARING

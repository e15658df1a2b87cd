"""Which start and which move come next, and when an unbudgeted search has seen enough."""

import math
from bisect import bisect_left

import numpy as np

from ..options import DEFAULT_MOVES, DESCENTS, Options
from ..problem.program import Program
from ..problem.tape import Array
from .candidate import Candidate, value_gap
from .moves import Report, Task
from .pool import Pool
from .portfolio import Portfolio
from .starts import HOPS, SAMPLES, Starts

FULL_ITERATIONS = 3000
_NEW_VALUE = 1e-5
_KNOWN_OPTIMA = 8
_DENSEST_PENALTY = 250_000
_PRIORS = {"direct": 2.0, "hop": 2.0, "shake": 1.5, "elastic": 0.7, "wide": 0.7}


class SobolPlanner:
    """The plain keep-best multistart: direct solves from Sobol points, with no learning."""

    uses_stages = False
    finish = "direct"
    first_move = "direct"

    def __init__(self, starts: Starts) -> None:
        self._starts = starts
        self.max_iter = FULL_ITERATIONS // 6

    def next(self, pool: Pool) -> tuple[str, str, Array]:
        return "direct", "sobol", self._starts.draw("box", [])

    def known(self, pool: Pool) -> None:
        return None

    def learn(self, task: Task, report: Report, end: Candidate | None) -> None:
        pass

    def has_seen_enough(self) -> bool:
        return True


class AdaptivePlanner:
    uses_stages = True

    def __init__(
        self, program: Program, options: Options, starts: Starts, rng: np.random.Generator
    ) -> None:
        self._program, self._starts, self._tolerance = program, starts, options.tolerance
        moves = options.moves or DEFAULT_MOVES
        descents = [move for move in DESCENTS if move in moves] or list(DESCENTS)
        if options.search == "penalty" and "direct" in descents:
            descents.remove("direct")
        self.finish = "direct" if "direct" in descents else "band"
        useful = {
            "direct": True,
            "wide": program.penalised_sides > 0 and program.penalty_fill <= _DENSEST_PENALTY,
            "power": program.penalised_sides > 0,
            "elastic": program.sides.equalities > 0,
        }
        descents = [move for move in descents if useful[move]] or ["power"]
        self.first_move = next(m for m in ("direct", "power", *descents) if m in descents)
        origins = [*SAMPLES, *(HOPS if "hop" in moves else ())]
        origins += [move for move in ("screen", "filled") if move in moves]
        self._descents = Portfolio({m: _PRIORS.get(m, 1.0) for m in descents}, rng)
        self._origins = Portfolio({o: _PRIORS.get(o, 1.0) for o in origins}, rng)
        self._has_elastic = "elastic" in descents
        self._values: list[float] = []  # the distinct feasible values so far, ascending
        self._least_violation = math.inf
        self._successes: list[int] = []  # iterations of recent solves that ended feasible
        self._runs = self._failures = self._idle_runs = 0
        self._work = self._idle_work = 0.0

    @property
    def max_iter(self) -> int:
        """A solve that takes several times as long as the successful ones is hopeless."""
        if len(self._successes) < 3:
            return 300 if self._runs < 20 else 1000
        needed = 2.5 * sorted(self._successes)[int(0.75 * len(self._successes))]
        return next((cap for cap in (60, 100, 150, 250, 500, 1000) if cap >= needed), 3000)

    def next(self, pool: Pool) -> tuple[str, str, Array]:
        """The move, origin and start of the next run."""
        optima = self._one_per_value(pool)
        origin = self._origins.choose(without=() if optima else (*HOPS, "filled"))
        stuck = self._has_elastic and self._runs > 0 and not self._values and self._runs % 2 == 1
        move = "elastic" if stuck else self._descents.choose()
        return move, origin, self._starts.defined_near(self._starts.draw(origin, optima))

    def known(self, pool: Pool) -> tuple[Array, Array] | None:
        points = [entry.point for entry in pool.optima[:_KNOWN_OPTIMA]]
        if not points or self._program.variables > 10_000:
            return None
        return np.array([point.x for point in points]), np.array([point.f for point in points])

    def learn(self, task: Task, report: Report, end: Candidate | None) -> None:
        work = report.iterations + 5 * len(report.forms) + 1
        self._runs += 1
        self._idle_runs += 1
        self._work += work
        self._idle_work += work
        if end is not None and end.violation <= self._tolerance:
            reward = self._reward_for_value(end.f)
            if end.converged:
                self._successes = [*self._successes[-39:], report.last_iterations]
        else:
            self._failures += 1
            reward = 0.0
            if not self._values and end is not None and end.violation < self._least_violation / 2:
                self._least_violation, reward = end.violation, 0.1
        self._descents.credit(task.move, reward, work)
        self._origins.credit(task.origin, reward, work)

    def has_seen_enough(self) -> bool:
        """Patience grows with the signs of a hard model: many optima, and failed starts."""
        patience = min(14 + 10 * (len(self._values) - 1) + 2 * self._failures, 150)
        if not self._values:
            patience = 60
        # About a millisecond on the machine that the benchmarks ran on.
        effort = 0.3 + self._program.size / 8000
        tired = self._idle_work * effort > 1500 or self._work * effort > 4000
        return self._idle_runs >= patience or (tired and self._runs >= 8)

    def _reward_for_value(self, f: float) -> float:
        values = self._values
        rank = bisect_left(values, f)
        if any(abs(value_gap(f, v)) < _NEW_VALUE for v in values[max(rank - 1, 0) : rank + 1]):
            return 0.01
        values.insert(rank, f)
        del values[1000:]
        if rank == 0:
            self._idle_runs, self._idle_work = 0, 0.0
            return 1.0
        return 0.03 + 0.5 / (1 + rank)

    def _one_per_value(self, pool: Pool) -> list[Array]:
        points = [entry.point for entry in pool.ranked()]
        return [
            point.x
            for i, point in enumerate(points)
            if i == 0 or value_gap(point.f, points[i - 1].f) > _NEW_VALUE
        ][:10]

"""Which start and which move come next, and when an unbudgeted search has seen enough."""

import math
from bisect import bisect_left
from typing import cast

import numpy as np

from ..engines.protocol import Pace
from ..options import CONSTRAINED_DESCENTS, DEFAULT_MOVES, DESCENTS, Options
from ..problem.program import Program
from ..problem.tape import Array
from .candidate import Candidate
from .moves import Plan, Report
from .pool import Pool
from .portfolio import Portfolio
from .starts import HOPS, SAMPLES, Starts, defined_near

_MULTISTART_ITERATIONS = 500
_FIRST_CAP = 300
_NEW_VALUE = 1e-5
_KNOWN_OPTIMA = 8
_OPENING_RUNS = 5
_OPENING_EFFORT = 150
_DENSEST_PENALTY = 250_000
_ORIGIN_PRIORS = {
    "box": 4,
    "screen": 1.5,
    "corner": 1.5,
    "near": 0.6,
    "log": 0.5,
    "hop": 2.5,
    "shake": 2,
}
_PACE_PRIORS = {"cold": 0.8, "adaptive": 1.0, "central": 0.6, "warm": 1.2}
_DESCENT_PRIORS = {"direct": 5, "loose": 1.3, "power": 0.8, "wide": 0.7, "elastic": 0.6}
# Where equalities abound, direct solves stall and the moves that loosen them do better.
_DESCENT_PRIORS_WITH_EQUALITIES = {
    "direct": 1.5,
    "loose": 3,
    "power": 0.8,
    "wide": 1,
    "elastic": 0.7,
}


class SobolPlanner:
    """The plain keep-best multistart: direct solves from Sobol points, with no learning."""

    uses_stages = False
    finish = "direct"
    opens_directly = True

    def __init__(self, starts: Starts) -> None:
        self._starts = starts
        self.max_iter = _MULTISTART_ITERATIONS

    def plan_for(self, move: str | None, origin: str) -> Plan:
        return Plan("direct", "sobol")

    def next(self, pool: Pool) -> tuple[Plan, Array]:
        return Plan("direct", "sobol"), self._starts.draw("box", [])

    def known(self, pool: Pool) -> None:
        return None

    def learn(self, plan: Plan, report: Report, end: Candidate | None) -> None:
        pass

    def has_seen_enough(self) -> bool:
        return True

    is_tired = has_seen_enough


class AdaptivePlanner:
    uses_stages = True

    def __init__(
        self, program: Program, options: Options, starts: Starts, rng: np.random.Generator
    ) -> None:
        self._program, self._starts, self._tolerance = program, starts, options.tolerance
        self._rng = rng
        moves = options.moves or DEFAULT_MOVES
        descents = [move for move in DESCENTS if move in moves] or list(DESCENTS)
        if options.search == "penalty":
            descents = [move for move in descents if move not in CONSTRAINED_DESCENTS]
        # Where equal bounds leave too few free variables, Ipopt frees them and goes ahead.
        self.opens_directly = "direct" in descents and program.equalities <= program.variables
        has_equalities = program.sides.equalities > 0
        useless = {
            "direct": program.is_overdetermined and len(descents) > 1,
            "wide": program.penalised_sides == 0 or program.penalty_fill > _DENSEST_PENALTY,
            "power": program.penalised_sides == 0,
            "elastic": not has_equalities,
        }
        # With nothing to penalise, φ is f and any descent is a direct solve.
        fallback = "power" if program.penalised_sides else "direct"
        descents = [move for move in descents if not useless.get(move)] or [fallback]
        self.finish = "direct" if set(descents) & set(CONSTRAINED_DESCENTS) else "band"
        self._first_move = next(m for m in ("direct", "loose", "power", *descents) if m in descents)
        origins = [*SAMPLES, *(HOPS if "hop" in moves else ())]
        origins += [move for move in ("screen", "filled") if move in moves]
        abundant = program.sides.equalities > 0.15 * program.variables
        priors = _DESCENT_PRIORS_WITH_EQUALITIES if abundant else _DESCENT_PRIORS
        self._descents = Portfolio({move: priors[move] for move in descents}, rng)
        self._origins = Portfolio({name: _ORIGIN_PRIORS.get(name, 1) for name in origins}, rng)
        self._paces = Portfolio(_PACE_PRIORS, rng)
        self._equalities = Portfolio({"hard": 1.0, "soft": 0.5}, rng)
        self._may_soften = has_equalities and "elastic" in descents
        self._values: list[float] = []  # the distinct feasible values so far, ascending
        self._least_violation = math.inf
        self._successes: list[int] = []  # iterations of recent solves that ended feasible
        self._runs = self._failures = self._idle_runs = 0
        self._work = self._idle_work = 0.0
        self._effort = 0.4 + program.size / 6000  # of an iteration, very roughly in milliseconds

    @property
    def max_iter(self) -> int:
        """A solve that takes several times as long as the successful ones is hopeless."""
        if len(self._successes) < 3:
            return _FIRST_CAP if self._runs < 20 else 1000
        needed = 2.5 * sorted(self._successes)[int(0.75 * len(self._successes))]
        return next((cap for cap in (60, 100, 150, 250, 500, 1000) if cap >= needed), 3000)

    def plan_for(self, move: str | None, origin: str) -> Plan:
        """The plan for a start that the driver chose. With no move, that for the user's points."""
        soft = self._may_soften and self._program.is_overdetermined
        return Plan(move or self._first_move, origin, "cold", soft)

    def next(self, pool: Pool) -> tuple[Plan, Array]:
        optima = self._one_per_value(pool)
        # Hops pay once there is a choice of optima, so the opening looks far afield.
        opening = self._runs < _OPENING_RUNS and self._work * self._effort < _OPENING_EFFORT
        origin = self._origins.choose(without=(*HOPS, "filled") if opening or not optima else ())
        # Until something is feasible, direct solves give way to moves that loosen the equalities.
        stuck = self._may_soften and not self._values and self._runs > 0
        move = self._descents.choose(without=("direct",) if stuck and self._runs % 3 else ())
        if opening and self._values and self._first_move == "direct":
            move = "direct"  # its derivatives are built already, and most models need no more
        soft = self._may_soften and (
            self._program.is_overdetermined
            or (move != "direct" and (stuck or self._equalities.choose() == "soft"))
        )
        plan = Plan(move, origin, cast(Pace, self._paces.choose()), soft)
        return plan, defined_near(self._program, self._starts.draw(origin, optima), self._rng)

    def known(self, pool: Pool) -> tuple[Array, Array] | None:
        points = [entry.point for entry in pool.optima[:_KNOWN_OPTIMA]]
        if not points or self._program.variables > 10_000:
            return None
        return np.array([point.x for point in points]), np.array([point.f for point in points])

    def learn(self, plan: Plan, report: Report, end: Candidate | None) -> None:
        # The user's point may take any number of iterations, at no cost to the rest of the search.
        iterations = min(report.iterations, _FIRST_CAP if plan.origin == "user" else math.inf)
        work = iterations + 5 * len(report.forms) + 1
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
        self._descents.credit(plan.move, reward, work)
        self._origins.credit(plan.origin, reward, work)
        self._paces.credit(plan.pace, reward, work)
        if plan.move != "direct":
            self._equalities.credit("soft" if plan.soft_equalities else "hard", reward, work)

    def has_seen_enough(self) -> bool:
        """Patience grows with the signs of a hard model: many optima, and failed starts."""
        patience = min(8 + 6 * (len(self._values) - 1) + 2 * self._failures, 100)
        if not self._values:
            return self._runs >= 60 or (self._runs >= 6 and self._work * self._effort > 3000)
        return self._idle_runs >= patience or self.is_tired()

    def is_tired(self) -> bool:
        """Whether an unbudgeted search has done as much work as it should."""
        much = self._idle_work * self._effort > 500 or self._work * self._effort > 1500
        return much and self._runs >= 3 and bool(self._values)

    def _reward_for_value(self, f: float) -> float:
        values = self._values
        rank = bisect_left(values, f)
        if any(
            abs(self._program.value_gap(f, v)) < _NEW_VALUE
            for v in values[max(rank - 1, 0) : rank + 1]
        ):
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
            if i == 0 or self._program.value_gap(point.f, points[i - 1].f) > _NEW_VALUE
        ][:10]

"""The steps that the integer moves are composed of."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from ...program import Array, Candidate, Program
from ...program.implied_bounds import Bounds
from ...program.projection import made_exact
from ...program.scaling.big_m import without_big_ms
from ...program.scaling.scales import scales_near
from ...solvers import Outcome
from ..heuristic import Heuristic
from ..local import End, LocalSearch, Move, Report, Task, Workspace, subproblems
from ..local.plan import IntegerPlan, IntegerReport
from ..planner import Planner
from .completion import nested, refined_completion, relaxed
from .milp.lifting import Lifting
from .milp.step import MilpStep
from .rays import falls_for_ever

_CUT_OPTIMA = 2  # how many of the best optima count among the points that give cuts
_MISSES_CHANCE = 0.5  # the chance that rows which are not convex get cuts too
COMPLETION_TURNS = 2  # a completion may take this many, since nothing else gives a point
_PROPOSALS = 2  # the most points of one program that are completed
_PROPOSALS_SHARE = 0.5  # completions go on while they have cost less than this share of the program
_RELAXATION_ITERATIONS = (100, 300)  # at first, and while nothing is feasible
_STEP_FROM_BEST = 0.6  # the chance that a move begins at the best optimum, or else at the next
_STUCK_ODDS = (3, 2)  # with nothing feasible: the odds of the least bad point, and of the relaxed
_RECENT_POINTS = 3  # with nothing feasible: how many visited points have odds of 1 each


class IntegerSearch:
    """It may complete many assignments. `conclude` reports the best as the end of the run."""

    def __init__(self, local: LocalSearch) -> None:
        assert local.plan.integer is not None
        self.local, self.program, self.rng = local, local.program, local.rng
        self.plan, self.x0, self.report = local.plan.integer, local.plan.x0, IntegerReport()
        self._ends: list[End] = []

    @property
    def lifting(self) -> Lifting:
        return self.local.workspace.once(Lifting)

    @property
    def must_end(self) -> bool:
        is_unbounded = any(end.status == "unbounded" for end in self._ends)
        return is_unbounded or self.local.budget.spent or self.local.work_left < 1

    @property
    def is_over(self) -> bool:
        """Against a clock, a first feasible point is reported at once, as is a far better one."""
        known, best = self.local.plan.known, self.best
        if self.must_end or best is None or math.isinf(self.plan.turn):
            return self.must_end
        if not known:
            return self.is_stuck
        ample = self.plan.ample_gain
        return ample is not None and self.program.value_gap(best.f, known[0].f) < -ample

    @property
    def is_stuck(self) -> bool:
        """Whether it has no earlier run's feasible point to beat."""
        return math.isinf(self.local.plan.incumbent)

    @property
    def best(self) -> Candidate | None:
        """The best feasible end of this run."""
        points = (end.point for end in self._ends)
        return min(filter(self.local.is_feasible, points), key=self.rank, default=None)

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.program.x_lower, self.program.x_upper)

    def rank(self, point: Candidate) -> tuple[float, float]:
        return max(point.infeasibility, self.local.tolerance), np.nan_to_num(point.f, nan=math.inf)

    def conclude(self) -> Report:
        if not self._ends:
            status = "stopped" if self.local.budget.spent else "unpromising"
            return Report(status=status, integer=self.report)
        best, *others = sorted(
            self._ends, key=lambda e: (e.status != "unbounded", self.rank(e.point))
        )
        if falls_for_ever(self.local, best.point):
            best = best._replace(status="unbounded")
        return Report(*best, integer=replace(self.report, others=[end.point for end in others]))

    def forget(self) -> None:
        """Keep later runs from beginning at this one's points, and from taking cuts there."""
        self._ends.clear()
        self.report.visited.clear()

    @contextmanager
    def of_part(self, part: Program, x: Array, **changes: Any) -> Iterator["IntegerSearch"]:
        """A search of what is left when some variables are held, at this one's cost."""
        local, plan = self.local, IntegerPlan(self.plan.descent, turn=self.plan.turn)
        inner = nested(local, Workspace(part, local.workspace.engine), x, integer=plan, **changes)
        yield IntegerSearch(inner)
        local.tally.absorb(inner.tally)

    def relax(self, x: Array) -> Array:
        """Where a descent of the relaxation leads from x."""
        plan, is_second_try = self.local.plan, bool(self.plan.visited) and self.is_stuck
        max_iter = plan.max_iter if plan.is_baseline else _RELAXATION_ITERATIONS[is_second_try]
        local, is_timed = self.local.within(self.plan.turn), math.isfinite(self.plan.turn)
        point = self.report.relaxed = relaxed(local, x, max_iter=max_iter, is_paced=is_timed)
        return self.program.clip(x) if point is None else point.x

    def complete(self, x: Array) -> Candidate:
        """Round the integer variables, solve for the others from x, and keep the end."""
        local = self.local.within(COMPLETION_TURNS * self.plan.turn)
        self._ends.append(end := refined_completion(local, x))
        self.report.visited.insert(0, end.point.x)
        local.workspace.hand_over(end.point)
        return end.point

    def keep(self, x: Array) -> None:
        """As an end, moved onto its constraints."""
        point = made_exact(self.program, Candidate.at(self.program, x), self.local.budget)
        self._ends.append(End(point, "failed"))

    def step(
        self,
        x: Array,
        bounds: Bounds,
        patience: float = 1.0,
        lifting: Lifting | None = None,
        seconds: float = math.inf,
        **choices: Any,
    ) -> tuple[Outcome, Candidate | None]:
        """One mixed-integer linear program around x, and the best end that its points lead to."""
        local, plan, program = self.local, self.plan, self.program
        landmarks = [known.x for known in local.plan.known[:_CUT_OPTIMA]]
        landmarks += [] if plan.relaxed is None else [plan.relaxed]
        visited = (*self.report.visited, *landmarks, *plan.visited)
        if self.rng.random() < _MISSES_CHANCE:
            is_warm = choices.get("is_warm", False)
            choices["feasible"] = (*(known.x for known in local.plan.known), *[x] * is_warm)
        seed = int(self.rng.integers(2**63))
        lifting = lifting or self.lifting
        step = MilpStep(lifting, seed, patience * plan.patience, visited=visited, **choices)
        scales = scales_near(local.workspace.once(without_big_ms), x, program.x_factor, self.rng)
        problem = replace(
            subproblems.in_scales(program, x, scales), x_lower=bounds.lower, x_upper=bounds.upper
        )
        outcome = local.tally.solve("milp", step, problem, local.budget.turn(seconds))
        if outcome.status in ("iterations", "stopped") and not local.budget.spent:
            self.report.was_slow = True
            self.report.was_starved |= not outcome.proposals
        is_needed = self.is_stuck or (self.report.relaxed is not None and self.best is None)
        if is_needed and outcome.status == "infeasible" and math.isfinite(step.radius):
            outcome = local.tally.solve(
                "milp", replace(step, radius=math.inf), problem, local.budget
            )
        return outcome, min(self._completed(outcome), key=self.rank, default=None)

    def _completed(self, outcome: Outcome) -> Iterator[Candidate]:
        """The best proposal, and further ones while they cost little beside finding them."""
        program, tally = self.program, self.local.tally
        most_work = (
            tally.work + _PROPOSALS_SHARE * (outcome.effort or 0.0) / tally.effort_per_iteration
        )
        seen: set[bytes] = set()
        for proposal in outcome.proposals:
            x = program.rounded(program.clip(proposal))
            if (key := x[program.is_integer].tobytes()) in seen:
                continue
            if seen and (len(seen) == _PROPOSALS or tally.work > most_work or self.is_over):
                return
            seen.add(key)
            self.report.visited.insert(0, x)
            yield self.complete(x)


class IntegerMove(Heuristic, Move):
    searches: ClassVar[tuple[str, ...]] = ("default", "penalty")
    usual_share: ClassVar[float] = 1.0
    begins_at: ClassVar[Literal["sample", "known"]] = "known"

    def suits(self, lifting: Lifting) -> bool:
        """Whether it can be of any use on this program."""
        return True

    def share(self, planner: Planner) -> float:
        return self.usual_share

    def next_task(self, planner: Planner) -> Task:
        origin, x, preset = "best", _known_point(planner), "warm"
        if self.begins_at == "sample":
            (origin, x), preset = planner.sample(), planner.presets.choose()
        integer = {"descent": planner.completions.choose()} | self.terms(planner)
        return planner.task(self, origin, x, integer=integer, preset=preset)

    def terms(self, planner: Planner) -> dict[str, Any]:
        """The fields of the IntegerPlan that only this move reads."""
        return {}

    def run(self, local: LocalSearch) -> Report:
        self.search(search := IntegerSearch(local))
        return search.conclude()

    @abstractmethod
    def search(self, search: IntegerSearch) -> None:
        """Make the steps, from `search.x0`."""


def lifting_of(planner: Planner) -> Lifting:
    return planner.workspace.once(Lifting)


def _known_point(planner: Planner) -> Array:
    """One of the best optima or, if there is none, a point that comes near to feasible."""
    if optima := planner.optima():
        return optima[min(int(planner.rng.geometric(_STEP_FROM_BEST)), len(optima)) - 1]
    seen = planner.state.integer
    favoured = zip((planner.pool.least_bad, seen.relaxed), _STUCK_ODDS, strict=True)
    points = [each.x for each, odds in favoured if each for _ in range(odds)]
    points += seen.visited[:_RECENT_POINTS] or planner.search.users_points
    return points[planner.rng.integers(len(points))]

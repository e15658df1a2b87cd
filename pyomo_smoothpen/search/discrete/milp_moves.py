"""The moves that search a neighbourhood of a known point by one mixed-integer linear program."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ...program import Array, Candidate, Program
from ...program.implied_bounds import Bounds
from ..local import Report, Task, Tier
from ..planner import Planner
from .integer_search import IntegerMove, IntegerSearch, lifting_of
from .milp.lifting import Lifting
from .tabu_moves import is_at_home

_TANGENT_RADIUS_DECADES = (-1.2, 0.3)  # the range of log₁₀ of a trust region, in spans
_FOLLOWING_RADIUS_DECADES = (-0.7, 0.3)  # the range of log₁₀ of the trust region of `follow`
_COVER_CHANCE = 0.3  # the chance that the trust region of a whole step binds only a cover
_TANGENT_WEIGHT_DECADES = (0.3, 2.5)  # the range of log₁₀ of an approximated row's weight
_DESPERATE_WEIGHT_DECADES = (1, 5)  # the range of log₁₀ of a row's weight, with no feasible point
_HARD_TANGENT_CHANCE = 0.5  # the chance that approximated rows are hard, from a feasible point
_NO_GOOD_CHANCE = 0.5  # the chance that a step must leave its assignment, even for a worse one
_INFEASIBLE_FREEDOM = (0.3, 2.0)  # the range of the free share at an infeasible point, cut at 1
_RELAXED_GUIDES = 2  # the relaxation counts as this many of a neighbourhood's guides
_LEAST_FREE = 2  # the fewest integer variables that are free
_RELEASE_CHANCE = 0.25  # the chance that only variables which are on are fixed
_GUIDED_CHANCE = 0.3  # the chance that those variables are free in which a guide differs
_GUIDE_DISTANCE = 0.1  # a guide differs in a variable if by more than this
_RELATED_CHANCE = 0.75  # the chance that the free variables are those which a random walk reaches
_WALK_SEEDS = 4  # the most variables at which the walk begins
_WALK_STEPS = 6  # how many rows the walk passes
_WALK_DECAY = 0.5  # each step of the walk counts this share of the one before
_WALK_EASE = (0.3, 1.0)  # the range of the ease with which the walk passes from a row to a variable
_TIE_BREAK = 1e-12  # this much noise orders the variables that the walk does not reach
_FREEDOM_GROWTH = 1.15  # the factor on a neighbourhood's size after HiGHS has exhausted one
_FREEDOM_SHRINKING = 0.6  # the factor on a neighbourhood's size after HiGHS has not
_FIRST_FREEDOM = 0.5  # the share that is free at first, if the whole program is too slow
_SETTLED_PATIENCE = 1 / 15  # the share of it that is left when `outer` has found nothing better
_FOLLOWING_RUNS = 2  # `follow` goes on from the opening until so many runs in a row gain nothing


class MilpMove(IntegerMove):
    """Its neighbourhood grows while it is searched to the end, and shrinks when it is not."""

    def terms(self, planner: Planner) -> dict[str, Any]:
        is_slow = is_at_home(lifting_of(planner)) or planner.state.integer.was_slow
        return {"freedom": planner.memory(self).get("freedom", _FIRST_FREEDOM if is_slow else 1.0)}

    def learn(self, planner: Planner, task: Task, report: Report) -> None:
        if task.plan.integer and report.integer and report.integer.was_exhausted is not None:
            factor = _FREEDOM_GROWTH if report.integer.was_exhausted else _FREEDOM_SHRINKING
            planner.memory(self)["freedom"] = min(factor * task.plan.integer.freedom, 1.0)

    @abstractmethod
    def choices(self, search: IntegerSearch, is_feasible: bool) -> dict[str, Any]:
        """Those of its MilpStep, around a start that is feasible or not."""

    def suits(self, lifting: Lifting) -> bool:
        return bool(lifting.is_local.any())

    def search(self, search: IntegerSearch) -> None:
        local, plan, rng, x = search.local, search.plan, search.rng, search.x0
        here = Candidate.at(search.program, x)
        is_feasible = local.is_feasible(here) and bool((here.x == x).all())
        freedom = plan.freedom if is_feasible else min(rng.uniform(*_INFEASIBLE_FREEDOM), 1.0)
        guides = [known.x for known in local.plan.known if (known.x != x).any()]
        guides += [] if plan.relaxed is None else [plan.relaxed] * _RELAXED_GUIDES
        bounds = _neighbourhood(search.program, here.x, freedom, guides, rng)
        outcome, _ = search.step(x, bounds, **self.choices(search, is_feasible))
        report = search.report
        report.was_exhausted = outcome.status != "iterations" if is_feasible else None
        is_fruitless = outcome.status == "converged" and not outcome.proposals
        report.is_settled = (
            is_fruitless and is_feasible and freedom == 1 and isinstance(self, Outer)
        )


class Outer(MilpMove):
    """Outer approximation, where all that is nonlinear is convex or a product with a binary."""

    name, usual_share = "outer", 4

    def suits(self, lifting: Lifting) -> bool:
        return not lifting.is_local.any()

    def learn(self, planner: Planner, task: Task, report: Report) -> None:
        super().learn(planner, task, report)
        if report.integer and report.integer.is_settled:
            planner.memory(self)["is_settled"] = 1

    def patience(self, planner: Planner) -> float:
        is_settled = planner.memory(self).get("is_settled") and planner.seen.values
        return _SETTLED_PATIENCE if is_settled else 1.0

    def choices(self, search: IntegerSearch, is_feasible: bool) -> dict[str, Any]:
        program, x = search.program, search.x0
        is_new = [
            (y != x)[program.is_integer].any() or not is_feasible for y in search.plan.visited
        ]
        no_goods = tuple(y for y, new in zip(search.plan.visited, is_new, strict=True) if new)
        has_only_binaries = (program.is_binary == program.is_integer).all()
        return {"is_warm": is_feasible, "no_goods": no_goods if has_only_binaries else ()}


class Tangent(MilpMove):
    """The ℓ1 penalty on the tangents of what is not convex, in a trust region."""

    name = "tangent"

    def choices(self, search: IntegerSearch, is_feasible: bool) -> dict[str, Any]:
        is_warm = is_feasible and search.rng.random() > _NO_GOOD_CHANCE
        return {
            "radius": 10 ** search.rng.uniform(*_TANGENT_RADIUS_DECADES),
            "weight": _penalty_weight(search, is_warm),
            "is_warm": is_warm,
            "no_goods": () if is_warm else (search.x0, *search.plan.visited),
        }


class Follow(IntegerMove):
    """The tangents of the whole program, as in logic-based outer approximation.

    It stands in for `relax` where switches leave the relaxation weak.
    """

    name, usual_share = "follow", 2

    def suits(self, lifting: Lifting) -> bool:
        return lifting.has_nonconvex_structures

    def search(self, search: IntegerSearch) -> None:
        is_warm = search.local.is_feasible(Candidate.at(search.program, search.x0))
        choices = tangent_choices(search, is_warm, _FOLLOWING_RADIUS_DECADES)
        search.step(search.x0, search.bounds, **choices)


class FollowOpening(Follow):
    """From the best point, for as long as that has paid from the opening on."""

    tier = Tier.FOLLOW_UP

    def share(self, planner: Planner) -> float:
        return self.name in planner.mix.moves

    def is_ready(self, planner: Planner) -> bool:
        return not (planner.memory(self).get("has_strayed") or planner.is_pending(self.name))

    def next_task(self, planner: Planner) -> Task:
        ahead = planner.pool.incumbent or planner.pool.least_bad
        assert ahead is not None
        return planner.task(self, "best", ahead.x, preset="warm")

    def learn(self, planner: Planner, task: Task, report: Report) -> None:
        if planner.seen.idle_runs >= _FOLLOWING_RUNS + (not planner.seen.values):
            planner.memory(self)["has_strayed"] = 1


def tangent_choices(
    search: IntegerSearch, is_warm: bool, decades: tuple[float, float] = _TANGENT_RADIUS_DECADES
) -> dict[str, Any]:
    """Those of a step that may change every integer variable. `decades` is its radius's range."""
    return {
        "covers": search.rng.random() < _COVER_CHANCE,
        "radius": 10 ** search.rng.uniform(*decades),
        "weight": _penalty_weight(search, is_warm),
        "is_warm": is_warm,
    }


def _penalty_weight(search: IntegerSearch, is_feasible: bool) -> float:
    """That of the rows that tangents stand for. From a feasible point, they may be hard."""
    rng = search.rng
    if not is_feasible and search.plan.visited and search.is_stuck:
        return float(10 ** rng.uniform(*_DESPERATE_WEIGHT_DECADES))
    if is_feasible and rng.random() < _HARD_TANGENT_CHANCE:
        return math.inf
    return float(10 ** rng.uniform(*_TANGENT_WEIGHT_DECADES))


def _neighbourhood(
    program: Program, x: Array, freedom: float, guides: list[Array], rng: np.random.Generator
) -> Bounds:
    """`freedom` is the share that is free. Those in which x differs from a guide may come first.

    With the relaxation as its guide, that is Danna, Rothberg and Le Pape's RINS.
    """
    lower, upper = program.x_lower.copy(), program.x_upper.copy()
    if freedom >= 1:
        return Bounds(lower, upper)
    candidates = np.array(program.integers)
    is_local = rng.random() < _RELATED_CHANCE
    scores = _nearness(program, rng) if is_local else rng.random(len(x))
    if rng.random() < _RELEASE_CHANCE:  # all that are off may take over from those released
        candidates = candidates[(x != program.clip(np.zeros(len(x))))[candidates]]
    elif guides and rng.random() < _GUIDED_CHANCE:
        differs = np.abs(guides[rng.integers(len(guides))] - x) > _GUIDE_DISTANCE
        scores = scores + differs * scores.max()
    count = max(_LEAST_FREE, round(freedom * len(candidates)))
    fixed = candidates[np.argsort(-scores[candidates])[count:]]
    lower[fixed] = upper[fixed] = x[fixed]
    return Bounds(lower, upper)


def _nearness(program: Program, rng: np.random.Generator) -> Array:
    """How much of a random walk along the rows, from a few variables, reaches each variable."""
    jacobian, n = program.derivatives, program.variables
    own = jacobian.rows > 0
    rows, columns = jacobian.rows[own], jacobian.columns[own]
    degrees = np.bincount(columns, minlength=n).clip(1)
    ease = rng.uniform(*_WALK_EASE, len(rows)) / np.bincount(rows)[rows]
    here = 1.0 * np.isin(np.arange(n), rng.choice(n, rng.integers(_WALK_SEEDS) + 1))
    total = here + _TIE_BREAK * rng.random(n)
    for _ in range(_WALK_STEPS):
        reached = np.bincount(columns, ease * np.bincount(rows, here[columns])[rows], n)
        here = _WALK_DECAY * reached / degrees
        total += here
    return total

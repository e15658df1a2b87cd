"""The penalty descents that factorise no KKT system. Ipopt finishes only their promising ends."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...penalty.smoothing import searchable_order
from ...program import Array, Candidate, Program
from ...program.candidate import NEW_VALUE
from ...program.covers import bilinear_cover
from ...program.projection import is_almost_feasible, made_exact
from ...solvers import Outcome, Subproblem
from ..local import End, LocalSearch, Report, probed, subproblems
from ..local.local_search import refinish_iterations
from ..local.plan import KNOWN_OPTIMA
from ..planner import Planner
from ..sizes import (
    favours_slp,
    has_many_inequalities,
    is_costly,
    is_slow,
)
from .descents import Descent

_CHEAP_BOXES = 2  # a descent that its box holds goes on in a larger one, up to this many
PROMISE_MARGIN = 1e-3  # relative: what Ipopt may yet gain on a descent that has not converged
_SLP_WEIGHT_DECADES = (-1.2, 0.7)  # the range of log₁₀ of a nonlinear side's first weight
_SLP_RADIUS_DECADES = (-0.7, 0)  # the range of log₁₀ of the first trust region, in spans
_GRADIENT_WEIGHT_DECADES = (-1.8, -0.5)  # the range of log₁₀ of `gradient`'s first weight
_SLP_STEPS = 54  # the most linear programs in a descent
_SLP_ENCORE = (10.0, 0.1, 24)  # the first weight, radius and steps of a promising descent's encore
_VERTEX_ITERATIONS = 20  # of the finish from a feasible vertex of a costly program


class Arrival(NamedTuple):
    """Where such a descent has led."""

    outcome: Outcome
    point: Candidate
    is_sound: bool  # all is defined there, and no bound of ours holds it


class CheapDescent(Descent):
    @abstractmethod
    def descend(self, local: LocalSearch, base: Subproblem) -> Outcome:
        """`base` is the constrained problem, in a box and in the start's scales."""

    def suits(self, program: Program) -> bool:
        has_sides = program.penalised_sides > 0 or program.equalities > 0
        return has_sides and program.has_cheap_jacobian

    def share(self, planner: Planner) -> float:
        return 25

    def is_ready(self, planner: Planner) -> bool:
        """It tells optima apart by their values, so it finds no second root of a system."""
        return planner.program.has_objective or not planner.seen.values

    def run(self, local: LocalSearch) -> Report:
        return self.conclude(local, self.travel(local, local.plan.x0))

    def travel(self, local: LocalSearch, x: Array) -> Arrival:
        """The part that needs no Ipopt."""
        program = local.program
        for _ in range(_CHEAP_BOXES):
            base = subproblems.in_scales(program, x, local.scales_near(x))
            outcome = self.descend(local, base)
            x, is_held = outcome.x, subproblems.held_by_box(program, base, outcome.x)
            point = Candidate.at(program, x)
            is_cramped = is_held and is_almost_feasible(program, point)
            if not is_cramped or outcome.status in ("stopped", "failed"):
                break
        return Arrival(outcome, point, math.isfinite(point.violation) and not is_held)

    def conclude(self, local: LocalSearch, arrival: Arrival) -> Report:
        outcome, point, is_sound = arrival
        if outcome.status == "stopped":
            return Report(local.end_of(outcome).point if is_sound else None, "stopped")
        if not is_sound:
            # Far out and infeasible, it has only found that its weights were too light.
            x = point.x if is_almost_feasible(local.program, point) else local.plan.x0
            return probed(local, local.settle(x, "warm"))
        if local.is_known(point.x, point.f):
            return Report(point, "known", outcome.iterations)
        if _promises(local, point, outcome):
            return probed(local, _finished(local, point, outcome))
        return Report(point, "unpromising")


class Slp(CheapDescent):
    """Linear programs on the tangents of f, of the rows and of the penalty."""

    name = "slp"

    def share(self, planner: Planner) -> float:
        program = planner.workspace.program
        share = super().share(planner)
        if program.sites:
            share *= 0.05  # it takes five times a direct solve's calls
        return share * (0.02 if has_many_inequalities(program) else 1)

    def descend(self, local: LocalSearch, base: Subproblem) -> Outcome:
        from .successive_lp import SuccessiveLP  # it loads HiGHS

        weight = 10 ** local.rng.uniform(*_SLP_WEIGHT_DECADES)
        radius = 10 ** local.rng.uniform(*_SLP_RADIUS_DECADES)
        k = searchable_order(local.plan.smoothing.k)
        # Ipopt would be long in mending the end on a slow program.
        cover = local.workspace.once(bilinear_cover) if is_slow(local.program) else None
        solver = SuccessiveLP(local.program, k, local.tolerance, weight, radius, _SLP_STEPS, cover)
        outcome = local.tally.solve(self.name, solver, base, local.budget)
        goes_on = is_costly(local.program) and not has_many_inequalities(local.program)
        if outcome.status != "iterations" or not goes_on or local.work_left < 1:
            return outcome
        if not _promises(local, Candidate.at(local.program, outcome.x), outcome):
            return outcome
        # A few more may reach a vertex, for far less than Ipopt would take from here.
        solver = SuccessiveLP(local.program, k, local.tolerance, *_SLP_ENCORE, cover)
        return local.tally.solve(self.name, solver, replace(base, x0=outcome.x), local.budget)


class Gradient(CheapDescent):
    """L-BFGS on the quadratic part of the smoothed penalty."""

    name = "gradient"

    def is_usual(self, program: Program) -> bool:
        """Its thousands of steps pay only where Ipopt's are dear, and not with a call for each."""
        is_large = is_costly(program) and not program.integers
        return (is_large or has_many_inequalities(program)) and not program.sites

    def descend(self, local: LocalSearch, base: Subproblem) -> Outcome:
        from .gradient.descent import GradientDescent  # it loads SciPy and Numba

        weight = 10 ** local.rng.uniform(*_GRADIENT_WEIGHT_DECADES)
        cutoff = local.plan.incumbent if is_costly(local.program) else math.inf
        # While nothing is feasible, the compiler must not keep other runs from their turns.
        spare = local.budget if math.isinf(local.plan.incumbent) else local.budget.whole
        solver = GradientDescent(local.program, weight, cutoff, spare.remaining)
        return local.tally.solve(self.name, solver, base, local.budget)


def _promises(local: LocalSearch, point: Candidate, outcome: Outcome) -> bool:
    """Whether it may lead to a new one of the best optima, once its violations are paid for."""
    program, plan = local.program, local.plan
    if math.isinf(plan.incumbent):
        return True
    if outcome.multipliers is None or not np.isfinite(point.violation):
        return False
    value = point.f + float(np.abs(outcome.multipliers.rows) @ program.violations(point.rows))
    gaps = np.array([program.value_gap(value, optimum.f) for optimum in plan.known])
    if (np.abs(gaps) < NEW_VALUE).any():
        return False
    if is_costly(program) and not (plan.known and _can_be_confirmed(local, point, outcome)):
        return program.value_gap(value, plan.incumbent) < 0
    margin = PROMISE_MARGIN * (outcome.status != "converged") + NEW_VALUE
    return bool((gaps > margin).sum() < KNOWN_OPTIMA)


def _finished(local: LocalSearch, point: Candidate, outcome: Outcome) -> End:
    """Where Ipopt cannot converge, as at a degenerate vertex, the point itself may be better."""
    program, plan = local.program, local.plan
    is_vertex = local.is_feasible(point) and is_costly(program) and favours_slp(program)
    most = _VERTEX_ITERATIONS if is_vertex else refinish_iterations(program)
    needs_room = program.is_overdetermined or not is_almost_feasible(program, point)
    near = local.under(
        max_iter=min(plan.max_iter, most), soft_equalities=plan.soft_equalities and needs_room
    )
    if outcome.multipliers is not None and _can_be_confirmed(local, point, outcome):
        end = near.confirm(point.x, outcome.multipliers)
        if local.is_optimum(end.point):
            return end
    end = near.settle(point.x, "warm")
    if end.status == "known" or local.is_optimum(end.point):
        return end
    point = made_exact(program, point, local.budget)
    would_mislead = end.status in ("converged", "infeasible") and local.is_feasible(point)
    status = "iterations" if would_mislead else end.status
    return local.better_of(end._replace(point=point, status=status), end)


def _can_be_confirmed(local: LocalSearch, point: Candidate, outcome: Outcome) -> bool:
    is_stationary = outcome.status == "converged" and local.is_feasible(point)
    takes_multipliers = local.ipopt.can.takes_multipliers and not local.program.is_overdetermined
    return is_stationary and takes_multipliers

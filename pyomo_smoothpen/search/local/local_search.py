"""The steps that moves are composed of. Each returns where it has led."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ...budget import GRACE_SECONDS, Budget
from ...program import Array, Candidate, Multipliers, Program
from ...program.candidate import SAME_VALUE, distances, worth_of_tolerances
from ...program.projection import is_almost_feasible, made_exact
from ...program.scaling.scales import SCALED_TOLERANCE, Scales, scales_near
from ...solvers import Callback, Outcome, Status, Subproblem
from ...solvers.ipopt.problem import IpoptProblem, Preset
from ..sizes import FULL_ITERATIONS, POLISH_ITERATIONS, is_costly, is_heavy, is_slow
from . import subproblems
from .pace import Pace, cannot_fit
from .plan import End, Plan, Tally
from .workspace import Workspace

_REFITS = 3  # how often a finish may go on with new factors
_REFIT_DECADES = 2.0  # a finish goes on if the factors at its end differ by this much
_KNOWN_VALUE = 1e-3  # an iterate is at a known optimum if its f is this close, relatively
_KNOWN_PLACE = 5e-4  # an iterate is at a known optimum only within this relative distance
_KNOWN_AFTER_ITERATIONS = 3  # no solve ends at a known optimum in its first so many iterations
_EQUALITY_WEIGHT = 1e2  # the first weight of soft equalities in a finish
_EQUALITY_WEIGHT_GROWTH = 100  # soft equalities that do not hold get this much more weight, once
_SOFT_SOLVES = 5  # the most solves of a finish with soft equalities, whose box may have to grow
_HANDING_SECONDS = 0.5  # between two iterates that a solve hands over, in case it is killed
_WARM_POLISH_ITERATIONS = 30  # on a costly program, of a polish that has multipliers
_REFINISH_ITERATIONS = 50  # on a costly program, from near an optimum

# So close to a bound, Ipopt may move the bound itself. The second preset keeps further away.
MENDING_PRESETS: tuple[Preset, ...] = ("polish", "interior")


class LocalSearch:
    def __init__(
        self,
        workspace: Workspace,
        plan: Plan,
        budget: Budget,
        tally: Tally,
        rng: np.random.Generator | None = None,
    ) -> None:
        self.workspace, self.plan, self.budget, self.tally = workspace, plan, budget, tally
        self.program, self.ipopt = workspace.program, workspace.ipopt
        self.tolerance = workspace.engine.tolerance
        self.rng = rng or np.random.default_rng(plan.seed)

    def under(self, **changes: Any) -> "LocalSearch":
        """For those steps of this run that need other terms than its plan's."""
        plan = replace(self.plan, **changes)
        return LocalSearch(self.workspace, plan, self.budget, self.tally, self.rng)

    def within(self, seconds: float) -> "LocalSearch":
        """For those steps of this run that may take no longer."""
        return self.with_budget(self.budget.turn(seconds))

    def with_budget(self, budget: Budget) -> "LocalSearch":
        return LocalSearch(self.workspace, self.plan, budget, self.tally, self.rng)

    @property
    def work_left(self) -> float:
        most = self.plan.most_work
        return math.inf if most is None else most - self.tally.work

    def solve(self, form: str, problem: IpoptProblem, callback: Callback | None = None) -> Outcome:
        """By Ipopt, within the work that is left."""
        if problem.call is None and problem.preset != "polish":
            problem = replace(problem, max_iter=int(max(min(self.work_left, problem.max_iter), 0)))
        is_paced = self.plan.is_paced and problem.preset != "polish"
        if self.budget.spent or (is_paced and cannot_fit(self.program, self.budget)):
            return Outcome(problem.x0, "stopped", 0)
        callback = callback or (Pace(self.budget) if is_paced else None)
        if self.workspace.outlets and not self.program.sites:
            callback = self._handing_over(callback)
        return self.tally.solve(form, self.ipopt, problem, self.budget, callback)

    def _handing_over(self, callback: Callback | None) -> Callback:
        due = time.monotonic() + _HANDING_SECONDS

        def watch(iteration: int, x: Array, f: float) -> Status | None:
            nonlocal due
            if time.monotonic() >= due:
                self.workspace.hand_over(Candidate.at(self.program, x))
                due = time.monotonic() + _HANDING_SECONDS
            return None if callback is None else callback(iteration, x, f)

        return watch

    def end_of(self, outcome: Outcome, as_it_is: bool = False) -> End:
        """Its point, moved onto its constraints unless it is meant to violate them."""
        converged = outcome.status == "converged"
        multipliers = outcome.multipliers if converged else None
        point = Candidate.at(self.program, outcome.x, converged, multipliers)
        if not as_it_is and outcome.status != "known" and self._needs_projecting(point):
            point = made_exact(self.program, point, self.budget_for_projecting())
        return End(point, outcome.status, outcome.iterations, outcome.fault)

    def scales_near(self, x: Array, is_close_up: bool = False) -> Scales:
        program = self.program
        x_factor = subproblems.x_factor_near(program, x) if is_close_up else program.x_factor
        return scales_near(program, x, x_factor, self.rng)

    def budget_for_projecting(self) -> Budget:
        """It may go beyond a turn. A first feasible point is worth a moment beyond the limit."""
        budget, is_worth_it = self.budget.whole, math.isinf(self.plan.incumbent)
        if budget.remaining > 0 or budget.interrupted or not is_worth_it or is_heavy(self.program):
            return budget
        return budget.extended(GRACE_SECONDS)

    def _needs_projecting(self, end: Candidate) -> bool:
        """Whether it is almost feasible, or may owe a lead to the tolerance."""
        if not self.is_feasible(end):
            return end.converged or (
                is_almost_feasible(self.program, end) and self.is_promising(end)
            )
        if end.infeasibility == 0 or not self.is_promising(end):
            return False
        if not (end.converged and (is_slow(self.program) or self.program.sites)):
            return True
        worth = worth_of_tolerances(self.program, end, end.multipliers)
        return self.program.value_gap(end.f + worth, end.f) > SAME_VALUE

    def is_known(self, x: Array, f: float) -> bool:
        program = self.program
        close = [
            known.x
            for known in self.plan.known
            if len(known.x) and abs(program.value_gap(f, known.f)) < _KNOWN_VALUE
        ]
        return bool(close) and distances(program, x, np.array(close)).min() < _KNOWN_PLACE

    def stop_if_known(self, iteration: int, x: Array, f: float) -> Status | None:
        has_moved = iteration >= _KNOWN_AFTER_ITERATIONS
        return "known" if has_moved and self.is_known(x, f) else None

    def is_feasible(self, point: Candidate) -> bool:
        return point.infeasibility <= self.tolerance

    def is_optimum(self, point: Candidate | None) -> bool:
        return point is not None and point.converged and self.is_feasible(point)

    def is_promising(self, point: Candidate) -> bool:
        """Whether its value is as good as any that is known."""
        gaps = (self.program.value_gap(point.f, known.f) for known in self.plan.known)
        return all(gap < SAME_VALUE for gap in gaps)

    def finish(self, x: Array, preset: Preset, multipliers: Multipliers | None = None) -> End:
        """Solve to full accuracy from x. One that stays near x begins at the multipliers."""
        problem, scales = self._fitted(x, preset)
        if preset in ("polish", "warm") and multipliers and not self.plan.soft_equalities:
            problem = replace(problem, multipliers=multipliers)
            if preset == "polish" and self.ipopt.can.takes_multipliers:
                problem = replace(problem, max_iter=warm_polish_iterations(self.program))
        end = self._finish(problem, scales)
        for _ in range(0 if self.plan.is_baseline else _REFITS):
            point = end.point
            if end.status not in ("converged", "failed") or not np.isfinite(point.violation):
                break
            if point.f > self.plan.refines_below:
                break
            last, (problem, scales) = problem, self._fitted(point.x, "interior")
            has_moved = end.status == "converged" and not point.converged
            if not (has_moved or _is_far_from(problem, last)):
                break
            if self.is_feasible(point):
                max_iter = min(problem.max_iter, refinish_iterations(self.program))
                problem = replace(problem, max_iter=max_iter)
            end = self.better_of(end, self._finish(problem, scales))
        return end

    def mend(self, point: Candidate, preset: Preset) -> End:
        """A finish from a point that Ipopt has called optimal."""
        max_iter = self.plan.max_iter
        if is_costly(self.program) and max_iter < FULL_ITERATIONS:
            max_iter = min(max_iter, POLISH_ITERATIONS)
        return self.under(max_iter=max_iter).finish(point.x, preset, point.multipliers)

    def confirm(self, x: Array, multipliers: Multipliers) -> End:
        """It is an optimum if Ipopt, without a step, takes these for one."""
        problem, _ = self._fitted(x, "polish")
        problem = replace(problem, preset="confirm", max_iter=0, multipliers=multipliers)
        return self._finish(problem, scales=None)

    def _fitted(self, x: Array, preset: Preset) -> tuple[IpoptProblem, Scales | None]:
        max_iter = POLISH_ITERATIONS if preset == "polish" else self.plan.max_iter
        scales = None if self.plan.is_baseline else self.scales_near(x, preset in MENDING_PRESETS)
        problem = subproblems.direct(self.program, x, preset, max_iter, scales)
        if preset in MENDING_PRESETS:
            problem = subproblems.close_up(self.program, problem, self.tolerance)
        return problem, scales

    def _finish(self, problem: IpoptProblem, scales: Scales | None) -> End:
        plan = self.plan
        callback = self.stop_if_known if plan.known and problem.preset != "polish" else None
        if plan.finish == "band":
            problem = subproblems.lifted_phi(self.program, problem, plan.smoothing, outside=False)
        return self.end_of(self.solve_finely(plan.finish, problem, scales, callback))

    def better_of(self, old: End, new: End) -> End:
        """The new end, unless it has lost what the old one had."""
        before, after = old.point, new.point
        if self.is_feasible(before):
            margin = SAME_VALUE if after.converged or new.status == "known" else 0.0
            gap = self.program.value_gap(after.f, before.f)
            is_worse = not self.is_feasible(after) or gap >= margin
        else:
            is_worse = not after.converged and after.infeasibility > before.infeasibility
        return old if is_worse and new.status != "diverged" else new

    def solve_finely(
        self,
        form: str,
        problem: IpoptProblem,
        scales: Scales | None,
        callback: Callback | None = None,
    ) -> Outcome:
        """Solve with the equalities hard, or else under a weight that rises until they hold."""
        if not self.plan.soft_equalities or scales is None:
            return self.solve(form, problem, callback)
        program, weight = self.program, _EQUALITY_WEIGHT
        for _ in range(_SOFT_SOLVES):
            soft = subproblems.soft_equalities(program, subproblems.boxed(problem), scales, weight)
            outcome = self.solve(f"{form}+l1", soft, callback)
            end = Candidate.at(program, outcome.x)
            held = subproblems.held_by_box(program, soft, end.x)
            violated = (program.violations(end.rows) / scales.rows > SCALED_TOLERANCE).any()
            if outcome.status != "converged" or not (held or violated):
                break
            if violated and weight > _EQUALITY_WEIGHT:
                break
            if violated:
                weight *= _EQUALITY_WEIGHT_GROWTH
            if not (held and violated):  # from a feasible point on the box, the next box is larger
                problem = replace(problem, x0=end.x, preset="warm")
        return replace(outcome, status="diverged") if held else outcome

    def settle(self, x: Array, preset: Preset, multipliers: Multipliers | None = None) -> End:
        """Finish, and mend a good point that Ipopt's relaxed bounds leave outside the tolerance."""
        end = self.finish(x, preset, multipliers)
        is_behind = is_costly(self.program) and not self.is_promising(end.point)
        if is_behind or end.point.f > self.plan.refines_below:
            return end
        for preset in MENDING_PRESETS:
            is_near = preset == "polish" and is_almost_feasible(self.program, end.point)
            # On a steep row, the step back inside the bounds can cause a violation of any size.
            is_mendable = end.status == "converged" or (end.status == "failed" and is_near)
            if self.is_feasible(end.point) or not is_mendable:
                break
            mended = self.mend(end.point, preset)
            end = end if mended.point.infeasibility > end.point.infeasibility else mended
        return end


def warm_polish_iterations(program: Program) -> int:
    return _WARM_POLISH_ITERATIONS if is_costly(program) else POLISH_ITERATIONS


def refinish_iterations(program: Program) -> int:
    return _REFINISH_ITERATIONS if is_costly(program) else FULL_ITERATIONS


def _is_far_from(new: Subproblem, old: Subproblem) -> bool:
    """Whether the old one's factors were so far off that its tolerances meant little."""
    ratios = np.r_[new.objective_factor / old.objective_factor, new.x_factor / old.x_factor]
    return bool((np.abs(np.log10(ratios)) > _REFIT_DECADES).any())

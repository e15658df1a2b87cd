"""The penalty descents that factorise no KKT system. Ipopt finishes only their promising ends."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from .. import tuning
from ..program.candidate import Candidate
from ..program.program import Program
from ..program.projection import is_almost_feasible, made_exact
from ..smoothing import searchable_order
from ..solvers.interface import Outcome
from ..solvers.subproblem import GradientSteps, LinearSteps, Subproblem
from . import subproblems, unboundedness
from .descents import Descent
from .local_search import LocalSearch


class CheapDescent(Descent):
    @abstractmethod
    def subproblem(self, local: LocalSearch, base: Subproblem) -> Subproblem:
        """`base` with this descent's steps."""

    def suits(self, program: Program) -> bool:
        has_sides = program.penalised_sides > 0 or program.equalities > 0
        return has_sides and program.has_cheap_jacobian and not program.is_heavy

    def run(self, local: LocalSearch) -> None:
        program, x0, report = local.program, local.plan.x0, local.report
        base = subproblems.in_scales(program, x0, local.scales_near(x0), local.plan.preset, 0)
        outcome = local.solve(self.name, self.subproblem(local, base))
        end = Candidate.at(program, outcome.x)
        is_inside = not subproblems.held_by_box(program, base, end.x)
        report.end = end if is_inside else None
        if outcome.status == "stopped":
            return
        if is_inside and local.is_known(end.x, end.f):
            report.status = "known"
        elif is_inside and not _promises(local, end, outcome):
            report.status = "unpromising"
        else:
            _finish(local, end, outcome, is_inside)
            unboundedness.probe(local)


def _finish(local: LocalSearch, end: Candidate, outcome: Outcome, is_inside: bool) -> None:
    """With Ipopt. Where that cannot converge, as at a degenerate vertex, the end itself may do."""
    program, report, plan = local.program, local.report, local.plan
    if program.is_costly:
        local.plan = replace(plan, max_iter=min(plan.max_iter, tuning.COSTLY_ITERATIONS))
    if is_almost_feasible(program, end) and not program.is_overdetermined:
        local.plan = replace(local.plan, soft_equalities=False)
    if is_inside and _can_be_confirmed(local, end, outcome):
        assert outcome.multipliers is not None
        if local.confirm(end.x, outcome.multipliers):
            return
    local.tighten(local.finish(end.x if np.isfinite(end.violation) else plan.x0, "warm"))
    finished = report.end
    if is_inside and finished is not None and not finished.converged and report.status != "known":
        local.better_of(made_exact(program, end, local.budget), report.status, finished)


def _can_be_confirmed(local: LocalSearch, end: Candidate, outcome: Outcome) -> bool:
    """On a tiny program a real solve costs little, and may leave a saddle point."""
    is_stationary = outcome.status == "converged" and local.is_feasible(end)
    takes_multipliers = local.settings.executable is None and not local.program.is_overdetermined
    return is_stationary and takes_multipliers and not local.program.is_tiny


def _promises(local: LocalSearch, end: Candidate, outcome: Outcome) -> bool:
    """Whether its value, once the violations are paid for, would be news among the best."""
    program, known = local.program, local.plan.known
    if not known:
        return True
    if outcome.multipliers is None or not np.isfinite(end.violation):
        return False
    violations = np.nan_to_num(program.violations(end.rows), posinf=0.0)
    value = end.f + float(np.abs(outcome.multipliers.rows) @ violations)
    gaps = np.array([program.value_gap(value, optimum.f) for optimum in known])
    if np.abs(gaps).min() < tuning.NEW_VALUE:
        return False
    is_costly = program.is_costly and not _can_be_confirmed(local, end, outcome)
    rivals = 1 if is_costly else tuning.KNOWN_OPTIMA
    margin = tuning.PROMISE_MARGIN * (outcome.status != "converged")
    return bool((gaps > margin).sum() < rivals)


class SuccessiveLP(CheapDescent):
    """Linear programs on the tangents of f, of the rows and of the penalty."""

    name = "slp"

    def subproblem(self, local: LocalSearch, base: Subproblem) -> Subproblem:
        steps = LinearSteps(
            weight=10 ** local.rng.uniform(*tuning.SLP_WEIGHT_DECADES),
            radius=10 ** local.rng.uniform(*tuning.SLP_RADIUS_DECADES),
            k=searchable_order(local.plan.smoothing.k),
            tolerance=local.tolerance,
        )
        return replace(base, steps=steps, max_iter=tuning.SLP_PROGRAMS)


class FirstOrder(CheapDescent):
    """L-BFGS-B on the quadratic part of the smoothed penalty."""

    name = "gradient"

    def is_usual_for(self, program: Program) -> bool:
        return program.has_many_inequalities

    def subproblem(self, local: LocalSearch, base: Subproblem) -> Subproblem:
        steps = GradientSteps(10 ** local.rng.uniform(*tuning.GRADIENT_WEIGHT_DECADES))
        return replace(base, steps=steps, max_iter=tuning.GRADIENT_EVALUATIONS)

"""Solving for the continuous variables: in a relaxation, or with the integer variables fixed."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...program import Array, Candidate, Mask, Program
from ...program.candidate import SAME_VALUE
from ...program.projection import is_almost_feasible, made_exact
from ...solvers.highs.duals import stationarity
from ..continuous.cheap_descents import PROMISE_MARGIN, Slp
from ..continuous.descents import Direct
from ..local import End, LocalSearch, Report, Tally, Workspace
from ..local.plan import KnownOptimum
from ..mix import DESCENTS
from ..starts.sampling import defined_near
from .fixing import Fixed

_STATIONARY = 1e-6  # the share of the gradient that an optimum's multipliers may leave
_BEHIND = 1e-3  # a completion that is this share worse than the incumbent is not refined
_CLOSING = 1e-5  # in scaled units: the most that closing narrow ranges may violate a row by
_DEAR = 1e3  # in sizes of f: a variable is a dear slack if its own size costs this much
_UNUSED = 1e-3  # a dear slack is unused within this share of its size
_EFFORT_OF_FIXING = 6  # what it costs to fix the integer variables, and to measure the end
_SIZE_PER_FIXING_EFFORT = 500  # this much size adds a unit of effort to fixing
_SIZE_PER_BUILDING_EFFORT = 150  # this much size costs a unit of effort to build for Ipopt


def relaxed(local: LocalSearch, x: Array, **changes: Any) -> Candidate | None:
    """A local optimum of the relaxation, or wherever its descent ends."""
    changes |= {"incumbent": math.inf, "known": (), "probes": False}
    if not local.plan.is_baseline:  # it is only a guide
        changes["refines_below"] = -math.inf
    workspace = local.workspace.relaxation
    inner = nested(local, workspace, workspace.reduction.apply(local.program.clip(x)), **changes)
    point = _descend(inner, local).inverted(workspace.reduction).point
    return None if point is None or math.isinf(point.violation) else point


def refined_completion(local: LocalSearch, x: Array) -> End:
    """With the multipliers of all rows, which may also show an unconverged end to be an optimum."""
    end = completion(local, x)
    if not local.is_feasible(end.point) or end.status == "unbounded":
        return end
    end = _without_dear_slacks(local, end)
    point, found = end.point, stationarity(local.program, end.point)
    if found is not None and (point.converged or found.residual < _STATIONARY):
        point = replace(point, converged=True, multipliers=found.multipliers)
    return end._replace(point=point, status="converged" if point.converged else end.status)


def completion(local: LocalSearch, x: Array, held: Mask | bool = False) -> End:
    """Round the integer variables, and solve for the others from x."""
    program, plan = local.program, local.plan
    fixed = Fixed(program, x, program.is_integer | held)
    local.tally.add_effort(_EFFORT_OF_FIXING + program.size / _SIZE_PER_FIXING_EFFORT)
    start = _mended(local, Candidate.at(program, fixed.start))
    is_broken = (start.infeasibilities[fixed.is_settled] > local.tolerance).any()
    if is_broken or not fixed.is_consistent:
        return End(start, "infeasible")
    if not fixed.program.variables:
        is_sound = local.is_feasible(start)
        return End(replace(start, converged=is_sound), "converged" if is_sound else "infeasible")
    values = tuple(KnownOptimum(np.empty(0), known.f) for known in plan.known)
    best = math.inf if plan.is_baseline else plan.incumbent
    bar = best + _BEHIND * program.size_of(best)
    workspace = Workspace(fixed.program, local.workspace.engine)
    inner = nested(local, workspace, fixed.apply(fixed.start), known=values, refines_below=bar)
    report = _descend(inner, local)
    used_ipopt = inner.tally.forms[-1:] == [plan.finish]
    local.tally.add_effort(used_ipopt * fixed.program.size / _SIZE_PER_BUILDING_EFFORT)
    point = start if report.point is None else _mended(local, fixed.invert(report.point))
    if local.is_feasible(start) and not local.is_optimum(point) and report.status != "unbounded":
        # HiGHS's own tolerance may have bought the start a little.
        is_level = program.value_gap(point.f, start.f) < SAME_VALUE
        point = point if is_level and local.is_feasible(point) else start
    return End(point, report.status, used_ipopt * report.iterations, report.error)


def _mended(local: LocalSearch, point: Candidate) -> Candidate:
    """Closing a narrow range moves a variable a little, which a large row may not forgive."""
    program = local.program
    scaled = (program.violations(point.rows) * program.row_factor).max(initial=0.0)
    is_mendable = scaled < _CLOSING and not local.is_feasible(point)
    return made_exact(program, point, local.budget) if is_mendable else point


def nested(local: LocalSearch, workspace: Workspace, x: Array, **changes: Any) -> LocalSearch:
    """A local search of a continuous program, with a tally of its own."""
    effort = workspace.effort_per_iteration
    rate, most_work = effort / local.workspace.effort_per_iteration, local.plan.most_work
    plan = replace(
        local.plan,
        x0=defined_near(workspace.program, x, local.rng),
        seed=int(local.rng.integers(2**63)),
        soft_equalities=workspace.program.is_overdetermined,
        most_work=most_work and most_work / rate,
        **changes,
    )
    return LocalSearch(workspace, plan, local.budget, Tally(effort))


def _descend(inner: LocalSearch, outer: LocalSearch) -> Report:
    """By the plan's descent, unless another suits this program far better."""
    program, plan = inner.program, inner.plan
    assert plan.integer is not None
    descent = DESCENTS[plan.integer.descent]
    if not plan.is_baseline:
        choices = [Slp()] if program.is_linear else [descent, Slp()]
        descent = next((each for each in choices if each.suits(program)), Direct())
    report = _by_linear_programs(inner) if descent.name == Slp.name else descent.run(inner)
    outer.tally.absorb(inner.tally)
    return report


def _by_linear_programs(local: LocalSearch) -> Report:
    """Most assignments are judged well enough without Ipopt's finish."""
    program, best = local.program, local.plan.incumbent
    outcome, point, is_sound = arrival = Slp().travel(local, local.plan.x0)
    is_behind = math.isfinite(best) and program.value_gap(point.f, best) > PROMISE_MARGIN
    if is_sound and outcome.status == "infeasible" and not is_almost_feasible(program, point):
        return Report(point, outcome.status)
    if is_sound and outcome.status == "converged" and (program.is_linear or is_behind):
        return Report(made_exact(program, point, local.budget), outcome.status)
    return Slp().conclude(local, arrival)


def _without_dear_slacks(local: LocalSearch, end: End) -> End:
    """Beside a price such as 1e9 for a shortage, a solver cannot see the other costs."""
    program, point = local.program, end.point
    is_held = _unused_dear_slacks(program, point)
    if not is_held.any() or local.budget.spent:
        return end
    again = completion(local, np.where(is_held, program.clip(0 * point.x), point.x), is_held)
    is_no_worse = program.value_gap(again.point.f, point.f) < SAME_VALUE
    return again if local.is_feasible(again.point) and is_no_worse else end


def _unused_dear_slacks(program: Program, point: Candidate) -> Mask:
    """Each price is taken some way from 0, where that of a square shows too."""
    rest, sizes = program.clip(np.zeros(program.variables)), 1 / program.x_factor
    is_unused = np.abs(point.x - rest) <= _UNUSED * sizes
    is_unused &= ~(program.is_integer | program.is_pinned)
    if not is_unused.any():
        return is_unused
    steps = is_unused * np.where(rest < program.x_upper, sizes, -sizes)
    jacobian = program.derivatives
    _, slopes = jacobian.tangents(program.clip(point.x + steps))
    prices = np.bincount(jacobian.columns, slopes * (jacobian.rows == 0), len(rest)) * steps
    f = program.evaluate(np.where(prices > 0, rest, point.x)[None])[0][0]
    return np.asarray(prices > _DEAR * program.size_of(f))

"""From the points that a repair ends at to what it reports."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...budget import Budget
from ...errors import some_names
from ...model.checks import variable_limits
from ...model.problem import Problem
from ...options import Options
from ...program import Array, Candidate
from ...program.feasibility import bound_infeasibilities
from ...results import Relaxation, Repair
from ...results.point import Point
from ...results.record import Details, showing
from ...results.repair import Status
from ...search.driver import Findings
from ..penalised import caveat
from ..setup import Setup
from ..solve.message import narrowly
from ..standing import Standing
from .course import Course
from .negotiable import is_two_valued


@dataclass(frozen=True)
class RepairFindings:
    point: Candidate  # the repaired one or, if the hard rows cannot be met, the least bad for them
    alternatives: tuple[Candidate, ...] = ()
    is_unbounded: bool = False
    proof: Findings | None = None  # of a search of the model as stated, which found no point


def repair_of(
    setup: Setup, weights: Array, outcome: RepairFindings, course: Course, options: Options
) -> Repair:
    """The repair that gives up all that the point violates. A row of weight 0 is hard."""
    problem, tolerance = setup.problem, options.tolerance
    point = problem.measured(outcome.point)
    given_up, hard = _violated(problem, point, weights, tolerance)
    status: Status = "hard_infeasible" if hard else "repaired" if given_up else "feasible"
    alternatives: list[tuple[Relaxation, ...]] = []
    for other in outcome.alternatives if status == "repaired" else ():
        own, broken = _violated(problem, problem.measured(other), weights, tolerance)
        if own and not broken and not any(_contains(own, old) for old in (given_up, *alternatives)):
            alternatives.append(own)
    history, costs = tuple(course.history), tuple(course.weights)
    soft = tuple(setup.soft_violations(point.x).values())
    proof = None if status == "feasible" else outcome.proof
    standing = None if proof is None else Standing(setup, proof, None)
    repair = Repair(
        status,
        () if hard else given_up,
        pyo.ComponentMap((each.component, each.amount) for each in hard),
        problem.sense * point.f + 0.0 if np.isfinite(point.f) else None,
        Point(setup.outline, point.x),
        "",
        course.solves,
        course.budget.elapsed,
        tuple(alternatives),
        problem.boxes.ledger.calls,
        standing is not None and standing.is_settled,
        _details=Details(
            setup.outline, tolerance, history=history, costs=costs, soft_violations=soft
        ),
    )
    worst = bound_infeasibilities(problem.program, point.x).max(initial=point.infeasibility)
    near_miss = narrowly(replace(point, infeasibility=float(worst)), tolerance).strip()
    is_cut_short = course.is_cut_short or course.budget.spent
    sentences = [
        _verdict(repair, is_cut_short),
        _of_proof(standing),
        _remedy(problem, options) if hard else "",
        near_miss,
    ]
    if not hard and any(_is_equality(each.component) for each in given_up):
        sentences.append(
            "That gives up an equality. To keep them all, pass equalities=False (--no-equalities)."
        )
    if outcome.is_unbounded:
        sentences.append("The objective then appears unbounded, so the point is not an optimum.")
    if is_cut_short:
        sentences.append("The search was cut short.")
    message = " ".join(filter(None, sentences)) + caveat(soft)
    return showing(replace(repair, message=message), setup.shown)


def unread(empty: Setup, budget: Budget) -> Repair:
    return Repair(
        "hard_infeasible",
        (),
        pyo.ComponentMap(),
        None,
        Point(empty.outline, np.empty(0)),
        "Time ran out while the model was being read. Raise time_limit.",
        0,
        budget.elapsed,
        _details=Details(empty.outline, Options.tolerance),
    )


def _violated(
    problem: Problem, point: Candidate, weights: Array, tolerance: float
) -> tuple[tuple[Relaxation, ...], tuple[Relaxation, ...]]:
    """What may be given up, and what is hard."""
    program = problem.program
    given_up: list[Relaxation] = []
    hard: list[Relaxation] = []
    violations = program.violations(point.rows)
    for row in np.flatnonzero(point.infeasibilities > tolerance):
        limits = program.lower[row], program.upper[row]
        relaxation = _relaxation(
            problem.constraints[row], point.rows[row], *limits, violations[row]
        )
        (given_up if weights[row] else hard).append(relaxation)
    is_outside = bound_infeasibilities(program, point.x) > tolerance
    fixed = [*problem.fixed_columns]
    is_outside[fixed] = point.x[fixed] != program.x_lower[fixed]  # loading leaves these as they are
    for column in np.flatnonzero(is_outside):
        variable, value = problem.variables[column], point.x[column]
        # The program's bounds are rounded for an integer variable.
        lower, upper = [variable.value] * 2 if variable.fixed else variable_limits(variable)
        given_up.append(
            _relaxation(variable, value, lower, upper, max(lower - value, value - upper))
        )
    return tuple(given_up), tuple(hard)


def _relaxation(
    component: Any, value: float, lower: float, upper: float, amount: float
) -> Relaxation:
    if component.ctype is pyo.LogicalConstraint:  # it has no limit that could be moved
        return Relaxation(component, "lower", np.nan, np.nan, float(amount))
    if value < lower or np.isinf(upper):
        return Relaxation(component, "lower", float(lower), float(value), float(amount))
    return Relaxation(component, "upper", float(upper), float(value), float(amount))


def _contains(larger: tuple[Relaxation, ...], smaller: tuple[Relaxation, ...]) -> bool:
    return {id(each.component) for each in smaller} <= {id(each.component) for each in larger}


def _is_equality(component: pyo.Component) -> bool:
    return component.ctype is pyo.Constraint and component.lb == component.ub


def _verdict(repair: Repair, is_cut_short: bool) -> str:
    if repair.status == "hard_infeasible":
        return (
            "No point was found that meets the hard constraints alone; the least bad one violates "
            f"{some_names(repair.hard_violations)}."
        )
    if repair.status == "feasible":
        return "The model is feasible as it stands: nothing has to be given up."
    text = f"Giving up {some_names(repair.violations)} makes the model feasible."
    if len(repair.relaxations) > 1 or is_cut_short:
        return f"{text} A smaller or another set may exist."
    in_vain = "" if repair.proven_infeasible else " No point was found that meets everything."
    return f"{text}{in_vain} Other sets may exist."


def _of_proof(standing: Standing | None) -> str:
    if standing is None:
        return ""
    return (
        standing.of_infeasible("The model as stated") if standing.is_settled else standing.hitch()
    )


def _remedy(problem: Problem, options: Options) -> str:
    program = problem.program
    has_bounds = any(
        not (v.fixed or is_two_valued(v) or is_argument) and (v.has_lb() or v.has_ub())
        for v, is_argument in zip(problem.variables, program.is_argument, strict=True)
    )
    choices = {
        "fixed=True": options.fixed is not True and problem.has_fixed_variables,
        "bounds=True": options.bounds is not True and has_bounds,
        "more targets": options.targets is not None and not program.weights.all(),
        "equalities=True": not options.equalities and (program.lower == program.upper).any(),
    }
    offered = [text for text, can_help in choices.items() if can_help]
    return f"Let more be given up, with {' or '.join(offered)}." if offered else ""

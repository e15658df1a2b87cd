"""From the point that a repair ends at to what it reports."""

import numpy as np
import pyomo.environ as pyo

from ..model.checks import variable_limits
from ..model.problem import Problem
from ..program.candidate import Candidate
from ..program.feasibility import bound_infeasibilities
from ..program.tape import Array
from ..records.point import Point
from ..records.record import Details, some_names
from ..records.repair import Status
from ..results import Relaxation, Repair


def repair_at(
    problem: Problem,
    point: Candidate,
    weights: Array,
    details: Details,
    solves: int,
    seconds: float,
) -> Repair:
    """The repair that gives up all that the point violates. A row of weight 0 is hard."""
    point, program = problem.measured(point), problem.program
    given_up: list[Relaxation] = []
    hard: list[Relaxation] = []
    violations = program.violations(point.rows)
    for row in np.flatnonzero(point.infeasibilities > details.tolerance):
        limits = program.lower[row], program.upper[row]
        relaxation = _relaxation(
            problem.constraints[row], point.rows[row], *limits, violations[row]
        )
        (given_up if weights[row] else hard).append(relaxation)
    for column in np.flatnonzero(bound_infeasibilities(program, point.x) > details.tolerance):
        variable, value = problem.variables[column], point.x[column]
        lower, upper = variable_limits(variable)  # the program's are rounded for an integer
        given_up.append(
            _relaxation(variable, value, lower, upper, max(lower - value, value - upper))
        )
    status: Status = "hard_infeasible" if hard else "repaired" if given_up else "feasible"
    return Repair(
        status,
        () if hard else tuple(given_up),
        pyo.ComponentMap((each.component, each.amount) for each in hard),
        problem.sense * point.f + 0.0 if np.isfinite(point.f) else None,
        Point(details.outline, point.x),
        "",
        solves,
        seconds,
        _details=details,
    )


def _relaxation(
    component: object, value: float, lower: float, upper: float, amount: float
) -> Relaxation:
    if value < lower or np.isinf(upper):
        return Relaxation(component, "lower", float(lower), float(value), float(amount))
    return Relaxation(component, "upper", float(upper), float(value), float(amount))


def describe(repair: Repair, narrowly: str, unbounded: bool, cut_short: bool) -> str:
    if repair.status == "hard_infeasible":
        text = (
            "No point was found that meets the hard constraints alone; the least bad one violates "
            f"{some_names(repair.hard_violations)}. Add them to the targets, or allow bounds and "
            "equalities to be given up."
        )
    elif repair.status == "feasible":
        text = "The model is feasible as it stands: nothing has to be given up."
    else:
        text = (
            f"Giving up {some_names(repair.violations)} makes the model feasible. "
            "A smaller or another set may exist."
        )
    text = f"{text} {narrowly}".strip()
    if unbounded:
        text += " The objective then appears unbounded, so the point is not an optimum."
    return text + (" The search was cut short." if cut_short else "")

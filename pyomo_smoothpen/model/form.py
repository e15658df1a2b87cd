"""All of a model that is not a number of its template, so that any change of it can be noticed.

Pyomo's own observer refuses disjuncts and logic.
"""

import operator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from . import checks
from .disjunctions import Superstructure
from .problem import Problem, objective_of


class Form(NamedTuple):
    parts: list[Any]  # which must stay the same objects; Pyomo replaces an expression to change it
    facts: list[Any]  # which must stay equal

    def is_same(self, other: "Form") -> bool:
        is_as_long = len(self.parts) == len(other.parts) and self.facts == other.facts
        return is_as_long and all(map(operator.is_, self.parts, other.parts))


def form_of(problem: Problem) -> Form:
    """That which the problem's model has now."""
    model = problem.model
    objective, structure = objective_of(model), Superstructure(model)
    parts, facts = form = Form([objective], [])
    if objective is not None:
        parts.append(objective.expr)
        facts.append(objective.sense)
    for row in structure.rows:
        parts += row, *structure.ancestors(row)
        if row.ctype is Disjunction:
            parts += row.disjuncts
            facts += row.xor, *(each.active for each in row.disjuncts)
        elif row.ctype is pyo.SOSConstraint:
            parts += (member for member, _ in row.get_items())
            facts += row.level, *(weight for _, weight in row.get_items())
        else:
            parts.append(row.expr)
    parts += (getattr(variable, "domain", None) for variable in problem.variables)
    facts += (variable.fixed for variable in problem.variables)
    # Logic reads these by itself.
    kinds, blocks = (pyo.BooleanVar, pyo.Expression), checks.block_types()
    others = model.model().component_data_objects(kinds, descend_into=blocks)
    for each in (*problem.changeable, *others):
        _note(form, each, problem.inputs.is_held(each))
    return form


def _note(form: Form, part: Any, is_number: bool) -> None:
    if part.is_expression_type():
        form.parts.append(part.expr)
        return
    is_variable = part.is_variable_type()
    if is_variable:
        form.facts.append(part.fixed)
        if not part.is_numeric_type():
            form.parts.append(checks.associated_binary(part))
    if not is_number and (not is_variable or part.fixed):
        form.facts.append(part(exception=False))

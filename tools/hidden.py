"""A model with each of its nonlinear functions behind a Python function that has no derivative."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import expression_to_string, identify_variables
from pyomo.gdp import Disjunct


@dataclass
class Function:
    """It counts its calls, and notes those that break one of the rules."""

    variables: list[str]
    domains: list[tuple[float, float, bool]]  # the bounds, and whether only whole numbers do
    formula: Callable[..., Any]
    calls: int = 0
    breaches: list[str] = field(default_factory=list)
    latest: tuple[float, ...] = ()

    def __call__(self, *x: float) -> float:
        self.calls += 1
        if x == self.latest:
            self.breaches.append(f"{x} twice in a row")
        for name, value, (low, high, is_whole) in zip(self.variables, x, self.domains, strict=True):
            if not low <= value <= high or (is_whole and value % 1):
                self.breaches.append(f"{name} = {value!r}")
        self.latest = x
        return float(self.formula(*x))


def hide(model: Any) -> dict[str, Function]:
    """Change the model in place. The functions come by the names of their owners."""
    functions, kinds = {}, (pyo.Objective, pyo.Constraint)
    blocks = (pyo.Block, Disjunct)
    for owner in list(model.component_data_objects(kinds, active=True, descend_into=blocks)):
        body = owner.expr if owner.ctype is pyo.Objective else owner.body
        if body.polynomial_degree() in (0, 1):
            continue
        variables = list(identify_variables(body, include_fixed=False))
        function = functions[owner.name] = _function_of(body, variables)
        model.add_component(f"hidden{len(functions)}", external := pyo.ExternalFunction(function))
        call = external(*variables)
        if owner.ctype is pyo.Objective:
            owner.expr = call
        else:
            owner.set_value(call == owner.ub if owner.equality else (owner.lb, call, owner.ub))
    return functions


def _function_of(body: Any, variables: list[Any]) -> Function:
    names = {id(variable): f"x{place}" for place, variable in enumerate(variables)}
    text = expression_to_string(body, labeler=lambda each: names[id(each)], compute_values=True)
    domains = [
        (-math.inf if v.lb is None else v.lb, math.inf if v.ub is None else v.ub, v.is_integer())
        for v in variables
    ]
    formula = eval(f"lambda {', '.join(names.values())}: {text}", dict(vars(math)))
    return Function([variable.name for variable in variables], domains, formula)

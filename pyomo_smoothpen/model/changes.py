"""Reversible changes to a constraint's limit, or to a variable's bound or fixed value."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from . import checks
from .units import units_of

Undo = Callable[[], None]


class Change:
    """A change to the model. `undo()` reverses it, and so does leaving a `with` block."""

    def __init__(self, steps: list[Undo]) -> None:
        self._steps = steps

    def undo(self) -> None:
        while self._steps:
            self._steps.pop()()

    def __enter__(self) -> "Change":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()


def unfix(variable: Any) -> Undo:
    restore = _keeping_value(variable)
    variable.unfix()
    return restore


def refix(variable: Any, value: float) -> Undo:
    restore = _keeping_value(variable)
    variable.fix(value, skip_validation=True)
    return restore


def _keeping_value(variable: Any) -> Undo:
    value, was_fixed = variable.value, variable.fixed

    def restore() -> None:
        variable.set_value(value, skip_validation=True)
        variable.fixed = was_fixed

    return restore


def remove_limit(component: Any, side: str) -> Undo:
    """Deactivate a constraint, or remove that bound of a variable."""
    if component.ctype is pyo.Var:
        return _set_bound(component, side, None)
    restore: Undo = component.activate if component.active else component.deactivate
    component.deactivate()
    return restore


def move_limit(component: Any, side: str, value: float) -> Undo:
    if component.ctype is pyo.Var:
        return _set_bound(component, side, value)
    restore = partial(component.set_value, component.expr)
    lower, body, upper = checks.bounded_body(component)
    limit = value * units_of(body)
    component.set_value((limit, body, upper) if side == "lower" else (lower, body, limit))
    return restore


def _set_bound(variable: Any, side: str, limit: float | None) -> Undo:
    # The raw bounds keep their Params, and the bound may come from the domain instead.
    saved = variable.domain, variable._lb, variable._ub
    lower, upper = variable.bounds
    variable.domain = pyo.Integers if variable.is_integer() else pyo.Reals
    variable.bounds = (limit, upper) if side == "lower" else (lower, limit)

    def restore() -> None:
        variable.domain, variable._lb, variable._ub = saved

    return restore

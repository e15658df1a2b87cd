"""Expr_if conditions that Pyomo writes, and Ipopt's AMPL Solver Library (ASL) reads, rightly.

Pyomo writes a named Expression as a defined variable. ASL takes the constant out of a linear one
and puts it back wherever the variable is used, except in a condition, which then takes the wrong
branch. A nonlinear defined variable is read whole. So a condition on g tests a named atan(g),
which has g's sign and order and, unlike a copy of g, adds nothing to the size of the file.

If the first inequality that Pyomo's NL writer meets has no variable, the writer raises, and then
takes every inequality for a constant until the process ends.
"""

import io
from typing import Any

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter


def signal_of(expression: Any) -> Any:
    """An increasing stand-in for the expression, 0 where it is 0. Name it before testing it."""
    return pyo.atan(expression)


def is_finite(parameter: Any) -> Any:
    """A condition without an inequality: a number that is 0 only where this one is infinite."""
    return 1 / (1 + abs(parameter))


def prepare_writer_for_constant_inequalities() -> None:
    """It is safe from them once it has met one with a variable."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.f = pyo.Objective(expr=pyo.Expr_if(model.x <= 0, 0, model.x))
    NLWriter().write(model, io.StringIO())

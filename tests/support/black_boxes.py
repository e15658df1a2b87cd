"""Models that call Python functions."""

import pyomo.environ as pyo

from tests.support.models import model_of, shipped
from tools.hidden import hide

CAMEL = -1.0316284535


def camel(x, y):
    """The six-hump camel, whose two best minima are at ±(0.0898, −0.7126)."""
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


class Spy:
    """It keeps the arguments of each call."""

    def __init__(self, function):
        self.function, self.calls = function, []

    def __call__(self, *arguments):
        self.calls.append(arguments)
        return self.function(*arguments)


def calling(function, objective, *constraints, **variables):
    """As model_of, with the function as `model.g`."""
    sense = variables.pop("sense", pyo.minimize)
    model = model_of(**variables)
    is_ready = isinstance(function, pyo.ExternalFunction)
    model.g = function if is_ready else pyo.ExternalFunction(function)
    if objective is not None:
        model.f = pyo.Objective(expr=objective(model), sense=sense)
    for number, constraint in enumerate(constraints, 1):
        model.add_component(f"c{number}", pyo.Constraint(expr=constraint(model)))
    return model


def camel_model(function=camel, **starts):
    bounds = {"x": (-3, 3), "y": (-2, 2)}
    variables = {n: {"bounds": b, "initialize": starts.get(n)} for n, b in bounds.items()}
    return calling(function, lambda m: m.g(m.x, m.y), **variables)


def hidden(name):
    """A shipped model, and its hidden functions."""
    model = shipped(name)
    return model, list(hide(model).values())

"""A scratch Pyomo model from a program, so that nothing ever works on the user's own."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import SumExpression

from ..program import Array, Mask, Program
from ..program.tape import External, Layer
from ..program.tape.operations import Trait, written_in
from .conditions import signal_of

_WORTH_NAMING = 4  # in an NL file, a shared node under fewer operations is repeated, not named


def _floor(x: Any) -> Any:
    """Not every NL solver reads floor and ceil. This differs only at whole numbers."""
    return x - 0.5 - pyo.atan(pyo.tan(math.pi * (x - 0.5))) / math.pi


_STEPS: dict[str, Callable[..., Any]] = {"floor": _floor, "ceil": lambda x: -_floor(-x)}


def _worth_naming(program: Program) -> Mask:
    """The shared nodes that stand for many operations, where a named node counts as one."""
    tape = program.tape
    is_named = tape.uses() + np.bincount(program.outputs, minlength=tape.nodes) > 1
    is_named[: tape.variables + len(tape.constants)] = False

    def bulk(layer: Layer, below: Array) -> Array:
        is_named[layer.start : layer.stop] &= below > _WORTH_NAMING
        return np.where(is_named[layer.start : layer.stop], 1.0, 1 + below)

    tape.counts(np.ones(tape.nodes), bulk)
    return is_named


class Rebuilt:
    """`model.x` holds the variables times `x_factor`. `objective` and `rows` are expressions."""

    def __init__(self, program: Program, x_factor: Array | None = None) -> None:
        tape = program.tape
        self.model = model = pyo.ConcreteModel()
        model.x = pyo.Var(range(tape.variables))
        model.shared = pyo.Expression(pyo.Any)
        factors = [1.0] * tape.variables if x_factor is None else x_factor.tolist()
        nodes: list[Any] = [x / factor for x, factor in zip(model.x.values(), factors, strict=True)]
        nodes += tape.constants.tolist()
        model.signal = pyo.Expression(pyo.Any)
        self._tests: dict[int, Any] = {}
        is_named = _worth_naming(program)
        for layer in tape.layers:
            for node, expression in enumerate(self._expressions(layer, nodes), layer.start):
                if is_named[node]:
                    model.shared[node] = expression
                    expression = model.shared[node]
                nodes.append(expression)
        self.objective, *self.rows = (nodes[node] for node in program.outputs)

    def set_bounds(self, lower: Any, upper: Any) -> None:
        for x, low, high in zip(self.model.x.values(), lower.tolist(), upper.tolist(), strict=True):
            x.bounds = (finite_or_none(low), finite_or_none(high))

    def _expressions(self, layer: Layer, nodes: list[Any]) -> list[Any]:
        arguments = [[nodes[i] for i in operand.tolist()] for operand in layer.operands]
        operation = layer.operation
        if operation == "sum":
            terms = list(map(operator.mul, layer.coefficients.tolist(), arguments[0]))
            ends = [*layer.offsets.tolist()[1:], len(terms)]
            return [SumExpression(terms[a:b]) for a, b in zip(layer.offsets, ends, strict=True)]
        if operation == "if":
            return list(map(self._choose, layer.operands[0].tolist(), *arguments))
        if isinstance(operation, External):
            function = pyo.ExternalFunction(library=operation.library, function=operation.function)
            self.model.add_component(f"external{layer.start}", function)
            return [function(*operation.fill(numbers)) for numbers in zip(*arguments, strict=True)]
        assert isinstance(operation, str)  # no Python function is ever rebuilt
        if layer.has(Trait.COMPARISON):
            tests = [self._test(operation, a, b) for a, b in zip(*arguments, strict=True)]
            self._tests.update(enumerate(tests, layer.start))
            return [pyo.Expr_if(test, 1.0, 0.0) for test in tests]
        return list(map(_STEPS.get(operation) or written_in(pyo, operation), *arguments))

    def _choose(self, node: int, test: Any, then: Any, otherwise: Any) -> Any:
        if node in self._tests:
            return pyo.Expr_if(self._tests[node], then, otherwise)
        return pyo.Expr_if(self._test("eq", test, 0.0), otherwise, then)

    def _test(self, comparison: str, a: Any, b: Any) -> Any:
        """The comparison of a with b, in a form that ASL reads rightly."""
        compare = getattr(operator, comparison)
        if any(isinstance(side, float) and math.isinf(side) for side in (a, b)):
            return compare(a, b)  # no misread constant can change this one
        index = len(self.model.signal)
        self.model.signal[index] = signal_of(a - b)
        return compare(self.model.signal[index], 0.0)


def finite_or_none(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None

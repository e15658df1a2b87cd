"""A scratch Pyomo model from a program, so that nothing ever works on the user's own."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import SumExpression

from .program import Program
from .tape import COMPARISONS, INTRINSICS, External, Layer


def _floor(x: Any) -> Any:
    """Not every NL solver reads floor and ceil. This differs only at whole numbers."""
    return x - 0.5 - pyo.atan(pyo.tan(math.pi * (x - 0.5))) / math.pi


_PYOMO: dict[str, Callable[..., Any]] = {
    **{name: abs if name == "abs" else getattr(pyo, name) for name in INTRINSICS},
    **{name: getattr(operator, name) for name in ("mul", "pow", *COMPARISONS)},
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "div": operator.truediv,
    "square": lambda base: base**2,
}
# Shared nodes under this many operations are repeated rather than named.
_WORTH_NAMING = 4


class Rebuilt:
    """`model.x` holds the variables; `objective` and `rows` are expressions in them."""

    def __init__(self, program: Program, scaled: bool = False) -> None:
        tape = program.tape
        self.model = model = pyo.ConcreteModel()
        model.x = pyo.Var(range(tape.variables))
        model.shared = pyo.Expression(pyo.Any)
        scales = program.x_scale.tolist() if scaled else [1.0] * tape.variables
        nodes: list[Any] = [x / scale for x, scale in zip(model.x.values(), scales, strict=True)]
        nodes += tape.constants.tolist()
        self._tests: dict[int, Any] = {}
        operands = [operand for layer in tape.layers for operand in layer.operands]
        uses = np.bincount(np.concatenate([program.outputs, *operands]), minlength=tape.nodes)
        bulk = np.zeros(tape.nodes)
        for layer in tape.layers:
            below = sum(bulk[operand] + 1 for operand in layer.operands)
            if layer.operation == "sum":
                below = np.add.reduceat(below, layer.offsets)
            bulk[layer.start : layer.stop] = below
            for node, expression in enumerate(self._expressions(layer, nodes), layer.start):
                if uses[node] > 1 and bulk[node] > _WORTH_NAMING:
                    model.shared[node] = expression
                    expression, bulk[node] = model.shared[node], 0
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
        expressions = list(map(_PYOMO[operation], *arguments))
        if operation in COMPARISONS:
            self._tests.update(enumerate(expressions, layer.start))
            return [pyo.Expr_if(test, 1.0, 0.0) for test in expressions]
        return expressions

    def _choose(self, node: int, test: Any, then: Any, otherwise: Any) -> Any:
        if node in self._tests:
            return pyo.Expr_if(self._tests[node], then, otherwise)
        return pyo.Expr_if(test == 0, otherwise, then)


def finite_or_none(limit: float) -> float | None:
    return limit if math.isfinite(limit) else None

"""A scratch Pyomo model from a program, so that nothing ever works on the user's own."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import SumExpression

from ..conditions import signal_of
from .program import Program
from .tape import COMPARISONS, INTRINSICS, External, Layer


def _floor(x: Any) -> Any:
    """Not every NL solver reads floor and ceil. This differs only at whole numbers."""
    return x - 0.5 - pyo.atan(pyo.tan(math.pi * (x - 0.5))) / math.pi


_PYOMO: dict[str, Callable[..., Any]] = {
    **{name: abs if name == "abs" else getattr(pyo, name) for name in INTRINSICS},
    **{name: getattr(operator, name) for name in ("mul", "pow")},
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
        model.signal = pyo.Expression(pyo.Any)
        self._tests: dict[int, Any] = {}
        uses = tape.uses() + np.bincount(program.outputs, minlength=tape.nodes)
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
        if operation in COMPARISONS:
            tests = [self._test(operation, a, b) for a, b in zip(*arguments, strict=True)]
            self._tests.update(enumerate(tests, layer.start))
            return [pyo.Expr_if(test, 1.0, 0.0) for test in tests]
        return list(map(_PYOMO[operation], *arguments))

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
    return limit if math.isfinite(limit) else None

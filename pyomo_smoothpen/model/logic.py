"""A LogicalConstraint as one linear row in the truth values of its parts.

Pyomo's own transformations change the model, and give each connective rows and variables. Here a
constraint stays one row, which a report or a repair can name.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pyomo.core.expr as pyomo_expr

from ..errors import ModelError
from ..program.tape.builder import Value, times
from ..program.tape.operations import GATE
from . import checks
from .recorder import Recorder


class Count(NamedTuple):
    """lower ≤ body ≤ upper, where the body takes whole values."""

    lower: float
    body: Value
    upper: float


# For each connective of n parts, the least and the most of them that may be true.
_COUNTS: dict[type, Callable[[int], tuple[float, float]]] = {
    pyomo_expr.AndExpression: lambda n: (n, math.inf),
    pyomo_expr.OrExpression: lambda _: (1, math.inf),
    pyomo_expr.XorExpression: lambda _: (1, 1),
    pyomo_expr.NotExpression: lambda _: (-math.inf, 0),
}
# The same for the rest of the parts less the first, which is a number, or a part like the others.
_CARDINALITIES: dict[type, tuple[float, float]] = {
    pyomo_expr.AtLeastExpression: (0, math.inf),
    pyomo_expr.AtMostExpression: (-math.inf, 0),
    pyomo_expr.ExactlyExpression: (0, 0),
}
_DIFFERENCES = _CARDINALITIES | {
    pyomo_expr.ImplicationExpression: (0, math.inf),
    pyomo_expr.EquivalenceExpression: (0, 0),
}


class Proposition:
    def __init__(self, recorder: Recorder, constraint: Any) -> None:
        self._recorder, self._constraint = recorder, constraint

    def row(self) -> Count:
        if (expression := self._constraint.expr) is None:
            raise self._error("is empty. Give it an expression.")
        return self._count(expression) or Count(1.0, self._atom(expression), math.inf)

    def _count(self, node: Any) -> Count | None:
        """What makes a connective true."""
        if (counts := _COUNTS.get(type(node))) is not None:
            lower, upper = counts(node.nargs())
            return Count(lower, self._recorder.sum([*map(self._truth, node.args)]), upper)
        if type(node) not in _DIFFERENCES:
            return None
        (first, *rest), (lower, upper) = node.args, _DIFFERENCES[type(node)]
        first = self._number(first) if type(node) in _CARDINALITIES else self._truth(first)
        return Count(
            lower, self._recorder.sum([*map(self._truth, rest), times(-1.0, first)]), upper
        )

    def _truth(self, node: Any) -> Value:
        recorder = self._recorder
        if type(node) is pyomo_expr.NotExpression:
            return recorder.sum([1.0, times(-1.0, self._truth(node.arg(0)))])
        if (count := self._count(node)) is None:
            return self._atom(node)
        reaches, exceeds = (
            recorder.apply(GATE, count.body, float(end)) if math.isfinite(end) else float(end < 0)
            for end in (count.lower, count.upper + 1)
        )
        return recorder.sum([reaches, times(-1.0, exceeds)])

    def _atom(self, node: Any) -> Value:
        if isinstance(node, bool | int) or node.is_constant():
            return float(bool(node if isinstance(node, int) else node()))
        if node.is_parameter_type():
            return float(bool(checks.leaf_value(node)))
        if node.is_named_expression_type():
            return self._truth(node.expr)
        if node.is_numeric_type() or not node.is_variable_type():
            raise self._error(
                f"has the part '{node}', which is not made of BooleanVars. Put that part into a "
                "Disjunct, and use the Disjunct's indicator_var here."
            )
        return self._recorder.value(self._constraint, checks.binary_of(node))

    def _number(self, node: Any) -> Value:
        value = self._recorder.value(self._constraint, node)
        if type(value) is float:
            is_whole = value.is_integer()
        else:
            is_whole = node.is_variable_type() and node.is_integer() and None not in node.bounds
        if not is_whole:
            raise self._error(
                f"counts up to '{node}'. Use a whole number, or an integer variable with bounds."
            )
        return value

    def _error(self, text: str) -> ModelError:
        return ModelError(f"LogicalConstraint {self._constraint.name!r} {text}")

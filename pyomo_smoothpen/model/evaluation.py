"""Pyomo's own arithmetic, by which an answer is measured."""

import math
from typing import Any

from pyomo.core.expr import ExternalFunctionExpression
from pyomo.core.expr.numvalue import nonpyomo_leaf_types, value
from pyomo.core.expr.visitor import ExpressionValueVisitor, evaluate_expression

_UNDEFINED = ValueError, TypeError, ArithmeticError  # float() refuses a complex power


def value_or(fallback: float, expression: Any) -> float:
    try:
        return float(evaluate_expression(expression, exception=True))
    except _UNDEFINED:
        # Pyomo also evaluates the branch that an Expr_if does not take. The tape does not.
        return fallback


def is_defined(expression: Any) -> bool:
    """As far as can be told without calling an external function."""
    try:
        float(_WithoutCalls().dfs_postorder_stack(expression))
    except _UNDEFINED:
        return False
    return True


class _WithoutCalls(ExpressionValueVisitor):  # type: ignore[misc]
    def visit(self, node: Any, values: list[Any]) -> Any:
        if any(isinstance(each, complex) for each in values):
            raise TypeError
        is_call = isinstance(node, ExternalFunctionExpression)
        return math.nan if is_call else node._apply_operation(values)

    def visiting_potential_leaf(self, node: Any) -> tuple[bool, Any]:
        if type(node) in nonpyomo_leaf_types:
            return True, node
        return (False, None) if node.is_expression_type() else (True, value(node))

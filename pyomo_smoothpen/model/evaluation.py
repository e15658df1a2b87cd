"""Pyomo's own arithmetic, by which an answer is measured."""

import math
from collections.abc import Callable
from typing import Any

from pyomo.core.expr import Expr_ifExpression, ExternalFunctionExpression
from pyomo.core.expr.numvalue import nonpyomo_leaf_types, value
from pyomo.core.expr.visitor import (
    ExpressionValueVisitor,
    StreamBasedExpressionVisitor,
    evaluate_expression,
)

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


def value_with(leaves: Callable[[Any], Any], expression: Any) -> float:
    """With these values for its Vars and Params. It is NaN where it is undefined."""
    return float(_WithLeaves(leaves).walk_expression(expression))


class _WithLeaves(StreamBasedExpressionVisitor):  # type: ignore[misc]
    """It visits a shared part once, and a branch that is not taken may be undefined."""

    def __init__(self, leaves: Callable[[Any], Any]) -> None:
        super().__init__()
        self._leaves = leaves
        self._seen: dict[int, Any] = {}

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if type(child) in nonpyomo_leaf_types or not hasattr(child, "is_expression_type"):
            return False, math.nan if child is None else child
        if not child.is_expression_type():
            return False, self._leaves(child) if child.is_component_type() else value(child)
        return id(child) not in self._seen, self._seen.get(id(child))

    def exitNode(self, node: Any, values: list[Any]) -> Any:
        if isinstance(node, Expr_ifExpression):
            result = math.nan if values[0] != values[0] else node._apply_operation(values)
        elif any(each != each for each in values):
            result = math.nan
        else:
            try:
                result = node._apply_operation(values)
            except Exception:  # a function of the user's may raise anything
                result = math.nan
        self._seen[id(node)] = math.nan if isinstance(result, complex) else result
        return self._seen[id(node)]

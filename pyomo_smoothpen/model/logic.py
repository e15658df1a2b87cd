"""A LogicalConstraint as one linear row in the truth values of its parts.

Pyomo's own transformations change the model, and give each connective rows and variables. Here a
constraint stays one row, which a report or a repair can name.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import pyomo.core.expr as pyomo_expr
from pyomo.core.expr.logical_expr import AllDifferentExpression, CountIfExpression

from ..errors import ModelError
from ..program.tape.builder import Value, times
from ..program.tape.operations import GATE
from . import checks

if TYPE_CHECKING:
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
_COMPARISONS = (
    *(pyomo_expr.InequalityExpression, pyomo_expr.RangedExpression),
    *(pyomo_expr.EqualityExpression, pyomo_expr.NotEqualExpression, AllDifferentExpression),
)
_ARITHMETIC = pyomo_expr.SumExpression, pyomo_expr.ProductExpression, pyomo_expr.NegationExpression
_WALKED = (*_COUNTS, *_DIFFERENCES, *_COMPARISONS, *_ARITHMETIC, CountIfExpression)


class Proposition:
    """A part's value is its truth, or a number. It is None if that may be fractional or endless."""

    def __init__(self, recorder: "Recorder", owner: Any) -> None:
        self._recorder, self._owner, self._values = recorder, owner, recorder.logic_values

    def row(self) -> Count:
        """Of a LogicalConstraint."""
        if (root := self._owner.expr) is None:
            raise self._error("is empty. Give it an expression.")
        if not isinstance(root, (*_COUNTS, *_DIFFERENCES, *_COMPARISONS)):
            return Count(1.0, self._truth(root), math.inf)
        return self._count(root)

    def value(self, root: Any) -> Value:
        """Each part is read once, and without recursion, however deep or widely shared it is."""
        pending = [root] * _has_parts(root)
        while pending:
            node = pending.pop()
            if id(node) in self._values:
                continue
            unread = [
                each for each in node.args if _has_parts(each) and id(each) not in self._values
            ]
            if unread:
                pending += [node, *unread]
            else:
                self._values[id(node)] = self._from_parts(node)
        return self._values[id(root)] if _has_parts(root) else self._leaf(root)

    def _from_parts(self, node: Any) -> Value:
        recorder = self._recorder
        if node.is_named_expression_type():
            return self.value(node.expr)
        if isinstance(node, CountIfExpression):
            return recorder.sum([*map(self._truth, node.args)])
        if isinstance(node, _ARITHMETIC):
            return self._arithmetic(node)
        if type(node) is pyomo_expr.NotExpression:
            return self._not(self._truth(node.arg(0)))
        count = self._count(node)
        reaches, exceeds = (
            recorder.apply(GATE, count.body, float(end)) if math.isfinite(end) else float(end < 0)
            for end in (count.lower, count.upper + 1)
        )
        return recorder.sum([reaches, times(-1.0, exceeds)])

    def _arithmetic(self, node: Any) -> Value:
        parts = [*map(self.value, node.args)]
        if not (all(type(each) is float for each in parts) or all(map(_is_whole, parts))):
            return None
        if isinstance(node, pyomo_expr.ProductExpression):
            return self._recorder.product(*parts)
        total = self._recorder.sum(parts)
        return times(-1.0, total) if isinstance(node, pyomo_expr.NegationExpression) else total

    def _count(self, node: Any) -> Count:
        """What makes a connective or a comparison true."""
        total = self._recorder.sum
        if isinstance(node, _COMPARISONS):
            return Count(-math.inf, total(self._faults(node)), 0)
        if (counts := _COUNTS.get(type(node))) is not None:
            lower, upper = counts(node.nargs())
            return Count(lower, total([*map(self._truth, node.args)]), upper)
        (first, *rest), (lower, upper) = node.args, _DIFFERENCES[type(node)]
        first = self._limit(first) if type(node) in _CARDINALITIES else self._truth(first)
        return Count(lower, total([*map(self._truth, rest), times(-1.0, first)]), upper)

    def _faults(self, comparison: Any) -> list[Value]:
        """The truth of each way in which it can fail."""
        sides = [*map(self.value, comparison.args)]
        if None in sides:
            raise self._not_logic(comparison)
        if isinstance(comparison, pyomo_expr.EqualityExpression):
            return [self._not(self._equal(*sides))]
        if isinstance(comparison, pyomo_expr.NotEqualExpression | AllDifferentExpression):
            return [self._equal(*pair) for pair in combinations(sides, 2)]
        strict = comparison.strict if len(sides) > 2 else [comparison.strict]
        return [
            self._at_most(b, a) if is_strict else self._not(self._at_most(a, b))
            for a, b, is_strict in zip(sides, sides[1:], strict, strict=False)
        ]

    def _at_most(self, a: Value, b: Value) -> Value:
        if type(a) is float and type(b) is not float:
            a = float(math.ceil(a))
        elif type(b) is float and type(a) is not float:
            b = float(math.floor(b))
        return self._recorder.apply(GATE, b, a)

    def _equal(self, a: Value, b: Value) -> Value:
        return self._recorder.sum([self._at_most(a, b), self._at_most(b, a), -1.0])

    def _not(self, truth: Value) -> Value:
        return self._recorder.sum([1.0, times(-1.0, truth)])

    def _truth(self, node: Any) -> Value:
        value = self.value(node)
        if type(value) is float:
            return float(bool(value))
        if value is None or (node.is_numeric_type() and not node.is_named_expression_type()):
            raise self._not_logic(node)
        return value

    def _limit(self, node: Any) -> Value:
        if not _is_whole(value := self.value(node)):
            raise self._error(
                f"counts up to '{node}'. Use a whole number, or an integer variable with bounds."
            )
        return value

    def _leaf(self, node: Any) -> Value:
        if not hasattr(node, "is_constant"):  # such as NumPy's bool
            return self._recorder.value(self._owner, node)
        if not node.is_numeric_type():
            if node.is_variable_type():
                return self._recorder.value(self._owner, checks.binary_of(node))
            return float(bool(node())) if node.is_constant() else None
        value = self._recorder.value(self._owner, node)
        is_count = node.is_variable_type() and node.is_integer() and None not in node.bounds
        return value if is_count or type(value) is float else None

    def _not_logic(self, node: Any) -> ModelError:
        return self._error(
            f"has the part '{node}', which is not made of BooleanVars or of integer variables with "
            "bounds. Put that part into a Disjunct, and use the Disjunct's indicator_var here."
        )

    def _error(self, text: str) -> ModelError:
        return ModelError(f"{self._owner.ctype.__name__} {self._owner.name!r} {text}")


def _has_parts(node: Any) -> bool:
    is_named = hasattr(node, "is_named_expression_type") and node.is_named_expression_type()
    return is_named or isinstance(node, _WALKED)


def _is_whole(value: Value) -> bool:
    return value.is_integer() if type(value) is float else value is not None

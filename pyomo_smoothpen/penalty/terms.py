"""The two forms in which the transformation writes the penalty of a constraint's side."""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numeric_expr import Expr_ifExpression, ProductExpression
from pyomo.core.expr.visitor import replace_expressions

from ..model import checks, selection
from ..model.conditions import is_finite, signal_of
from ..model.units import units_of
from . import lifted
from .smoothing import Band, penalty

FORMS = ("expr_if", "lifted")
_TOLERANCE = 1e-6  # of a violation, or as a share of a limit below 1
_RELAXATION = 2e-8  # Ipopt widens a limit by half of this share
_BAND_EDGE = math.atan(-1.0)  # the signal of u/w at u = −w


@dataclass(slots=True)
class Side:
    """One limit of a constraint, with the body and the limit made dimensionless."""

    constraint: Any
    body: Any
    limit: Any
    is_upper: bool
    weight: float

    @property
    def residual(self) -> Any:
        """g, which must not be positive."""
        return self.body - self.limit if self.is_upper else self.limit - self.body

    def weighted(self, term: Any) -> Any:
        return term if self.weight == 1 else self.weight * term


def weight_of(term: Any) -> float:
    """What `Side.weighted` multiplied this term by. No penalty is itself a product."""
    return float(term.expr.arg(0)) if isinstance(term.expr, ProductExpression) else 1.0


def sides_of(
    model: BlockData, constraints: list[Any], targets: Any, weights: Any, equalities: bool
) -> list[Side]:
    row_weights = selection.penalty_weights(model, constraints, targets, weights)
    sides = []
    for constraint, weight in zip(constraints, row_weights, strict=True):
        lower, body, upper = checks.bounded_body(constraint)
        low, high = checks.limits(constraint, lower, upper)
        if weight == 0 or (low == high and not equalities):
            continue
        body = body / units_of(body)
        for limit, value, is_upper in ((lower, low, False), (upper, high, True)):
            if math.isfinite(value) or _is_mutable(limit):
                sides.append(Side(constraint, body, limit / units_of(limit), is_upper, weight))
    return sides


def add_expr_if_terms(block: BlockData, sides: list[Side], k: float) -> None:
    """term = weight × p(g), with Expr_if to choose among the three pieces of p."""
    residuals, terms = [side.residual for side in sides], []
    penalties = add_branching_penalties(block, residuals, k, _band_of(block))
    for side, term in zip(sides, penalties, strict=True):
        if _is_mutable(side.limit):  # a Param may become infinite
            term = _expr_if(is_finite(side.limit), term, 0.0)
        terms.append(side.weighted(term))
    _add_expressions(block, "term", terms)


def add_lifted_terms(block: BlockData, sides: list[Side], k: float) -> None:
    """term = weight × the cost of the depth and the excess that make room for g."""
    depth, excess = lifted.depth(_band_of(block)), lifted.excess(_band_of(block))
    _add_expressions(block, "residual", [side.residual for side in sides])
    block.depth = pyo.Var(block.sides, bounds=(None, depth.upper))
    block.excess = pyo.Var(block.sides, bounds=(excess.lower, None))
    block.row = pyo.Constraint(block.sides)
    terms, library = [], PyomoArithmetic()
    for i, side in enumerate(sides):
        r, t = block.depth[i], block.excess[i]
        room = depth.room(r, 1 / k, library) + excess.room(t, 1 / k, library)
        # The limit stays a limit, so that a Param in it may become infinite.
        block.row[i] = (
            (None, side.body - room, side.limit)
            if side.is_upper
            else (side.limit, side.body + room, None)
        )
        cost = depth.unit_cost(r, library) * r + excess.unit_cost(t, library) * t
        terms.append(side.weighted(cost))
    _add_expressions(block, "term", terms)


class PyomoArithmetic:
    def times(self, coefficient: Any, value: Any) -> Any:
        return 0.0 if type(coefficient) is float and coefficient == 0 else coefficient * value

    def power(self, base: Any, exponent: Any) -> Any:
        return (base if exponent == round(exponent) else abs(base)) ** exponent


def start_lifted_variables(block: BlockData, k: float) -> None:
    """Give them the values at which each term is p(g), or 0 where g has no value."""
    band = Band(*map(pyo.value, _band_of(block)))
    for i, residual in block.residual.items():
        r, t = lifted.depth_and_excess(_value_of(residual.expr), k, band, max)
        block.depth[i].set_value(r, skip_validation=True)
        block.excess[i].set_value(t, skip_validation=True)


def violation(constraint: Any) -> float:
    """At the model's values. It is 0 within a solver's tolerances, or if a value is missing."""
    lower, body, upper = checks.bounded_body(constraint)
    if (value := _value_of(body)) == -math.inf:
        return 0.0
    low, high = checks.limits(constraint, lower, upper)
    amount, size = max((low - value, abs(low)), (value - high, abs(high)))
    allowed = _TOLERANCE * min(size or 1.0, 1.0) + _RELAXATION * size
    return amount if amount > allowed else 0.0


def rewrite_conditions(block: BlockData, k: float) -> None:
    """Replace conditions on the residuals themselves, as stored in format version 1."""
    penalties = _branching_penalties(block, k, _band_of(block))
    for term, residual, new in zip(
        block.term.values(), block.residual.values(), penalties, strict=True
    ):
        old = term.expr  # p may stand under a weight, and under the test of a mutable limit
        while not (isinstance(old, Expr_ifExpression) and old.arg(0).arg(1) is residual):
            old = old.arg(1)
        term.set_value(replace_expressions(term.expr, {id(old): new}, False, False))


def add_branching_penalties(
    block: BlockData, residuals: list[Any], k: float, band: Band
) -> list[Any]:
    """p of each residual. The block needs an index set `sides`, and gets the named parts."""
    _add_expressions(block, "residual", residuals)
    return _branching_penalties(block, k, band)


def _branching_penalties(block: BlockData, k: float, band: Band) -> list[Any]:
    residuals = list(block.residual.values())
    _add_expressions(block, "signal", [signal_of(u / band.width) for u in residuals])
    return [
        penalty(u, k, band, _expr_if, regions=(signal > 0, signal > _BAND_EDGE))
        for u, signal in zip(residuals, block.signal.values(), strict=True)
    ]


def _add_expressions(block: BlockData, name: str, expressions: list[Any]) -> None:
    component = pyo.Expression(block.sides, rule=lambda _, i: expressions[i])
    block.add_component(name, component)
    component._rule = None  # it would stop the model pickling


def _band_of(block: BlockData) -> Band:
    return Band(block.gamma, block.width, block.height)


def _value_of(expression: Any) -> float:
    """A finite value, or −∞."""
    try:
        value = float(expression(exception=False) if callable(expression) else expression)
    except (ValueError, TypeError, ArithmeticError):
        return -math.inf
    return value if math.isfinite(value) else -math.inf


def _is_mutable(limit: Any) -> bool:
    return hasattr(limit, "is_constant") and not limit.is_constant()


def _expr_if(condition: Any, then: Any, otherwise: Any) -> Any:
    return Expr_ifExpression((condition, then, otherwise))

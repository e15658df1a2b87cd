"""What a model must satisfy before anything reads or changes it."""

import math
import sys
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.visitor import identify_variables
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.gdp import Disjunct, Disjunction

from ..errors import ModelError
from ..validation import apart

LOGIC_TYPES = (Disjunction, pyo.LogicalConstraint)
ROW_TYPES = (pyo.Constraint, pyo.SOSConstraint, *LOGIC_TYPES)
_UNDERSTOOD = (*ROW_TYPES, pyo.Objective, pyo.Suffix)
_GREY_BOXES = "pyomo.contrib.pynumero.interfaces.external_grey_box"
_WHOLE = 1e-9  # a bound this close to a whole number, such as 0.3 / 0.1, stands for it
_NEARLY_WHOLE = 1e-5  # a fixed value this close is whole, since MIP solvers may leave it so
_RELAXED = 1.001e-8  # in its size: how far outside its bounds Ipopt may leave a value
_USUAL_REMEDY = "Deactivate it, or replace it with algebraic constraints."
_DAE = "Discretise it first, with TransformationFactory('dae.collocation')."
_REMEDIES = {
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') first.",
    "DerivativeVar": _DAE,
    "Integral": _DAE,
    "PiecewiseLinearFunction": (
        "Apply TransformationFactory('contrib.piecewise.multiple_choice') first."
    ),
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
}


class ValuesError(ModelError):
    """The model has no meaning at the present values of its Params and fixed Vars."""


class UndefinedError(ValuesError):
    """An expression holds a constant that is no finite number."""


def grey_box_types() -> tuple[type, ...]:
    """Their module takes long to import, and no model has one unless it is loaded."""
    module = sys.modules.get(_GREY_BOXES)
    return () if module is None else (module.ExternalGreyBoxBlock,)


def plain_block_types() -> tuple[type, ...]:
    """Those whose contents always count."""
    return (pyo.Block, *grey_box_types())


def block_types() -> tuple[type, ...]:
    return (*plain_block_types(), Disjunct)


def check_structure(model: Any) -> None:
    """Refuse what is not a constructed model made of algebra and logic."""
    if isinstance(model, ICategorizedObject):
        raise ModelError(
            "pyomo.kernel models are not supported. Build a pyomo.environ.ConcreteModel."
        )
    if not isinstance(model, BlockData):
        raise ModelError(
            f"Expected a Pyomo model or a single block, not {type(model).__name__}. "
            "Pass a ConcreteModel, or one member of an indexed block."
        )
    if not model.parent_component().is_constructed():
        raise ModelError(
            f"Model {model.name!r} is not constructed. Call create_instance() and pass its result."
        )
    if not model.active:
        raise ModelError(f"Block {model.name!r} is deactivated. Call its activate() first.")
    check_components(model)


def check_components(block: BlockData) -> None:
    """Those outside its disjuncts."""
    understood = (*block_types(), *_UNDERSTOOD)
    ctypes = block.collect_ctypes(active=True, descend_into=plain_block_types())
    for ctype in sorted(ctypes, key=lambda kind: kind.__name__):
        is_unknown = ctype not in understood and issubclass(ctype, ActiveComponent)
        if is_unknown or ctype.__name__ in _REMEDIES:
            _refuse(block, ctype, _REMEDIES.get(ctype.__name__, _USUAL_REMEDY))


def check_algebraic(model: BlockData) -> None:
    """A penalty in the objective would hold whatever is chosen."""
    remedy = (
        "pyomo_smoothpen.solve(model) takes it as it is. To penalise this model, apply "
        "TransformationFactory('gdp.bigm') first, or 'core.logical_to_linear' for logic alone."
    )
    for ctype in (*LOGIC_TYPES, Disjunct):
        _refuse(model, ctype, remedy)
    for ctype in grey_box_types():
        _refuse(model, ctype, "pyomo_smoothpen.solve(model) takes it as it is.")


def _refuse(block: BlockData, ctype: type, remedy: str) -> None:
    for component in block.component_objects(ctype, active=True, descend_into=plain_block_types()):
        if any(getattr(member, "active", True) for member in component.values()):
            raise ModelError(
                f"{ctype.__name__} {component.name!r} is not supported as it stands. {remedy}"
            )


def active_in(block: BlockData, ctypes: Any) -> list[Any]:
    """Its active components of these types, outside its disjuncts."""
    return list(block.component_data_objects(ctypes, True, descend_into=plain_block_types()))


def active_objective(model: BlockData, others: Sequence[Any] = ()) -> Any:
    """The one active objective, or None. `others` are those that are no components."""
    own = active_in(model, pyo.Objective)
    if len(objectives := [*own, *others]) > 1:
        names = ", ".join(repr(objective.name) for objective in objectives[:5])
        raise ModelError(f"Several objectives are active: {names}. Deactivate all but one.")
    if own and own[0].expr is None:
        raise ModelError(f"Objective {own[0].name!r} is empty. Give it an expression.")
    return objectives[0] if objectives else None


def leaf_value(leaf: Any) -> float:
    """The value of a Param, a fixed Var or a unit."""
    try:
        value = leaf.value if leaf.is_variable_type() else leaf(exception=False)
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        kind = "Fixed variable" if leaf.is_variable_type() else "Param"
        raise ModelError(f"{kind} {leaf.name!r} has no value, or is NaN. Give it a number.")
    if leaf.is_variable_type() and leaf.is_numeric_type():
        low, high = variable_limits(leaf)
        if max(low - number, number - high) > _RELAXED * (1 + abs(number)):
            shown, least, most = apart(number, low, high)
            raise ValuesError(
                f"Variable {leaf.name!r} is fixed at {shown}, outside its bounds "
                f"{least} and {most}. Correct the value or the bounds."
            )
    return number


def nearly_whole(model: BlockData) -> list[Any]:
    """The fixed integer variables whose values stand for whole numbers, and are none."""
    return [
        variable
        for variable in model.model().component_data_objects(pyo.Var, descend_into=block_types())
        if variable.fixed
        and isinstance(variable.value, float)
        and 0 < min(variable.value % 1, -variable.value % 1) <= _NEARLY_WHOLE
        and variable.is_integer()
    ]


def check_leaves(owner: Any, expression: Any) -> None:
    """Refuse a NaN in the expression, or a Param or fixed Var that has no usable value."""
    pending, seen = [expression], set()
    while pending:
        node = pending.pop()
        if not hasattr(node, "is_expression_type"):
            if node != node:
                raise nan_error(owner)
        elif not node.is_expression_type():
            if node.is_numeric_type() and node.is_fixed():
                leaf_value(node)
        elif id(node) not in seen:
            seen.add(id(node))
            pending.extend(node.args)


def params_without_value(model: BlockData) -> list[str]:
    """Names of the Params in the whole model that are NaN or were used before being set."""
    names = []
    for param in model.model().component_objects(pyo.Param, descend_into=block_types()):
        for index, held in param.sparse_items():
            value = held(exception=False) if hasattr(held, "is_parameter_type") else held
            if (value is None and param.mutable) or (isinstance(value, float) and value != value):
                names.append(param.name if index is None else f"{param.name}[{index}]")
    return names


def nan_error(owner: Any) -> UndefinedError:
    suspects = params_without_value(owner.parent_block())
    hint = f"Give Param {suspects[0]!r} a number." if suspects else "Check the data that it uses."
    return UndefinedError(
        f"{owner.name!r} holds a constant that is NaN, infinite or undefined. {hint}"
    )


def limits(owner: Any, lower: Any, upper: Any) -> tuple[float, float]:
    """The two limits of a variable or constraint as numbers, infinite where absent."""
    low = -math.inf if lower is None else _limit(owner, lower)
    high = math.inf if upper is None else _limit(owner, upper)
    if low > high or low == math.inf or high == -math.inf:
        least, most = apart(low, high)
        raise ValuesError(
            f"{owner.name!r} has crossed bounds: no number lies between {least} and {most}. "
            "Correct one of them."
        )
    return low, high


def variable_limits(variable: Any) -> tuple[float, float]:
    if not variable.is_numeric_type():
        return 0.0, 1.0
    try:
        lower, upper = variable.bounds
    except (TypeError, ValueError, ArithmeticError):
        # Pyomo's own message does not name the Param at fault. Its raw bounds lead there.
        lower, upper = variable._lb, variable._ub
    return limits(variable, lower, upper)


def check_integer(variable: Any) -> None:
    """Refuse a discrete variable of any other kind."""
    if variable.is_numeric_type() and not variable.is_integer():
        raise ModelError(
            f"Variable {variable.name!r} has a domain that is neither an interval nor a run of "
            "whole numbers. Give each of its values a Binary, make those add up to 1, and let "
            "it equal their weighted sum."
        )


def associated_binary(boolean: Any) -> Any:
    """Or None. For a Boolean that a transformation has skipped, asking Pyomo would create one."""
    link = boolean._associated_binary
    return link() if isinstance(link, weakref.ref) else None


def binary_of(boolean: Any) -> Any:
    """What stands for a BooleanVar: its associated binary variable, or else itself."""
    binary = associated_binary(boolean)
    if binary is None:
        return boolean
    if boolean.fixed and not binary.fixed:
        raise ModelError(
            f"BooleanVar {boolean.name!r} is fixed, and its associated {binary.name!r} is free. "
            "Fix both, or neither."
        )
    low, high = variable_limits(binary)
    if not (binary.fixed or (binary.is_integer() and low >= 0 and high <= 1)):
        raise ModelError(
            f"{binary.name!r} stands for BooleanVar {boolean.name!r}, and can take other values "
            "than 0 and 1. Give it domain=Binary."
        )
    return binary


def whole_limits(variable: Any) -> tuple[float, float]:
    """The least and the largest value of an integer variable."""
    low, high = variable_limits(variable)
    least = math.ceil(low - _WHOLE) if math.isfinite(low) else low
    most = math.floor(high + _WHOLE) if math.isfinite(high) else high
    if least > most:
        first, last, _, _ = apart(low, high, least, most)
        raise ValuesError(
            f"Integer variable {variable.name!r} has no whole number between its bounds, "
            f"{first} and {last}. Widen them, or make it continuous."
        )
    return least, most


def bounded_body(constraint: Any, may_vary: Callable[[Any], bool] | None = None) -> tuple[Any, ...]:
    """The (lower, body, upper) expressions. `may_vary` picks fixed variables that count as free."""
    try:
        lower, body, upper = constraint.to_bounded_expression()
        if may_vary and any(may_vary(v) for end in (lower, upper) for v in identify_variables(end)):
            raise ValueError
    except ValueError:
        raise ModelError(
            f"Constraint {constraint.name!r} is a range with a variable in one of its ends. "
            "Split it into two inequalities."
        ) from None
    if body is None:
        raise ModelError(f"Constraint {constraint.name!r} is empty. Give it an expression.")
    return lower, body, upper


def _limit(owner: Any, limit: Any) -> float:
    if hasattr(limit, "is_expression_type"):
        check_leaves(owner, limit)
        try:
            limit = limit()
        except (ValueError, ArithmeticError):
            raise nan_error(owner) from None
    if isinstance(limit, complex) or limit != limit:
        raise nan_error(owner)
    return float(limit)


def check_values(model: BlockData) -> None:
    """Refuse missing values and crossed variable bounds, without a walk if all data is sound."""
    suspect = bool(params_without_value(model))
    for variable in model.component_data_objects(pyo.Var, active=True):
        if variable.fixed:
            suspect = suspect or variable.value is None or variable.value != variable.value
        else:
            variable_limits(variable)
    if suspect:
        for owner in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
            check_leaves(owner, owner.expr)

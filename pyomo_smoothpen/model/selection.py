"""From the components that options name to the single constraints and variables they mean."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.visitor import identify_variables

from ..errors import OptionError
from ..validation import positive
from .checks import associated_binary, block_types

# An option that takes the first kind of component takes the others too.
_KINDS = {
    pyo.Constraint: (pyo.Constraint, pyo.LogicalConstraint),
    pyo.Var: (pyo.Var, pyo.BooleanVar),
}


def members(model: BlockData, option: str, item: Any, ctype: type) -> Iterator[Any]:
    """The data objects of kind `ctype` that a component, a slice, a block or a name stands for."""
    if isinstance(item, str):
        item = named(model, option, item)
    if _is_slice(item):
        for part in item:
            yield from members(model, option, part, ctype)
        return
    kinds = _KINDS[ctype]
    if not isinstance(item, ComponentBase) or item.ctype not in (*kinds, *block_types()):
        shown = item.name if isinstance(item, ComponentBase) else item
        raise OptionError(
            f"{option} holds {shown!r}, which is not a {ctype.__name__} or a Block. "
            "Pass the component itself, or its name."
        )
    # A block may use variables that live outside it, but owns all of its constraints.
    check_inside(model.model() if ctype is pyo.Var else model, option, item)
    for data in item.values() if item.is_indexed() else [item]:
        if item.ctype in block_types():
            held = ctype if ctype is pyo.Var else kinds
            yield from data.component_data_objects(held, active=True, descend_into=block_types())
        elif item.ctype is pyo.BooleanVar and (binary := associated_binary(data)) is not None:
            yield binary
        else:
            yield data


def quantities(model: BlockData, show: Any) -> dict[str, list[Any]]:
    """What `show` names, each with its members. A mapping gives the names."""
    is_named = isinstance(show, Mapping) and not isinstance(show, ComponentBase)
    found = {}
    for name, given in show.items() if is_named else ((None, each) for each in listed(show)):
        item = named(model, "show", given) if isinstance(given, str) else given
        own = numeric_members(item)
        if not own:
            raise OptionError(
                f"show holds {getattr(item, 'name', item)!r}, which has no numbers to show. Pass a "
                "Var, an Expression, a mutable Param or its name, or an expression."
            )
        for leaf in (leaf for each in own for leaf in identify_variables(each)):
            check_inside(model.model(), "show", leaf)
        found[str(name or given)] = own
    return found


def numeric_members(item: Any) -> list[Any]:
    """Those of a component or a slice, or else the expression itself, if they have values."""
    if _is_slice(item):
        return [each for part in item for each in numeric_members(part)]
    if isinstance(item, ComponentBase) and item.is_indexed():
        return [each for part in item.values() for each in numeric_members(part)]
    is_valued = hasattr(item, "is_numeric_type") and (
        item.is_numeric_type() or item.is_logical_type()
    )
    return [item] * is_valued


def ctype_of(model: BlockData, option: str, item: Any) -> type | None:
    """The kind of component that it stands for, if it stands for any."""
    if isinstance(item, str):
        item = named(model, option, item)
    if _is_slice(item):
        item = next(iter(item), None)
    return item.ctype if isinstance(item, ComponentBase) else None


def pairs(option: str, mapping: Any) -> Iterable[tuple[Any, Any]]:
    """The items of a dict, a ComponentMap or a Suffix."""
    if not isinstance(mapping, Mapping):
        raise OptionError(
            f"{option} must be a dict or a ComponentMap, not {type(mapping).__name__}."
        )
    return mapping.items()


def listed(items: Any) -> list[Any]:
    """One item or a collection of them, as a list."""
    single = isinstance(items, str | ComponentBase) or not isinstance(items, Iterable)
    single = single or _is_slice(items)
    return [items] if single else list(items)


def penalty_weights(
    model: BlockData, constraints: list[Any], targets: Any, weights: Any
) -> list[float]:
    """The weight of each constraint: 0 if it is no target, and 1 if it has none of its own.

    A disjunction or a special ordered set is never a target.
    """
    weight_of: dict[int, float] = {}
    if weights is not None:
        given = [
            (list(members(model, "weights", key, pyo.Constraint)), key, weight)
            for key, weight in pairs("weights", weights)
        ]
        # The most specific entry wins, whatever the order.
        for chosen, key, weight in sorted(given, key=lambda entry: -len(entry[0])):
            weight = positive(f"weights[{getattr(key, 'name', key)!r}]", weight)
            weight_of.update(dict.fromkeys(map(id, chosen), weight))
    wanted = {id(each) for each in constraints if each.ctype in _KINDS[pyo.Constraint]}
    if targets is not None:
        each_named = (
            members(model, "targets", target, pyo.Constraint) for target in listed(targets)
        )
        wanted &= {id(constraint) for constraints in each_named for constraint in constraints}
    return [weight_of.get(key, 1.0) if key in wanted else 0.0 for key in map(id, constraints)]


def _is_slice(item: Any) -> bool:
    return type(item).__name__ == "IndexedComponent_slice"


def named(model: BlockData, option: str, name: str) -> Any:
    try:
        found = model.find_component(name)
    except (OSError, ValueError, KeyError, TypeError):  # Pyomo's name parser raises all of these
        found = None
    if found is None:
        raise OptionError(
            f"{option} names {name!r}, but the model has no such component. "
            "Write it as Pyomo prints it, such as 'block.limit[1]'."
        )
    return found


def check_inside(model: BlockData, option: str, item: Any) -> None:
    if not _inside(item, model):
        raise OptionError(
            f"{option} holds {item.name!r}, which is not part of {model.name!r}. "
            "Use the component of this model, not that of a copy or of another model."
        )


def _inside(component: Any, block: BlockData) -> bool:
    if component.is_reference() and component.parent_block() is None:
        return all(_inside(member, block) for member in component.values())
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block

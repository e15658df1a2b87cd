"""What a sweep varies, and the values of each case."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice, product
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from ...errors import OptionError
from ...model import checks, selection
from ...model.problem import holding

MOST_CASES = 10_000
Values = tuple[float, ...]  # one for each item


class Item(NamedTuple):
    """Mutable Params or fixed Vars that take one value together."""

    name: str
    members: list[Any]


def settings(items: Sequence[Item], values: Values) -> list[tuple[Any, Any]]:
    """Each member with its value. A BooleanVar's binary goes with it."""
    pairs = [(e, value) for item, value in zip(items, values, strict=True) for e in item.members]
    booleans = [(each, value) for each, value in pairs if each.ctype is pyo.BooleanVar]
    binaries = ((checks.associated_binary(each), int(value)) for each, value in booleans)
    return [
        *((each, value) for each, value in pairs if each.ctype is not pyo.BooleanVar),
        *((each, bool(value)) for each, value in booleans),
        *(pair for pair in binaries if pair[0] is not None),
    ]


@contextmanager
def set_to(items: Sequence[Item], values: Values) -> Iterator[None]:
    pairs = settings(items, values)
    with holding([each for each, _ in pairs], [value for _, value in pairs]):
        yield


def check_domains(items: Sequence[Item], values: Values) -> None:
    for each, value in settings(items, values):
        if each.ctype is pyo.Param and value not in (domain := each.parent_component().domain):
            raise checks.ValuesError(f"Param {each.name!r} cannot be {value}, outside {domain}.")


def cases_of(model: BlockData, given: Any) -> tuple[list[Item], list[Values]]:
    """From a mapping of items to their values, or from a mapping for each case."""
    items: dict[str, Item] = {}

    def named(key: Any, value: Any) -> dict[str, float]:
        own = [*_settings_of(model, key, value)]
        items.update((item.name, item) for item, _ in own)
        return {item.name: number for item, number in own}

    if isinstance(given, Mapping):
        axes = [[named(key, each) for each in _listed(key, own)] for key, own in given.items()]
        _check_count(math.prod(map(len, axes)) * bool(axes))
        parts: Iterable[Sequence[dict[str, float]]] = product(*axes)
    elif isinstance(given, Iterable) and not isinstance(given, str):
        _check_count(len(listed := [*islice(given, MOST_CASES + 1)]))
        parts = [[named(*pair) for pair in selection.pairs("Each case", e)] for e in listed]
    else:
        raise OptionError(
            f"cases must map items to their values, as in {{'price': [1, 2, 3]}}, not be {given!r}."
        )
    cases = [_merged(each) for each in parts]
    _check_apart(items.values())
    return [*items.values()], [
        tuple(case[name] if name in case else _own_value(item) for name, item in items.items())
        for case in cases
    ]


def _listed(key: Any, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        name = getattr(key, "name", key)
        raise OptionError(f"cases gives {name!r} {values!r}. Give it a list of values.")
    return [*islice(values, MOST_CASES + 1)]


def _check_count(count: int) -> None:
    if not count:
        raise OptionError("cases is empty. Give at least one item and one value.")
    if count > MOST_CASES:
        raise OptionError(f"cases has more than {MOST_CASES:,} cases. Give fewer values.")


def _settings_of(model: BlockData, key: Any, value: Any) -> Iterator[tuple[Item, float]]:
    """An indexed item takes one number for all its members, or a mapping by index."""
    part = selection.named(model, "cases", key) if isinstance(key, str) else key
    name = str(getattr(part, "name", part))
    ctype = getattr(part, "ctype", None)
    if ctype not in (pyo.Param, pyo.Var, pyo.BooleanVar) or (
        ctype is pyo.Param and not part.parent_component().mutable
    ):
        shown = key if isinstance(key, str) else name
        raise OptionError(
            f"cases holds {shown!r}, which is no mutable Param or fixed Var. Declare a Param with "
            "mutable=True."
        )
    if isinstance(value, Mapping) and part.is_indexed():
        for index, own in value.items():
            if index not in part.index_set():
                raise OptionError(f"cases gives {name!r} the index {index!r}, which it lacks.")
            yield from _settings_of(model, part[index], own)
        return
    members = [part]
    if part.parent_component() is part:  # a Param's members come into being when asked for
        members = [part[i] for i in (part.index_set() if ctype is pyo.Param else part)]
    for each in members:
        selection.check_inside(model.model(), "cases", each)
        if ctype is not pyo.Param and not each.fixed:
            raise OptionError(f"cases holds {each.name!r}, which is free. Call its fix() first.")
    yield Item(name, members), _number(name, value, ctype is pyo.BooleanVar)


def _number(name: str, value: Any, is_boolean: bool) -> float:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(f"cases gives {name!r} {value!r}. Give it a finite number, in its units.")
    if is_boolean and value not in (0, 1):
        raise OptionError(f"cases gives {name!r} {value!r}. Give it True or False.")
    return int(value) if isinstance(value, Integral) else float(value)


def _merged(parts: Sequence[dict[str, float]]) -> dict[str, float]:
    case: dict[str, float] = {}
    for part in parts:
        for name in case.keys() & part:
            raise OptionError(f"cases names {name!r} twice. Keep one.")
        case |= part
    return case


def _check_apart(items: Iterable[Item]) -> None:
    owners: dict[int, str] = {}
    for name, members in items:
        for each in members:
            if (other := owners.setdefault(id(each), name)) != name:
                raise OptionError(f"cases sets {each.name!r} as {other!r} and {name!r}. Keep one.")
    if not owners:
        raise OptionError("cases is empty. Give at least one item and one value.")


def _own_value(item: Item) -> float:
    values = {each(exception=False) for each in item.members}
    if len(values) != 1 or not isinstance(value := values.pop(), Real):
        raise OptionError(
            f"A case leaves out {item.name!r}, which has no one value in the model. Give it one."
        )
    return _number(item.name, value, False)

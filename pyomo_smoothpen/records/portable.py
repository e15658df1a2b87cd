"""Pickling without the model, whose rules may not pickle: names stand in for its components."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from pyomo.common.collections import ComponentMap
from pyomo.core.base.component import ComponentBase


class Named(str):
    """Stands for a component of a model that is not here."""

    __slots__ = ()

    @property
    def name(self) -> str:
        return str(self)


class ByName(Mapping[Any, float]):
    """Stands for a ComponentMap. A key is a name, or any component of that name."""

    def __init__(self, pairs: Iterable[tuple[Any, float]]) -> None:
        self._values = {Named(key.name): value for key, value in pairs}

    def __getitem__(self, key: Any) -> float:
        return self._values[getattr(key, "name", key)]

    def __iter__(self) -> Iterator[Named]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


def by_component(pairs: list[tuple[Any, float]]) -> Mapping[Any, float]:
    return ByName(pairs) if pairs and isinstance(pairs[0][0], Named) else ComponentMap(pairs)


class Portable:
    """A pickle leaves the model behind. A copy, which stays in this process, does not."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: _detached(value) for name, value in vars(self).items()}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


def _detached(value: Any) -> Any:
    if isinstance(value, ComponentMap):
        return ByName(value.items())
    return Named(value.name) if isinstance(value, ComponentBase) else value

"""The quantities that the user has asked to see, at each of a result's points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.profiles import Profile, profiles_of
from ..model.units import units_in_words
from ..program import Array
from ..stored import Stored
from .point import Point


@dataclass(frozen=True, eq=False)
class Quantity(Stored):
    name: str
    units: str | None
    members: tuple[str, ...]
    values: Array  # a row for each point, and a column for each member
    profiles: tuple[Profile, ...]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"profiles": [*map(tuple, self.profiles)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, profiles=tuple(map(Profile._make, state["profiles"])))


def quantities_at(
    named: Mapping[str, list[Any]], points: Sequence[Point | None]
) -> tuple[Quantity, ...]:
    return tuple(_quantity(name, members, points) for name, members in named.items())


def _quantity(name: str, members: list[Any], points: Sequence[Point | None]) -> Quantity:
    values = [[np.nan if p is None else p.value(each) for each in members] for p in points]
    units = {units_in_words(each) for each in (members[0], members[-1])}
    return Quantity(
        name,
        units.pop() if len(units) == 1 else None,
        (name,) if len(members) == 1 else tuple(each.name for each in members),
        np.array(values, dtype=float).reshape(len(points), len(members)),
        tuple(profiles_of(members) or profiles_of(members, lambda _: True)),
    )


def by_member(quantities: Sequence[Quantity], point: int) -> dict[str, float]:
    pairs = (zip(each.members, each.values[point].tolist(), strict=True) for each in quantities)
    return {name: value for own in pairs for name, value in own}

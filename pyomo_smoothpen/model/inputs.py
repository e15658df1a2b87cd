"""What a model's Params and other data were when it was read. The user may change them after."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from .checks import block_types


class MovingLimit(NamedTuple):
    """A bound, or a row's limit, that holds a mutable Param or a fixed Var."""

    place: int  # among the columns, and then the rows
    sides: list[int]  # 0 for the lower, and 1 for the upper
    expression: Any


def moving_limits(
    variables: list[Any], of_rows: Iterable[tuple[Any, Any]], limits: Iterable[Any]
) -> list[MovingLimit]:
    """From the rows' ends as they are written, and all as numbers. A domain may override one."""
    ends = [*((getattr(v, "_lb", None), getattr(v, "_ub", None)) for v in variables), *of_rows]
    return [
        MovingLimit(place, [0, 1] if pair[0] is pair[1] else [side], end)
        for place, (pair, numbers) in enumerate(zip(ends, limits, strict=True))
        for side, end in enumerate(pair[: 1 if pair[0] is pair[1] else 2])
        if hasattr(end, "is_expression_type") and pyo.value(end) == numbers[side]
    ]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The mutable Params and the fixed Vars, and then the free Vars that nothing uses."""

    items: list[Any]
    values: list[float]  # NaN where there is none
    held: int  # the count of the first two kinds

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "place"}

    @cached_property
    def place(self) -> dict[int, int]:
        """Of each item, by its id."""
        return {id(item): i for i, item in enumerate(self.items)}

    def is_held(self, item: Any) -> bool:
        return self.place.get(id(item), self.held) < self.held

    @classmethod
    def of(cls, model: BlockData, columns: list[Any], further: Iterable[Any] = ()) -> "Inputs":
        """`further` are mutable Params from outside the model."""
        whole, used = model.model(), set(map(id, columns))
        variables = whole.component_data_objects(pyo.Var, descend_into=block_types())
        others = [each for each in variables if id(each) not in used]
        params = whole.component_objects(pyo.Param, descend_into=block_types())
        members = (each for param in params if param.mutable for _, each in param.sparse_items())
        values = {id(each): (each, each(exception=False)) for each in (*members, *further)}
        pairs = [pair for pair in values.values() if isinstance(pair[1], Real)]
        pairs += [(each, each.value) for each in others if each.fixed]
        held = len(pairs)
        pairs += [(each, each.value) for each in others if not each.fixed]
        return cls([item for item, _ in pairs], [_number(value) for _, value in pairs], held)


def _number(value: Any) -> float:
    """An int stays one, since a Python function may need that."""
    if not isinstance(value, Real):
        return math.nan
    return int(value) if isinstance(value, Integral) else float(value)

"""An SOSConstraint as a row that measures its violation, and as a set for the search."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

from ..program import Mask


class SpecialSet(NamedTuple):
    """Only `order` neighbouring members may differ from 0. Its row measures what else does."""

    row: int
    order: int
    columns: tuple[int, ...]  # −1 for a fixed member
    values: tuple[float, ...]  # of the fixed members

    def windows(self, member: int) -> slice:
        """Those of `order` neighbours that hold this member."""
        return slice(max(member - self.order + 1, 0), member + 1)

    @property
    def window_count(self) -> int:
        return len(self.columns) - self.order + 1


def among(sets: Sequence[SpecialSet], kept: Mask) -> list[SpecialSet]:
    """As they are in a program that has only the kept rows."""
    return [each._replace(row=int(kept[: each.row].sum())) for each in sets if kept[each.row]]


def is_special_set(constraint: Any) -> bool:
    return constraint.ctype is pyo.SOSConstraint


def body_of(constraint: Any) -> Any:
    """The sizes of the members outside the window that holds the most. It must be 0."""
    sizes, order = [abs(member) for member in _members(constraint)], constraint.level
    if len(sizes) <= order:
        return 0.0
    held = [sum(sizes[first : first + order]) for first in range(len(sizes) - order + 1)]
    while len(held) > 1:  # in pairs, which keeps the tape shallow
        pairs = [held[i : i + 2] for i in range(0, len(held), 2)]
        held = [MaxExpression(tuple(pair)) if len(pair) == 2 else pair[0] for pair in pairs]
    return pyo.quicksum(sizes) - held[0]


def special_sets(constraints: list[Any], column: dict[int, int]) -> list[SpecialSet]:
    """Those that leave the search a choice. `column` takes the free variables' ids."""
    sets = []
    for row, constraint in enumerate(constraints):
        members = _members(constraint) if is_special_set(constraint) else []
        columns = tuple(column.get(id(member), -1) for member in members)
        if members and len(members) > constraint.level and max(columns) >= 0:
            values = tuple(float(member.value) if member.fixed else 0.0 for member in members)
            sets.append(SpecialSet(row, int(constraint.level), columns, values))
    return sets


def _members(constraint: Any) -> list[Any]:
    """Their weights say which are neighbours."""
    return [member for member, _ in sorted(constraint.get_items(), key=lambda item: item[1])]

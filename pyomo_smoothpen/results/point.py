"""The values of a model's variables, with the multipliers that go with them."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.boolean_value import BooleanValue
from pyomo.core.expr.numvalue import NumericValue

from ..errors import OptionError
from ..model.components import Components, load_values
from ..model.evaluation import value_with
from ..model.selection import numeric_members
from ..penalty.application import restart_lifted_forms
from ..program import Array, Multipliers, Program
from ..stored import Stored
from .outline import Outline


class Point(Stored, Mapping[Any, float]):
    """The values of the free variables, by Var: `point[model.x[1]]`."""

    def __init__(self, outline: Outline, x: Array, multipliers: Multipliers | None = None) -> None:
        self._outline, self._x, self._multipliers = outline, x, multipliers

    def __getstate__(self) -> dict[str, Any]:
        multipliers = self._multipliers and (self._multipliers.rows, self._multipliers.bounds)
        return vars(self) | {"_multipliers": multipliers}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_problem" in state:  # format version 1
            state["_outline"] = Outline(state.pop("_problem"))
        if isinstance(state["_multipliers"], tuple):
            state["_multipliers"] = Multipliers(*state["_multipliers"])
        vars(self).update(state)

    def __getitem__(self, variable: Any) -> Any:
        """An indexed Var gives a dict by index, of its members that were solved for or fixed."""
        if getattr(variable, "is_indexed", bool)():
            if own := {i: self[each] for i, each in variable.items() if each in self}:
                return own
        elif (column := self._outline.column_of(variable)) is not None:
            return float(self._x[column])
        elif getattr(variable, "fixed", False):
            return float(self._leaf(variable))
        raise KeyError(f"{getattr(variable, 'name', variable)} is not one of the solved variables")

    def value(self, item: Any) -> Any:
        """That of a Var, a Param, an Expression, an Objective, an expression or a name.

        An indexed one gives a dict by index. Params and fixed Vars count as they were in the
        solve. What is undefined there is NaN.
        """
        item = self._outline.find(item) if isinstance(item, str) else item
        if isinstance(item, str):
            return float(self._leaf(item))
        if isinstance(item, Real):
            return float(item)
        if not (members := numeric_members(item)) and getattr(item, "ctype", None) is not pyo.Param:
            raise OptionError(
                f"{getattr(item, 'name', item)!r} has no value. Pass a Var, a Param, an "
                "Expression, an Objective or an expression, such as a constraint's body."
            )
        if not isinstance(item, IndexedComponent | NumericValue | BooleanValue):  # a slice
            return {each.name: self.value(each) for each in members}
        if item.is_indexed():
            return {index: self.value(each) for index, each in item.items()}
        return value_with(self._leaf, item)

    def _leaf(self, leaf: Any) -> Any:
        if (found := self._outline.value_of(leaf, self._x)) is not None:
            is_count = getattr(leaf, "ctype", None) is pyo.Var and leaf.is_integer()
            return int(found) if is_count and found % 1 == 0 else found
        if not isinstance(leaf, str) and leaf.is_fixed():  # the solve knew nothing of it
            return pyo.value(leaf)
        raise OptionError(
            f"{getattr(leaf, 'name', leaf)!r} is no Var or mutable Param of the model that was "
            "solved. Pass a component of that model, or of one with the same names."
        )

    def __iter__(self) -> Iterator[Any]:
        return map(self._outline.variable, self._outline.declared_order)

    def __len__(self) -> int:
        return len(self._x)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        shown = [f"{v.name}={x:.6g}" for v, x in islice(self.items(), 6)]
        return f"Point({', '.join(shown)}{', ...' if len(self) > 6 else ''})"

    def load(self, model: Any = None) -> None:
        """Write these values into the model, and the duals into its import suffixes.

        `model` is any with the same names, and by default the one that was solved. A case of
        a sweep also writes the values that it was solved for.
        """
        components = self._outline.components_in(model)
        for item, value in self._outline.settings_in(model):
            item.set_value(value)
        load_values(values_to_load(self, components))
        restart_lifted_forms(components.model, components.column)
        components.load_suffixes(partial(suffix_values, self))

    def to_dict(self) -> dict[str, float]:
        names, values = self._outline.variables, self._x.tolist()
        return {names[column]: values[column] for column in self._outline.declared_order}


def columns_of(point: Point) -> Array:
    """The values, in the order of the program's columns."""
    return point._x


def values_to_load(
    point: Point, components: Components, with_unchosen: bool = False
) -> list[tuple[Any, Any]]:
    """A fixed value that a repair has weighed stays, unless it has been unfixed since."""
    outline, x = point._outline, point._x
    kept = {column for column in outline.fixed_columns if components.variables[column].fixed}
    counting = set(range(len(x)) if with_unchosen else outline.columns_that_count(x))
    columns = (
        column
        for column, variable in enumerate(components.variables)
        if column in counting or _is_astray(outline.program, column, variable.value)
    )
    return components.values(x, (each for each in columns if each not in kept))


def _is_astray(program: Program, column: int, value: Any) -> bool:
    """Bounds and domains hold whichever disjuncts are chosen."""
    if value is None:
        return False
    is_fractional = program.is_integer[column] and value % 1 != 0
    return is_fractional or not program.x_lower[column] <= value <= program.x_upper[column]


def multipliers_of(point: Point) -> Multipliers | None:
    return point._multipliers


def suffix_values(point: Point, name: str) -> dict[int, float]:
    """A suffix as Ipopt fills it: the objective's change per unit of the limit or bound."""
    multipliers, outline = point._multipliers, point._outline
    if multipliers is None:
        return {}
    values = multipliers.rows if name == "dual" else multipliers.bounds
    present = np.ones(len(values), dtype=bool)
    if name == "ipopt_zL_out":
        values, present = np.maximum(values, 0), np.isfinite(outline.program.x_lower)
    elif name == "ipopt_zU_out":
        values, present = np.minimum(values, 0), np.isfinite(outline.program.x_upper)
    return {i: outline.sense * float(values[i]) + 0.0 for i in np.flatnonzero(present).tolist()}

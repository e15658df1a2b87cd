"""Which rows a model has, and which disjuncts must be chosen for each of them to count."""

import sys
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.initializer import Initializer
from pyomo.core.base.util import flatten_tuple
from pyomo.gdp import Disjunct, Disjunction

from ..errors import ModelError
from ..streams import without_pyomo_log
from . import checks, grey_boxes
from .components import Components

Ancestors = tuple[Any, ...]  # disjuncts, the outermost first


class Choice(NamedTuple):
    """A disjunction's row, and those of its disjuncts that can be chosen."""

    row: int
    disjuncts: tuple[Any, ...]
    columns: tuple[int, ...]  # of their indicators; −1 for one that is fixed at True


class Superstructure:
    """A disjunct belongs where its disjunction stands, as it does for Pyomo's transformations."""

    def __init__(self, model: BlockData) -> None:
        self.rows: list[Any] = []
        self._ancestors: dict[int, Ancestors] = {}  # by the id of a disjunct, or of a row in one
        blocks: list[tuple[Any, Ancestors]] = [(model, ())]
        for block, ancestors in blocks:
            rows = checks.active_in(block, checks.ROW_TYPES)
            rows += [row for box in grey_boxes.boxes_in(block) for row in grey_boxes.rows_of(box)]
            self.rows += rows
            if ancestors:
                _check_disjunct(block, rows)
                self._ancestors.update(dict.fromkeys(map(id, rows), ancestors))
            for disjunction in (row for row in rows if row.ctype is Disjunction):
                blocks += [
                    (d, (*ancestors, d)) for d in self._new_disjuncts(disjunction, ancestors)
                ]
        for block, _ in blocks:
            for disjunct in checks.active_in(block, Disjunct):
                if id(disjunct) not in self._ancestors:
                    raise ModelError(
                        f"Disjunct {disjunct.name!r} is in no active Disjunction. Add it to one, "
                        "or deactivate it. If its constraints should always hold, make it a Block."
                    )

    def ancestors(self, row: Any) -> Ancestors:
        return self._ancestors.get(id(row), ())

    def choices(self, components: Components) -> tuple[Choice, ...]:
        """Those of the disjunctions that can count."""

        def place(disjunct: Any) -> int:
            return components.column.get(id(disjunct.binary_indicator_var), -1)

        def is_open(disjunct: Any) -> bool:
            return place(disjunct) >= 0 or bool(disjunct.indicator_var.value)

        found = []
        for number, row in enumerate(components.constraints):
            if row.ctype is Disjunction and all(map(is_open, self.ancestors(row))):
                disjuncts = tuple(filter(is_open, row.disjuncts))
                found.append(Choice(number, disjuncts, tuple(map(place, disjuncts))))
        return tuple(found)

    def _new_disjuncts(self, disjunction: Any, ancestors: Ancestors) -> list[Any]:
        if not disjunction.disjuncts:
            raise ModelError(
                f"Disjunction {disjunction.name!r} is empty. Give it disjuncts, or deactivate it."
            )
        new = []
        for disjunct in disjunction.disjuncts:
            _check_indicator(disjunct)
            known = self._ancestors.get(id(disjunct))
            if known is not None and [*map(id, known)] != [*map(id, ancestors)]:
                raise ModelError(
                    f"Disjunct {disjunct.name!r} is in {disjunction.name!r}, and in a Disjunction "
                    "at another level of nesting. Give each of them a Disjunct of its own."
                )
            self._ancestors[id(disjunct)] = ancestors
            new += [disjunct] * (known is None and disjunct.active)
        return new


def is_left_out(disjunct: Any) -> bool:
    """Whether it is deactivated, and no transformation has written its rows elsewhere."""
    return not disjunct.active and disjunct.transformation_block is None


def _check_indicator(disjunct: Any) -> None:
    indicator = checks.binary_of(disjunct.indicator_var)
    if is_left_out(disjunct) and not (indicator.fixed and checks.leaf_value(indicator) == 0):
        raise ModelError(
            f"Disjunct {disjunct.name!r} is deactivated, but could still be chosen. Activate it, "
            "or fix its indicator_var at False."
        )


def _check_disjunct(disjunct: Any, rows: list[Any]) -> None:
    checks.check_components(disjunct)
    _check_discretised(disjunct)
    own = checks.active_in(disjunct, pyo.Objective)
    for objective in (*own, *grey_boxes.objectives_in(disjunct)):
        raise ModelError(
            f"Objective {objective.name!r} is inside Disjunct {disjunct.name!r}. Move it out, and "
            "let each disjunct set a variable for its cost."
        )
    for row in (each for each in rows if each.ctype is pyo.SOSConstraint):
        raise ModelError(
            f"SOSConstraint {row.name!r} is inside Disjunct {disjunct.name!r}. Write it as a "
            "nested Disjunction or, for a Piecewise, pass pw_repn='INC'."
        )


def _check_discretised(disjunct: Any) -> None:
    """pyomo.dae adds its points to what Blocks hold, and passes over what Disjuncts hold."""
    if (dae := sys.modules.get("pyomo.dae")) is None:
        return
    kinds = *checks.ROW_TYPES, pyo.Block
    components = disjunct.component_objects(kinds, True, descend_into=pyo.Block)
    for component in (each for each in components if each.is_indexed()):
        for time in component.index_set().subsets():
            is_changed = isinstance(time, dae.ContinuousSet) and time.get_changed()
            if is_changed and _lacks_members(component, time):
                raise ModelError(
                    f"{component.name!r} lacks points of {time.name!r}, since discretising passes "
                    f"over Disjunct {disjunct.name!r}. Discretise the model first, and then add "
                    "what the Disjunct holds."
                )


def _lacks_members(component: Any, time: Any) -> bool:
    """Only its rule can tell those that were left out on purpose, as an end of `time` often is."""
    inner = set(time) - {time.first(), time.last()}
    missing = (
        index
        for index in component.index_set()
        if index not in component and not inner.isdisjoint(flatten_tuple(index))
    )
    if component.ctype is pyo.Block:
        return not component.is_reference() and any(True for _ in missing)
    rule = Initializer(getattr(component, "rule", None) or getattr(component, "_init_rule", None))
    try:
        with without_pyomo_log():
            block, skip = component.parent_block(), IndexedComponent.Skip
            return rule is not None and any(rule(block, index) is not skip for index in missing)
    except LookupError:  # it uses something else that lacks that point
        return True

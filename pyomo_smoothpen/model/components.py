"""The components of a live model that stand for a program's columns and rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

from ..errors import ModelError
from ..program import Array
from .checks import associated_binary, block_types

VARIABLE_TYPES = (pyo.Var, pyo.BooleanVar)
_SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")

# From a suffix's name to its values, by row for "dual" and by column for the others.
SuffixValues = Callable[[str], dict[int, float]]


@dataclass(frozen=True, eq=False)
class Components:
    model: BlockData
    variables: list[Any]
    constraints: list[Any]

    def __getstate__(self) -> dict[str, Any]:
        # In a copy of the model, the variables have other ids.
        return {name: value for name, value in vars(self).items() if name != "column"}

    @cached_property
    def column(self) -> dict[int, int]:
        """The position of each variable, by its id."""
        return {id(variable): i for i, variable in enumerate(self.variables)}

    def declared_order(self) -> list[int]:
        """The variables' positions, in the order in which the model declares them."""
        declared = self._all(*VARIABLE_TYPES)
        columns = [
            self.column[id(variable)] for variable in declared if id(variable) in self.column
        ]
        return list(dict.fromkeys([*columns, *range(len(self.variables))]))

    @property
    def linked_booleans(self) -> list[tuple[Any, Any]]:
        """The free BooleanVars that go by a column or by a fixed binary, each with that."""
        pairs = ((each, associated_binary(each)) for each in self._all(pyo.BooleanVar))
        return [
            (boolean, binary)
            for boolean, binary in pairs
            if binary is not None
            and not boolean.fixed
            and (binary.fixed or id(binary) in self.column)
        ]

    def values(self, x: Array, columns: Iterable[int]) -> list[tuple[Any, Any]]:
        """What loading these columns writes, each in the type that Pyomo's users give it."""
        numbers = x.tolist()
        by_id = {id(self.variables[column]): numbers[column] for column in columns}
        pairs = [(each, by_id[id(each)]) for each in self.variables if id(each) in by_id]
        for boolean, binary in self.linked_booleans:
            if (value := by_id.get(id(binary), binary.value if binary.fixed else None)) is not None:
                pairs.append((boolean, value))
        return [(variable, _typed(variable, value)) for variable, value in pairs]

    def _all(self, *ctypes: type) -> Iterator[Any]:
        yield from self.model.model().component_data_objects(ctypes, descend_into=block_types())

    def import_suffixes(self) -> list[tuple[str, Any]]:
        """The model's suffixes that we can fill."""
        return [pair for pair in active_import_suffix_generator(self.model) if pair[0] in _SUFFIXES]

    def load_suffixes(self, values: SuffixValues) -> None:
        for name, suffix in self.import_suffixes():
            suffix.clear()
            suffix.update(self.owners_and_values(name, values))

    def owners_and_values(self, suffix: str, values: SuffixValues) -> list[tuple[Any, float]]:
        owners = self.constraints if suffix == "dual" else self.variables
        pairs = [(owners[i], value) for i, value in values(suffix).items()]
        kinds = pyo.Constraint, pyo.Var
        pairs = [pair for pair in pairs if pair[0] is not None and pair[0].ctype in kinds]
        whole = self.model.model()  # a job may have added rows of its own
        return [pair for pair in pairs if suffix != "dual" or pair[0].model() is whole]


def _typed(variable: Any, value: float) -> float:
    if variable.ctype is pyo.BooleanVar:
        return bool(value > 0.5)
    return int(value) if value % 1 == 0 and variable.is_integer() else value


def load_values(values: Iterable[tuple[Any, Any]]) -> None:
    StaleFlagManager.mark_all_as_stale()
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def find_all(model: Any, names: Sequence[str], *ctypes: type) -> list[Any]:
    """The model's components with these names. None stands for one that it lacks."""
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise ModelError(
            f"Expected a ConcreteModel or a block of one, not {type(model).__name__}. "
            "Pass the model that was solved, or one that was built in the same way."
        )
    # Not only Blocks hold components, so every kind of block is entered.
    blocks = [model.model()]
    by_name: dict[str, Any] = {}
    for block in blocks:
        for component in block.component_objects(descend_into=False):
            if component.is_reference():
                continue
            if component.ctype is pyo.Param and component.ctype in ctypes:
                own = (component[i] for i in component.index_set()) if component.mutable else ()
                by_name.update((data.name, data) for data in own)
            elif component.ctype in ctypes:
                by_name.update((data.name, data) for data in component.values())
            elif isinstance(component, pyo.Block):
                blocks.extend(component.values())
    return [by_name.get(name) for name in names]


def find_each(model: Any, names: Sequence[str], *ctypes: type) -> list[Any]:
    """The model's components with these names, all of which it must have."""
    found = find_all(model, names, *ctypes)
    for name, component in zip(names, found, strict=True):
        if component is None:
            kinds = " or ".join(
                each.__name__ for each in ctypes if each in (pyo.Constraint, pyo.Var, pyo.Param)
            )
            raise ModelError(
                f"Model {model.name!r} has no {kinds} named {name!r}. "
                "Pass a model with the same names as the one that was solved."
            )
    return found

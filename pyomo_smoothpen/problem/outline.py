"""What a pickled result keeps of its model: names and arrays, whatever rules built it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..errors import SmoothPenError
from .program import Program


@dataclass(frozen=True)
class Named:
    """Stands for a component of a model that is not here."""

    name: str

    @classmethod
    def of(cls, component: Any) -> "Named":
        return cls(component.name)

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Outline:
    """A Problem without the model. It finds variables by name."""

    model: Named
    variables: list[Named]
    constraints: list[Named]
    declared_order: list[int]
    sense: float
    program: Program

    @cached_property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names)}

    def column_of(self, variable: Any) -> int | None:
        return self._columns.get(getattr(variable, "name", variable))

    def load(self, *_: Any) -> None:
        raise SmoothPenError("This result was unpickled, and has no model to load its point into.")

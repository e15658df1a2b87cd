"""A result that pickles without its model, as names and arrays, whatever rules built the model."""

import io
import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap

from .errors import SmoothPenError
from .problem.problem import Problem
from .problem.program import Program
from .results import Result


@dataclass(frozen=True)
class Named:
    """Stands for a component of a model that is not here."""

    name: str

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
        raise SmoothPenError(
            "This result was unpickled, and has no model to load its point into. "
            "Set the values of point.to_dict() by name."
        )


class _WithoutModel(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ComponentMap):
            return dict, ([(Named(key.name), item) for key, item in value.items()],)
        if isinstance(value, Problem):
            variables = [Named(name) for name in value.names]
            constraints = [Named(constraint.name) for constraint in value.constraints]
            rest = (value.declared_order, value.sense, value.program)
            return Outline, (Named(value.model.name), variables, constraints, *rest)
        return NotImplemented


class PortableResult(Result):
    """The Result inside Pyomo's legacy results, which users pickle as they do Ipopt's."""

    def __reduce__(self) -> tuple[Any, ...]:
        stored = io.BytesIO()
        _WithoutModel(stored).dump(Result(**vars(self)))
        return pickle.loads, (stored.getvalue(),)

    def __copy__(self) -> "PortableResult":
        return self  # it is frozen, and a copy in this process can keep the model

    def __deepcopy__(self, _: Any) -> "PortableResult":
        return self

"""The record of a repair."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ..stored import Stored
from .outline import Named, by_component
from .point import Point
from .record import (
    Answer,
    Details,
    Record,
    by_name,
    calls_for_json,
    explained_for_json,
    for_json,
    soft_for_json,
)

Status = Literal["feasible", "repaired", "hard_infeasible"]


@dataclass(frozen=True)
class Relaxation(Stored):
    """A constraint, bound or fixed value to give up. It would hold with `limit` at `needed`."""

    component: Any
    side: Literal["lower", "upper"]
    limit: float  # NaN for a logical constraint
    needed: float  # NaN for that too, and if the constraint is undefined at the point
    amount: float

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"component": self.component.name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        own = state["component"]  # format version 1 holds the component itself
        vars(self).update(state, component=Named(own) if isinstance(own, str) else own)

    def to_dict(self) -> dict[str, Any]:
        return for_json({**vars(self), "component": self.component.name})


@dataclass(frozen=True, repr=False, eq=False)
class RepairRecord(Record):
    status: Status
    relaxations: tuple[Relaxation, ...]
    hard_violations: Mapping[Any, float]
    objective: float | None
    point: Point
    message: str
    solves: int
    seconds: float
    alternatives: tuple[tuple[Relaxation, ...], ...] = ()  # other sets, the best first
    calls: int = 0  # of the model's Python functions
    proven_infeasible: bool = False  # the model as stated, with `prove`
    _details: Details = field(kw_only=True)

    @property
    def _answer(self) -> Answer:
        """Its point is an optimum only of a model that has yet to be relaxed."""
        return Answer([self.point], 0, self.status != "hard_infeasible", False)

    @property
    def violations(self) -> Mapping[Any, float]:
        """From each given-up constraint, or variable, to its violation."""
        return by_component([(each.component, each.amount) for each in self.relaxations])

    def to_dict(self) -> dict[str, Any]:
        return for_json(
            {
                "status": self.status,
                "proven_infeasible": self.proven_infeasible,
                "violations": by_name(self.violations),
                "relaxations": [each.to_dict() for each in self.relaxations],
                "alternatives": [[each.to_dict() for each in own] for own in self.alternatives],
                "hard_violations": by_name(self.hard_violations),
                "objective": self.objective,
                "point": self.point.to_dict(),
                "message": self.message,
                "solves": self.solves,
                "seconds": self.seconds,
                **explained_for_json(self),
                **calls_for_json(self.calls),
                **soft_for_json(self),
            }
        )

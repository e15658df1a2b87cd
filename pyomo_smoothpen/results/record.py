"""What the records of all three jobs share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo.common.collections import ComponentMap

from ..stored import Stored
from .outline import ByName, Outline


class SoftViolation(NamedTuple):
    """A constraint that a transformed model only penalises, at a point that violates it."""

    name: str
    amount: float
    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Details(Stored):
    """What a report needs beyond the public fields."""

    outline: Outline
    tolerance: float
    starts: tuple[int, ...] = ()  # which of the runs were starts
    start_points: tuple[tuple[float, float], ...] = ()  # for a model of two variables
    history: tuple[tuple[float, float], ...] = ()  # of a repair: seconds, and weight given up
    costs: tuple[float, ...] = ()  # the weight that each of its attempts gave up
    soft_violations: tuple[SoftViolation, ...] = ()  # at its point, the worst first
    is_settled: bool = False  # whether its bound leaves nothing to search for
    needs_bound: bool = False  # whether only that would make its point optimal
    bounds: tuple[tuple[float, float], ...] = ()  # of a proof: seconds, and the bound by then
    decisions: tuple[int, ...] = ()  # the columns that the structural moves searched

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"soft_violations": [*map(tuple, self.soft_violations)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        soft = tuple(map(SoftViolation._make, state.get("soft_violations", ())))
        vars(self).update(state, soft_violations=soft)


class Record(Stored):
    _details: Details  # each kind declares it as its last field

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            name: {component.name: amount for component, amount in value.items()}
            for name, value in vars(self).items()
            if isinstance(value, ComponentMap | ByName)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_problem" in state:  # format version 1
            state["_details"] = Details(
                Outline(state.pop("_problem")),
                state.pop("_tolerance"),
                tuple(i for i, run in enumerate(state.get("runs", ())) if run.move != "stage"),
                tuple(tuple(start.tolist()) for start, _ in state.pop("_paths", ())),
                state.pop("_history", ()),
                state.pop("_costs", ()),
            )
        maps = {name: ByName(value.items()) for name, value in state.items() if type(value) is dict}
        vars(self).update(state | maps)


def details_of(record: Record) -> Details:
    return record._details


def for_json(value: Any) -> Any:
    """The same data with None for NaN and infinities, which JSON lacks."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def by_name(amounts: Mapping[Any, float]) -> dict[str, float | None]:
    return {component.name: for_json(amount) for component, amount in amounts.items()}


def soft_for_json(record: Record) -> dict[str, Any]:
    """Only a point that violates soft constraints has this key."""
    soft = {each.name: for_json(each.amount) for each in details_of(record).soft_violations}
    return {"soft_violations": soft} if soft else {}


def calls_for_json(calls: int | None) -> dict[str, int]:
    """Only a model with Python functions has this key."""
    return {"calls": calls} if calls else {}

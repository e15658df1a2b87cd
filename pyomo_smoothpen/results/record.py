"""What the records of a solve, a comparison and a repair share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from pyomo.common.collections import ComponentMap

from ..errors import SmoothPenError
from ..program.prices import Prices, prices_at
from ..stored import Stored
from .binding import Limit, limits_of
from .outline import ByName, Outline
from .point import Point, columns_of, multipliers_of
from .shown import Quantity, by_member, quantities_at

R = TypeVar("R", bound="Record")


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
    shown: tuple[Quantity, ...] = ()  # at each of the record's `points`

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"soft_violations": [*map(tuple, self.soft_violations)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        soft = tuple(map(SoftViolation._make, state.get("soft_violations", ())))
        vars(self).update(state, soft_violations=soft)


class Answer(NamedTuple):
    """The points of a record, and the one among them that it reports."""

    points: list[Point | None]
    place: int
    holds: bool  # whether it meets all that it was meant to
    converged: bool

    @property
    def point(self) -> Point | None:
        return self.points[self.place]


class Record(Stored):
    _details: Details  # each kind declares it as its last field

    @property
    def _answer(self) -> Answer:
        raise NotImplementedError

    @cached_property
    def _prices(self) -> Prices | None:
        """They are worked out at first use, so that a solve pays nothing for them."""
        answer, program = self._answer, self._details.outline.program
        if (point := answer.point) is None or not answer.holds:
            return None
        return prices_at(program, columns_of(point), answer.converged, multipliers_of(point))

    @cached_property
    def binding(self) -> tuple[Limit, ...]:
        """The inequalities and bounds that hold the answer, by what 1% of each would gain."""
        return () if self._prices is None else limits_of(self._details.outline, self._prices)

    def value(self, item: Any) -> Any:
        """That of a component or an expression at the point. See `Point.value`."""
        if (point := self._answer.point) is None:
            raise SmoothPenError("There is no point to take a value at. Check `feasible` first.")
        return point.value(item)

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return state | {
            name: {component.name: amount for component, amount in value.items()}
            for name, value in state.items()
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


def answer_of(record: Record) -> Answer:
    return record._answer


def prices_of(record: Record) -> Prices | None:
    return record._prices


def showing(record: R, named: Mapping[str, list[Any]]) -> R:
    """With these quantities, measured at each of its points."""
    details = replace(record._details, shown=quantities_at(named, record._answer.points))
    return replace(record, _details=details)  # type: ignore[type-var]


def explained_for_json(record: Record) -> dict[str, Any]:
    """Only a record with `show` has the key "shown"."""
    details, outline = record._details, record._details.outline
    shown = {"shown": by_member(details.shown, record._answer.place)} if details.shown else {}
    named = {"objective_name": outline.objective, "objective_units": outline.objective_units}
    return dict(for_json(named | shown | {"binding": [e.to_dict() for e in record.binding]}))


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

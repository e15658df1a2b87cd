"""The record of one search."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

from ..errors import SmoothPenError
from ..program.candidate import NEW_VALUE
from ..stored import Stored
from .binding import Slopes
from .point import Point
from .record import (
    Answer,
    Details,
    Record,
    by_name,
    calls_for_json,
    details_of,
    explained_for_json,
    for_json,
    soft_for_json,
)

StopReason = Literal[
    "no_improvement",
    "starts",
    "time_limit",
    "max_calls",
    "target",
    "gap",
    "infeasible",
    "callback",
    "interrupted",
    "unbounded",
    "no_variables",
    "undefined",
]


@dataclass(frozen=True)
class Optimum(Stored):
    """A feasible point. `converged` says that Ipopt's test for a local optimum holds there."""

    objective: float
    max_violation: float
    point: Point
    hits: int
    converged: bool

    def load(self, model: Any = None) -> None:
        self.point.load(model)

    def value(self, item: Any) -> Any:
        """That of a component or an expression here. See `Point.value`."""
        return self.point.value(item)

    def to_dict(self) -> dict[str, Any]:
        return for_json({**vars(self), "point": self.point.to_dict()})


@dataclass(frozen=True)
class Stage(Stored):
    """The least φ that one stage of the schedule found. Its point need not be feasible."""

    q: float
    epsilon: float
    objective: float
    penalized_objective: float
    max_violation: float
    point: Point

    def to_dict(self) -> dict[str, Any]:
        return for_json({**vars(self), "point": self.point.to_dict()})


@dataclass(frozen=True)
class Run(Stored):
    """One start: where it came from, the move that took it, and the Ipopt solves in `forms`."""

    stage: int
    move: str
    origin: str
    forms: tuple[str, ...]
    status: str
    feasible: bool
    objective: float | None
    max_violation: float | None
    iterations: int
    seconds: float
    finished_at: float
    error: str | None

    def to_dict(self) -> dict[str, Any]:
        return for_json(asdict(self))


@dataclass(frozen=True)
class Improvement(Stored):
    """What a callback sees: a feasible point better than any before it."""

    objective: float
    max_violation: float
    point: Point
    run: Run


@dataclass(frozen=True, repr=False, eq=False)
class SolveRecord(Record):
    feasible: bool
    objective: float | None
    max_violation: float | None
    violations: Mapping[Any, float]
    point: Point | None
    stop_reason: StopReason
    message: str
    stages: tuple[Stage, ...]
    optima: tuple[Optimum, ...]
    runs: tuple[Run, ...]
    engine: str
    seconds: float
    calls: int = 0  # of the model's Python functions
    bound: float | None = None  # no point is better; infinite if there is no feasible point
    gap: float | None = None  # from the objective to the bound, as a share of the objective
    _details: Details = field(kw_only=True)

    @property
    def _answer(self) -> Answer:
        if not self.feasible:
            return Answer([self.point], 0, False, False)
        return Answer([each.point for each in self.optima], 0, True, self.optima[0].converged)

    def sensitivity(self, items: Any = None) -> Mapping[Any, float | None]:
        """The objective's slope in these mutable Params and fixed Vars, or their names.

        Without any, it has all that the model uses, ranked by what a like share of each changes.
        Where there is no one slope, it warns and gives None.
        """
        return self._slopes.of(items)

    @cached_property
    def _slopes(self) -> Slopes:
        if not self.feasible:
            raise SmoothPenError("There is no feasible point, so the objective has no slopes.")
        return Slopes(details_of(self).outline, self.optima[0].point, self.optima[0].converged)

    @property
    def decisions(self) -> tuple[Any, ...]:
        """The few variables that the search took as linking the parts, or as fixing the states."""
        outline, own = details_of(self).outline, set(details_of(self).decisions)
        return tuple(outline.variable(i) for i in outline.declared_order if i in own) if own else ()

    def run_summary(self) -> list[dict[str, Any]]:
        """A row for each move, the slowest first, in a form that `pandas.DataFrame` takes.

        A row has the `move`, its `runs`, their `seconds`, and its `finds`: the runs that ended at
        a better value than all before.
        """
        sense, best = details_of(self).outline.sense, None
        rows: dict[str, dict[str, Any]] = {}
        for run in self.runs:
            row = rows.setdefault(run.move, {"move": run.move, "runs": 0, "seconds": 0, "finds": 0})
            row["runs"] += 1
            row["seconds"] += run.seconds
            value = run.objective if run.feasible else None
            if value is not None and (
                best is None or (sense * value < sense * best and not _is_level(self, value, best))
            ):
                best = value
                row["finds"] += 1
        return sorted(rows.values(), key=lambda row: -row["seconds"])

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with components given by name."""
        return {
            "feasible": self.feasible,
            "objective": for_json(self.objective),
            "bound": for_json(self.bound),
            "gap": for_json(self.gap),
            "max_violation": for_json(self.max_violation),
            "violations": by_name(self.violations),
            "point": None if self.point is None else for_json(self.point.to_dict()),
            "stop_reason": self.stop_reason,
            "message": self.message,
            "stages": [stage.to_dict() for stage in self.stages],
            "optima": [optimum.to_dict() for optimum in self.optima],
            "runs": [run.to_dict() for run in self.runs],
            "engine": self.engine,
            "seconds": self.seconds,
            **({"decisions": [each.name for each in self.decisions]} if self.decisions else {}),
            **explained_for_json(self),
            **calls_for_json(self.calls),
            **soft_for_json(self),
        }


def groups_by_value(record: SolveRecord) -> list[list[int]]:
    """The places of its optima, with those of one value together."""
    values = [optimum.objective for optimum in record.optima]
    groups: list[list[int]] = []
    for place, value in enumerate(values):
        if groups and _is_level(record, value, values[groups[-1][0]]):
            groups[-1].append(place)
        else:
            groups.append([place])
    return groups


def times_found(record: SolveRecord, value: float) -> int:
    """How many starts reached this value, also those that were not worth finishing."""
    ends = (run.objective for run in starts_of(record) if run.feasible)
    reached = sum(_is_level(record, end, value) for end in ends if end is not None)
    return max(reached, 1)  # a stage's own descent may have found it


def _is_level(record: SolveRecord, value: float, other: float) -> bool:
    outline = details_of(record).outline
    gap = outline.program.value_gap(outline.sense * value, outline.sense * other)
    return abs(gap) < NEW_VALUE


def starts_of(record: SolveRecord) -> list[Run]:
    """Its runs, less the descents with which the stages begin and end."""
    return [record.runs[i] for i in details_of(record).starts]

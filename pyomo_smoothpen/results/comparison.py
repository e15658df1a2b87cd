"""The record of a comparison."""

from dataclasses import dataclass, field
from typing import Any

from ..stored import Stored
from .point import Point
from .record import (
    Answer,
    Details,
    Record,
    calls_for_json,
    details_of,
    explained_for_json,
    for_json,
    soft_for_json,
)

DIRECT, DEFAULT = 0, 3  # the places of those rows


@dataclass(frozen=True)
class ComparisonRow(Stored):
    """One method. `hits` counts its starts that reached the best value of the whole comparison."""

    method: str
    status: str  # feasible, infeasible, unbounded, missing, failed or skipped
    objective: float | None = None
    max_violation: float | None = None
    seconds: float | None = None
    solves: int | None = None
    hits: int | None = None
    message: str = ""
    point: Point | None = field(default=None, repr=False)
    result: Any = field(default=None, repr=False)  # the full Result, for our own methods
    converged: bool | None = None  # whether a solve converged at the point; None without a point
    calls: int | None = None  # of the model's Python functions, for our own methods

    @property
    def feasible(self) -> bool:
        return self.status == "feasible"

    def to_dict(self) -> dict[str, Any]:
        data = {
            name: value for name, value in vars(self).items() if name not in ("result", "calls")
        }
        data |= calls_for_json(self.calls)
        point = None if self.point is None else self.point.to_dict()
        return for_json({**data, "feasible": self.feasible, "point": point})


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonRecord(Record):
    verdict: str
    rows: tuple[ComparisonRow, ...]
    bound: float | None = None  # these two are those of a Result, for the best row
    gap: float | None = None
    _details: Details = field(kw_only=True)

    @property
    def best(self) -> ComparisonRow | None:
        """The row with the best feasible point."""
        feasible = [row for row in self.rows if row.feasible]
        sense = details_of(self).outline.sense
        return min(feasible, key=lambda row: sense * (row.objective or 0), default=None)

    @property
    def _answer(self) -> Answer:
        """Of the rows that tie, the default mix speaks."""
        best, mix = self.best, self.rows[DEFAULT]
        row = mix if best is None or (mix.feasible and mix.hits) else best
        place = next(i for i, each in enumerate(self.rows) if each is row)
        return Answer([each.point for each in self.rows], place, row.feasible, bool(row.converged))

    def to_dict(self) -> dict[str, Any]:
        proof = for_json({"bound": self.bound, "gap": self.gap})
        rows = [row.to_dict() for row in self.rows]
        explained = explained_for_json(self) | soft_for_json(self)
        return {"verdict": self.verdict, **proof, "rows": rows, **explained}

"""What solve() returns."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any, Literal

from .errors import SmoothPenError
from .problem.problem import Multipliers, Problem
from .problem.tape import Array

StopReason = Literal[
    "no_improvement",
    "starts",
    "time_limit",
    "target",
    "callback",
    "interrupted",
    "unbounded",
    "no_variables",
]


class Displayed:
    """The views that every kind of result has."""

    def __str__(self) -> str:
        from .report.text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from .report.html import as_fragment

        return as_fragment(self)

    def figures(self) -> dict[str, Any]:
        """The report's plots as matplotlib figures, by name. Needs the `plot` extra."""
        from .report.plots import figures

        return figures(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from .report.html import write_page

        write_page(self, path)


def for_json(value: Any) -> Any:
    """The same data with None for NaN and infinities, which JSON lacks."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def some_names(components: Mapping[Any, Any], most: int = 3) -> str:
    """The first few names for a message, and how many more there are."""
    names = [component.name for component in islice(components, most)]
    others = len(components) - len(names)
    return ", ".join(names) + (f" and {others} more" if others else "")


class Point(Mapping[Any, float]):
    """The values of the free variables, by Var: `point[model.x[1]]`."""

    def __init__(self, problem: Problem, x: Array, multipliers: Multipliers | None = None) -> None:
        self._problem, self._x, self._multipliers = problem, x, multipliers

    def __getitem__(self, variable: Any) -> float:
        column = self._problem.column_of(variable)
        if column is not None:
            return float(self._x[column])
        if getattr(variable, "fixed", False):
            return float(variable.value)
        raise KeyError(f"{getattr(variable, 'name', variable)} is not one of the solved variables")

    def __iter__(self) -> Iterator[Any]:
        return (self._problem.variables[column] for column in self._problem.declared_order)

    def __len__(self) -> int:
        return len(self._x)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Point) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        shown = [f"{v.name}={x:.6g}" for v, x in islice(self.items(), 6)]
        return f"Point({', '.join(shown)}{', ...' if len(self) > 6 else ''})"

    def load(self) -> None:
        """Write these values into the model, and the duals into its import suffixes."""
        self._problem.load(self._x, self._multipliers)

    def to_dict(self) -> dict[str, float]:
        names, values = self._problem.names, self._x.tolist()
        return {names[column]: values[column] for column in self._problem.declared_order}


@dataclass(frozen=True)
class Optimum:
    """A feasible point. `converged` says that Ipopt's test for a local optimum holds there."""

    objective: float
    max_violation: float
    point: Point
    hits: int
    converged: bool

    def load(self) -> None:
        self.point.load()

    def to_dict(self) -> dict[str, Any]:
        return for_json({**vars(self), "point": self.point.to_dict()})


@dataclass(frozen=True)
class Stage:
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
class Run:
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
class Improvement:
    """What a callback sees: a feasible point better than any before it."""

    objective: float
    max_violation: float
    point: Point
    run: Run


@dataclass(frozen=True, repr=False, eq=False)
class Result(Displayed):
    """The best feasible point found or, if there is none, the least bad one.

    `objective`, `max_violation` and `point` are None if there is no point at all, as when the
    problem is unbounded.
    """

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
    _problem: Problem = field(kw_only=True)
    _tolerance: float = field(kw_only=True)
    _paths: tuple[tuple[Array, Array], ...] = field(kw_only=True)

    def __repr__(self) -> str:
        return (
            f"Result(feasible={self.feasible}, objective={self.objective}, "
            f"stop_reason={self.stop_reason!r})"
        )

    def load(self) -> None:
        """Write the point into the model, whether or not it is feasible."""
        if self.point is None:
            raise SmoothPenError(f"There is no point to load. {self.message}")
        self.point.load()

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with components given by name."""
        return {
            "feasible": self.feasible,
            "objective": for_json(self.objective),
            "max_violation": for_json(self.max_violation),
            "violations": {c.name: for_json(miss) for c, miss in self.violations.items()},
            "point": None if self.point is None else for_json(self.point.to_dict()),
            "stop_reason": self.stop_reason,
            "message": self.message,
            "stages": [stage.to_dict() for stage in self.stages],
            "optima": [optimum.to_dict() for optimum in self.optima],
            "runs": [run.to_dict() for run in self.runs],
            "engine": self.engine,
            "seconds": self.seconds,
        }

"""The referee of the search benchmark, who alone knows the best values."""

import time
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from pyomo_smoothpen.model.checks import associated_binary
from tools.judging import TOLERANCE, variables_of, violation
from tools.rescaled import Rescaled

from .common import is_as_good, objective_of

_GAP = 1e-4
_FIRST_POINTS = 5
_RESCALED_GAP, _RESCALED_TOLERANCE = 1e-3, 1e-2  # both in the original units


@dataclass
class Referee:
    """Checks points on a copy of the model, and notes when the best known value is reached."""

    model: Any
    best: float
    stops_when_solved: bool
    began: float = field(default_factory=time.perf_counter)
    solved_at: float | None = None
    objective: float | None = None  # of the last point that was judged, if it was feasible
    claimed: bool = False  # solved by a solver's own check of feasibility
    said_feasible: bool = False
    bound: float | None = None  # that the method claims
    own_objective: float | None = None  # of its best point by its own check, if that differs
    mishap: str | None = None  # a crash or an overrun, after which there may still be a point
    units: Rescaled | None = None  # of the model that the method sees, if they are others
    binaries: dict[str, str] = field(default_factory=dict)  # what the method has for each Boolean
    announced: list[tuple[float, Any]] = field(default_factory=list)  # the first points, and when

    def is_good_enough(self, objective: float) -> bool:
        gap = _RESCALED_GAP if self.units else _GAP
        return is_as_good(self.model, objective, self.best, gap)

    def _is_feasible(self, values: dict[str, float]) -> bool:
        values = self.units.original_values(values) if self.units else values
        for variable in variables_of(self.model, pyo.Var):
            if variable.name in values:
                variable.set_value(values[variable.name], skip_validation=True)
        for boolean in variables_of(self.model, pyo.BooleanVar):
            binary = associated_binary(boolean)
            name = self.binaries.get(boolean.name, (boolean if binary is None else binary).name)
            if name in values:
                boolean.set_value(values[name] > 0.5)
        return violation(self.model) <= (_RESCALED_TOLERANCE if self.units else TOLERANCE)

    def judge(self, values: dict[str, float], seconds: float | None = None) -> bool:
        now = time.perf_counter() - self.began if seconds is None else seconds
        if not self._is_feasible(values):
            self.objective = None
            return False
        self.objective = pyo.value(objective_of(self.model))
        solved = self.is_good_enough(self.objective)
        if solved and (self.solved_at is None or now < self.solved_at):
            self.solved_at = now
        return solved

    def has_false_bound(self) -> bool:
        """Whether the best known value lies beyond it."""
        return self.bound is not None and not self.is_good_enough(self.bound)

    def gap(self, objective: float | None) -> float:
        """From the method's own point to its bound, capped at 1. A false bound counts as none."""
        objective = objective if self.own_objective is None else self.own_objective
        if objective is None or self.bound is None or self.has_false_bound():
            return 1.0
        return min(abs(objective - self.bound) / max(1.0, abs(objective)), 1.0)

    def hear(self, result: Any) -> None:
        self.said_feasible, self.bound = result.feasible, result.bound

    def first_feasible_at(self) -> float | None:
        """They are judged afterwards, since that takes seconds on a large model."""
        for seconds, point in self.announced:
            if self._is_feasible(point.to_dict()):
                return seconds
        return None

    def watch(self, better: Any) -> bool:
        """A callback that tells a search nothing but, if allowed, that it may go home."""
        if len(self.announced) < _FIRST_POINTS:
            self.announced.append((time.perf_counter() - self.began, better.point))
        objective = better.objective / (self.units.objective_factor if self.units else 1)
        if self.solved_at is None and self.is_good_enough(objective):
            self.judge(better.point.to_dict())
        return self.stops_when_solved and self.solved_at is not None

"""The points worth keeping: distinct optima, the leaders by φ, and the least bad point."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..penalty.phi import phi
from ..penalty.smoothing import Smoothing
from ..program import Candidate, Program
from ..program.candidate import NEW_VALUE, SAME_VALUE, same_optimum
from ..program.projection import EXACT

_RELAXATION_GAIN = 2e-7  # the share of f that relaxed bounds buy; an exact point is worth it
_RELAXATION_FLOOR = 0.1  # in its units: the least size of f of which relaxed bounds buy a share
_UNFINISHED_TOLERANCE = 1e-3  # in tolerances: an unconverged point within it counts at its own f
_MOST_OPTIMA = 50  # the most optima that are kept
_LEAST_OPTIMA = 3  # so many optima are kept, however large the program
_MOST_OPTIMA_PER_VALUE = 10  # a flat valley holds endless distinct points
_MOST_POOL_NUMBERS = 2_000_000  # the most numbers in all the optima together


@dataclass
class Entry:
    point: Candidate
    hits: int = 1


@dataclass(frozen=True)
class Leader:
    point: Candidate
    rank: tuple[float, float]  # the violation of the hard rows, and then φ


@dataclass
class Kept:
    optima: list[Entry] = field(default_factory=list)  # feasible and converged, best first
    unfinished: Candidate | None = None  # the best feasible point that is no optimum
    least_bad: Candidate | None = None
    leaders: dict[int, Leader] = field(default_factory=dict)  # by stage


def without_twins(program: Program, entries: list[Entry]) -> list[Entry]:
    """The first entry for each optimum, with the hits of the others."""
    kept: list[Entry] = []
    for entry in entries:
        if twin := _twin_among(program, kept, entry.point):
            twin.hits += entry.hits
        else:
            kept.append(Entry(entry.point, entry.hits))
    return kept


def _twin_among(program: Program, entries: list[Entry], point: Candidate) -> Entry | None:
    if not entries:
        return None
    places = np.array([entry.point.x for entry in entries])
    values = np.array([entry.point.f for entry in entries])
    twins = same_optimum(program, point.x, point.f, places, values)
    return entries[twins[0]] if len(twins) else None


class Pool:
    """The rules for what is kept."""

    def __init__(
        self, program: Program, tolerance: float, schedule: list[Smoothing], kept: Kept
    ) -> None:
        self._program, self._tolerance, self._schedule = program, tolerance, schedule
        self._kept = kept
        fitting = _MOST_POOL_NUMBERS // (2 * (program.variables + len(program.lower)) + 1)
        self._capacity = max(_LEAST_OPTIMA, min(_MOST_OPTIMA, fitting))

    @property
    def optima(self) -> list[Entry]:
        return self._kept.optima

    @property
    def least_bad(self) -> Candidate | None:
        return self._kept.least_bad

    @property
    def incumbent(self) -> Candidate | None:
        """The best feasible point."""
        optimum, other = self.optima[0].point if self.optima else None, self._kept.unfinished
        if optimum is None or other is None:
            return optimum or other
        is_better = self._program.value_gap(self._safe_value(other), optimum.f) < -SAME_VALUE
        return other if is_better else optimum

    def ranked(self) -> list[Entry]:
        """The optima, behind the best feasible point if that is not one of them."""
        best = self.incumbent
        if best is None or best.converged:
            return list(self.optima)
        twin = self._twin(best)
        return [Entry(best), *(entry for entry in self.optima if entry is not twin)]

    def hits_of_best_value(self) -> int:
        optima, gap = self.ranked(), self._program.value_gap
        return sum(each.hits for each in optima if gap(each.point.f, optima[0].point.f) < NEW_VALUE)

    def leader(self, stage: int) -> Candidate | None:
        """The point with the least φ of that stage, among those that meet the hard rows."""
        held = self._kept.leaders.get(stage)
        return None if held is None else held.point

    def phi(self, point: Candidate, stage: int) -> float:
        smoothing = self._schedule[stage]
        holds = point.infeasibilities <= self._tolerance
        return float(phi(self._program, smoothing, np.array(point.f), point.rows, holds))

    def count_hit(self, near: Candidate) -> Candidate | None:
        """Credit the known optimum at which a solve was cut short, and return it."""
        twin = self._twin(near)
        if twin is None:
            return None
        twin.hits += 1
        return twin.point

    def add(self, point: Candidate, stage: int, is_hit: bool = True) -> None:
        self._challenge_leaders(point, stage)
        if point.infeasibility > self._tolerance:
            if self.least_bad is None or self._badness(point) < self._badness(self.least_bad):
                self._kept.least_bad = point
        elif point.converged:
            self._add_optimum(point, is_hit)
        else:
            rivals = filter(None, (self._kept.unfinished, point))
            self._kept.unfinished = min(rivals, key=self._safe_value)

    def _safe_value(self, point: Candidate) -> float:
        """Its f, plus what a violation v that no projection could mend may have bought: ∛v."""
        if point.infeasibility <= _UNFINISHED_TOLERANCE * self._tolerance:
            return point.f
        return point.f + math.cbrt(point.infeasibility) * self._program.size_of(point.f)

    def _add_optimum(self, point: Candidate, is_hit: bool) -> None:
        twin = self._twin(point)
        if twin is not None:
            twin.hits += is_hit
            if self._handicapped(point.f, point) < self._handicapped(twin.point.f, twin.point):
                twin.point = point
        else:
            self.optima.append(Entry(point))
        self.optima.sort(key=lambda entry: self._handicapped(entry.point.f, entry.point))
        level = [
            entry
            for entry in self.optima
            if abs(self._program.value_gap(entry.point.f, point.f)) <= SAME_VALUE
        ]
        if len(level) > _MOST_OPTIMA_PER_VALUE:
            level[0].hits += level[-1].hits
            self.optima[:] = [entry for entry in self.optima if entry is not level[-1]]
        del self.optima[self._capacity :]

    def _twin(self, point: Candidate) -> Entry | None:
        return _twin_among(self._program, self.optima, point)

    def _challenge_leaders(self, point: Candidate, first_stage: int) -> None:
        hard = float(point.infeasibilities[self._program.is_hard].max(initial=0.0))
        if math.isinf(point.violation):
            hard = math.inf
        for stage in range(first_stage, len(self._schedule)):
            held = self._kept.leaders.get(stage)
            if held is not None and (max(hard, self._tolerance), point.f) > held.rank:
                continue  # φ is at least f
            rank = (max(hard, self._tolerance), self._handicapped(self.phi(point, stage), point))
            if held is None or rank < held.rank:
                self._kept.leaders[stage] = Leader(point, rank)

    def _handicapped(self, value: float, point: Candidate) -> float:
        relaxed = point.infeasibility > EXACT or not point.converged
        size = self._program.size_of(value, _RELAXATION_FLOOR)
        return float(value + relaxed * _RELAXATION_GAIN * size)

    def _badness(self, point: Candidate) -> tuple[float, float]:
        """Undefined rows first; then the total violation, which spares the rows that can be met."""
        violations = point.infeasibilities
        undefined = np.isinf(violations).sum() + (not math.isfinite(point.f))
        return float(undefined), float(violations[np.isfinite(violations)].sum())

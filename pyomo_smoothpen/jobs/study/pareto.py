"""pareto(): a sweep of limits on all objectives but the first, as in the ε-constraint method."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ... import validation
from ...budget import Budget
from ...errors import ModelError, OptionError
from ...model import selection
from ...model.problem import Aims
from ...model.units import units_in_words
from ...options import Options
from ...program import Array
from ...results import Study
from ...results.study import Axis
from ...search.multistart import WarmStart
from ...search.state import State
from . import front
from .case import Case
from .cases import Item, Values
from .family import Family
from .job import Frame, framed, is_read, restored, results_of, study_of
from .layout import Layout
from .sweep import OTHER, Sweep

MOST_POINTS = 1000
_AUGMENTATION = 1e-4  # the weight of the other objectives, so that none is needlessly poor
_FIRST_LIMITS = {1: 5, 2: 3}  # for each objective, by the count of those that are limited
_MOST_CASES = 6  # for each point that is asked for
_FINEST = 0.25  # in even spacings of the points: no narrower gap is looked into
_ROUNDS = 5  # a budget is spent in so many parts, after each of which new gaps are filled
_SEARCH_SHARE = 0.8  # of such a part
_SECONDS_PER_POINT = (6e-3, 3)  # kept for its result: at least this, and so many readings
_MOST_RESERVE = 0.4  # of the budget


def pareto_front(model: Any, given: Any, points: Any, options: Options, budget: Budget) -> Study:
    with framed("pareto", model, options, budget) as frame:
        objectives = _objectives(model, given)
        if validation.whole("points", points, len(objectives)) > MOST_POINTS:
            raise OptionError(f"points must be at most {MOST_POINTS:,}, not {points!r}.")
        search = _FrontSearch(frame, objectives, points)
        search.run()
        final = _measured(frame, search)
        results = results_of(frame, final)
    senses = np.array([int(each.sense) for each in objectives])
    rows = [[each.value(o) if each.feasible else math.nan for o in objectives] for each in results]
    values = np.array(rows) * senses
    found = np.flatnonzero(np.isfinite(values).all(axis=1))
    kept = found[front.undominated(values[found], search.extent)].tolist() or [0]
    axes = tuple(Axis(each.name, units_in_words(each.expr)) for each in objectives)
    lines = [[*range(len(kept))]] * (len(objectives) == 2)
    chosen, rows = tuple(results[i] for i in kept), [rows[i] for i in kept]
    return study_of("pareto", search.sweep, chosen, axes, rows, lines, search.checkpoint)


def _objectives(model: Any, given: Any) -> list[Any]:
    found: list[Any] = []
    for each in selection.listed(given):
        part = selection.named(model, "objectives", each) if isinstance(each, str) else each
        if getattr(part, "ctype", None) is not pyo.Objective:
            raise OptionError(
                f"objectives holds {getattr(part, 'name', part)!r}, which is no Objective. "
                "Declare one with its sense; it may be deactivated."
            )
        selection.check_inside(model.model(), "objectives", part)
        found += part.values() if part.is_indexed() else [part]
    if len({*map(id, found)}) != len(found) or len(found) not in (2, 3):
        raise OptionError("objectives must name two or three different Objectives.")
    for each in (each for each in found if each.expr is None):
        raise OptionError(f"Objective {each.name!r} is empty. Give it an expression.")
    return found


def _limited(objectives: list[Any]) -> tuple[Any, list[Item]]:
    """A block, apart from the model, with a limit on each of these."""
    block, by_name = pyo.ConcreteModel(), {each.name: each for each in objectives}
    none = {name: int(each.sense) * math.inf for name, each in by_name.items()}
    block.front_level = level = pyo.Param([*by_name], mutable=True, initialize=none)
    block.front_limit = pyo.Constraint([*by_name])
    for name, each in by_name.items():
        ends = (None, level[name])[:: int(each.sense)]
        block.front_limit[name] = (ends[0], each.expr, ends[1])
    return block, [Item(name, [level[name]]) for name in by_name]


class _FrontSearch:
    """A case has the limits, and then a weight for each objective. The first few seek the ends."""

    def __init__(self, frame: Frame, objectives: list[Any], points: int) -> None:
        self._frame, self.objectives, self.points = frame, objectives, points
        self._count, self._senses = len(objectives), np.array([int(o.sense) for o in objectives])
        block, (_, *items) = _limited(objectives)  # the first's row only gives its value
        self._block = block
        block.weight = pyo.Param(range(self._count), mutable=True, initialize=0.0)
        terms = (block.weight[i] * int(each.sense) * each.expr for i, each in enumerate(objectives))
        block.weighted = pyo.Objective(expr=sum(terms))
        items = [*items, *(Item(each.name, [each]) for each in block.weight.values())]
        aims = Aims(block.weighted, [*block.front_limit.values()], [e.members[0] for e in items])
        self.checkpoint = checkpoint = frame.checkpoint(
            [(o.name, int(o.sense)) for o in objectives]
        )
        options = replace(frame.options, prove=False, show=None)
        adopt = checkpoint.adopt if checkpoint else None
        family = Family(frame.model, items, options, frame.budget, aims, adopt)
        self.sweep = Sweep(family, options, frame.budget, frame.observe, checkpoint)
        self._ideal, self.extent = np.zeros(self._count), np.ones(self._count)

    def run(self) -> None:
        sweep, budget = self.sweep, self._frame.budget
        for state in restored(sweep, self.checkpoint):
            if self.checkpoint and len(state.values) != len(sweep.family.items):
                self.checkpoint.refuse()
            sweep.add(tuple(state.values), state)
        for weights in np.eye(self._count)[len(sweep.cases) :]:
            self._add(np.full(self._count - 1, np.inf), weights).state.is_due = True
        if not is_read(sweep):
            return
        self._arrange()
        least, readings = _SECONDS_PER_POINT
        reserve = self.points * (least + readings * sweep.family.first.reading_seconds)
        if self._frame.options.prove or sweep.family.first.problem.boxes:
            reserve = math.inf
        end = budget.deadline - min(reserve, _MOST_RESERVE * (sweep.options.time_limit or 0.0))
        with (
            budget.ending_by(end),
            budget.keeping_calls(_MOST_RESERVE),
            sweep.working(self._frame.children),
            suppress(KeyboardInterrupt),
        ):
            self._fill_gaps()
            for left in range(0 if sweep.options.is_unbudgeted else _ROUNDS, 0, -1):
                sweep.effort.is_thrifty = False
                with budget.ending_by(time.time() + _SEARCH_SHARE * budget.remaining / left):
                    sweep.run()
                self._fill_gaps()
        sweep.conclude()

    def _fill_gaps(self) -> None:
        sweep = self.sweep
        sweep.effort.is_thrifty = True
        sweep.run()
        for objective, end in zip(self.objectives, sweep.cases, strict=False):
            if end.state.is_unbounded:
                raise ModelError(
                    f"Objective {objective.name!r} appears unbounded, so the front has no end. "
                    "Add a constraint that limits it to the range that you care for."
                )
        while not sweep.budget.spent and len(new := self._new_limits()):
            weights = _AUGMENTATION * self.extent[0] / self.extent
            for limits in new:
                self._add(self._ideal[1:] + self.extent[1:] * limits, np.r_[1.0, weights[1:]])
            self._arrange()
            sweep.run()

    def _add(self, limits: Array, weights: Array) -> Case:
        return self.sweep.add(tuple(np.r_[self._senses[1:] * limits, weights].tolist()))

    def _limits(self) -> Array:
        return np.array([e.values[: self._count - 1] for e in self.sweep.cases]) * self._senses[1:]

    def _arrange(self) -> None:
        limits, own = self._limits(), range(self._count, len(self.sweep.cases))
        self._undominated()
        places = ((limits - self._ideal[1:]) / self.extent[1:]).clip(0.0, 1.0)
        self.sweep.arrange(Layout(limits, own, places))
        for i in own:  # so that they are held against the ends
            self.sweep.set_up(i)

    def _answers(self) -> Array:
        """The objectives at each case's best point, to be minimised, or NaN."""
        values = np.full((len(self.sweep.cases), self._count), np.nan)
        for row, case in zip(values, self.sweep.cases, strict=True):
            if case.best is not None and case.setup is not None:
                row[:] = self._senses * case.best.rows[-self._count :]
        values[~np.isfinite(values).all(axis=1)] = np.nan
        return values

    def chosen(self) -> list[tuple[Case, Values]]:
        """Those of the front, each with its limited objectives. Without any, it is the first."""
        found, values, senses = self._undominated(), self._answers(), self._senses[1:]
        if not found:
            return [(self.sweep.cases[0], tuple((np.inf * senses).tolist()))]
        kept = (found[i] for i in front.thinned(values[found] / self.extent, self.points))
        return [(self.sweep.cases[i], tuple((senses * values[i, 1:]).tolist())) for i in kept]

    def _undominated(self) -> list[int]:
        """Those cases. The front's extent is taken anew."""
        values = self._answers()
        found = np.flatnonzero(~np.isnan(values[:, 0]))
        for _ in range(2 * bool(len(found))):
            self._ideal, sizes = values[found].min(axis=0), np.abs(values[found]).max(axis=0)
            # Where there is but one point, rounding must not make a front of it.
            extent = np.maximum(np.ptp(values[found], axis=0), front.SAME * sizes)
            self.extent = np.where(extent > 0, extent, 1.0)
            found = found[front.undominated(values[found], self.extent)]
        return found.tolist()

    def _new_limits(self) -> Array:
        """In shares of the front's extent."""
        count, cases, limited = len(self._undominated()), len(self.sweep.cases), self._count - 1
        if count < 2 or cases >= _MOST_CASES * self.points + _FIRST_LIMITS[limited] ** limited:
            return np.empty(0)
        if cases == self._count:
            grid = np.linspace(front.SAME / 2, 1, _FIRST_LIMITS[limited])
            return np.array([*product(grid, repeat=limited)])
        limits = ((self._limits() - self._ideal[1:]) / self.extent[1:]).clip(max=1.0)
        answers = (self._answers() - self._ideal) / self.extent
        spacing = (self.points ** (1 / limited) - 1) ** -1
        least = spacing * (_FINEST if count < self.points else 1.0)
        # An end's case has not minimised the first objective, so it covers no other.
        own = np.r_[0, self._count : cases]
        return front.limits_in_gaps(limits[own], answers[own], least)


def _measured(frame: Frame, search: _FrontSearch) -> Sweep:
    """Each point as a case of the first objective alone, under its own values of the others."""
    (first, *others), budget, options = search.objectives, frame.budget, frame.options
    if not search.sweep.family.is_read:
        return search.sweep
    block, items = _limited(others)
    aims = Aims(first, [*block.front_limit.values()], [each.members[0] for each in items])
    if not options.prove:
        options = replace(options, workers=1, executor=None)
    boxes = search.sweep.family.first.problem.boxes
    # The points are there, so the model is read for them however late it is.
    family = Family(frame.model, items, options, budget if boxes else None, aims, boxes=boxes)
    final = Sweep(family, options, budget, frame.observe)
    sources = search.chosen()
    for _, limits in sources:
        final.add(limits).state.search = State.seeded(options.seed)
    if is_read(final):
        final.arrange(Layout(np.array([limits for _, limits in sources]), among=[]))
        for i, (case, _) in enumerate(sources):
            if point := case.best or case.findings.least_bad:
                final.offer(i, WarmStart(point.x, OTHER), case)
        with final.working(None), suppress(KeyboardInterrupt):
            final.effort.end_searches()
            final.run()
        final.conclude()
    return final

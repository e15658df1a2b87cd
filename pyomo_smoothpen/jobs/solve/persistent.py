"""Solving one model again and again, each time going on from the optima of the call before."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...budget import Budget
from ...model.form import form_of
from ...options import Options
from ...program import Candidate
from ...program.candidate import NEW_VALUE
from ...results import Result
from ...results.point import columns_of, multipliers_of
from ...search.driver import Findings, algorithm_sp
from ...search.multistart import Multistart, WarmStart
from ...search.warm import from_warm_starts
from ...search.workers import started_early
from ...solvers.ipopt.parametric import Shared
from ...solvers.ipopt.solver import Ipopt
from ..parametric import DECADE, Parametric, distance
from ..penalised import as_stated
from ..setup import OutOfTime, Setup
from .job import solve_model, solve_setup, unread

ORIGIN = "last call"
_KEPT_OPTIMA = 6
_MOST_TRUST = math.log(1.1)  # in a model with several optima, a larger change is always searched
_EFFORT = ("starts", "time_limit", "seed", "moves")


class Persistent:
    """What a solver keeps of the model that it last solved. A copy keeps nothing."""

    def __init__(self) -> None:
        self._memory: _Memory | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def solve(self, model: Any, options: Options, budget: Budget) -> Result:
        memory, self._memory = self._memory, None  # an error leaves nothing half changed
        with as_stated(model, options) as options:
            # Warm starts are direct solves, and a checkpoint holds one search.
            if options.search != "default" or options.checkpoint is not None:
                return solve_model(model, options, budget)
            setup = memory.setup(model, options) if memory else None
            if memory is None or setup is None:
                try:
                    setup = Setup.of(model, options, budget)
                except OutOfTime:
                    return unread(model, options, budget)
                memory = _Memory(setup)
            result = memory.solve(setup, options, budget)
        self._memory = memory
        return result


class _Memory:
    """Of a model in one form."""

    def __init__(self, first: Setup) -> None:
        # What a Python function answers may hang on anything, so it is read at each call.
        self._first, self._form = first, None if first.problem.boxes else form_of(first.problem)
        self._shared: Shared | None = None
        self._engine = first.engine
        self._optima: list[WarmStart] = []
        self._start = first.problem.start
        self._searched = first  # as it was last searched, with these options
        self._effort: tuple[Any, ...] = ()
        self._has_several = first.problem.is_mixed  # local optima
        self._trust = DECADE  # how far its numbers may move before it is searched again

    @cached_property
    def _parametric(self) -> Parametric | None:
        inputs = self._first.problem.inputs
        return Parametric.of(self._first, inputs.items[: inputs.held])

    def setup(self, model: Any, options: Options) -> Setup | None:
        """None if the model must be read anew."""
        problem = self._first.problem
        if model is not problem.model or not (self._form and self._form.is_same(form_of(problem))):
            return None
        now = self._parametric.problem(options) if self._parametric else None
        return self._first.anew(now, options) if now else None

    def solve(self, setup: Setup, options: Options, budget: Budget) -> Result:
        moved = math.inf if setup is self._first else self._distance(setup)
        is_due = moved >= self._trust or self._is_asked(setup, options)
        if setup is not self._first:
            setup = replace(setup, warm_starts=self._warm_starts(setup, moved))
        algorithm = partial(self._algorithm, setup, moved, is_due)
        with started_early(options.workers if is_due else None, options.executor) as children:
            result = solve_setup(setup, options, budget, children, algorithm=algorithm)
        points = [each.point for each in result.optima[:_KEPT_OPTIMA]]
        self._optima = [WarmStart(columns_of(p), ORIGIN, multipliers_of(p)) for p in points]
        self._start = setup.problem.start
        return result

    def _distance(self, setup: Setup) -> float:
        """From the problem that was last searched. Another whole number is far away."""
        assert self._parametric is not None
        template, now, then = self._parametric.template, setup.problem, self._searched.problem
        if template.differ_in_integers(now, then):
            return math.inf
        return distance(template.numbers(now), template.numbers(then))

    def _is_asked(self, setup: Setup, options: Options) -> bool:
        """Whether the call asks for more than a warm start can give."""
        needs_bound = setup.needs_bound(options, setup.problem.program.is_linear)
        return needs_bound or bool(setup.hints.points) or self._effort != _effort_of(options)

    def _warm_starts(self, setup: Setup, moved: float) -> list[WarmStart]:
        """The user may have moved the model's values on, as a controller does at each step."""
        start, optima = setup.problem.start, self._optima
        known = self._start, *(each.x for each in optima[:1])
        if not optima or any(np.array_equal(start, each, equal_nan=True) for each in known):
            return optima
        own = WarmStart(
            np.where(np.isnan(start), optima[0].x, start), "values", optima[0].multipliers
        )
        return [own, *optima] if self._has_several or not moved else [own]

    def _algorithm(self, setup: Setup, moved: float, is_due: bool, search: Multistart) -> Findings:
        warm = None
        if setup.warm_starts:
            findings = from_warm_starts(search, self._ipopt(setup))
            warm = findings.incumbent
            will_do = warm and warm.converged and not is_due and search.brief.options.target is None
            if will_do or findings.stop_reason != "no_improvement":
                return findings
        findings = algorithm_sp(search)
        if findings.stop_reason not in ("interrupted", "callback"):
            self._searched, self._effort = setup, _effort_of(search.brief.options)
            self._learn(search, moved, warm)
        return findings

    def _ipopt(self, setup: Setup) -> Ipopt | None:
        assert self._parametric is not None
        if (symbols := self._parametric.symbols(setup.problem)) is None:
            return None
        if self._shared is None or setup.engine != self._engine:
            self._shared = Shared(self._parametric.template.program, setup.engine)
            self._engine = setup.engine
        return self._shared.ipopt(setup.problem.program, symbols)

    def _learn(self, search: Multistart, moved: float, warm: Candidate | None) -> None:
        """From whether a search has beaten the warm starts."""
        optima, gap = [each.point for each in search.pool.ranked()], search.brief.program.value_gap
        is_beaten = bool(warm and optima and gap(optima[0].f, warm.f) < -NEW_VALUE)
        self._has_several |= is_beaten or len(search.pool.optima) > 1
        if is_beaten:
            self._trust = min(self._trust, moved) / 4
        elif warm is not None and math.isfinite(moved):
            self._trust = max(self._trust, 2 * moved)
        if self._has_several:
            self._trust = min(self._trust, _MOST_TRUST)


def _effort_of(options: Options) -> tuple[Any, ...]:
    return tuple(getattr(options, name) for name in _EFFORT)

"""What every job begins with: a model that has been read, and the Ipopt that will solve it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

from pyomo.common.collections import ComponentMap

from ..budget import Budget
from ..errors import Defects, OptionError
from ..imports import import_scipy_alone
from ..model.calls import BlackBoxes
from ..model.hints import Hints, read_hints
from ..model.plain_call import PlainCall, plain_call
from ..model.problem import Aims, Problem, read
from ..model.recorder import Pins
from ..model.selection import quantities
from ..options import OPTION_NAMES, Options
from ..program import Array, Program
from ..program.black_boxes.calibration import check_gradients
from ..results.outline import Outline
from ..search.driver import refuse_unprovable
from ..search.multistart import Brief, WarmStart
from ..search.sizes import is_costly
from ..search.starts.sampling import completed
from ..solvers.ipopt import user_options
from ..solvers.ipopt.choice import choose_executable
from ..solvers.ipopt.engine import Engine
from .penalised import Penalised

_READING_GRACE_SECONDS = 0.5  # reading a model may overrun the time limit by this much
_READING_RESERVE = 0.7  # kept for the tape and for measuring, as a share of the reading time
_CALIBRATION_SHARE = 0.2  # of the time and of the calls: the most for calibrating the black boxes


class OutOfTime(Exception):
    """The model is too large to be read within the time limit."""


@dataclass(frozen=True)
class Setup:
    problem: Problem
    hints: Hints
    engine: Engine
    reading_seconds: float
    penalised: Penalised | None = None
    shown: Mapping[str, list[Any]] = field(default_factory=dict)
    defects: Defects = field(default_factory=Defects)
    warm_starts: Sequence[WarmStart] = ()

    @classmethod
    def of(
        cls,
        model: Any,
        options: Options,
        budget: Budget | None = None,
        adopt: Callable[[Problem], Problem] | None = None,
        pins: Pins | None = None,
        aims: Aims | None = None,
        boxes: BlackBoxes | None = None,
    ) -> "Setup":
        """`adopt` may refuse the problem, or exchange it for an equivalent one."""
        clock, earlier_calls = Budget(), 0 if boxes is None else boxes.ledger.calls

        def check_time() -> None:
            reserve = _READING_RESERVE * clock.elapsed - _READING_GRACE_SECONDS
            if budget is not None and budget.remaining < reserve:
                raise OutOfTime

        problem = read(model, options.targets, options.weights, check_time, None, pins, boxes, aims)
        penalised, seconds = Penalised.of(problem, check_time), clock.elapsed
        if problem.is_mixed or is_costly(problem.program):  # its search will need SciPy
            import_scipy_alone()
        problem = problem if adopt is None else adopt(problem)
        (hints, engine, shown), ledger = _asked_for(problem, options), problem.boxes.ledger
        ledger.notes.clear()  # those of a checkpoint's probes, which must not change the search
        limits, stated = budget or Budget(), None
        limits.calls_left -= ledger.calls - earlier_calls
        turn = _calibration_budget(problem, limits)
        if problem.fixed_columns:  # they must not change what counts as feasible, or a solve
            stated = read(model, heartbeat=check_time, boxes=problem.boxes)
        with ledger.watching(turn), limits.keeping_calls(1 - _CALIBRATION_SHARE):
            problem = problem.scaled()
            if stated is not None:
                problem = problem.scaled_like(stated.scaled())
            check_gradients(problem.program.tape, completed(problem.program, problem.start))
        setup = cls(problem, hints, engine, seconds, penalised, shown)
        if options.prove:
            refuse_unprovable(setup.brief(options, clock))
        return setup

    def anew(self, problem: Problem, options: Options) -> "Setup":
        """For a scaled problem of the same form, and for options that may differ."""
        hints, engine, shown = _asked_for(problem, options)
        setup = replace(self, problem=problem, hints=hints, engine=engine, shown=shown)
        if options.prove:
            refuse_unprovable(setup.brief(options, Budget()))
        return setup

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.problem)

    def fitting(self, options: Options) -> Options:
        """A count of calls is no budget for a model that makes none."""
        return options if self.problem.program.sites else replace(options, max_calls=None)

    def needs_bound(self, options: Options, is_linear: bool) -> bool:
        """HiGHS gives one unasked, for a linear model with discrete choices."""
        return options.prove or (self.problem.is_mixed and is_linear)

    def brief(self, options: Options, budget: Budget, target: float = -math.inf) -> Brief:
        program, sets = self.problem.program, self.problem.special_sets
        parts = program, self.engine, options, self.hints, budget, self.defects, target, sets
        return Brief(*parts, warm_starts=self.warm_starts)

    def soft_violations(self, x: Array | None) -> ComponentMap:
        if self.penalised is None or x is None:
            return ComponentMap()
        return self.penalised.violated(self.problem, x, self.engine.tolerance)

    def with_plain_call(self, budget: Budget) -> "Setup":
        if not self.problem.suits_ipopt:
            return self

        @cache
        def call() -> PlainCall:
            # Writing the model's own file cannot be cut short, and takes about as long as reading.
            has_time = budget.remaining > self.reading_seconds
            with budget.catching_interrupts(), budget.raising_interrupts():
                return plain_call(self.problem, self.engine.can.reads_nl_files and has_time)

        return replace(self, hints=replace(self.hints, call=call))


def _calibration_budget(problem: Problem, budget: Budget) -> Budget:
    """The model's own values come first, so that even the shortest search has them."""
    program = problem.program
    if program.sites:
        lenient = budget.extended(_READING_GRACE_SECONDS)
        with program.ledger.watching(lenient):
            program.evaluate(program.rounded(completed(program, problem.start))[None])
        budget.calls_left = lenient.calls_left
        if program.ledger.refusals and budget.has_calls:
            raise OutOfTime
        if program.ledger.refusals:
            raise OptionError(
                "max_calls is too few to evaluate the model even once, since that calls Python "
                f"functions at {len(program.sites)} places. Raise it."
            )
    return budget.turn(_CALIBRATION_SHARE * budget.remaining)


def _asked_for(problem: Problem, options: Options) -> tuple[Hints, Engine, Mapping[str, list[Any]]]:
    hints = read_hints(problem, options.start_points, options.sample_box, options.decisions)
    shown = {} if options.show is None else quantities(problem.model, options.show)
    return hints, _engine(problem.program, options), shown


def _engine(program: Program, options: Options) -> Engine:
    executable = choose_executable(program, options.engine, options.executable)
    ipopt_options = user_options.cleaned(options.ipopt_options or {})
    user_options.check(executable, ipopt_options, OPTION_NAMES)
    user_options.begin_log(ipopt_options)
    return Engine(executable, options.tolerance, ipopt_options)

"""The main job: read a model, search it, and measure the answer on the model itself."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.environ import ConcreteModel

from .budget import Budget
from .engines.choice import choose_engine, engine_name
from .engines.protocol import EngineSpec
from .options import Options
from .problem.hints import Hints, read_hints
from .problem.plain_call import plain_call
from .problem.problem import Problem, read
from .report.progress import Progress
from .results import Improvement, Optimum, Point, Result, Run, Stage, StopReason, some_names
from .search.candidate import Candidate
from .search.driver import Findings, Search, Step
from .search.pool import Entry

# Pyomo re-evaluates the best point always, and further optima up to about this much work.
_MEASURED_SIZE = 200_000
_READING_GRACE = 0.5


class _OutOfTime(Exception):
    """The model is too large to be read within the time limit."""


@dataclass(frozen=True)
class Setup:
    """A model that has been read and checked, with the engine that will solve it."""

    problem: Problem
    hints: Hints
    spec: EngineSpec
    reading_seconds: float

    @classmethod
    def of(cls, model: Any, options: Options, budget: Budget | None = None) -> "Setup":
        clock = Budget()

        def check_time() -> None:
            # Reading has to leave time for finishing the tape and for measuring a point.
            if budget is not None and budget.remaining + _READING_GRACE < 0.7 * clock.elapsed:
                raise _OutOfTime

        problem = read(model, options.targets, options.weights, check_time)
        seconds = clock.elapsed
        hints = read_hints(problem, options.start_points, options.sample_box)
        spec = choose_engine(problem.program, options)
        return cls(problem, hints, spec, seconds)

    def with_plain_call(self, budget: Budget) -> "Setup":
        # Writing the model's own file cannot be cut short, and takes about as long as reading.
        with_file = self.spec.executable is not None and budget.remaining > self.reading_seconds
        with budget.catching_interrupts(), budget.raising_interrupts():
            call = plain_call(self.problem, with_file)
        return replace(self, hints=replace(self.hints, call=call))


def solve_model(model: Any, options: Options, budget: Budget) -> Result:
    try:
        setup = Setup.of(model, options, budget)
    except _OutOfTime:
        nothing = Setup.of(ConcreteModel(model.name), Options())
        return _result(nothing, Findings("time_limit"), options.tolerance, budget)
    if options.search == "default":
        setup = setup.with_plain_call(budget)
    result = search(setup, options, budget)
    if options.load and result.feasible:
        result.load()
    return result


def search(setup: Setup, options: Options, budget: Budget, plain: bool = False) -> Result:
    """One search, which leaves the model as it is. `plain` makes it a direct multistart."""
    problem = setup.problem
    budget.deadline -= setup.reading_seconds / 2  # measuring the answer takes about that long

    def observe(step: Step, better: Candidate | None) -> str | None:
        progress.advance(step, None if better is None else problem.sense * better.f)
        if better is None:
            return None
        if options.callback is not None:
            point = Point(problem, better.x, better.multipliers)
            run = _run(problem, step, options.tolerance)
            news = Improvement(problem.sense * better.f, better.violation, point, run)
            with budget.in_users_code():
                if options.callback(news):
                    return "callback"
        reached = options.target is not None and better.f <= problem.sense * options.target
        return "target" if reached else None

    with Progress(options, budget, "multistart" if plain else options.search) as progress:
        findings = Search(
            problem.program, setup.spec, options, setup.hints, budget, observe, plain
        ).run()
    return _result(setup, findings, options.tolerance, budget)


def _result(setup: Setup, findings: Findings, tolerance: float, budget: Budget) -> Result:
    problem, sense = setup.problem, setup.problem.sense
    optima, rejected = _confirmed(problem, findings.optima, tolerance)
    best = optima[0].point if optima else None
    if best is None and (findings.least_bad or rejected):
        best = rejected[0] if rejected else _measured(problem, cast(Candidate, findings.least_bad))
        if best.violation <= tolerance:
            optima = [Entry(best)]
    violations = ComponentMap()
    if best is not None:
        misses = problem.program.misses(best.rows)
        for row in sorted(np.flatnonzero(misses > tolerance), key=lambda row: -misses[row]):
            violations[problem.constraints[row]] = float(misses[row])

    def point(candidate: Candidate) -> Point:
        return Point(problem, candidate.x, candidate.multipliers)

    result = Result(
        feasible=bool(optima),
        objective=None if best is None else sense * best.f + 0.0,
        max_violation=None if best is None else best.violation,
        violations=violations,
        point=None if best is None else point(best),
        stop_reason=cast(StopReason, findings.stop_reason),
        message="",
        stages=tuple(
            Stage(
                end.smoothing.q,
                end.smoothing.epsilon,
                sense * end.point.f,
                sense * end.phi,
                end.point.violation,
                point(end.point),
            )
            for end in findings.stages
        ),
        optima=tuple(
            Optimum(
                sense * e.point.f + 0.0,
                e.point.violation,
                point(e.point),
                e.hits,
                e.point.converged,
            )
            for e in optima
        ),
        runs=tuple(_run(problem, step, tolerance) for step in findings.steps),
        engine=engine_name(setup.spec),
        seconds=budget.elapsed,
        _problem=problem,
        _tolerance=tolerance,
        _paths=tuple(s.path for s in findings.steps if s.path is not None and s.move != "stage"),
    )
    return replace(result, message=_message(result))


def _confirmed(
    problem: Problem, entries: list[Entry], tolerance: float
) -> tuple[list[Entry], list[Candidate]]:
    """The optima that are feasible by Pyomo's own evaluation too, and those that are not."""
    kept: list[Entry] = []
    rejected = []
    for entry in entries:
        affordable = len(kept) * problem.program.size < _MEASURED_SIZE
        point = _measured(problem, entry.point) if affordable else entry.point
        if point.violation <= tolerance:
            kept.append(Entry(point, entry.hits))
        else:
            rejected.append(point)
    # Points that tie within Ipopt's accuracy keep the pool's order only in first place.
    return kept[:1] + sorted(kept[1:], key=lambda entry: entry.point.f), rejected


def _measured(problem: Problem, point: Candidate) -> Candidate:
    f, rows = problem.measure(point.x)
    return Candidate.measured(problem.program, point.x, f, rows, point.converged, point.multipliers)


def _run(problem: Problem, step: Step, tolerance: float) -> Run:
    return Run(
        step.stage,
        step.move,
        step.origin,
        step.forms,
        step.status,
        step.violation is not None and step.violation <= tolerance,
        None if step.f is None else problem.sense * step.f,
        step.violation,
        step.iterations,
        step.seconds,
        step.finished_at,
        step.error,
    )


def _message(result: Result) -> str:
    if result.stop_reason == "unbounded":
        return (
            "The problem appears unbounded: the objective keeps improving at feasible points, "
            "without limit. Add the missing bound or constraint."
        )
    if result.point is None:
        return "Time ran out while the model was being read. Raise time_limit."
    count = len(result.runs)
    effort = f"{count} run{'s' * (count != 1)}"
    if result.stop_reason == "interrupted":
        effort += ", before the interrupt"
    if result.feasible:
        kind = "a local optimum" if result.optima[0].converged else "where no solve converged"
        text = (
            f"The best feasible point found in {effort} has objective {result.objective:.8g}, "
            f"{kind}. A better one may exist."
        )
    elif not result.violations:
        text = (
            f"The objective is undefined at every point reached in {effort}. Bound the variables "
            "to its domain, or give them start values inside it."
        )
    else:
        amount = "" if result.max_violation == math.inf else f" by up to {result.max_violation:.3g}"
        text = (
            f"No feasible point was found in {effort}; one may still exist. The least bad point "
            f"violates {some_names(result.violations)}{amount}. "
            "Allow more starts or time, or find few constraints to give up with "
            "pyomo_smoothpen.repair(model) or 'smoothpen repair'."
        )
    if result.runs and all(run.error for run in result.runs):
        text += f" Every run failed, the first with: {result.runs[0].error}"
    return text

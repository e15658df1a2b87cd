"""Did the penalty method help on this model? Four methods, and any other solver, side by side."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output

from .budget import Budget
from .options import Options
from .problem.problem import Problem
from .results import Displayed, Point, Result, for_json
from .search.candidate import Candidate
from .solving import Setup, search

DEFAULT_STARTS = 32


@dataclass(frozen=True)
class ComparisonRow:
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
    result: Result | None = field(default=None, repr=False)

    @property
    def feasible(self) -> bool:
        return self.status == "feasible"

    def to_dict(self) -> dict[str, Any]:
        data = {name: value for name, value in vars(self).items() if name != "result"}
        point = None if self.point is None else self.point.to_dict()
        return for_json({**data, "feasible": self.feasible, "point": point})


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed):
    verdict: str
    rows: tuple[ComparisonRow, ...]
    _problem: Problem = field(kw_only=True)
    _tolerance: float = field(kw_only=True)

    def __repr__(self) -> str:
        return f"Comparison({self.verdict!r})"

    @property
    def best(self) -> ComparisonRow | None:
        """The row with the best feasible point."""
        feasible = [row for row in self.rows if row.feasible]
        return min(
            feasible, key=lambda row: self._problem.sense * (row.objective or 0), default=None
        )

    def to_dict(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "rows": [row.to_dict() for row in self.rows]}


def compare_methods(model: Any, options: Options, solvers: list[str]) -> Comparison:
    if options.starts is None and options.time_limit is None:
        options = replace(options, starts=DEFAULT_STARTS)
    setup = Setup.of(model, options)
    _warm_up(setup)
    alone = replace(setup, hints=replace(setup.hints, points=[]))
    methods = {
        "direct": (alone, replace(options, starts=1, workers=None, executor=None), True),
        "multistart": (setup, options, True),
        "penalty": (setup, replace(options, search="penalty"), False),
        "default": (setup, options, False),
    }
    rows, interrupted = [], False
    for method in [*methods, *solvers]:
        if interrupted:
            rows.append(ComparisonRow(method, "skipped", message="Interrupted before it began."))
        elif len(rows) < len(methods):
            own_setup, own_options, plain = methods[method]
            budget = Budget.lasting(options.time_limit)
            result = search(own_setup, own_options, budget, plain)
            rows.append(_own_row(method, result))
            interrupted = result.stop_reason == "interrupted"
        else:
            rows.append(_solver_row(setup.problem, method, options))
    comparison = Comparison("", tuple(rows), _problem=setup.problem, _tolerance=options.tolerance)
    best = comparison.best
    rows = [replace(row, hits=_hits(row, best)) for row in rows]
    return replace(comparison, verdict=_verdict(rows, best), rows=tuple(rows))


def _warm_up(setup: Setup) -> None:
    """Import the slow libraries now, or whichever method needs them first would pay for it."""
    import scipy.stats  # noqa: F401

    if setup.spec.executable is None:
        from .engines.embedded import load_libraries

        load_libraries()


def _own_row(method: str, result: Result) -> ComparisonRow:
    status = "feasible" if result.feasible else "infeasible"
    return ComparisonRow(
        method,
        "unbounded" if result.stop_reason == "unbounded" else status,
        result.objective,
        result.max_violation,
        result.seconds,
        sum(len(run.forms) for run in result.runs),
        message=result.message,
        point=result.point,
        result=result,
    )


def _solver_row(problem: Problem, name: str, options: Options) -> ComparisonRow:
    """Another Pyomo solver's answer on a copy of the model, measured on the original."""
    began = time.perf_counter()
    try:
        with LoggingIntercept(module="pyomo"), capture_output():
            solver = pyo.SolverFactory(name)
            if not solver.available(exception_flag=False):
                return ComparisonRow(name, "missing", message="Pyomo does not find this solver.")
            copies: dict[Any, Any] = {}
            problem.model.model().clone(copies)
            began = time.perf_counter()
            _solve_within(solver, copies[id(problem.model)], options.time_limit)
        seconds = time.perf_counter() - began
        x = np.array([copies[id(variable)].value for variable in problem.variables], dtype=float)
        if np.isnan(x).any():
            raise ValueError("it returned no point")
    except Exception as error:  # any solver may fail in any way
        message = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        return ComparisonRow(name, "failed", seconds=time.perf_counter() - began, message=message)
    program = problem.program
    point = Candidate.measured(program, x, *problem.measure(x), False, None)
    violation = max(point.violation, float(np.abs(x - program.clip(x)).max(initial=0.0)))
    status = "feasible" if violation <= options.tolerance else "infeasible"
    objective = problem.sense * point.f
    return ComparisonRow(name, status, objective, violation, seconds, 1, point=Point(problem, x))


def _solve_within(solver: Any, model: Any, time_limit: float | None) -> None:
    if time_limit is not None:
        try:
            solver.solve(model, timelimit=time_limit)
            return
        except (TypeError, ValueError) as error:
            if "timelimit" not in str(error):  # some solvers have no such keyword
                raise
    solver.solve(model)


def _matches(objective: float | None, best: ComparisonRow | None) -> bool:
    if objective is None or best is None or best.objective is None:
        return False
    return abs(objective - best.objective) <= 1e-4 * max(abs(best.objective), 1e-2)


def _hits(row: ComparisonRow, best: ComparisonRow | None) -> int | None:
    if row.solves is None:
        return None
    runs = [run for run in row.result.runs if run.move != "stage"] if row.result else []
    hits = sum(run.feasible and _matches(run.objective, best) for run in runs)
    return max(hits, int(row.feasible and _matches(row.objective, best)))


def _verdict(rows: list[ComparisonRow], best: ComparisonRow | None) -> str:
    direct, multistart, penalty, default = own = rows[:4]
    if any(row.status == "skipped" for row in own):
        return "The comparison was interrupted before all four methods had run."
    if any(row.status == "unbounded" for row in own):
        return "The problem appears unbounded, so there is no best value to compare."
    if best is None:
        return "No method found a feasible point; repair() looks for constraints to give up."
    value = f"{best.objective:.7g}"

    def outcome(*group: ComparisonRow) -> str:
        reached = [row.objective for row in group if row.feasible and row.objective is not None]
        if not reached:
            return "found no feasible point"
        return f"reached only {min(reached, key=lambda f: abs(f - (best.objective or 0))):.7g}"

    if not any(row.hits for row in own):
        return f"{best.method} won with {value}; our four methods {outcome(*own)}."
    if not direct.hits and not multistart.hits:
        if penalty.hits:
            return (
                f"The penalty method helped: it reached {value}, "
                f"where direct solves {outcome(direct, multistart)}."
            )
        return (
            f"The default mix won with {value}; direct solves {outcome(direct, multistart)}, "
            f"and the penalty method alone {outcome(penalty)}."
        )
    if not penalty.hits:
        mix = " (as did the default mix)" if default.hits else ""
        return (
            f"Direct solves won: they reached {value}{mix}, "
            f"where the penalty method alone {outcome(penalty)}."
        )
    if direct.hits:
        return f"A tie: one direct solve reached {value}, and the penalty method did no better."
    return (
        f"A tie: the penalty method and a direct multistart both reached {value}, "
        f"while one direct solve {outcome(direct)}."
    )

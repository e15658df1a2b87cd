"""Did the penalty method help on this model? Four methods, and any other solver, side by side."""

from dataclasses import dataclass, field, replace
from typing import Any

from . import judging
from .budget import Budget
from .options import Options
from .peers import ask_peer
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
    converged: bool | None = None  # whether a solve converged at the point; None without a point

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
    setup = Setup.of(model, options).with_plain_call(Budget())
    problem, tolerance = setup.problem, options.tolerance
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
            rows.append(_peer_row(problem, method, options.time_limit))
    points = [_measured(problem, row) for row in rows]
    rows = [_judged(problem, *pair, tolerance) for pair in zip(rows, points, strict=True)]
    comparison = Comparison("", tuple(rows), _problem=problem, _tolerance=tolerance)
    best = comparison.best
    feasible = [(row, point) for row, point in zip(rows, points, strict=True) if row.feasible]
    leader = next((point for row, point in feasible if row is best), None)
    # A method that ties with any of these has not lost, so no other can be said to have helped.
    leaders = [
        p for _, p in feasible if p and leader and judging.is_level(problem.program, p, leader)
    ]
    rows = [
        replace(row, hits=_hits(problem, row, point, leaders, tolerance))
        for row, point in zip(rows, points, strict=True)
    ]
    return replace(comparison, verdict=_verdict(rows, best), rows=tuple(rows))


def _warm_up(setup: Setup) -> None:
    """Import the slow libraries now, or whichever method needs them first would pay for it."""
    import scipy.stats  # noqa: F401

    if setup.spec.executable is None:
        from .engines.embedded import load_libraries

        load_libraries()


def _own_row(method: str, result: Result) -> ComparisonRow:
    if result.feasible:
        converged = result.optima[0].converged
    else:
        converged = result.point is not None and result.point._multipliers is not None
    return ComparisonRow(
        method,
        "unbounded" if result.stop_reason == "unbounded" else "infeasible",
        seconds=result.seconds,
        solves=sum(len(run.forms) for run in result.runs),
        message=result.message,
        point=result.point,
        result=result,
        converged=None if result.point is None else converged,
    )


def _peer_row(problem: Problem, name: str, time_limit: float | None) -> ComparisonRow:
    answer = ask_peer(problem, name, time_limit)
    row = ComparisonRow(name, "failed", seconds=answer.seconds, message=answer.message)
    if answer.x is None:
        return replace(row, status="missing") if answer.seconds is None else row
    return replace(row, solves=1, point=Point(problem, answer.x), converged=answer.converged)


def _measured(problem: Problem, row: ComparisonRow) -> Candidate | None:
    if row.point is None:
        return None
    program, x = problem.program, row.point._x
    f, rows = problem.measure(x)
    point = Candidate.measured(program, x, f, rows, bool(row.converged), row.point._multipliers)
    return judging.with_bounds_measured(program, point)


def _judged(
    problem: Problem, row: ComparisonRow, point: Candidate | None, tolerance: float
) -> ComparisonRow:
    if point is None:
        return row
    is_feasible = judging.is_acceptable(problem.program, point, tolerance)
    return replace(
        row,
        status="feasible" if is_feasible else "infeasible",
        objective=problem.sense * point.f + 0.0,
        max_violation=point.violation,
    )


def _hits(
    problem: Problem,
    row: ComparisonRow,
    point: Candidate | None,
    leaders: list[Candidate],
    tolerance: float,
) -> int | None:
    if row.solves is None:
        return None
    if point is None or not (row.feasible or judging.is_near_miss(point, tolerance)):
        return 0
    if not any(judging.is_level(problem.program, point, leader) for leader in leaders):
        return 0
    runs = [run for run in row.result.runs if run.move != "stage"] if row.result else []
    ends = [
        problem.sense * run.objective for run in runs if run.feasible and run.objective is not None
    ]
    return max(1, sum(judging.same_objective(f, point.f) for f in ends))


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
        reached = [row for row in group if row.feasible]
        if not reached:
            return "found no feasible point"
        nearest = min(reached, key=lambda row: abs((row.objective or 0) - (best.objective or 0)))
        unconverged = " (without converging)" if nearest.converged is False else ""
        return f"reached only {nearest.objective:.7g}{unconverged}"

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
        own_value = f"{direct.objective:.7g}"
        if direct.feasible and judging.same_objective(direct.objective or 0, best.objective or 0):
            return f"A tie: one direct solve reached {value}, and the penalty method did no better."
        return (
            f"A tie: one direct solve reached {own_value}, "
            f"and differs from the best result, {value}, only by tolerances."
        )
    return (
        f"A tie: the penalty method and a direct multistart both reached {value}, "
        f"while one direct solve {outcome(direct)}."
    )

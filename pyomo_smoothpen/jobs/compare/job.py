"""compare(): run each method, and judge all their points by one standard."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...budget import Budget
from ...model.problem import Problem
from ...options import COMPARED_STARTS, Options
from ...program import Candidate
from ...results import Comparison, ComparisonRow, Point, Result
from ...results.comparison import DEFAULT
from ...results.point import columns_of, multipliers_of
from ...results.record import Details, details_of, showing
from ...results.solve import starts_of
from ...results.views.cells import method_name
from ...results.views.progress import Progress
from ...search.discrete.rounding import NEARLY_WHOLE
from ...search.driver import algorithm_sp
from ..penalised import as_stated, caveat
from ..setup import Setup
from ..solve.job import search
from . import judging
from .baseline import direct_multistart
from .peers import ask_peer
from .proof import with_proof
from .verdict import verdict_of


class _Entry(NamedTuple):
    row: ComparisonRow
    point: Candidate | None = None  # measured on the model, bounds included


def compare_methods(model: Any, options: Options) -> Comparison:
    with as_stated(model, options) as driven:
        return _compare(model, driven)


def _compare(model: Any, options: Options) -> Comparison:
    setup = Setup.of(model, options).with_plain_call(Budget())
    if (options := setup.fitting(options)).is_unbudgeted:
        options = replace(options, starts=COMPARED_STARTS)
    _warm_up(setup)
    problem, tolerance = setup.problem, options.tolerance
    entries = list(_entries(setup, replace(options, prove=False)))
    details = Details(setup.outline, tolerance)
    comparison = Comparison("", tuple(row for row, _ in entries), _details=details)
    best = comparison.best
    if not any(row.status == "skipped" for row, _ in entries):
        problem.boxes.ledger.report_failure(has_point=best is not None)
    leader = next((point for row, point in entries if row is best), None)
    # A method that ties with any of these has not lost, so no other can be said to have helped.
    leaders = [
        point
        for row, point in entries
        if row.feasible and point and leader and judging.is_level(problem.program, point, leader)
    ]
    rows = [
        replace(row, hits=_hits(problem, row, point, leaders, tolerance)) for row, point in entries
    ]
    verdict = verdict_of(rows, best, setup.outline, problem.is_mixed)
    soft = tuple(setup.soft_violations(None if leader is None else leader.x).values())
    decisions = details_of(mix).decisions if (mix := rows[DEFAULT].result) else ()
    details = replace(details, soft_violations=soft, decisions=decisions)
    comparison = Comparison(verdict + caveat(soft), tuple(rows), _details=details)
    comparison = showing(comparison, setup.shown)
    is_whole = not any(row.status in ("skipped", "unbounded") for row in rows)
    return (
        with_proof(comparison, setup, options, leader) if options.prove and is_whole else comparison
    )


def _warm_up(setup: Setup) -> None:
    """Do now what the methods share, or whichever needs it first would pay for it."""
    import scipy.stats  # noqa: F401

    if setup.engine.executable is None:
        from ...solvers.ipopt.embedded import load_libraries

        load_libraries()
    if setup.hints.call is not None:
        setup.hints.call()


def _entries(setup: Setup, options: Options) -> Iterator[_Entry]:
    alone = replace(setup, hints=replace(setup.hints, points=[]))
    once = replace(options, starts=1, workers=None, executor=None)
    methods = {
        "direct": (alone, once, direct_multistart),
        "multistart": (setup, options, direct_multistart),
        "penalty": (setup, replace(options, search="penalty"), algorithm_sp),
        "default": (setup, options, algorithm_sp),
    }
    interrupted = False
    for number, method in enumerate([*methods, *options.solvers]):
        if interrupted:
            yield _Entry(ComparisonRow(method, "skipped", message="Interrupted before it began."))
        elif number < len(methods):
            own_setup, own_options, algorithm = methods[method]
            budget = options.budget()
            setup.problem.boxes.ledger.begin_anew()
            result = search(own_setup, own_options, budget, algorithm, method_name(method))
            interrupted = result.stop_reason == "interrupted"
            yield _own_entry(setup, method, result)
        else:
            with Progress(method, options.progress, is_budgeted=False) as progress:
                progress.show("solving", 0.0, "a copy of the model")
                entry = _peer_entry(setup, method, options.time_limit)
            yield entry


def _own_entry(setup: Setup, method: str, result: Result) -> _Entry:
    solves = sum(len(run.forms) for run in result.runs)
    facts: dict[str, Any] = {"seconds": result.seconds, "solves": solves, "message": result.message}
    facts["calls"] = result.calls
    if result.point is None:
        return _Entry(ComparisonRow(method, "unbounded", result=result, **facts))
    has_multipliers = multipliers_of(result.point) is not None
    converged = result.optima[0].converged if result.feasible else has_multipliers
    return _judged(setup, method, result.point, converged, result=result, **facts)


def _peer_entry(setup: Setup, name: str, time_limit: float | None) -> _Entry:
    answer = ask_peer(setup.problem, name, time_limit)
    facts: dict[str, Any] = {"seconds": answer.seconds, "message": answer.message}
    if answer.x is None:
        return _Entry(
            ComparisonRow(name, "missing" if answer.seconds is None else "failed", **facts)
        )
    program, notes = setup.problem.program, [answer.message]
    whole = program.rounded(answer.x)
    is_fractional = np.abs(whole - answer.x).max(initial=0.0) > NEARLY_WHOLE
    if is_fractional:
        notes.append("It left integer variables fractional, and they were rounded.")
    x = judging.without_relaxation(program, whole, setup.engine.tolerance)
    if x is not whole:
        notes.append("Its point was just outside its limits, and was moved back onto them.")
    facts["message"] = " ".join(notes).strip()
    converged = answer.converged and not is_fractional
    return _judged(setup, name, Point(setup.outline, x), converged, solves=1, **facts)


def _judged(setup: Setup, method: str, point: Point, converged: bool, **facts: Any) -> _Entry:
    problem = setup.problem
    measured = problem.measure(columns_of(point), converged, multipliers_of(point))
    measured = judging.with_bounds_measured(problem.program, measured)
    is_feasible = measured.infeasibility <= setup.engine.tolerance
    row = ComparisonRow(
        method,
        "feasible" if is_feasible else "infeasible",
        problem.sense * measured.f + 0.0,
        measured.violation,
        point=point,
        converged=converged,
        **facts,
    )
    return _Entry(row, measured)


def _hits(
    problem: Problem,
    row: ComparisonRow,
    point: Candidate | None,
    leaders: list[Candidate],
    tolerance: float,
) -> int | None:
    if row.solves is None:
        return None
    if point is None or not (
        row.feasible or judging.is_nearly_feasible(problem.program, point, tolerance)
    ):
        return 0
    if not any(judging.is_level(problem.program, point, leader) for leader in leaders):
        return 0
    runs = starts_of(row.result) if row.result else []
    ends = [
        problem.sense * run.objective for run in runs if run.feasible and run.objective is not None
    ]
    return max(1, sum(judging.same_objective(problem.program, f, point.f) for f in ends))

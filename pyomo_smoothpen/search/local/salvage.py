"""A feasible point that a run has come near, but not ended at. There may be time for few runs."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ...program import Array, Candidate, Program
from ...program.definitions import Definitions
from ...program.projection import projected
from ..sizes import is_costly
from .local_search import LocalSearch
from .plan import Report

_SHARE_OF_TURN = 0.2  # what each projection may add to a run
_SIZE_PER_SECOND = 400_000  # it takes about a second to project a point of this size


def salvaging_seconds(program: Program) -> float:
    return _is_worth_it(program) * program.size / _SIZE_PER_SECOND


def _is_worth_it(program: Program) -> bool:
    return is_costly(program) and not program.integers


def salvaged(local: LocalSearch, report: Report) -> Report:
    """If nothing is feasible yet, or the clock has ended a run that was ahead of the incumbent."""
    plan, end, is_stuck = local.plan, report.point, math.isinf(local.plan.incumbent)
    if plan.is_baseline or not _is_worth_it(local.program) or (end and local.is_feasible(end)):
        return report
    if not (is_stuck or (end and report.status == "stopped" and end.f < plan.incumbent)):
        return report
    for x in _origins(local, end, is_stuck):
        budget = local.budget_for_projecting().turn(_SHARE_OF_TURN * plan.turn)
        point = projected(local.program, Candidate.at(local.program, x), budget=budget)
        if local.is_feasible(point):
            return replace(report, nearby=point)
    return report


def with_best_call(local: LocalSearch, report: Report) -> Report:
    """If the run has called the Python functions at a better feasible point than any it reports."""
    workspace, plan = local.workspace, local.plan
    reached = [p for p in (report.point, report.nearby) if p is not None and local.is_feasible(p)]
    to_beat = min([plan.incumbent, *(point.f for point in reached)])
    x = plan.x0 if report.point is None else report.point.x
    found = workspace.recall.best(x, -math.inf if plan.is_baseline else to_beat, local.tolerance)
    workspace.recall.refresh([each.x for each in (report.point, report.nearby, found) if each])
    return replace(report, nearby=found or report.nearby)


def _origins(local: LocalSearch, end: Candidate | None, is_stuck: bool) -> Iterator[Array]:
    """The end and, for want of any point, the start with its defined variables computed."""
    if end is not None:
        yield end.x
    if is_stuck:
        yield Definitions(local.program, needs_all=False).completed(local.plan.x0[None])[0]

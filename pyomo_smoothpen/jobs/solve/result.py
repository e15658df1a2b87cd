"""From a search's findings to a Result, measured on the model itself."""

from dataclasses import replace
from typing import cast

import numpy as np
from pyomo.common.collections import ComponentMap

from ...budget import MEASURING_SECONDS, Budget
from ...options import Options
from ...program import Candidate
from ...results import Optimum, Point, Result, Run, Stage
from ...results.outline import Outline
from ...results.record import Details, showing
from ...results.solve import StopReason
from ...search.driver import Findings
from ...search.pool import Entry
from ...search.state import Step
from ..setup import Setup
from ..standing import Standing
from .message import message_of

_MEASURED_SIZE = 200_000  # Pyomo measures optima beyond the best up to this total size


def result_of(setup: Setup, findings: Findings, options: Options, budget: Budget) -> Result:
    problem, sense, tolerance = setup.problem, setup.problem.sense, setup.engine.tolerance
    optima, rejected = _confirmed(setup, findings.optima, budget)
    best = optima[0].point if optima else None
    if best is None and (findings.least_bad or rejected):
        best = rejected[0] if rejected else problem.measured(cast(Candidate, findings.least_bad))
        if best.infeasibility <= tolerance:
            optima = [Entry(best)]
    violations = ComponentMap()
    if best is not None:
        amounts = problem.program.violations(best.rows)
        for row in sorted(
            np.flatnonzero(best.infeasibilities > tolerance), key=lambda row: -amounts[row]
        ):
            violations[problem.constraints[row]] = float(amounts[row])

    soft = setup.soft_violations(None if best is None else best.x)
    violations.update((constraint, each.amount) for constraint, each in soft.items())
    # Pyomo's own evaluation may have overruled the search on the point that the verdict speaks of.
    standing = Standing(setup, findings, best if optima else None)

    with problem.boxes.ledger.recalling():
        for end in findings.stages:
            problem.keep_answers(end.point.x)

    def point(candidate: Candidate) -> Point:
        return Point(setup.outline, candidate.x, candidate.multipliers)

    result = Result(
        feasible=bool(optima),
        objective=None if best is None else sense * best.f + 0.0,
        max_violation=None if best is None else max([best.violation, *violations.values()]),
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
        runs=tuple(run_of(setup, step) for step in findings.steps),
        engine=setup.engine.name,
        seconds=budget.elapsed,
        calls=problem.boxes.ledger.calls,
        bound=standing.bound,
        gap=standing.gap,
        _details=Details(
            setup.outline,
            tolerance,
            tuple(i for i, step in enumerate(findings.steps) if step.is_start),
            tuple(step.x0 for step in findings.steps if step.is_start and step.x0),
            soft_violations=tuple(soft.values()),
            is_settled=standing.is_settled,
            needs_bound=setup.needs_bound(options, standing.is_linear),
            bounds=standing.history(budget.elapsed) if options.prove else (),
            decisions=findings.decisions or setup.hints.decisions,
        ),
    )
    return showing(
        replace(result, message=message_of(result, best, options, standing)), setup.shown
    )


def _confirmed(
    setup: Setup, entries: list[Entry], budget: Budget
) -> tuple[list[Entry], list[Candidate]]:
    """The optima that are feasible by Pyomo's own evaluation too, and those that are not.

    Where there are disjuncts to choose, each structure keeps only its best.
    """
    problem, tolerance = setup.problem, setup.engine.tolerance
    kept: list[Entry] = []
    rejected, structures = [], set()
    for entry in entries:
        structure = _structure(setup.outline, entry.point)
        if structure is not None and structure in structures:
            continue
        affordable = len(kept) * problem.program.size < _MEASURED_SIZE
        is_late = bool(kept) and budget.remaining < -MEASURING_SECONDS
        point = problem.measured(entry.point) if affordable and not is_late else entry.point
        if point.infeasibility <= tolerance:
            kept.append(Entry(point, entry.hits))
            structures.add(structure)
        else:
            rejected.append(point)
    # Points that tie within Ipopt's accuracy keep the pool's order only in first place.
    return kept[:1] + sorted(kept[1:], key=lambda entry: entry.point.f), rejected


def _structure(outline: Outline, point: Candidate) -> frozenset[int] | None:
    if all(column < 0 for choice in outline.choices for column in choice.columns):
        return None
    return frozenset(id(each) for own in outline.chosen(point.x).values() for each in own)


def run_of(setup: Setup, step: Step) -> Run:
    return Run(
        step.stage,
        step.move,
        step.origin,
        step.forms,
        step.status,
        step.is_feasible,
        None if step.f is None else setup.problem.sense * step.f,
        step.violation,
        step.iterations,
        step.seconds,
        step.finished_at,
        step.error,
    )

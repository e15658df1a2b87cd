"""From a search's findings to a Result, measured on the model itself."""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from pyomo.common.collections import ComponentMap

from .. import tuning
from ..budget import Budget
from ..model.problem import Problem
from ..options import Options
from ..program.candidate import Candidate
from ..records.record import Details, details_of, some_names
from ..records.solve import StopReason, starts_of, times_found
from ..results import Optimum, Point, Result, Run, Stage
from ..search.findings import Findings
from ..search.pool import Entry
from ..search.state import Step
from .setup import Setup

SPECIFICATIONS_ONLY = (
    "If the equalities are laws, as in a flowsheet, repair with equalities=False, fixed=True "
    "(--no-equalities --fixed) to question the specifications instead."
)


def result_of(setup: Setup, findings: Findings, budget: Budget) -> Result:
    problem, sense, tolerance = setup.problem, setup.problem.sense, setup.settings.tolerance
    optima, rejected = _confirmed(problem, findings.optima, tolerance, budget)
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

    def point(candidate: Candidate) -> Point:
        return Point(setup.outline, candidate.x, candidate.multipliers)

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
        runs=tuple(run_of(setup, step) for step in findings.steps),
        engine=setup.settings.engine,
        seconds=budget.elapsed,
        _details=Details(
            setup.outline,
            tolerance,
            tuple(i for i, step in enumerate(findings.steps) if step.is_start),
            tuple(step.x0 for step in findings.steps if step.is_start and step.x0),
        ),
    )
    return replace(result, message=_message(result, best, tolerance))


def _confirmed(
    problem: Problem, entries: list[Entry], tolerance: float, budget: Budget
) -> tuple[list[Entry], list[Candidate]]:
    """The optima that are feasible by Pyomo's own evaluation too, and those that are not."""
    kept: list[Entry] = []
    rejected = []
    for entry in entries:
        affordable = len(kept) * problem.program.size < tuning.MEASURED_SIZE
        is_late = bool(kept) and budget.remaining < -tuning.MEASURING_GRACE_SECONDS
        point = problem.measured(entry.point) if affordable and not is_late else entry.point
        if point.infeasibility <= tolerance:
            kept.append(Entry(point, entry.hits))
        else:
            rejected.append(point)
    # Points that tie within Ipopt's accuracy keep the pool's order only in first place.
    return kept[:1] + sorted(kept[1:], key=lambda entry: entry.point.f), rejected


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


def narrowly(point: Candidate | None, tolerance: float) -> str:
    """A sentence for a point that only a slightly larger tolerance would have accepted."""
    most = tuning.NARROW_MISS * max(tolerance, Options.tolerance)
    if point is None or not tolerance < point.infeasibility <= most:
        return ""
    enough = 10 ** math.ceil(math.log10(point.infeasibility))
    return (
        f"That narrowly misses tolerance={tolerance:g}, and would pass with tolerance={enough:g}. "
    )


def _recurrence(result: Result) -> str:
    """How often the best value was found, which is the only hint of whether to search on."""
    hits, starts = times_found(result, result.optima[0].objective), len(starts_of(result))
    if starts <= 1:
        return "A better one may exist."
    if hits <= 1:
        return f"That value was found only once in {starts} starts, so a better one may exist."
    return f"That value was found {hits} times in {starts} starts. A better one may exist."


def _message(result: Result, best: Candidate | None, tolerance: float) -> str:
    if result.stop_reason == "unbounded":
        return (
            "The problem appears unbounded: the objective keeps improving at feasible points, "
            "without limit. Add the missing bound or constraint."
        )
    if result.point is None:
        return "Time ran out while the model was being read. Raise time_limit."
    count = len(result.runs)
    effort = f"{count} run{'s' * (count != 1)}"
    when = " before the interrupt" * (result.stop_reason == "interrupted")
    effort += when
    if result.feasible:
        kind = "a local optimum" if result.optima[0].converged else "where no solve converged"
        text = (
            f"The best feasible point found{when} has objective {result.objective:.8g}, "
            f"{kind}. {_recurrence(result)}"
        )
        if count == 1 and result.stop_reason == "no_improvement":
            text += " To look for others, give starts or time_limit."
    elif not result.violations:
        text = (
            f"The objective is undefined at every point reached in {effort}. Bound the variables "
            "to its domain, or give them start values inside it."
        )
    else:
        amount = "" if result.max_violation == math.inf else f" by up to {result.max_violation:.3g}"
        text = (
            f"No feasible point was found in {effort}; one may still exist. The least bad point "
            f"violates {some_names(result.violations)}{amount}. {narrowly(best, tolerance)}"
            "Allow more starts or time, or find few constraints to give up with "
            "pyomo_smoothpen.repair(model) or 'smoothpen repair'."
        )
        program = details_of(result).outline.program
        if 2 * (program.lower == program.upper).sum() > len(program.lower):
            text += f" {SPECIFICATIONS_ONLY}"
    if result.runs and all(run.error for run in result.runs):
        text += f" Every run failed, the first with: {result.runs[0].error}"
    return text

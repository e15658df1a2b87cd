"""The first start. Its rule:

1. Make the call that SolverFactory("ipopt") would make.
2. If it ended at no feasible optimum, try the same start again under other settings.
3. Report the best end of all.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.plain_call import PlainCall
from ...program import Candidate
from ...solvers import Outcome
from ...solvers.ipopt.problem import Preset
from ..local import LocalSearch, Report, probed, subproblems
from ..local.subproblems import FAINT_SCALE
from ..sizes import is_costly
from ..starts.sampling import jostled
from .call import IpoptCall, needs_fast_mumps, rank_of, solves_as_called
from .overtime import Overtime

_LONG_PATH = 50  # over this many iterations, rounding can lead two builds of Ipopt apart
_RETRY_SHARE_OF_TIME = 0.5  # no retry begins after this share of the run's turn
_RETRY_ITERATIONS = 300  # of a retry from which little is expected

# What to try, in turn, when Ipopt's defaults give no feasible optimum.
_RETRIES: tuple[Preset, ...] = ("cold", "interior", "adaptive")


class Opening(IpoptCall):
    name = "opening"

    def __init__(self, call: PlainCall, is_only_start: bool) -> None:
        super().__init__(call)
        self._is_only_start = is_only_start

    def run(self, local: LocalSearch) -> Report:
        reports = []
        for report in self._attempts(local):
            if report.status == "unbounded":
                return report
            reports.append(report)
            if report.status == "stopped":
                break
        best = min(
            reports,
            key=lambda each: rank_of(local, each.point) if each.point else (math.inf, math.inf),
        )
        is_unfinished = report.status == "stopped" and not local.is_optimum(best.point)
        best = replace(best, cut_call=any(each.cut_call for each in reports))
        return replace(best, status="stopped") if is_unfinished else best

    def _attempts(self, local: LocalSearch) -> Iterator[Report]:
        program, plan = local.program, local.plan
        reserve = (1 - _RETRY_SHARE_OF_TIME) * local.budget.remaining
        fast_mumps = needs_fast_mumps(program) and local.ipopt.can.has_mumps
        call, report = self._called(local, fast_mumps)
        yield report
        if report.cut_call and np.isfinite(call.x).all() and (program.x_factor == 1).all():
            return  # it was on its way, and the cheap descents go on from there
        # What follows has its own share of the work, however long the call took.
        rest = local.under(most_work=plan.most_work and plan.most_work + local.tally.work)
        x0 = plan.x0
        if _is_stranded(local, report.point):
            if not self._is_only_start:
                return
            x0 = jostled(program, x0, local.rng)
        elif fast_mumps and call.status not in ("converged", "iterations"):
            call, report = self._called(rest, fast_mumps=False)
            yield report
        # Without its very file, the call is the same only up to rounding. Where that can matter
        # and no other start will follow, more attempts guard against an unlucky end.
        is_unsure = not local.ipopt.can.reads_nl_files and call.iterations > _LONG_PATH
        expects_little = call.status == "iterations" and solves_as_called(program)
        if expects_little or local.is_optimum(report.point):
            rest = rest.under(max_iter=min(plan.max_iter, _RETRY_ITERATIONS))
        for preset in _RETRIES:
            if local.is_optimum(report.point) and not (is_unsure and self._is_only_start):
                return
            yield (report := probed(rest, rest.settle(x0, preset)))
            is_late = rest.work_left < 1 or local.budget.remaining < reserve
            is_feasible = report.point is not None and local.is_feasible(report.point)
            will_do = is_feasible and is_costly(program)
            if (is_late or will_do) and not self._is_only_start:
                return

    def _called(self, local: LocalSearch, fast_mumps: bool) -> tuple[Outcome, Report]:
        overtime = None
        if local.ipopt.can.calls_back and local.budget is not local.budget.whole:
            overtime = Overtime(local.program, local.budget)
            local = local.with_budget(overtime.budget)
        call = local.solve("direct", self._problem(local, fast_mumps), overtime)
        return call, replace(self._concluded(local, call), cut_call=call.status == "stopped")

    def _needs_polish(self, local: LocalSearch, point: Candidate) -> bool:
        """Also where Ipopt's absolute tolerances may have been too coarse for the model's units."""
        if super()._needs_polish(local, point):
            return True
        program, x = local.program, point.x
        scaled = subproblems.constrained(program, x, local.scales_near(x))
        return bool(
            max(scaled.objective_factor, subproblems.faint_objective_factor(program, x)) > 1
            or (scaled.row_factor * FAINT_SCALE > 1).any()
            or (subproblems.x_factor_near(program, x) != 1).any()
        )


def _is_stranded(local: LocalSearch, point: Candidate | None) -> bool:
    """Whether it violates a row that has no slope there, like a sphere at its centre."""
    program = local.program
    if point is None or local.is_feasible(point) or not program.has_cheap_jacobian:
        return False
    jacobian, is_violated = program.derivatives, point.infeasibilities > local.tolerance
    has_slope = np.bincount(jacobian.rows, jacobian.entries(point.x) != 0, jacobian.outputs)[1:] > 0
    return bool((~has_slope & ~program.is_constant & is_violated).any())

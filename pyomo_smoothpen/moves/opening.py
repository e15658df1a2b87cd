"""The first start: the call that SolverFactory("ipopt") would make, mended where it falls short."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import tuning
from ..model.plain_call import PlainCall
from ..program.candidate import Candidate, credible, worth_of_tolerances
from ..program.program import Program
from ..program.simplification import needs_simplifying
from ..solvers.interface import Outcome
from ..solvers.subproblem import FULL_ITERATIONS, Preset, Subproblem
from . import subproblems, unboundedness
from .descents import Direct
from .local_search import MENDING_PRESETS, LocalSearch
from .sampling import jostled
from .task import Move

# What to try from the user's point, in turn, when Ipopt's defaults give no feasible optimum.
_RETRIES: tuple[Preset, ...] = ("cold", "interior", "adaptive")


class IpoptCall(Move):
    """That call, and a polish if it ends outside our tolerance."""

    name, label = "call", Direct.name

    def __init__(self, call: PlainCall) -> None:
        self._call = call

    def run(self, local: LocalSearch) -> None:
        self._make_call(local, fast_mumps=_is_slow_for_default_mumps(local))
        unboundedness.probe(local)

    def _make_call(self, local: LocalSearch, fast_mumps: bool) -> Outcome:
        with_factors = local.settings.applies_users_factors(self._call)
        plain = subproblems.plain(local.program, self._call, with_factors, fast_mumps)
        outcome = self._solve(local, plain)
        end = local.keep(outcome)
        if outcome.status == "converged" and self._needs_polish(local, end):
            _polish(local, end, outcome)
            local.report.last_iterations = outcome.iterations
        return outcome

    def _solve(self, local: LocalSearch, plain: Subproblem) -> Outcome:
        return local.solve("direct", plain)

    def _needs_polish(self, local: LocalSearch, end: Candidate) -> bool:
        return not _is_optimum(local, end)


class Opening(IpoptCall):
    """The call, and then further attempts from the same point. The best end is reported."""

    name = "opening"

    def __init__(self, call: PlainCall, is_only_start: bool, successor: Move | None) -> None:
        """The successor goes on from where a call was cut short."""
        super().__init__(call)
        self._is_only_start, self._successor = is_only_start, successor

    def run(self, local: LocalSearch) -> None:
        report, ends = local.report, []
        for _ in self._attempts(local):
            last_iterations = report.last_iterations
            unboundedness.probe(local)
            if report.status == "unbounded":
                return
            if report.end is not None:
                ends.append((report.end, report.status, last_iterations, report.error))
            if report.status == "stopped":
                break
        if ends:
            best = min(ends, key=lambda attempt: _rank(local, attempt[0]))
            report.end, report.status, report.last_iterations, report.error = best

    def _attempts(self, local: LocalSearch) -> Iterator[None]:
        """Make one attempt before each yield, for as long as another could be needed."""
        plan, is_large = local.plan, _is_slow_for_default_mumps(local)
        reserve = (1 - tuning.RETRY_SHARE_OF_TIME) * local.budget.remaining
        outcome = self._make_call(local, fast_mumps=is_large)
        yield
        if _was_slow(local, outcome) and not self._is_only_start:
            if self._successor is not None and np.isfinite(outcome.x).all():
                local.plan = replace(plan, x0=local.program.clip(outcome.x), most_work=plan.most_work and plan.most_work + local.report.work)
                self._successor.run(local)
                yield
            return
        x0 = plan.x0
        if _is_stranded(local):
            if self._successor is not None and not self._is_only_start:
                return
            x0 = jostled(local.program, x0, local.rng)
        elif is_large and outcome.status not in ("converged", "iterations"):
            outcome = self._make_call(local, fast_mumps=False)
            yield
        # The embedded engine makes the same call only up to rounding. Where that can matter and
        # no other start will follow, more attempts guard against an unlucky end.
        is_embedded = local.settings.executable is None
        is_unsure = is_embedded and self._is_only_start and outcome.iterations > tuning.LONG_PATH
        is_hedge = _is_optimum(local, local.report.end)
        if is_hedge or (outcome.status == "iterations" and is_as_called(local.program)):
            local.plan = replace(plan, max_iter=min(plan.max_iter, tuning.BRIEF_ITERATIONS))
        for preset in _RETRIES:
            if _is_optimum(local, local.report.end) and not is_unsure:
                return
            local.tighten(local.finish(x0, preset))
            yield
            end = local.report.end
            is_late = local.work_left <= 0 or local.budget.remaining < reserve
            if not self._is_only_start and (is_late or (end and local.is_feasible(end))):
                return

    def _solve(self, local: LocalSearch, plain: Subproblem) -> Outcome:
        """The call, unless it is hopeless by all signs and would leave the search no time."""
        seconds, hopeless = local.budget.remaining, tuning.HOPELESS_ITERATIONS
        if self._is_only_start or "max_iter" in local.settings.user_options:
            return local.solve("direct", plain)
        if local.plan.most_work is not None:
            return local.solve("direct", replace(plain, max_iter=_usual_call(local.program)))
        if math.isinf(seconds):
            return local.solve("direct", plain)
        if _is_badly_scaled(local.program):
            share = tuning.BADLY_SCALED_SHARE_OF_TIME * seconds
            return local.solve("direct", replace(plain, max_seconds=max(share, 1e-3)))
        if local.settings.executable is None:
            share, least = tuning.SLOW_SHARE_OF_TIME * seconds, tuning.SLOW_ITERATIONS
            return local.solve("direct", replace(plain, max_seconds=share, least_iterations=least))
        outcome = local.solve("direct", replace(plain, max_iter=hopeless))
        if (outcome.status, outcome.iterations) != ("iterations", hopeless):
            return outcome
        used = seconds - local.budget.remaining
        affordable = int(hopeless * (tuning.HOPELESS_SHARE_OF_TIME * seconds - used) / used)
        if affordable <= hopeless:
            return outcome
        # Ipopt cannot take a solve up where it stopped.
        return local.solve("direct", replace(plain, max_iter=min(affordable, plain.max_iter)))

    def _needs_polish(self, local: LocalSearch, end: Candidate) -> bool:
        """Also where Ipopt's absolute tolerances may have been too coarse for the model's units."""
        if super()._needs_polish(local, end):
            return True
        program = local.program
        scaled = subproblems.direct(program, end.x, "polish", 0, local.scales_near(end.x))
        x_factor = subproblems.x_factor_near(program, end.x)
        is_faint = scaled.objective_factor > 1 or (scaled.row_factor * tuning.FAINT_SCALE > 1).any()
        return bool(is_faint or (x_factor != 1).any())


def _usual_call(program: Program) -> int:
    """The iterations that the call gets if there is no budget."""
    affordable = int(tuning.SLOW_EFFORT / program.effort_per_iteration)
    return min(max(affordable, tuning.SLOW_ITERATIONS), FULL_ITERATIONS)


def _was_slow(local: LocalSearch, call: Outcome) -> bool:
    """Whether we cut the call short, on a model where our scales would change little."""
    is_cut = call.status == "iterations" and tuning.SLOW_ITERATIONS <= call.iterations
    return is_cut and "max_iter" not in local.settings.user_options and (local.program.x_factor==1).all()


def _is_stranded(local: LocalSearch) -> bool:
    """Whether the end violates a row that has no slope there, as a sphere has none at its centre."""
    program, end = local.program, local.report.end
    if end is None or local.is_feasible(end) or not program.has_cheap_jacobian:
        return False
    jacobian = program.derivatives
    has_slope = np.bincount(jacobian.rows, jacobian.entries(end.x) != 0, jacobian.outputs)[1:] > 0
    return bool((~has_slope & ~program.is_constant & (end.infeasibilities > local.tolerance)).any())


def is_as_called(program: Program) -> bool:
    """Whether our own direct solves hand Ipopt much the same problem as that call does."""
    return not needs_simplifying(program) and bool((program.x_factor == 1).all())


def _is_badly_scaled(program: Program) -> bool:
    """Whether the units are so uneven that little is to be expected of Ipopt without our scales."""
    return bool(np.ptp(np.log10(np.r_[1.0, program.x_factor])) > tuning.BADLY_SCALED_DECADES)


def _is_slow_for_default_mumps(local: LocalSearch) -> bool:
    return local.settings.executable is None and local.program.size > tuning.SLOW_FOR_DEFAULT_MUMPS


def _polish(local: LocalSearch, optimum: Candidate, outcome: Outcome) -> None:
    """Bring an optimum by Ipopt's tolerances within ours, at no more than they were worth."""
    program, report = local.program, local.report
    f, rows = program.evaluate(outcome.x[None])
    unclipped = replace(optimum, x=outcome.x, f=float(f[0]), rows=rows[0])
    worth = worth_of_tolerances(program, unclipped, optimum.multipliers)
    worth = credible(program, worth, optimum.f)
    ends = [optimum]
    is_enough = local.is_feasible(optimum) and program.is_costly
    for preset in MENDING_PRESETS[: 1 if is_enough else None]:
        end = local.finish(optimum.x, preset, optimum.multipliers if preset == "polish" else None)
        is_no_worse = program.value_gap(end.f, unclipped.f + worth) <= tuning.SAME_VALUE
        is_no_better = program.value_gap(end.f, unclipped.f - worth) >= -tuning.SAME_VALUE
        if is_no_worse and is_no_better and not end.converged:
            # Ipopt has vouched for this optimum, though our finer test of it was not met.
            end = replace(end, converged=True, multipliers=optimum.multipliers)
        ends.append(end)
        if is_no_worse and _is_optimum(local, end):
            ends = [end]
            break
    report.end = min(ends, key=lambda end: _rank(local, end))
    if report.end.converged:
        report.status, report.error = "converged", None


def _is_optimum(local: LocalSearch, end: Candidate | None) -> bool:
    return end is not None and end.converged and local.is_feasible(end)


def _rank(local: LocalSearch, end: Candidate) -> tuple[float, float]:
    """Feasible points first, by f. One that did not converge must be clearly the better."""
    margin = tuning.SAME_VALUE * max(local.program.objective_unit, abs(end.f))
    return max(end.infeasibility, local.tolerance), end.f + (0.0 if end.converged else margin)

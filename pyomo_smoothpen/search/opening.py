"""The first start: the call that SolverFactory("ipopt") would make, mended where it falls short."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..engines.protocol import Outcome, Pace
from . import forms
from .candidate import SAME_VALUE, Candidate, credible, worth_of_tolerances
from .moves import MENDING_PACES, Walk

# What to try from the user's point, in turn, when Ipopt's defaults give no feasible optimum.
_RETRIES: tuple[Pace, ...] = ("cold", "interior", "adaptive")
# Beyond this size, the embedded MUMPS with its default settings can be fifty times slower.
_SLOW_FOR_DEFAULT_MUMPS = 10_000
# Over this many iterations, rounding can lead two builds of Ipopt to different optima.
_LONG_PATH = 50
_BRIEF_ITERATIONS = 300  # for a retry of which little is expected
# Ipopt seldom converges after this many iterations. Under a time limit, a solve that needs more
# gets only this share of the time.
_HOPELESS_ITERATIONS = 1000
_SHARE_OF_TIME = 0.5


class Opening(Walk):
    """All its solves begin at the user's point, and the best of their ends is reported."""

    def go(self) -> None:
        report, ends = self.report, []
        for _ in self._attempts():
            last_iterations = report.last_iterations
            self._probe_unbounded()
            if report.status == "unbounded":
                return
            if report.end is not None:
                ends.append((report.end, report.status, last_iterations))
            if report.status == "stopped":
                break
        if ends:
            best = min(ends, key=lambda attempt: self._rank(attempt[0]))
            report.end, report.status, report.last_iterations = best

    def _attempts(self) -> Iterator[None]:
        """Make one attempt before each yield, for as long as another could be needed."""
        task = self.task
        is_embedded = self.mover.spec.executable is None
        is_large = is_embedded and self.program.size > _SLOW_FOR_DEFAULT_MUMPS
        outcome = self._call("plain_fast" if is_large else "plain")
        yield
        if task.plan.origin != "user":  # the direct rows of a comparison get no second chance
            return
        if is_large and outcome.status not in ("converged", "iterations"):
            outcome = self._call("plain")
            yield
        # The embedded engine makes the same call only up to rounding. Where that can matter and
        # no other start will follow, more attempts guard against an unlucky end.
        is_unsure = is_embedded and task.is_only_start and outcome.iterations > _LONG_PATH
        is_hedge = self._is_optimum(self.report.end)
        if is_hedge or (outcome.status == "iterations" and not self.program.is_scaled):
            self.task = replace(task, max_iter=min(task.max_iter, _BRIEF_ITERATIONS))
        for pace in _RETRIES:
            if self._is_optimum(self.report.end) and not is_unsure:
                return
            self._tighten(self._finish(task.x0, pace))
            yield

    def _call(self, pace: Pace) -> Outcome:
        outcome = self._within_share_of_time(pace)
        end = self._keep(outcome)
        if end.converged and (not self._is_optimum(end) or self._needs_scaling(end)):
            self._polish(end, outcome)
            self.report.last_iterations = outcome.iterations
        return outcome

    def _within_share_of_time(self, pace: Pace) -> Outcome:
        """The call, unless it is hopeless by all signs and would leave the search no time."""
        task, seconds = self.task, self.budget.remaining
        assert task.call is not None
        plain = forms.plain(self.program, task.call, pace)
        if math.isinf(seconds) or task.is_only_start or task.plan.origin != "user":
            return self._solve("direct", plain)
        outcome = self._solve("direct", replace(plain, max_iter=_HOPELESS_ITERATIONS))
        if (outcome.status, outcome.iterations) != ("iterations", _HOPELESS_ITERATIONS):
            return outcome
        used = seconds - self.budget.remaining
        affordable = int(_HOPELESS_ITERATIONS * (_SHARE_OF_TIME * seconds - used) / used)
        if affordable <= _HOPELESS_ITERATIONS:
            return outcome
        # Ipopt cannot take a solve up where it stopped.
        return self._solve("direct", replace(plain, max_iter=min(affordable, plain.max_iter)))

    def _polish(self, optimum: Candidate, outcome: Outcome) -> None:
        """Bring an optimum by Ipopt's tolerances within ours, at no more than they were worth."""
        program, report = self.program, self.report
        f, rows = program.evaluate(outcome.x[None])
        unclipped = replace(optimum, x=outcome.x, f=float(f[0]), rows=rows[0])
        worth = worth_of_tolerances(program, unclipped, optimum.multipliers)
        worth = credible(program, worth, optimum.f)
        ends = [optimum]
        for pace in MENDING_PACES:
            end = self._finish(optimum.x, pace)
            is_no_worse = program.value_gap(end.f, unclipped.f + worth) <= SAME_VALUE
            is_no_better = program.value_gap(end.f, unclipped.f - worth) >= -SAME_VALUE
            if is_no_worse and is_no_better and not end.converged:
                # Ipopt has vouched for this optimum, though our finer test of it was not met.
                end = replace(end, converged=True, multipliers=optimum.multipliers)
            ends.append(end)
            if is_no_worse and self._is_optimum(end):
                ends = [end]
                break
        report.end = min(ends, key=self._rank)
        if report.end.converged:
            report.status = "converged"

    def _needs_scaling(self, end: Candidate) -> bool:
        """Whether Ipopt's absolute tolerances may have been too coarse for the model's units."""
        if self.task.plan.origin != "user":
            return False
        spread = forms.spread_near(self.program, end.x, self.rng)
        scaled = forms.direct(self.program, end.x, "polish", 0, spread)
        factors = np.r_[scaled.objective_scale, scaled.row_scale, self.program.x_scale]
        return bool((factors != 1).any())

    def _is_optimum(self, end: Candidate | None) -> bool:
        return end is not None and end.converged and end.violation <= self.tolerance

    def _rank(self, end: Candidate) -> tuple[float, float]:
        """Feasible points first, by f. One that did not converge must be clearly the better."""
        margin = 0.0 if end.converged else SAME_VALUE * max(self.program.objective_unit, abs(end.f))
        return max(end.violation, self.tolerance), end.f + margin

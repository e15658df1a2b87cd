"""What happens to one start: a descent, then a finish. This is the part that workers run."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from ..budget import Budget
from ..engines.protocol import Engine, EngineSpec, Outcome, Pace, Subproblem
from ..problem.plain_call import PlainCall
from ..problem.program import Program
from ..problem.tape import Array, Mask
from ..smoothing import Smoothing
from . import forms
from .candidate import Candidate, distances

_EXPLORE_ITERATIONS = 50
_EQUALITY_PRICE = 1e2
_POLISH_ITERATIONS = 100
_NEARLY_FEASIBLE = 1e4  # in tolerances
# So close to a bound, Ipopt may move the bound itself. The second pace keeps further away.
MENDING_PACES: tuple[Pace, ...] = ("polish", "interior")
_FAR = 1e7
_POLE = 1e50  # no real objective is this low


@dataclass(frozen=True)
class Plan:
    """The choices for one start."""

    move: str
    origin: str
    pace: Pace = "cold"
    soft_equalities: bool = False  # in the finishing solve


@dataclass(frozen=True)
class Task:
    plan: Plan
    x0: Array
    seed: int
    smoothing: Smoothing
    finish: str  # "direct" or "band"
    max_iter: int
    known: tuple[Array, Array] | None = None  # places and values of optima found before
    call: PlainCall | None = None  # for the user's point, to make before anything else
    is_only_start: bool = False


@dataclass
class Report:
    """What came of a task. `end` is None if there is no point worth keeping."""

    end: Candidate | None = None
    status: str = "failed"
    forms: list[str] = field(default_factory=list)
    iterations: int = 0
    last_iterations: int = 0
    seconds: float = 0.0
    error: str | None = None


class Solver(Engine, Protocol):
    """What a walk needs of the worker that runs it."""

    program: Program
    spec: EngineSpec


class Walk:
    """The solves of one task."""

    def __init__(self, mover: Solver, task: Task, budget: Budget, report: Report) -> None:
        self.mover, self.program, self.task, self.budget = mover, mover.program, task, budget
        self.tolerance = mover.spec.tolerance
        self.rng = np.random.default_rng(task.seed)
        self.report = report

    def go(self) -> None:
        move, x = self.task.plan.move, self.task.x0
        if move == "stage":
            self._descend_phi(x)
            return
        if move == "direct":
            end = self._finish(x, self.task.plan.pace)
        else:
            explored = self._solve(move, self._exploration(move, x))
            if explored.status == "stopped":
                self.report.end = Candidate.at(self.program, explored.x)
                return
            if np.isfinite(explored.x).all():
                x = self.program.clip(explored.x)
            if self.task.known is not None:
                reached = Candidate.at(self.program, x)
                if self._is_known(x, reached.f):
                    self.report.end, self.report.status = reached, "known"
                    return
            end = self._finish(x, "warm")
        self._tighten(end)
        self._probe_unbounded()

    def _exploration(self, move: str, x: Array) -> Subproblem:
        program, rng = self.program, self.rng
        spread = forms.spread_near(program, x, rng)
        base = forms.normalised(program, x, spread, self.task.plan.pace, _EXPLORE_ITERATIONS)
        if move == "loose":
            return replace(base, max_iter=100)
        k = max(self.task.smoothing.k, 0.25)  # below that, t^(1/k) is too stiff to explore with
        if move == "wide":
            q, width = 10 ** rng.uniform(0.3, 1.7), 10 ** rng.uniform(-0.7, 0)
            return forms.wide(program, base, k, q, width)
        q = 10 ** rng.uniform(-0.7, 1.3)
        subproblem = forms.power(program, base, k, q * program.side_weights)
        if move == "power":
            return subproblem
        price = 10 ** rng.uniform(1, 2.5)
        return forms.exact_equalities(program, replace(subproblem, max_iter=100), spread, price)

    def _finish(self, x: Array, pace: Pace) -> Candidate:
        task, program = self.task, self.program
        max_iter = _POLISH_ITERATIONS if pace == "polish" else task.max_iter
        if task.plan.origin == "sobol":  # the plain multistart: Ipopt as it comes
            return self._keep(self._solve("direct", forms.direct(program, x, pace, max_iter), True))
        spread = forms.spread_near(program, x, self.rng)
        subproblem = forms.direct(program, x, pace, max_iter, spread)
        if task.finish == "band":
            subproblem = forms.band(program, subproblem, task.smoothing)
        return self._keep(self._solve_finely(task.finish, subproblem, spread, pace != "polish"))

    def _solve_finely(
        self, name: str, subproblem: Subproblem, spread: forms.Spread, may_end_early: bool = False
    ) -> Outcome:
        """Solve with the equalities hard, or else under a price that rises until they hold."""
        if not self.task.plan.soft_equalities:
            return self._solve(name, subproblem, may_end_early)
        program, price = self.program, _EQUALITY_PRICE
        for _ in range(5):
            soft = forms.exact_equalities(program, forms.boxed(subproblem), spread, price)
            outcome = self._solve(f"{name}+l1", soft, may_end_early)
            end = Candidate.at(program, outcome.x)
            held = forms.held_by_box(program, soft, end.x)
            missed = (program.misses(end.rows) / spread.rows).max(initial=0.0) > 1e-6
            if outcome.status != "converged" or not (held or missed):
                break
            if missed and price > _EQUALITY_PRICE:
                break
            if missed:
                price *= 100
            if not (held and missed):  # from a feasible point on the box, the next box is larger
                subproblem = replace(subproblem, x0=end.x, pace="warm")
        if held:
            self.report.status = "diverged"
            return replace(outcome, status="diverged")
        return outcome

    def _tighten(self, end: Candidate) -> None:
        """Ipopt's relaxed bounds can leave a good point outside the tolerance."""
        for pace in MENDING_PACES:
            status = self.report.status
            near = pace == "polish" and end.violation < _NEARLY_FEASIBLE * max(self.tolerance, 1e-6)
            # On a steep row, the step back inside the bounds can cause a violation of any size.
            if end.violation <= self.tolerance or not (
                status == "converged" or (status == "failed" and near)
            ):
                return
            mended = self._finish(end.x, pace)
            if mended.violation > end.violation:
                self.report.end, self.report.status = end, status
            else:
                end = mended

    def _descend_phi(self, x: Array) -> None:
        """A local minimiser of the stage's true φ, wherever it lies."""
        program, smoothing = self.program, self.task.smoothing
        here = Candidate.at(program, x)
        outside = program.sides.residuals(here.rows) > self.tolerance
        spread = forms.spread_near(program, x, self.rng)
        # Tiny bands, the usual case, leave a converged point where it is.
        pace: Pace = "polish" if here.violation <= self.tolerance else "warm"
        for _ in range(4):
            outside &= program.side_weights > 0
            max_iter = _POLISH_ITERATIONS if outside.any() else self.task.max_iter
            base = forms.direct(program, here.x, pace, max_iter, spread)
            if outside.any():
                base = forms.boxed(base)
            name = "outer" if outside.any() else "band"
            outcome = self._solve_finely(
                name, forms.band(program, base, smoothing, outside), spread
            )
            if outside.any() and forms.held_by_box(program, base, outcome.x):
                self.report.status = "diverged"
                return
            here = self._keep(outcome)
            if outcome.status != "converged" or outcome.multipliers is None:
                break
            # A side on the boundary belongs outside if f pulls harder than p pushes back.
            band = smoothing.band
            push = smoothing.q * program.side_weights * 2 * band.height / band.width
            pull = -program.sides.sign * outcome.multipliers.rows[program.sides.row]
            violated = program.sides.residuals(here.rows) > self.tolerance
            beyond = (program.side_weights > 0) & (violated | (pull > 1.001 * push))
            if (beyond == outside).all():
                break
            outside, pace = beyond, "warm"
        self._probe_unbounded()

    def _probe_unbounded(self) -> None:
        """After a run towards infinity, see whether f keeps falling as a box grows."""
        program, report = self.program, self.report
        end, status = report.end, report.status
        if end is None or status in ("stopped", "known", "infeasible"):
            return
        x = end.x
        open_ended = np.isinf(np.where(x > 0, program.x_upper, program.x_lower))
        reach = float(np.abs(x)[open_ended].max(initial=0.0))
        is_news = (
            self.task.known is None or program.value_gap(end.f, self.task.known[1].min()) < -1e-4
        )
        if end.f < -_POLE and end.violation <= self.tolerance:
            status = "unbounded"
        elif status == "diverged" or (reach > _FAR and is_news):
            ran_away = status == "diverged" or reach > _FAR**2
            if self._keeps_falling(x, open_ended, reach, _FAR if ran_away else reach):
                status = "unbounded"
        report.status, report.end = status, None if status == "diverged" else end

    def _keeps_falling(self, x: Array, open_ended: Mask, reach: float, smallest: float) -> bool:
        program, values = self.program, []
        for radius in (smallest, 30 * smallest, 900 * smallest):
            start = np.where(open_ended & (reach > 0), x * (radius / max(reach, 1.0)), x)
            spread = forms.spread_near(program, start, self.rng)
            base = forms.boxed(forms.direct(program, start, "warm", 200, spread), radius)
            base = replace(base, objective_scale=max(1.0, radius / spread.objective))
            point = Candidate.at(program, self._solve("probe", base).x)
            rounding = 1e-14 * radius
            if point.violation > self.tolerance + rounding or np.abs(point.x).max() < radius / 10:
                return False
            values.append(point.f)
        first, second = -np.diff(values)
        return bool(first > 1e-6 * max(1.0, abs(values[0])) and second > 0.5 * first)

    def _solve(self, name: str, subproblem: Subproblem, may_end_early: bool = False) -> Outcome:
        report = self.report
        report.forms.append(name)
        is_known = self._is_known if may_end_early and self.task.known else None
        outcome = self.mover.solve(subproblem, self.budget, is_known)
        report.status, report.error = outcome.status, report.error or outcome.fault
        report.iterations += outcome.iterations
        report.last_iterations = outcome.iterations
        return outcome

    def _keep(self, outcome: Outcome) -> Candidate:
        converged = outcome.status == "converged"
        multipliers = outcome.multipliers if converged else None
        self.report.end = Candidate.at(self.program, outcome.x, converged, multipliers)
        return self.report.end

    def _is_known(self, x: Array, f: float) -> bool:
        assert self.task.known is not None
        places, values = self.task.known
        close = [
            i for i, value in enumerate(values) if abs(self.program.value_gap(f, value)) < 1e-3
        ]
        return bool(close) and distances(self.program, x, places[close]).min() < 5e-4

"""Algorithm (SP): for each (q, ε), look for the global minimiser of φ from many starts."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from ..budget import Budget
from ..engines.protocol import FULL_ITERATIONS, EngineSpec
from ..options import Options
from ..problem.hints import Hints
from ..problem.plain_call import PlainCall
from ..problem.program import Program
from ..problem.tape import Array
from ..smoothing import Smoothing
from .candidate import Candidate
from .moves import Plan, Report, Task
from .planner import AdaptivePlanner, SobolPlanner
from .pool import Entry, Pool
from .runners import HEAVY, InlineRunner, open_runner
from .starts import Starts, completed, defined_near

_FIRST_STAGE_SHARE = 0.6
_FRESH_STARTS_PER_STAGE = 2
_INVISIBLE_WIDTH = 1e-12
_PROGRESS = 1e-9


@dataclass(frozen=True)
class Step:
    """One run, without its point."""

    stage: int
    move: str
    origin: str
    forms: tuple[str, ...]
    status: str
    f: float | None
    violation: float | None
    iterations: int
    seconds: float
    finished_at: float
    error: str | None
    path: tuple[Array, Array] | None  # the start and the end, for a model of two variables


@dataclass(frozen=True)
class StageEnd:
    smoothing: Smoothing
    point: Candidate
    phi: float


@dataclass
class Findings:
    stop_reason: str = ""
    steps: list[Step] = field(default_factory=list)
    stages: list[StageEnd] = field(default_factory=list)
    optima: list[Entry] = field(default_factory=list)
    least_bad: Candidate | None = None


# Sees each run, and the new best point if the run gave one. A reason ends the search.
Observer = Callable[[Step, Candidate | None], str | None]


class _Stop(Exception):
    """Ends the search early, with the reason."""


class Search:
    def __init__(
        self,
        program: Program,
        spec: EngineSpec,
        options: Options,
        hints: Hints,
        budget: Budget,
        observer: Observer | None = None,
        plain: bool = False,
    ) -> None:
        """With `plain`, this is a keep-best multistart of direct solves, for comparisons."""
        self._program, self._spec, self._options = program, spec, options
        self._budget, self._observer = budget, observer
        self._rng = np.random.default_rng(options.seed)
        self._starts = Starts(program, hints, options.k, self._rng, budget)
        self._planner: SobolPlanner | AdaptivePlanner = (
            SobolPlanner(self._starts)
            if plain
            else AdaptivePlanner(program, options, self._starts, self._rng)
        )
        self._schedule = [
            Smoothing(options.k, q, epsilon, program.penalised_sides, options.smoothing)
            for q, epsilon in options.stages()[-1 if plain else 0 :]
        ]
        for smoothing in self._schedule:
            smoothing(0.0)  # refuses a band that overflows, before any work is done
        self._given = [("user", self._starts.home)]
        self._given += [("given", completed(program, x)) for x in hints.points]
        self._call = hints.call if self._planner.opens_directly else None
        self._pool = Pool(program, options.tolerance, self._schedule)
        self._findings = Findings()
        self._stage = self._drawn = 0
        self._announced: float | None = None
        self._runner: InlineRunner

    def run(self) -> Findings:
        findings, pool = self._findings, self._pool
        for _, x in self._given:
            pool.add(Candidate.at(self._program, x, converged=len(x) == 0), 0)
        if self._program.variables == 0:
            for stage in range(len(self._schedule)):
                self._stage = stage
                self._close_stage()
            findings.stop_reason = "no_variables"
        else:
            with self._budget.catching_interrupts(), np.errstate(all="ignore"):
                findings.stop_reason = self._run_stages()
        if findings.stop_reason != "unbounded":
            findings.optima, findings.least_bad = pool.ranked(), pool.least_bad
        return findings

    def _run_stages(self) -> str:
        options = self._options
        try:
            self._check_budget()
            self._runner = open_runner(self._program, self._spec, options, self._budget)
            with closing(self._runner):
                for stage in range(len(self._schedule)):
                    self._stage = stage
                    self._run_stage()
                    self._close_stage()
        except _Stop as stop:
            if str(stop) != "unbounded":
                self._close_stage()
            return str(stop)
        except KeyboardInterrupt:
            self._close_stage()
            return "interrupted"
        if options.starts is not None and self._drawn >= options.starts:
            return "starts"
        return "no_improvement" if options.time_limit is None else "time_limit"

    def _run_stage(self) -> None:
        planner, descended = self._planner, []
        patient = self._options.starts == 1 or self._program.size > HEAVY
        if self._stage == 0:
            self._drawn += len(self._given)
            max_iter = FULL_ITERATIONS if patient else planner.max_iter
            self._submit_from(self._given[:1], max_iter, self._call)
            self._submit_from(self._given[1:], max_iter)
            # Unless that would idle other workers against a clock, learn from these first.
            if self._options.time_limit is None or self._runner.capacity == 1:
                self._drain()
        else:
            descended += self._descend("previous", self._findings.stages[-1].point)
        self._explore()
        if self._stage == 0 and not patient and not self._pool.optima and self._was_cut_short():
            # The model may simply need long solves.
            self._submit_from(self._given[:1], FULL_ITERATIONS)
            self._drain()
        if planner.uses_stages:
            self._settle(descended)

    def _was_cut_short(self) -> bool:
        """Whether the solve from the model's own values ran out of our iterations."""
        if self._call is not None and not self._program.is_scaled:
            return False  # the opening has given this very problem all that Ipopt would
        return any((s.origin, s.status) == ("user", "iterations") for s in self._findings.steps)

    def _submit_from(
        self, points: list[tuple[str, Array]], max_iter: int, call: PlainCall | None = None
    ) -> None:
        for origin, x in points:
            x = defined_near(self._program, x, self._rng) if self._planner.uses_stages else x
            plan = self._planner.plan_for(None if call is None else "direct", origin)
            self._submit(plan, x, max_iter, call)

    def _drain(self) -> None:
        while self._runner.pending:
            self._absorb(in_order=True)

    def _explore(self) -> None:
        """Run fresh starts until this stage's share of the budget is used."""
        options, runner, budget = self._options, self._runner, self._budget
        later = len(self._schedule) - 1
        share = 1 - (1 - _FIRST_STAGE_SHARE) * (later - self._stage) / max(later, 1)
        quota = math.inf if options.starts is None else math.ceil(share * options.starts - 1e-9)
        unbudgeted = options.starts is None and options.time_limit is None
        least = self._drawn + (1 if self._planner.is_tired() else _FRESH_STARTS_PER_STAGE)
        # Without a clock, each task is planned from a fixed number of runs before it, whatever
        # the number of workers. That number grows, so that long runs can fill many cores.
        repeatable = options.time_limit is None

        def has_time() -> bool:
            if options.time_limit is None:
                return True
            steps = self._findings.steps[-20:]
            closing_solves = 3 * sum(step.seconds for step in steps) / max(len(steps), 1)
            reserve = min(closing_solves, 0.05 * options.time_limit)
            return budget.remaining > (1 - share) * options.time_limit + reserve

        while True:
            ahead = min(max(4, self._drawn // 8), 256) if repeatable else runner.capacity
            while len(runner.pending) < ahead and self._drawn < quota and has_time():
                self._check_budget()
                self._drawn += 1
                self._submit(*self._planner.next(self._pool), self._planner.max_iter)
            if not runner.pending:
                return
            self._absorb(in_order=repeatable)
            absorbed = self._drawn - len(runner.pending)
            if unbudgeted and absorbed >= least and self._planner.has_seen_enough():
                self._drawn = absorbed
                runner.discard()
                return

    def _settle(self, descended: list[Candidate]) -> None:
        """Descend the stage's true φ from the points that could be its minimiser."""
        pool, stage = self._pool, self._stage
        for point in (pool.best, pool.leader(stage)):
            if point is not None and not any(self._same(point, other) for other in descended):
                descended += self._descend("best", point)
        leader = pool.leader(stage)
        if leader is None or self._drawn <= len(self._given):
            return
        # At a small q, φ can be least far outside the feasible set, where no finish ends.
        points = self._starts.batch("bounds")
        f, rows = self._program.evaluate(points)
        tolerance = self._options.tolerance
        phi = self._program.phi(f, rows, self._schedule[stage], tolerance)
        phi[self._program.hard_violation(rows) > tolerance] = np.inf
        if phi.min() < pool.phi(leader, stage):
            self._descend("screen", Candidate.at(self._program, points[phi.argmin()]))

    def _descend(self, origin: str, point: Candidate) -> list[Candidate]:
        """Minimise the stage's φ from a point. Returns the points that need no second descent."""
        invisible = self._schedule[self._stage].band.width < _INVISIBLE_WIDTH
        if invisible and point.converged and self._program.size > HEAVY:
            return [point]  # a costly solve that would move it by less than a rounding error
        plan = self._planner.plan_for("stage", origin)
        self._submit(plan, point.x, max(self._planner.max_iter, 150))
        end = self._absorb(in_order=True)
        return [point] if end is None else [point, end]

    @staticmethod
    def _same(point: Candidate, other: Candidate) -> bool:
        return point is other or bool(np.allclose(point.x, other.x, rtol=1e-6, atol=1e-7))

    def _submit(self, plan: Plan, x0: Array, max_iter: int, call: PlainCall | None = None) -> None:
        self._runner.submit(
            Task(
                plan,
                x0,
                seed=int(self._rng.integers(2**63)),
                smoothing=self._schedule[self._stage],
                finish=self._planner.finish,
                max_iter=max_iter,
                known=None if plan.move == "stage" else self._planner.known(self._pool),
                call=call,
                is_only_start=self._options.starts == 1 and self._program.size <= HEAVY,
            )
        )

    def _absorb(self, in_order: bool) -> Candidate | None:
        """Take one report into the pool, the planner and the record."""
        collected = self._runner.collect(in_order)
        if collected is None:
            raise _Stop(self._budget_reason())
        task, report = collected
        end = report.end
        if end is not None and report.status == "known":
            end = self._pool.count_hit(end)
        elif end is not None and report.status != "unbounded":
            self._pool.add(end, self._stage, is_hit=task.plan.move != "stage")
        if task.plan.move != "stage":
            self._planner.learn(task.plan, report, end)
        step = self._step(task, report, end)
        self._findings.steps.append(step)
        if report.status == "unbounded":
            raise _Stop("unbounded")
        if self._observer is not None and (reason := self._observer(step, self._improvement())):
            raise _Stop(reason)
        self._check_budget()
        return end

    def _improvement(self) -> Candidate | None:
        best, last = self._pool.best, self._announced
        if best is None or (
            last is not None and self._program.value_gap(best.f, last) > -_PROGRESS
        ):
            return None
        self._announced = best.f
        return best

    def _step(self, task: Task, report: Report, end: Candidate | None) -> Step:
        defined = end is not None and math.isfinite(end.violation)
        return Step(
            self._stage + 1,
            task.plan.move,
            task.plan.origin,
            tuple(report.forms),
            report.status,
            end.f if end is not None and defined else None,
            end.violation if end is not None and defined else None,
            report.iterations,
            report.seconds,
            self._budget.elapsed,
            report.error,
            (task.x0, end.x) if end is not None and len(end.x) == 2 else None,
        )

    def _check_budget(self) -> None:
        if self._budget.spent:
            raise _Stop(self._budget_reason())

    def _budget_reason(self) -> str:
        return "interrupted" if self._budget.interrupted else "time_limit"

    def _close_stage(self) -> None:
        leader, stages = self._pool.leader(self._stage), self._findings.stages
        if leader is not None and len(stages) == self._stage and self._planner.uses_stages:
            phi = self._pool.phi(leader, self._stage)
            stages.append(StageEnd(self._schedule[self._stage], leader, phi))

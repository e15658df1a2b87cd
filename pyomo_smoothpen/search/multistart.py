"""What any multistart needs: tasks go out to the workers, and their reports into the state."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from ..budget import Budget
from ..errors import Defects
from ..model.hints import Hints
from ..model.special_sets import SpecialSet
from ..options import Options
from ..penalty.smoothing import Smoothing
from ..program import Array, Candidate, Multipliers, Program
from ..program.black_boxes.outputs import keep_slopes
from ..program.candidate import PROGRESS
from ..program.recall import Recall
from ..solvers.ipopt.engine import Engine
from .local import Plan, Report, Task, Workspace
from .local.plan import KNOWN_OPTIMA, IntegerReport, KnownOptimum
from .pool import Pool
from .sizes import effort_per_iteration
from .starts.sampling import Sampling, completed
from .state import State, Step
from .stopping import Stop, Stopping
from .workers import open_runner
from .workers.children import Children
from .workers.cores import IdleCores
from .workers.runners import Runner, Worker

_LEAST_LOOKAHEAD = 4  # without a clock, at least this many tasks are planned ahead of their reports
_STARTS_PER_LOOKAHEAD = 8  # so many starts add a task to the lookahead, to fill many cores
_HOPELESS_CALLS = 500  # a black box that has raised at all of so many calls ends the search
_MOST_LOOKAHEAD = 256  # the most tasks that are planned ahead
_MOST_SENT_VARIABLES = 10_000  # with more, sending the known optima with each task costs too much

# Sees the search after each run, and the incumbent if that is new. A reason ends the search.
Observer = Callable[["Multistart", Candidate | None], str | None]
# Sees each start's task, its report, and the point that it counts as having reached.
Learner = Callable[[Task, Report, Candidate | None], None]


class Saver(Protocol):
    def state(self, brief: "Brief") -> State:
        """The one to go on from."""

    def save_if_due(self, state: State) -> None: ...

    def close(self, state: State) -> None:
        """Save now, and never again."""


@dataclass(frozen=True)
class WarmStart:
    """A good point of the same model at other values of its inputs."""

    x: Array
    origin: str
    multipliers: Multipliers | None = None


@dataclass(frozen=True)
class Brief:
    """What a search is given."""

    program: Program
    engine: Engine
    options: Options
    hints: Hints
    budget: Budget
    defects: Defects
    target: float = -math.inf  # the f to stop at
    sets: Sequence[SpecialSet] = ()
    children: Children | None = None
    may_take_cores: bool = False  # whether it may start workers that the options do not ask for
    warm_starts: Sequence[WarmStart] = ()


class Multistart:
    def __init__(
        self,
        brief: Brief,
        state: State,
        observer: Observer | None = None,
        saver: Saver | None = None,
        on_move: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`on_move` is told the name of each move that the search waits for."""
        self._on_move = on_move
        self.brief, self.state, self._observer, self._saver = brief, state, observer, saver
        program, options, budget = brief.program, brief.options, brief.budget
        self.schedule = options.schedule(program.penalised_sides)
        for smoothing in self.schedule:
            smoothing(0.0)  # refuses a band that overflows, before any work is done
        self.pool = Pool(program, options.tolerance, self.schedule, state.pool)
        self.sampling = Sampling(
            program.relaxation,
            brief.hints,
            lambda: self.smoothing,
            state.rng,
            state.sampling,
        )
        self.stopping = Stopping(program, options, budget, state, self.pool, brief.target)
        self.users_points = [
            completed(program, x) for x in (brief.hints.start, *brief.hints.points)
        ]
        # Without a clock, each task is planned from a fixed number of runs before it, whatever
        # the number of workers.
        self._is_repeatable = options.time_limit is None
        self._recall = Recall(program) if program.sites else None
        self.worker = Worker(program, brief.engine)
        self.effort_per_iteration = effort_per_iteration(program)
        self._runner: Runner
        self._learn: Learner | None = None

    @cached_property
    def workspace(self) -> Workspace:
        """Of the program that most tasks work on. Tasks in this process share what it builds."""
        workspace = self.worker.workspace
        return workspace if self.brief.options.search == "paper" else workspace.presolved

    def has_users_integers(self, x: Array) -> bool:
        """Whether x is a point of the user's, in which every integer variable has a value."""
        hints, is_integer = self.brief.hints, self.brief.program.is_integer
        pairs = zip((hints.start, *hints.points), self.users_points, strict=True)
        return any(own is x and not np.isnan(given[is_integer]).any() for given, own in pairs)

    def run(self, algorithm: Callable[[], None], learn: Learner | None = None) -> str:
        """Let the algorithm submit tasks until it returns or is stopped. Returns the reason."""
        self._learn = learn
        return self._conduct(partial(self._run, algorithm))

    def run_here(self, points: Iterable[Array], tasks: Iterable[Task]) -> str:
        """Keep these points, and make these runs in this process, whatever the workers."""

        def run() -> str:
            for x in points:
                self.pool.add(Candidate.at(self.brief.program, x), self.state.stage.index, False)
            for task in tasks:
                self.stopping.check()
                self.state.pending.append(task)
                self._absorb(task, self.worker.run(task, self.brief.budget))
            self.stopping.check()
            return "no_improvement"

        self._learn = None
        return self._conduct(run)

    def _conduct(self, run: Callable[[], str]) -> str:
        program, budget = self.brief.program, self.brief.budget
        with (
            budget.catching_interrupts(),
            program.ledger.watching(budget),
            np.errstate(all="ignore"),
        ):
            if not self.state.pool.leaders:  # so that even the shortest search has a point
                for x in self.users_points:
                    self.pool.add(Candidate.at(program, x, converged=len(x) == 0), 0)
            try:
                reason = run() if program.variables else "no_variables"
            except Stop as stop:
                reason = str(stop)
            except KeyboardInterrupt:  # which may have left the state half changed
                return "interrupted"
            self._keep_best_call()
            if (best := self.pool.incumbent) and best.converged and reason != "callback":
                keep_slopes(program.tape, best.x)
            self._save_finally()
        return reason

    def _run(self, algorithm: Callable[[], None]) -> str:
        brief, options = self.brief, self.brief.options
        self.stopping.check()
        cores = IdleCores(options, brief.program.is_linear) if brief.may_take_cores else None
        self._runner = open_runner(
            self.worker, brief.budget, options.workers, options.executor, brief.children, cores
        )
        with closing(self._runner):
            for task in self.state.pending:
                self._runner.submit(task)
            algorithm()
        return self.stopping.reason_after_last_stage()

    @property
    def smoothing(self) -> Smoothing:
        """That of the current stage."""
        return self.schedule[self.state.stage.index]

    def plan(self, x0: Array, max_iter: int, **choices: Any) -> Plan:
        """A plan in the current stage, with a seed of its own."""
        seed = int(self.state.rng.integers(2**63))
        return Plan(x0, seed, self.smoothing, max_iter, **choices)

    def known(self) -> tuple[KnownOptimum, ...]:
        count = KNOWN_OPTIMA if self.brief.program.variables <= _MOST_SENT_VARIABLES else 0
        return tuple(KnownOptimum(each.point.x, each.point.f) for each in self.pool.optima[:count])

    def submit(self, *tasks: Task) -> None:
        for task in tasks:
            self.state.pending.append(task)
            self._runner.submit(task)

    @property
    def can_wait(self) -> bool:
        """Whether waiting for a report leaves no worker idle against a clock."""
        return self._is_repeatable or self._runner.workers == 1

    def attend(self, name: str) -> None:
        """While something of this name has the time: save, show progress, and stop if due."""
        with self._waiting(name):
            self._observe(None)
        self.stopping.check()

    def run_tasks(self, next_task: Callable[[], Task | None] = lambda: None) -> None:
        """Until there is no next one, and all that are pending have reported."""
        state, budget = self.state, self.brief.budget

        def planned() -> Task | None:
            if (task := None if budget.spent else next_task()) is not None:
                state.pending.append(task)
            return task

        runs = self._runner.dispatch(planned, self._lookahead, self._is_repeatable, self._waiting)
        for task, report in runs:
            self._absorb(task, report)
            # At the time limit, other workers may still hand in where they stand.
            is_late = budget.remaining <= 0 and not budget.interrupted
            (self.stopping.check_goals if is_late else self.stopping.check)()
        if state.pending or budget.spent:
            raise self.stopping.out_of_budget()

    def drop_pending(self) -> None:
        self.state.starts -= len(self.state.pending)
        self.state.pending.clear()
        self._runner.discard()

    def _lookahead(self) -> int:
        if not self._is_repeatable:
            return self._runner.lookahead
        grown = self.state.starts // _STARTS_PER_LOOKAHEAD
        return min(max(_LEAST_LOOKAHEAD, grown), _MOST_LOOKAHEAD)

    def _absorb(self, task: Task, report: Report) -> None:
        """Take one report into the state."""
        state, pool = self.state, self.pool
        if self.brief.budget.interrupted and self._is_repeatable:
            self._save_finally()  # with this task pending, since it may have been cut short
        state.pending.remove(task)
        end, is_start = report.point, task.move.is_start
        if end is not None and report.status == "known":
            end = pool.count_hit(end)
        elif end is not None and report.status != "unbounded":
            pool.add(end, state.stage.index, is_hit=is_start)
        for other in filter(None, (report.nearby, *(report.integer or IntegerReport()).others)):
            pool.add(other, state.stage.index, is_hit=False)
        if is_start and self._learn is not None:
            self._learn(task, report, end)
        if not is_start and end is not None:
            state.stage.descended.append(end)
        state.steps.append(self._step(task, report, report.nearby or end))
        if report.status != "unbounded":
            self._announce()
        with self._at_rest():  # a filter may make an error of the warning
            self.brief.defects.note(report.defect)
            if pool.incumbent is None:
                self.brief.program.ledger.raise_failure(_HOPELESS_CALLS)

    @contextmanager
    def _waiting(self, name: str | None = None) -> Iterator[None]:
        self._keep_best_call()
        with self._at_rest():
            if self._saver is not None:
                self._saver.save_if_due(self._stamped())
            self._on_move(name or self.state.pending[0].move.label)
            yield

    def _keep_best_call(self) -> None:
        """Of those that setting up and planning have made. A run reports its own."""
        if self._recall is not None:
            best, tolerance = self.pool.incumbent, self.brief.options.tolerance
            x, f = (self.users_points[0], math.inf) if best is None else (best.x, best.f)
            if found := self._recall.best(x, f, tolerance):
                self.pool.add(found, self.state.stage.index, is_hit=False)

    def _announce(self) -> None:
        best, last = self.pool.incumbent, self.state.announced
        if best is not None and last is not None:
            best = best if self.brief.program.value_gap(best.f, last) <= -PROGRESS else None
        if best is not None:
            self.state.announced = best.f
        with self._at_rest():
            self._observe(best)

    def _observe(self, better: Candidate | None) -> None:
        if self._observer is not None and (reason := self._observer(self, better)):
            raise Stop(reason)

    def _step(self, task: Task, report: Report, end: Candidate | None) -> Step:
        defined = end if end is not None and math.isfinite(end.violation) else None
        x0 = task.plan.x0
        return Step(
            self.state.stage.index + 1,
            task.move.label,
            task.origin,
            task.move.is_start,
            tuple(report.tally.forms),
            report.status,
            end is not None and end.infeasibility <= self.brief.options.tolerance,
            None if defined is None else defined.f,
            None if defined is None else defined.violation,
            report.tally.iterations,
            report.seconds,
            self.brief.budget.elapsed,
            report.error,
            (float(x0[0]), float(x0[1])) if end is not None and len(x0) == 2 else None,
        )

    @contextmanager
    def _at_rest(self) -> Iterator[None]:
        """The state is whole in this block, and is saved if anything ends the search there."""
        try:
            yield
        except BaseException:
            self._save_finally()
            raise

    def _save_finally(self) -> None:
        if self._saver is not None:
            self._saver.close(self._stamped())

    def _stamped(self) -> State:
        self.state.seconds = self.brief.budget.elapsed
        self.state.calls = self.brief.program.ledger.calls
        return self.state

"""The worker, which runs the tasks of a search or a repair, and the runners that feed it."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...budget import POLL_SECONDS, REPORTING_SECONDS, Budget
from ...errors import defect_of, warn
from ...files import TemporaryFolder
from ...program import Program
from ...program.reductions.defined_costs import without_large_defined_costs
from ...program.tape.operations import CALLING
from ...solvers.ipopt.engine import Engine
from ..local import Report, Tally, Workspace

_TASKS_PER_WORKER = 2  # a spare task hides the round trip
_QUICK_SECONDS = 0.02  # beside a shorter run, that counts


class Unsent(NamedTuple):
    """The far side's reply if it cannot load the worker."""

    reason: str


class Runnable(Protocol):
    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report: ...


class Granted(NamedTuple):
    """A task with its part of `max_calls`, for a worker that cannot see the search's count."""

    task: Runnable
    calls: int

    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report:
        with CALLING:  # an executor's threads share the budget
            budget.calls_left = self.calls + (
                budget.calls_left if budget.calls_left < math.inf else 0
            )
        try:
            return self.task.run(workspace, budget, tally)
        finally:
            with CALLING:
                budget.calls_left = max(budget.calls_left - self.calls, 0)


class Worker:
    """It is pickled once for each process, without what it has built. Threads may share it."""

    def __init__(self, program: Program, engine: Engine) -> None:
        reductions = [without_large_defined_costs] if program.integers else []
        self._given, self.workspace = (program, engine), Workspace(program, engine, *reductions)
        self.ledger = program.ledger

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._given

    def payload(self, budget: Budget) -> bytes:
        """What another process needs to take its place."""
        from .sending import dumps  # it loads cloudpickle

        return dumps((self, budget.deadline))

    def run(self, task: Runnable, budget: Budget) -> Report:
        began, tally = time.perf_counter(), Tally(self.workspace.effort_per_iteration)
        try:
            with np.errstate(all="ignore"):
                report = task.run(self.workspace, budget, tally)
        except Exception as error:  # one failed task never ends a job
            report = Report(error=f"{type(error).__name__}: {error}", defect=defect_of(error))
        return replace(report, tally=tally, seconds=time.perf_counter() - began)

    def run_copy(self, task: Runnable, budget: Budget) -> Report:
        """The same in a copy, whose ledger the search cannot see."""
        self.ledger.budget = budget
        report = self.run(task, budget)
        return replace(report, statement=self.ledger.statement()) if self.ledger.sites else report

    def stay_here(self, reason: str) -> None:
        """For the rest of the job."""
        self.ledger.is_unsendable = True
        warn(
            f"The model cannot be sent to the workers ({reason}), so the search runs in this "
            "process alone. Put its Python functions in a module that they can import, and let "
            "those open their files and connections only when they are called."
        )


class Runner:
    """Runs each task when its report is asked for."""

    workers = 1

    def __init__(self, worker: Worker, budget: Budget) -> None:
        self._worker, self._budget = worker, budget
        self.pending: list[Any] = []
        self._last_seconds = math.inf  # of a run

    @property
    def capacity(self) -> int:
        """How many tasks keep it busy."""
        return _TASKS_PER_WORKER * self.workers if self.workers > 1 else 1

    @property
    def lookahead(self) -> int:
        """How many to plan against a clock. A spare one must do without the reports before it."""
        return self.capacity if self._last_seconds < _QUICK_SECONDS else self.workers

    def submit(self, task: Runnable) -> None:
        self.pending.append(task)

    def dispatch(
        self,
        next_task: Callable[[], Runnable | None],
        lookahead: Callable[[], int],
        in_order: bool = True,
        waiting: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> Iterator[tuple[Any, Report]]:
        """Keep that many tasks pending, and yield each with its report, until tasks or time end."""
        while True:
            while len(self.pending) < lookahead() and (task := next_task()) is not None:
                self.submit(task)
            if not self.pending:
                return
            with waiting():
                collected = self.collect(in_order)
            if collected is None:
                return
            self._last_seconds = collected[1].seconds
            yield collected

    def collect(self, in_order: bool) -> tuple[Any, Report] | None:
        """The oldest task's report, or any if order does not matter. None if time ran out."""
        task = self.pending.pop(0)
        return None if self._budget.spent else (task, self._worker.run(task, self._budget))

    def discard(self) -> None:
        self.pending.clear()

    def close(self) -> None:
        self.discard()


class FutureRunner(Runner):
    """Runs tasks elsewhere, several at a time. `payload` is the worker with its deadline."""

    def __init__(self, worker: Worker, budget: Budget, workers: int, payload: bytes) -> None:
        super().__init__(worker, budget)
        self.workers = workers
        self._payload, self._ledger = payload, worker.ledger
        self._folder = TemporaryFolder("A search with workers, or of a very large model,")
        self._futures: list[Future[Any]] = []  # of the first pending tasks; the rest wait here
        self._sent: list[Runnable] = []  # what each of those runs

    def submit(self, task: Runnable) -> None:
        self.pending.append(task)
        self._start_waiting_tasks()

    def collect(self, in_order: bool) -> tuple[Any, Report] | None:
        self._start_waiting_tasks()
        while not self._budget.is_overdue(REPORTING_SECONDS):
            if self._ledger.is_unsendable or not self._futures:
                return super().collect(in_order)
            running = [future for future in self._futures if not future.done()]
            watched = self._futures[:1] if in_order else self._futures
            index = next((i for i, future in enumerate(watched) if future.done()), None)
            if index is None:
                wait(running, timeout=POLL_SECONDS, return_when=FIRST_COMPLETED)
            elif (report := self._report(self._futures[index])) is None:
                self._futures[index] = self._start(self._sent[index], again=True)
            elif isinstance(report, Unsent):
                self._abandon_all()
                self._worker.stay_here(report.reason)
            else:
                del self._futures[index]
                self._settle(self._sent.pop(index), report)
                return self.pending.pop(index), report
            self._start_waiting_tasks()
        return None

    def discard(self) -> None:
        self._abandon_all()
        super().discard()

    def _abandon_all(self) -> None:
        for future in self._futures:
            self._abandon(future)
        self._futures.clear()
        self._sent.clear()

    def _start_waiting_tasks(self) -> None:
        """Hand over only what keeps the workers busy, since not all of it can be taken back."""
        if self._ledger.is_unsendable or self._budget.remaining <= 0:
            return
        room = self.capacity - sum(not future.done() for future in self._futures)
        for task in self.pending[len(self._futures) :][: max(room, 0)]:
            self._sent.append(self._with_calls(task))
            self._futures.append(self._start(self._sent[-1], again=False))

    def _with_calls(self, task: Runnable) -> Runnable:
        """They count as made, until its report says otherwise."""
        if math.isinf(self._budget.calls_left):
            return task
        granted = Granted(task, int(self._budget.calls_left // (self.capacity + 1)))
        self._budget.calls_left -= granted.calls
        return granted

    def _settle(self, sent: Runnable, report: Report) -> None:
        if report.statement is not None:
            self._ledger.absorb(report.statement)
            if isinstance(sent, Granted):
                self._budget.calls_left += sent.calls - report.statement.calls

    def _abandon(self, future: Future[Any]) -> None:
        future.cancel()

    def close(self) -> None:
        super().close()
        self._folder.close()

    def _start(self, task: Runnable, again: bool) -> Future[Any]:
        raise NotImplementedError

    def _report(self, future: Future[Any]) -> Any:
        if future.cancelled():
            return Report(error="The executor cancelled this start.")
        error = future.exception()
        return future.result() if error is None else Report(error=f"Worker lost: {error!r}")

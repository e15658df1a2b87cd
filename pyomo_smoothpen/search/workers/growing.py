"""A search that lasts long enough takes the idle cores."""

import sys
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from ...budget import Budget
from ...errors import SmoothPenError
from ..local import Report, Tally, Workspace
from ..sizes import EFFORT_PER_SECOND, FIRST_ITERATIONS
from .children import Children
from .cores import IdleCores
from .processes import ProcessRunner
from .runners import Runnable, Runner, Worker

_SHORT_SECONDS = 0.2  # a search that is over sooner starts no process


class _Greeting:
    """It shows that a child works."""

    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report:
        return Report()


class GrowingRunner(Runner):
    """It runs the tasks here until a worker is ready, and for good if that one fails."""

    def __init__(self, worker: Worker, budget: Budget, cores: IdleCores) -> None:
        super().__init__(worker, budget)
        self._current = Runner(worker, budget)
        self.pending = self._current.pending
        self._cores: IdleCores | None = cores  # until they have been taken
        self._next: ProcessRunner | None = None
        self._greetings: list[Future[Any]] = []

    def submit(self, task: Runnable) -> None:
        if self._cores is not None and self._is_due(self._cores):
            self._start_workers(self._cores)
        if (new := self._next) and (new.has_forked or any(each.done() for each in self._greetings)):
            self._change_over(new)
        self._current.submit(task)

    def collect(self, in_order: bool) -> tuple[Any, Report] | None:
        return self._current.collect(in_order)

    def discard(self) -> None:
        self._current.discard()

    def close(self) -> None:
        for runner in filter(None, (self._next, self._current)):
            runner.close()

    def _is_due(self, cores: IdleCores) -> bool:
        """No worker can be started during a run here, so the next one counts too."""
        effort = FIRST_ITERATIONS * self._worker.workspace.effort_per_iteration
        seconds = self._budget.elapsed + (0 if cores.may_end_soon else effort / EFFORT_PER_SECOND)
        return seconds > _SHORT_SECONDS

    def _start_workers(self, cores: IdleCores) -> None:
        worker, budget, children, self._cores = self._worker, self._budget, Children(), None
        if (count := cores.count(budget.remaining)) == 1:
            return
        ours = tuple(f"{__name__.partition('.')[0]}.{part}" for part in ("search", "solvers"))
        # What the search has needed so far, its workers will need too.
        children.modules = [name for name in [*sys.modules] if name.startswith(ours)]
        with suppress(OSError, SmoothPenError):  # no process or temporary folder is to be had
            self._next = new = ProcessRunner(
                worker, budget, count, worker.payload(budget), children
            )
            if not new.has_forked:  # this process still uses a core
                self._greetings = new.greet(_Greeting(), count - 1)

    def _change_over(self, new: ProcessRunner) -> None:
        self._next, done = None, [each for each in self._greetings if each.done()]
        replies = [each.exception() or each.result() for each in done]
        if not all(isinstance(each, Report) and each.error is None for each in replies):
            return new.close()
        waiting = [*self.pending]
        self._current, self.pending, self.workers = new, new.pending, new.workers
        if not new.has_forked:  # so that no task waits for the last child's imports
            with suppress(OSError):
                new.greet(_Greeting(), new.workers)
        for task in waiting:
            new.submit(task)

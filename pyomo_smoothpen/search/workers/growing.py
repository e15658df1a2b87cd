"""A search that has lasted long enough takes the idle cores."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

from ...budget import Budget
from ...errors import SmoothPenError
from ..local import Report, Tally, Workspace
from .children import Children
from .cores import copies_in_memory
from .processes import ProcessRunner
from .runners import Runnable, Runner, Worker

_STARTING_SECONDS = 1.0  # about what workers take to start; the search goes on alone for as long
_REPAYING = 3  # they are started only if this many times as long is left


class _Greeting(NamedTuple):
    """It shows that a child works, and has it load what the search has needed so far."""

    modules: list[str]

    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report:
        for name in self.modules:
            import_module(name)
        return Report()


class GrowingRunner(Runner):
    """It keeps to the first runner until all workers are ready, and for good if any fails."""

    def __init__(
        self, first: Runner, worker: Worker, budget: Budget, cores: Callable[[], int]
    ) -> None:
        super().__init__(worker, budget)
        self._current, self.pending, self._cores = first, first.pending, cores
        self._due = time.monotonic() + _STARTING_SECONDS
        self._next: ProcessRunner | None = None
        self._greetings: list[Future[Any]] = []

    def submit(self, task: Runnable) -> None:
        self._current.submit(task)

    def collect(self, in_order: bool) -> tuple[Any, Report] | None:
        collected = self._current.collect(in_order)
        if self._next is None and time.monotonic() > self._due:
            self._due = float("inf")
            self._start()
        elif self._next is not None and all(each.done() for each in self._greetings):
            self._change_over(self._next)
        return collected

    def discard(self) -> None:
        self._current.discard()

    def close(self) -> None:
        for runner in filter(None, (self._next, self._current)):
            runner.close()

    def _start(self) -> None:
        budget = self._budget
        if budget.spent or budget.remaining < _REPAYING * _STARTING_SECONDS:
            return
        if (cores := self._cores()) < 2 or (count := min(cores, copies_in_memory())) < 2:
            return
        ours = f"{__name__.partition('.')[0]}."
        modules = [
            name for name in [*sys.modules] if name.startswith((f"{ours}search", f"{ours}solvers"))
        ]
        children = Children()
        with suppress(OSError, SmoothPenError):  # no process or temporary folder is to be had
            self._next = ProcessRunner(
                self._worker, budget, count, self._worker.payload(budget), children
            )
            self._greetings = self._next.greet(_Greeting(modules), count)
            return
        children.close()

    def _change_over(self, new: ProcessRunner) -> None:
        self._next, replies = None, [each.exception() or each.result() for each in self._greetings]
        if not all(isinstance(each, Report) and each.error is None for each in replies):
            return new.close()
        waiting = [*self.pending]
        self._current.close()
        self._current, self.pending, self.capacity = new, new.pending, new.capacity
        for task in waiting:
            new.submit(task)

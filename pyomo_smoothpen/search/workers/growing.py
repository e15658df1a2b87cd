"""A search that has lasted long enough takes the idle cores."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any

from ...budget import Budget
from ...errors import SmoothPenError
from ..local import Report, Tally, Workspace
from .children import Children
from .cores import copies_in_memory
from .processes import ProcessRunner
from .runners import Runnable, Runner, Worker

_SHORT_SECONDS = 0.2  # a search that is over sooner starts no process
_REPAYING_SECONDS = 3.0  # nor does one that has less left
_GREETING_SECONDS = 0.02  # a child that has started answers within this


class _Greeting:
    """It shows that a child works."""

    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report:
        return Report()


class GrowingRunner(Runner):
    """It keeps to the first runner until a worker is ready, and for good if that one fails."""

    def __init__(
        self, first: Runner, worker: Worker, budget: Budget, cores: Callable[[], int]
    ) -> None:
        super().__init__(worker, budget)
        self._current, self.pending, self._cores = first, first.pending, cores
        self._children, self._count = Children(), 0
        self._next: ProcessRunner | None = None
        self._greetings: list[Future[Any]] = []
        # The first runner may be in a long task when the time comes.
        self._timer = threading.Timer(_SHORT_SECONDS, self._start_children)
        self._timer.start()

    def submit(self, task: Runnable) -> None:
        self._current.submit(task)

    def collect(self, in_order: bool) -> tuple[Any, Report] | None:
        collected = self._current.collect(in_order)
        if self._count and not self._budget.spent:
            self._greet()
        if self._next is not None and any(each.done() for each in self._greetings):
            self._change_over(self._next)
        return collected

    def discard(self) -> None:
        self._current.discard()

    def close(self) -> None:
        self._timer.cancel()
        self._timer.join()
        for runner in filter(None, (self._next, self._current)):
            runner.close()
        self._children.close()

    def _start_children(self) -> None:
        """All but one, since this process still uses a core."""
        if self._budget.remaining < _REPAYING_SECONDS or (cores := self._cores()) < 2:
            return
        if (count := min(cores, copies_in_memory())) > 1:
            ours = tuple(f"{__name__.partition('.')[0]}.{part}" for part in ("search", "solvers"))
            # What the search has needed so far, its workers will need too.
            self._children.modules = [name for name in [*sys.modules] if name.startswith(ours)]
            with suppress(OSError):  # no process is to be had
                self._children.start(count - 1)
                self._count = count

    def _greet(self) -> None:
        (count, self._count), worker, budget = (self._count, 0), self._worker, self._budget
        with suppress(OSError, SmoothPenError):  # no process or temporary folder is to be had
            payload = worker.payload(budget)
            self._next = ProcessRunner(worker, budget, count, payload, self._children)
            self._greetings = self._next.greet(_Greeting(), count)
            wait(self._greetings, _GREETING_SECONDS, FIRST_COMPLETED)
            return
        self._children.close()

    def _change_over(self, new: ProcessRunner) -> None:
        self._next, done = None, [each for each in self._greetings if each.done()]
        replies = [each.exception() or each.result() for each in done]
        if not all(isinstance(each, Report) and each.error is None for each in replies):
            return new.close()
        waiting = [*self.pending]
        self._current.close()
        self._current, self.pending, self.capacity = new, new.pending, new.capacity
        for task in waiting:
            new.submit(task)

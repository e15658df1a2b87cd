"""Tasks in child processes of our own."""

import pickle
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from ...budget import Budget
from ...program import Candidate
from ..local import Report
from .child import Child
from .children import Children
from .runners import FutureRunner, Runnable, Worker


class ProcessRunner(FutureRunner):
    """One child process for each of a pool's threads.

    A ready-made process pool would not do: there, one killed worker breaks them all, and a
    resource tracker outlives the call.
    """

    def __init__(
        self, worker: Worker, budget: Budget, workers: int, payload: bytes, children: Children
    ) -> None:
        super().__init__(worker, budget, workers, payload)
        self._threads, self._children = ThreadPoolExecutor(workers), children
        self._briefed: set[object] = set()
        self._standing: dict[int, Report] = {}  # the best that each running task has handed over
        self.has_forked = children.fork(workers, worker, budget.deadline, str(self._folder.path))

    def collect(self, in_order: bool) -> tuple[Any, Report] | None:
        """A task that will have to be killed reports where it stood."""
        if (collected := super().collect(in_order)) is not None:
            return collected
        for index, task in enumerate(self._sent):
            if (report := self._standing.pop(id(task), None)) is not None:
                del self._futures[index], self._sent[index]
                return self.pending.pop(index), report
        return None

    def greet(self, task: Runnable, workers: int) -> list[Future[Any]]:
        """So many children start, and get this task, apart from the pending ones."""
        self._children.start(workers)
        return [self._start(task, again=False) for _ in range(workers)]

    def close(self) -> None:
        self.discard()
        self._children.kill()
        self._threads.shutdown(cancel_futures=True)
        self._children.close()
        super().close()

    def _start(self, task: Any, again: bool) -> Future[Any]:
        return self._threads.submit(self._exchange, task)

    def _exchange(self, task: Any) -> Any:
        if (child := self._children.lend()) is None:
            return Report(error="The run has ended.")
        assert child.stdin and child.stdout
        began = time.perf_counter()
        try:
            if isinstance(child, Child) and child not in self._briefed:
                pickle.dump((str(self._folder.path), self._payload), child.stdin)
                self._briefed.add(child)
            pickle.dump(task, child.stdin)
            child.stdin.flush()
            while isinstance(report := pickle.load(child.stdout), Candidate):
                self._note(task, report, time.perf_counter() - began)
        except (OSError, EOFError, pickle.UnpicklingError):
            child.end()
            error, stood = f"Worker lost: it ended with status {child.wait()}.", Report()
            return replace(self._standing.pop(id(task), stood), status="failed", error=error)
        self._standing.pop(id(task), None)
        self._children.take_back(child)
        return report

    def _note(self, task: Any, point: Candidate, seconds: float) -> None:
        tolerance, last = self._worker.workspace.engine.tolerance, self._standing.get(id(task))
        points = [point, last.point] if last and last.point else [point]
        best = min(points, key=lambda each: (max(each.infeasibility, tolerance), each.f))
        self._standing[id(task)] = Report(best, "stopped", seconds=seconds)

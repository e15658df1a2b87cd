"""Tasks in child processes of our own."""

import pickle
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ...budget import Budget
from ..local import Report
from .child import Child
from .children import Children
from .runners import FutureRunner, Worker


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
        self._briefed: set[Child] = set()
        children.start(workers)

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
        try:
            if child not in self._briefed:
                pickle.dump((str(self._folder.path), self._payload), child.stdin)
                self._briefed.add(child)
            pickle.dump(task, child.stdin)
            child.stdin.flush()
            report = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            child.end()
            return Report(error=f"Worker lost: it ended with status {child.wait()}.")
        self._children.take_back(child)
        return report

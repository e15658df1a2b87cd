"""Tasks on the user's concurrent.futures.Executor."""

import os
import uuid
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from pathlib import Path
from typing import Any

from ...budget import REPORTING_SECONDS, Budget
from ...errors import OptionError, warn
from . import far_side
from .runners import FutureRunner, Worker


class ExecutorRunner(FutureRunner):
    """Tasks carry the name of a file that holds the worker, which each process reads once.

    A process on another machine cannot see the file. It says so, and is sent the bytes.
    """

    def __init__(
        self, worker: Worker, budget: Budget, workers: int, payload: bytes, executor: Executor
    ) -> None:
        super().__init__(worker, budget, workers, payload)
        self._executor = executor
        self._parcel = str(self._folder.path / uuid.uuid4().hex)
        Path(self._parcel).write_bytes(self._payload)
        self._client = getattr(executor, "_client", None)  # Dask's
        self._abandoned: list[Future[Any]] = []
        self._has_worked = False

    def close(self) -> None:
        super().close()  # this removes the parcel, which tells running tasks to stop
        if self._is_running():
            wait([future for future in self._abandoned if not future.done()], REPORTING_SECONDS)
        far_side.forget(self._parcel)

    def _abandon(self, future: Future[Any]) -> None:
        # Dask lets a running task be cancelled, and then logs a traceback when it ends.
        if self._client is not None or not future.cancel():
            self._abandoned = [f for f in (*self._abandoned, future) if not f.done()]

    def _is_running(self) -> bool:
        return self._client is None or self._client.status == "running"

    def _start_waiting_tasks(self) -> None:
        if self._is_running():
            super()._start_waiting_tasks()
        else:  # the futures of a closed client never end
            self._give_up("its client is closed")

    def _start(self, task: Any, again: bool) -> Future[Any]:
        payload = self._payload if again else None
        future: Future[Any] = Future()
        try:
            future = self._executor.submit(far_side.run_shared, self._parcel, task, payload)
        except BrokenExecutor:  # a process pool does not survive a killed worker: go on here
            future.set_result(self._worker.run(task, self._budget))
        except Exception as error:
            if self._is_running() and not isinstance(error, RuntimeError):
                raise
            self._give_up(str(error))
            future.cancel()
        self._has_worked = True
        return future

    def _give_up(self, reason: str) -> None:
        if not self._has_worked:
            raise OptionError(f"executor takes no work ({reason}). Pass a running one.") from None
        if not self._budget.interrupted:
            self._budget.interrupted = True
            warn(f"executor takes no more work ({reason}), so the search ends here.")


def workers_of(executor: Any) -> int:
    # Executors have no public size. These are the standard library's, and Dask's.
    if hasattr(executor, "_client"):
        client = executor._client
        return max(1, sum(client.nthreads().values())) if client.status == "running" else 1
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1

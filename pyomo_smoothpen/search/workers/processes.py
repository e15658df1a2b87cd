"""Tasks in child processes of our own."""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ...budget import Budget
from ..local import Report
from . import far_side, process_group
from .runners import FutureRunner, Worker

_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    "VECLIB_MAXIMUM_THREADS",  # for Apple's Accelerate
)
_SERVE = f"from {far_side.__name__} import serve; serve()"


class ProcessRunner(FutureRunner):
    """One child process for each of a pool's threads.

    A ready-made process pool would not do: there, one killed worker breaks them all, and a
    resource tracker outlives the call.
    """

    def __init__(self, worker: Worker, budget: Budget, workers: int, payload: bytes) -> None:
        super().__init__(worker, budget, workers, payload)
        self._threads = ThreadPoolExecutor(workers)
        self._lock = threading.Lock()
        self._closed = False
        self._children: list[subprocess.Popen[bytes]] = []
        self._idle = [self._spawn() for _ in range(workers)]
        self._briefed: set[subprocess.Popen[bytes]] = set()

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self.discard()
        for child in self._children:
            process_group.kill(child)
        self._threads.shutdown(cancel_futures=True)
        for child in self._children:
            with suppress(OSError, ValueError):
                child.communicate()  # closes its pipes
        super().close()

    def _start(self, task: Any, again: bool) -> Future[Any]:
        return self._threads.submit(self._exchange, task)

    def _spawn(self) -> "subprocess.Popen[bytes]":
        environment = {
            **os.environ,
            **dict.fromkeys(_THREAD_VARIABLES, "1"),
            "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
            "TMPDIR": self._folder.name,
        }
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            **process_group.OF_ITS_OWN,
        )
        self._children.append(child)
        return child

    def _exchange(self, task: Any) -> Any:
        with self._lock:
            if self._closed:
                return Report(error="The run has ended.")
            child = self._idle.pop(0) if self._idle else self._spawn()
        assert child.stdin and child.stdout
        try:
            if child not in self._briefed:
                pickle.dump(self._payload, child.stdin)
                self._briefed.add(child)
            pickle.dump(task, child.stdin)
            child.stdin.flush()
            report = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process_group.kill(child)
            return Report(error=f"Worker lost: it ended with status {child.wait()}.")
        self._idle.append(child)
        return report

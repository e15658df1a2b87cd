"""Where tasks run: in this process, in processes of our own, or on the user's executor."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import uuid
import warnings
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..budget import Budget
from ..engines.protocol import EngineSpec, Subproblem
from ..errors import OptionError, SmoothPenWarning
from ..options import Options
from ..problem.program import Program
from . import worker
from .candidate import Candidate
from .mover import Mover
from .moves import Report

# Beyond this size one Ipopt iteration, or building its derivatives, can outlast a time limit.
HEAVY = 200_000
_GRACE_SECONDS = 0.4
_CLOSING_SECONDS = 0.5
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SERVE = "from pyomo_smoothpen.search.worker import serve; serve()"


class InlineRunner:
    """Runs each task when its report is asked for."""

    capacity = 1

    def __init__(self, program: Program, spec: EngineSpec, budget: Budget) -> None:
        self._mover, self._budget = Mover(program, spec), budget
        self.pending: list[Any] = []

    def submit(self, task: Any) -> None:
        self.pending.append(task)

    def collect(self, in_order: bool) -> tuple[Any, Report] | None:
        """The oldest task's report, or any if order does not matter. None if time ran out."""
        task = self.pending.pop(0)
        return None if self._budget.spent else (task, self._mover.run(task, self._budget))

    def solve(self, subproblem: Subproblem) -> Candidate | None:
        """The end of one solve, or None if it failed or time ran out."""
        self.submit(subproblem)
        collected = self.collect(in_order=True)
        return None if collected is None else collected[1].end

    def discard(self) -> None:
        self.pending.clear()

    def close(self) -> None:
        self.discard()


class _FutureRunner(InlineRunner):
    def __init__(self, program: Program, spec: EngineSpec, budget: Budget, workers: int) -> None:
        super().__init__(program, spec, budget)
        self.capacity = 2 * workers if workers > 1 else 1  # a spare task hides the round trip
        self._payload = pickle.dumps((program, spec, budget.deadline))
        self._folder = tempfile.TemporaryDirectory(prefix="smoothpen-", ignore_cleanup_errors=True)
        self._futures: list[Future[Any]] = []  # of the first pending tasks; the rest wait here

    def submit(self, task: Any) -> None:
        self.pending.append(task)
        self._start_waiting_tasks()

    def collect(self, in_order: bool) -> tuple[Any, Report] | None:
        budget = self._budget
        while not budget.interrupted and budget.remaining > -_GRACE_SECONDS:
            self._start_waiting_tasks()
            running = [future for future in self._futures if not future.done()]
            watched = self._futures[:1] if in_order else self._futures
            index = next((i for i, future in enumerate(watched) if future.done()), None)
            if index is None:
                wait(running, timeout=0.05, return_when=FIRST_COMPLETED)
            elif (report := self._report(self._futures[index])) is None:
                self._futures[index] = self._start(self.pending[index], again=True)
            else:
                del self._futures[index]
                return self.pending.pop(index), report
        return None

    def discard(self) -> None:
        for future in self._futures:
            self._abandon(future)
        self._futures.clear()
        super().discard()

    def _start_waiting_tasks(self) -> None:
        """Hand over only what keeps the workers busy, since not all of it can be taken back."""
        room = self.capacity - sum(not future.done() for future in self._futures)
        for task in self.pending[len(self._futures) :][: max(room, 0)]:
            self._futures.append(self._start(task, again=False))

    def _abandon(self, future: Future[Any]) -> None:
        future.cancel()

    def close(self) -> None:
        super().close()
        self._folder.cleanup()

    def _start(self, task: Any, again: bool) -> Future[Any]:
        raise NotImplementedError

    def _report(self, future: Future[Any]) -> Report | None:
        if future.cancelled():
            return Report(error="The executor cancelled this start.")
        error = future.exception()
        return future.result() if error is None else Report(error=f"Worker lost: {error!r}")


class ProcessRunner(_FutureRunner):
    """One child process for each of a pool's threads.

    A ready-made process pool would not do: there, one killed worker breaks them all, and a
    resource tracker outlives the call.
    """

    def __init__(self, program: Program, spec: EngineSpec, budget: Budget, workers: int) -> None:
        super().__init__(program, spec, budget, workers)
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
            _kill(child)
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
            start_new_session=True,  # its own group: spared by Ctrl-C, and killed with its ipopt
        )
        self._children.append(child)
        return child

    def _exchange(self, task: Any) -> Report:
        with self._lock:
            if self._closed:
                return Report(status="stopped")
            child = self._idle.pop(0) if self._idle else self._spawn()
        assert child.stdin and child.stdout
        try:
            if child not in self._briefed:
                child.stdin.write(self._payload)
                self._briefed.add(child)
            pickle.dump(task, child.stdin)
            child.stdin.flush()
            report: Report = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _kill(child)
            return Report(error=f"Worker lost: it ended with status {child.wait()}.")
        self._idle.append(child)
        return report


def _kill(child: "subprocess.Popen[bytes]") -> None:
    if child.returncode is None and hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
    child.kill()


class ExecutorRunner(_FutureRunner):
    """Tasks carry the name of a file that holds the program, which each worker reads once.

    A worker on another machine cannot see the file. It says so, and is sent the bytes.
    """

    def __init__(
        self, program: Program, spec: EngineSpec, budget: Budget, workers: int, executor: Executor
    ) -> None:
        super().__init__(program, spec, budget, workers)
        self._executor = executor
        self._parcel = str(Path(self._folder.name, uuid.uuid4().hex))
        Path(self._parcel).write_bytes(self._payload)
        self._client = getattr(executor, "_client", None)  # Dask's
        self._abandoned: list[Future[Any]] = []
        self._has_worked = False

    def close(self) -> None:
        super().close()  # this removes the parcel, which tells running tasks to stop
        if self._is_running():
            wait([future for future in self._abandoned if not future.done()], _CLOSING_SECONDS)
        worker.forget(self._parcel)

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
            future = self._executor.submit(worker.run_shared, self._parcel, task, payload)
        except BrokenExecutor:  # a process pool does not survive a killed worker: go on here
            future.set_result(self._mover.run(task, self._budget))
        except Exception as error:
            if self._is_running() and not isinstance(error, RuntimeError):
                raise
            self._give_up(str(error))
            future.set_result(Report(status="stopped"))
        self._has_worked = True
        return future

    def _give_up(self, reason: str) -> None:
        if not self._has_worked:
            raise OptionError(f"executor takes no work ({reason}). Pass a running one.") from None
        if not self._budget.interrupted:
            self._budget.interrupted = True
            warnings.warn(
                f"executor takes no more work ({reason}), so the search ends here.",
                SmoothPenWarning,
                stacklevel=2,
            )


def open_runner(
    program: Program, spec: EngineSpec, options: Options, budget: Budget
) -> InlineRunner:
    if options.executor is not None:
        workers = options.workers or _workers_of(options.executor)
        return ExecutorRunner(program, spec, budget, workers, options.executor)
    workers = options.workers or 1
    if workers > 1 or program.size > HEAVY:
        return ProcessRunner(program, spec, budget, workers)
    return InlineRunner(program, spec, budget)


def _workers_of(executor: Any) -> int:
    # Executors have no public size. These are the standard library's, and Dask's.
    if hasattr(executor, "_client"):
        client = executor._client
        return max(1, sum(client.nthreads().values())) if client.status == "running" else 1
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1

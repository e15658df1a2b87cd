"""The far side of a pipe or an executor: receive the worker once, then run tasks."""

import os
import pickle
import sys
import tempfile
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from ...budget import POLL_SECONDS, Budget
from ...imports import import_scipy_alone
from .runners import Unsent, Worker

_KEPT_WORKERS = 2  # how many runs an executor's process remembers

_WORKERS: dict[str, tuple[Worker, Budget]] = {}
_LOCK = threading.Lock()


class _WhileParcelExists(Budget):
    """An executor cannot stop a running task. The run removes its parcel when it ends."""

    def __init__(self, deadline: float, parcel: str) -> None:
        self._parcel, self._looked, self._interrupted = parcel, 0.0, False
        super().__init__(deadline)

    @property
    def interrupted(self) -> bool:
        if not self._interrupted and time.monotonic() > self._looked + POLL_SECONDS:
            self._looked, self._interrupted = time.monotonic(), not os.path.exists(self._parcel)
        return self._interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._interrupted = value


def run_shared(parcel: str, task: Any, payload: bytes | None = None) -> Any:
    """Run a task for an executor. None asks for the payload, when the parcel file is elsewhere."""
    with _LOCK:
        if parcel not in _WORKERS:
            try:
                loaded = _loaded(payload or Path(parcel).read_bytes())
            except OSError:
                return None
            if isinstance(loaded, Unsent):
                return loaded
            worker, deadline = loaded
            budget = Budget(deadline) if payload else _WhileParcelExists(deadline, parcel)
            _WORKERS[parcel] = worker, budget
            for stale in list(_WORKERS)[:-_KEPT_WORKERS]:
                del _WORKERS[stale]
        worker, budget = _WORKERS[parcel]
    return worker.run_copy(task, budget)


def _loaded(payload: bytes) -> tuple[Worker, float] | Unsent:
    try:
        return pickle.loads(payload)  # type: ignore[no-any-return]
    except Exception as error:  # the user's functions may need a module that is not here
        return Unsent(f"{type(error).__name__}: {error}")


def forget(parcel: str) -> None:
    with _LOCK:
        _WORKERS.pop(parcel, None)


def serve() -> None:
    """As a new process, which first imports the modules that its arguments name."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever Ipopt prints must not enter the replies
    import_scipy_alone()
    for name in sys.argv[1:]:
        import_module(name)
    with suppress(EOFError):
        folder, payload = pickle.load(sys.stdin.buffer)
        use_folder(folder)
        answer(sys.stdin.buffer, replies, _loaded(payload))


def use_folder(folder: str) -> None:
    """For temporary files. The parent clears it, even after a kill."""
    os.environ["TMPDIR"] = tempfile.tempdir = folder


def answer(requests: BinaryIO, replies: BinaryIO, loaded: tuple[Worker, float] | Unsent) -> None:
    """Pickled tasks, until the pipe closes. Points may precede a report."""

    def send(reply: object) -> None:
        pickle.dump(reply, replies)
        replies.flush()

    with suppress(EOFError, BrokenPipeError):
        while isinstance(loaded, Unsent):
            pickle.load(requests)
            send(loaded)
        worker, deadline = loaded
        worker.workspace.outlets.append(send)
        while True:
            send(worker.run_copy(pickle.load(requests), Budget(deadline)))

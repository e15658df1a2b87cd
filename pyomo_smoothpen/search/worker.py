"""The far side of a pipe or an executor: receive the program once, then run tasks."""

import os
import pickle
import sys
import threading
from pathlib import Path

from .moves import Mover, Report, Task

_MOVERS: dict[str, Mover] = {}
_KEPT_MOVERS = 2
_LOCK = threading.Lock()


def run_shared(parcel: str, task: Task, payload: bytes | None = None) -> Report | None:
    """Run a task for an executor. None asks for the payload, when the parcel file is elsewhere."""
    with _LOCK:
        if parcel not in _MOVERS:
            try:
                _MOVERS[parcel] = Mover(*pickle.loads(payload or Path(parcel).read_bytes()))
            except OSError:
                return None
            for stale in list(_MOVERS)[:-_KEPT_MOVERS]:
                del _MOVERS[stale]
        return _MOVERS[parcel].run(task)


def forget(parcel: str) -> None:
    _MOVERS.pop(parcel, None)


def serve() -> None:
    """Answer pickled tasks on standard input until it closes."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever Ipopt prints must not enter the replies
    try:
        mover = Mover(*pickle.load(requests))
        while True:
            pickle.dump(mover.run(pickle.load(requests)), replies)
            replies.flush()
    except (EOFError, BrokenPipeError):
        return

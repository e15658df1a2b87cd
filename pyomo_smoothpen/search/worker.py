"""The far side of a pipe or an executor: receive the program once, then run tasks."""

import os
import pickle
import sys
import threading
from pathlib import Path
from typing import Any

from ..budget import Budget
from ..engines.protocol import Subproblem
from .moves import Mover, Report, Task

_MOVERS: dict[str, tuple[Mover, Budget]] = {}
_KEPT_MOVERS = 2
_LOCK = threading.Lock()


def _unpack(contents: Any) -> tuple[Mover, Budget]:
    program, spec, deadline = contents
    return Mover(program, spec), Budget(deadline)


def run_shared(parcel: str, task: Task | Subproblem, payload: bytes | None = None) -> Report | None:
    """Run a task for an executor. None asks for the payload, when the parcel file is elsewhere."""
    with _LOCK:
        if parcel not in _MOVERS:
            try:
                _MOVERS[parcel] = _unpack(pickle.loads(payload or Path(parcel).read_bytes()))
            except OSError:
                return None
            for stale in list(_MOVERS)[:-_KEPT_MOVERS]:
                del _MOVERS[stale]
        mover, budget = _MOVERS[parcel]
        return mover.run(task, budget)


def forget(parcel: str) -> None:
    _MOVERS.pop(parcel, None)


def serve() -> None:
    """Answer pickled tasks on standard input until it closes."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever Ipopt prints must not enter the replies
    try:
        mover, budget = _unpack(pickle.load(requests))
        while True:
            pickle.dump(mover.run(pickle.load(requests), budget), replies)
            replies.flush()
    except (EOFError, BrokenPipeError):
        return

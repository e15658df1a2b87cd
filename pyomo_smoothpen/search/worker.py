"""The far side of a pipe or an executor: receive the program once, then run tasks."""

import os
import pickle
import sys
import threading
import time
from pathlib import Path

from ..budget import Budget
from ..engines.protocol import Subproblem
from .mover import Mover
from .moves import Report, Task

_MOVERS: dict[str, tuple[Mover, Budget]] = {}
_KEPT_MOVERS = 2
_LOCK = threading.Lock()
_LOOK_EVERY_SECONDS = 0.02


class _WhileParcelExists(Budget):
    """An executor cannot stop a running task. The run removes its parcel when it ends."""

    def __init__(self, deadline: float, parcel: str) -> None:
        self._parcel, self._looked, self._interrupted = parcel, 0.0, False
        super().__init__(deadline)

    @property
    def interrupted(self) -> bool:
        if not self._interrupted and time.monotonic() > self._looked + _LOOK_EVERY_SECONDS:
            self._looked, self._interrupted = time.monotonic(), not os.path.exists(self._parcel)
        return self._interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._interrupted = value


def run_shared(parcel: str, task: Task | Subproblem, payload: bytes | None = None) -> Report | None:
    """Run a task for an executor. None asks for the payload, when the parcel file is elsewhere."""
    with _LOCK:
        if parcel not in _MOVERS:
            try:
                program, spec, deadline = pickle.loads(payload or Path(parcel).read_bytes())
            except OSError:
                return None
            budget = Budget(deadline) if payload else _WhileParcelExists(deadline, parcel)
            _MOVERS[parcel] = Mover(program, spec), budget
            for stale in list(_MOVERS)[:-_KEPT_MOVERS]:
                del _MOVERS[stale]
        mover, budget = _MOVERS[parcel]
    return mover.run(task, budget)


def forget(parcel: str) -> None:
    with _LOCK:
        _MOVERS.pop(parcel, None)


def serve() -> None:
    """Answer pickled tasks on standard input until it closes."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever Ipopt prints must not enter the replies
    try:
        program, spec, deadline = pickle.load(requests)
        mover, budget = Mover(program, spec), Budget(deadline)
        while True:
            pickle.dump(mover.run(pickle.load(requests), budget), replies)
            replies.flush()
    except (EOFError, BrokenPipeError):
        return

"""The child processes that serve as workers: starting, lending and ending them."""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from typing import TypeAlias

from . import far_side, process_group

_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    "VECLIB_MAXIMUM_THREADS",  # for Apple's Accelerate
)
_SERVE = f"from {far_side.__name__} import serve; serve()"

Child: TypeAlias = "subprocess.Popen[bytes]"


def environment() -> dict[str, str]:
    """For a child that finds the modules that we do, and uses one core."""
    return {
        **os.environ,
        **dict.fromkeys(_THREAD_VARIABLES, "1"),
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
    }


class Children:
    """They need no model to start, so they can do their imports while it is being read."""

    def __init__(self) -> None:
        self._lock, self._are_killed = threading.Lock(), False
        self._all: list[Child] = []
        self._idle: list[Child] = []

    def start(self, count: int) -> None:
        """So many in all."""
        while len(self._all) < count:
            self._idle.append(self._spawn())

    def lend(self) -> "Child | None":
        """An idle one, or a new one in place of one that was lost. None once all are killed."""
        with self._lock:
            if self._are_killed:
                return None
            return self._idle.pop(0) if self._idle else self._spawn()

    def take_back(self, child: Child) -> None:
        self._idle.append(child)

    def kill(self) -> None:
        with self._lock:
            self._are_killed = True
        for child in self._all:
            process_group.kill(child)

    def close(self) -> None:
        """No other thread may still be using their pipes."""
        self.kill()
        while self._all:
            with suppress(OSError, ValueError):
                self._all.pop().communicate()

    def _spawn(self) -> Child:
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment(),
            **process_group.OF_ITS_OWN,
        )
        self._all.append(child)
        return child

"""The child processes that serve as workers: starting, lending and ending them."""

import threading
from contextlib import suppress

from . import far_side
from .child import Child
from .fork import Fork, can_fork
from .runners import Worker

_SERVE = f"from {far_side.__name__} import serve; serve()"


class Children:
    """A new Python needs no model to start, so it can do its imports while that is being read."""

    def __init__(self) -> None:
        self._lock, self._are_killed = threading.Lock(), False
        self._all: list[Child | Fork] = []
        self._idle: list[Child | Fork] = []
        self.modules: list[str] = []  # those that each imports as it starts

    def start(self, count: int) -> None:
        """So many in all."""
        with self._lock:
            while len(self._all) < count and not self._are_killed:
                self._idle.append(self._spawn())

    def fork(self, count: int, worker: Worker, deadline: float, folder: str) -> bool:
        """The same with copies of this process. Returns whether all of them are such."""
        is_copyable = not worker.ledger.sites  # the user's functions may hold connections
        with suppress(OSError):
            while len(self._all) < count and is_copyable and can_fork():
                self._all.append(child := Fork(worker, deadline, folder))
                self._idle.append(child)
        return sum(isinstance(child, Fork) for child in self._all) == count

    def lend(self) -> Child | Fork | None:
        """An idle one, or a new one in place of one that was lost. None once all are killed."""
        with self._lock:
            if self._are_killed:
                return None
            return self._idle.pop(0) if self._idle else self._spawn()

    def take_back(self, child: Child | Fork) -> None:
        self._idle.append(child)

    def kill(self) -> None:
        with self._lock:
            self._are_killed = True
        for child in self._all:
            child.end()

    def close(self) -> None:
        """No other thread may still be using their pipes."""
        self.kill()
        while self._all:
            self._all.pop().close()

    def _spawn(self) -> Child:
        self._all.append(child := Child("-c", _SERVE, *self.modules))
        return child

"""The clock and Ctrl-C: the two things that may end a run from outside."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Budget:
    """A deadline on the wall clock, which workers share, and a flag for Ctrl-C."""

    def __init__(self, deadline: float = math.inf) -> None:
        self.began = time.time()
        self.deadline = deadline
        self.interrupted = False
        self._raising = False

    @classmethod
    def lasting(cls, seconds: float | None) -> "Budget":
        return cls(math.inf if seconds is None else time.time() + seconds)

    @property
    def elapsed(self) -> float:
        return time.time() - self.began

    @property
    def remaining(self) -> float:
        return self.deadline - time.time()

    @property
    def spent(self) -> bool:
        return self.interrupted or time.time() >= self.deadline

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C set the flag, so that the run can end in good order."""
        previous = signal.getsignal(signal.SIGINT)
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or previous is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._on_interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)

    @contextmanager
    def raising_interrupts(self) -> Iterator[None]:
        """Let Ctrl-C raise as well, in code that does not look at the flag."""
        self._raising = True
        try:
            yield
        finally:
            self._raising = False

    def _on_interrupt(self, *_: Any) -> None:
        repeated, self.interrupted = self.interrupted, True
        if repeated or self._raising:
            raise KeyboardInterrupt

"""What may end a run from outside: the clock, the count of calls, and signals."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

POLL_SECONDS = 0.05  # the longest wait between two checks of the clock and the signals
# What may still be done after a deadline.
MEASURING_SECONDS = 0.05  # points are measured
GRACE_SECONDS = 0.3  # a solve hands in its last point, and a first feasible one is projected
REPORTING_SECONDS = GRACE_SECONDS + 2 * POLL_SECONDS  # a worker reports

_Delivery = Literal["deferred", "raised", "untouched"]


class Budget:
    """A deadline on the wall clock, which workers share, and a flag for Ctrl-C and signals."""

    def __init__(self, deadline: float = math.inf, calls: float = math.inf) -> None:
        self.began = time.time()
        self.calls_left = calls  # of the model's Python functions
        self.deadline = deadline
        self.interrupted = False
        self._delivery: _Delivery = "deferred"
        self._catching = False
        self._from_handler: BaseException | None = None

    @classmethod
    def lasting(cls, seconds: float | None, calls: int | None = None) -> "Budget":
        return cls(math.inf if seconds is None else time.time() + seconds, calls or math.inf)

    @property
    def elapsed(self) -> float:
        return time.time() - self.began

    @property
    def remaining(self) -> float:
        return self.deadline - time.time()

    @property
    def spent(self) -> bool:
        return self.interrupted or time.time() >= self.deadline or not self.has_calls

    @property
    def has_calls(self) -> bool:
        return self.calls_left >= 1

    def is_overdue(self, grace: float) -> bool:
        """Whether to stop waiting for work that watches the same deadline."""
        return self.interrupted or self.remaining <= -grace

    @property
    def whole(self) -> "Budget":
        """That of which this is a turn."""
        return self

    def turn(self, seconds: float) -> "Budget":
        """For work that may take no longer. This budget stays as it is, so threads may share it."""
        return self if seconds >= self.remaining else self.part(seconds)

    def part(self, seconds: float) -> "Budget":
        """The same with a clock of its own, however long it is."""
        return _Turn(self, min(time.time() + seconds, self.deadline))

    def extended(self, seconds: float) -> "Budget":
        """A budget of its own, for what is worth overrunning this one."""
        return Budget(self.deadline + seconds, self.calls_left)

    @contextmanager
    def ending_by(self, deadline: float) -> Iterator[None]:
        """An earlier deadline, for one part of the work."""
        whole, self.deadline = self.deadline, min(self.deadline, deadline)
        try:
            yield
        finally:
            self.deadline = whole

    @contextmanager
    def keeping_calls(self, share: float) -> Iterator[None]:
        """This share of the calls is not for one part of the work."""
        kept = share * self.calls_left if math.isfinite(self.calls_left) else 0
        self.calls_left -= int(kept)
        try:
            yield
        finally:
            self.calls_left += int(kept)

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let a signal set the flag, so that the run can end in good order.

        The first Ctrl-C does no more. The user's own handlers run as usual, and what one of them
        raises is raised when the block ends. Raised at once, it could be swallowed by Ipopt, or
        taken for a failed start, or cut a clean-up short.
        """
        if self._catching or not _in_main_thread():
            yield
            return
        theirs = {number: signal.getsignal(number) for number in signal.valid_signals()}
        ours = {n: partial(self._on_signal, h) for n, h in theirs.items() if callable(h)}
        self._catching = True
        try:
            for number, handler in ours.items():
                signal.signal(number, handler)
            yield
        finally:
            for number, handler in ours.items():
                if signal.getsignal(number) is handler:  # or else the user has set a new one
                    signal.signal(number, theirs[number])
            self._catching = False
            if self._from_handler is not None:
                raise self._from_handler from None

    def raising_interrupts(self) -> Any:
        """Let a signal raise as well, in code that does not look at the flag."""
        return self._delivering("raised")

    def in_users_code(self) -> Any:
        """Let the user's handlers raise into the user's own code, which may expect it."""
        return self._delivering("untouched")

    @contextmanager
    def _delivering(self, delivery: _Delivery) -> Iterator[None]:
        if not _in_main_thread():  # handlers run only there
            yield
            return
        previous, self._delivery = self._delivery, delivery
        try:
            yield
        finally:
            self._delivery = previous

    def _on_signal(self, handler: Callable[[int, Any], Any], number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            is_ctrl_c = number == signal.SIGINT and isinstance(error, KeyboardInterrupt)
            if not is_ctrl_c and self._delivery == "untouched":
                raise
            if not is_ctrl_c and self._from_handler is None:
                self._from_handler = error
            repeated, self.interrupted = self.interrupted, True
            if self._delivery == "raised" or repeated:
                # Only the messenger: no `except Exception` stops it, and CasADi knows it.
                raise KeyboardInterrupt from None


class _Turn(Budget):
    def __init__(self, outer: Budget, deadline: float) -> None:
        self.began, self.deadline, self._outer = time.time(), deadline, outer

    @property
    def interrupted(self) -> bool:
        return self._outer.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._outer.interrupted = value

    @property
    def calls_left(self) -> float:
        return self._outer.calls_left

    @calls_left.setter
    def calls_left(self, value: float) -> None:
        self._outer.calls_left = value

    @property
    def whole(self) -> Budget:
        return self._outer.whole

    def raising_interrupts(self) -> Any:
        return self._outer.raising_interrupts()

    def catching_interrupts(self) -> Any:
        return self._outer.catching_interrupts()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()

"""A worker that is a copy of this process. It needs no imports, and has all that was built."""

import gc
import multiprocessing
import os
import signal
import sys
import warnings
from contextlib import ExitStack, suppress
from multiprocessing.process import BaseProcess

from ...blas import one_blas_thread
from ...processes import environment_of_child
from .child import Group
from .cores import is_launched
from .far_side import answer, use_folder
from .runners import Worker


def can_fork() -> bool:
    """Another thread may hold a lock that the copy would wait for, and MPI bears no copies."""
    is_alone = len(sys._current_frames()) == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_alone and not is_launched()


class Fork:
    """It stands in for a `Child`, and must be closed."""

    def __init__(self, worker: Worker, deadline: float, folder: str) -> None:
        from ...solvers.ipopt.embedded import load_libraries  # it loads CasADi

        with ExitStack() as until_closed, ExitStack() as until_forked:
            # The copy keeps this limit. To lift it here would start threads that spin.
            until_closed.enter_context(one_blas_thread(load_libraries()))
            (requests, ours), (theirs, replies) = os.pipe(), os.pipe()
            self.stdin, self.stdout = os.fdopen(ours, "wb"), os.fdopen(theirs, "rb")
            until_closed.push(self.stdout)
            until_closed.callback(self._close_requests)
            until_forked.callback(os.close, requests)
            until_forked.callback(os.close, replies)
            self._process = _forked(requests, replies, worker, deadline, folder)
            self._resources = until_closed.pop_all()
        self.pid = self._process.pid
        self.returncode: int | None = None
        self._group = Group(self)

    def end(self) -> None:
        self._group.kill()
        self._process.kill()

    def wait(self) -> int | None:
        self._process.join()
        self.returncode = self._process.exitcode
        return self.returncode

    def close(self) -> None:
        """No other thread may still be using its pipes."""
        self.end()
        self._group.close()
        self.wait()
        self._resources.close()

    def _close_requests(self) -> None:
        with suppress(OSError):  # a task may be left in its buffer
            self.stdin.close()


def _forked(*arguments: object) -> BaseProcess:
    """No signal handler or finaliser of the user's may run in the copy, even as it begins."""
    process = multiprocessing.get_context("fork").Process(
        target=_serve, args=arguments, daemon=True
    )
    with ExitStack() as stack:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        stack.callback(gc.enable if gc.isenabled() else gc.disable)
        gc.disable()
        with warnings.catch_warnings(action="ignore"):  # of native threads, which it never uses
            process.start()
    return process


def _serve(requests: int, replies: int, worker: Worker, deadline: float, folder: str) -> None:
    """It leaves alone all that is the user's: objects, files, streams and signals."""
    gc.freeze()
    gc.enable()
    os.setsid()
    os.environ.update(environment_of_child())
    use_folder(folder)
    nothing = os.open(os.devnull, os.O_RDWR)
    for each in {*map(int, os.listdir("/proc/self/fd"))} - {2, requests, replies, nothing}:
        os.dup2(2 if each == 1 else nothing, each, inheritable=each < 2)
    sys.stdout = sys.stderr = sys.__stderr__
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    answer(os.fdopen(requests, "rb"), os.fdopen(replies, "wb"), (worker, deadline))

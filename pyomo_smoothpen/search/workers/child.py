"""A child process with its own children: Ctrl-C spares them, and none outlives this process."""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

from ...processes import APART, environment_of_child


class Child(subprocess.Popen[bytes]):
    """A Python that finds the modules that we do, and uses one core. It must be closed."""

    def __init__(self, *arguments: str, **streams: Any) -> None:
        environment = environment_of_child()
        streams |= {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        super().__init__([sys.executable, "-P", *arguments], env=environment, **streams, **APART)
        self._group = Group(self)

    def end(self) -> None:
        self._group.kill()
        self.kill()

    def pause(self) -> None:
        """Windows has no signal for that, so there it runs on."""
        if sys.platform != "win32":
            self.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        if sys.platform != "win32":
            self.send_signal(signal.SIGCONT)

    def close(self) -> None:
        """No other thread may still be using its pipes."""
        self.end()
        self._group.close()
        with suppress(OSError, ValueError):
            self.communicate()


if sys.platform == "win32":
    _EXTENDED_LIMIT_INFORMATION = 9
    _KILL_ON_JOB_CLOSE = 0x2000

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags matter."""

        _fields_ = (
            ("times", ctypes.c_int64 * 2),
            ("flags", ctypes.c_uint32),
            ("working_set", ctypes.c_size_t * 2),
            ("processes", ctypes.c_uint32),
            ("affinity", ctypes.c_size_t),
            ("classes", ctypes.c_uint32 * 2),
            ("io_counters", ctypes.c_uint64 * 6),
            ("memory", ctypes.c_size_t * 4),
        )

    class Group:
        """A job, whose members Windows kills once our handle to it is gone."""

        def __init__(self, leader: Any) -> None:
            self._kernel = kernel = ctypes.WinDLL("kernel32")
            kernel.CreateJobObjectW.restype = ctypes.c_void_p
            self._job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
            limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
            kernel.SetInformationJobObject(
                self._job, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits)
            )
            kernel.AssignProcessToJobObject(self._job, ctypes.c_void_p(leader._handle))

        def kill(self) -> None:
            self._kernel.TerminateJobObject(self._job, 1)

        def close(self) -> None:
            self._kernel.CloseHandle(self._job)
            self._job = ctypes.c_void_p()

else:

    class Group:
        """A process group, which a shell kills once our pipe to that shell is gone.

        The child could not see to that itself while it is paused, or deep in a library.
        """

        def __init__(self, leader: Any) -> None:
            self._leader, self._guard = leader, None
            with suppress(OSError):  # a minimal container may have no shell
                self._guard = subprocess.Popen(
                    f"read line; kill -s KILL -- -{leader.pid}",
                    shell=True,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    **APART,
                )

        def kill(self) -> None:
            if self._leader.returncode is None:
                with suppress(OSError):
                    os.killpg(self._leader.pid, signal.SIGKILL)
            if self._guard is not None:  # the group's number may go to another
                self._guard.kill()

        def close(self) -> None:
            if (guard := self._guard) is not None:
                self._guard = None
                guard.communicate()

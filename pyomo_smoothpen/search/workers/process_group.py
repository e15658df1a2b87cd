"""A child and its own children as one group, which Ctrl-C spares and which is killed whole."""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

if sys.platform == "win32":
    OF_ITS_OWN: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    PAUSABLE = OF_ITS_OWN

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

    def lead() -> None:
        """Put this process into a job, whose other members Windows kills when this one ends."""
        kernel, limits = ctypes.WinDLL("kernel32"), _Limits(flags=_KILL_ON_JOB_CLOSE)
        kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        kernel.SetInformationJobObject(
            job, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits)
        )
        kernel.AssignProcessToJobObject(job, ctypes.c_void_p(kernel.GetCurrentProcess()))

    def kill(leader: "subprocess.Popen[bytes]") -> None:
        leader.kill()

    def pause(child: "subprocess.Popen[bytes]") -> None:
        """It runs on, since a suspended process would stay for ever if this one were killed."""

    def resume(child: "subprocess.Popen[bytes]") -> None:
        """It has not been paused."""

else:
    OF_ITS_OWN: dict[str, Any] = {"start_new_session": True}
    # Only within our session does the system hang up a paused group whose parent has died.
    PAUSABLE: dict[str, Any] = {"process_group": 0}

    def pause(child: "subprocess.Popen[bytes]") -> None:
        child.send_signal(signal.SIGSTOP)

    def resume(child: "subprocess.Popen[bytes]") -> None:
        child.send_signal(signal.SIGCONT)

    def lead() -> None:
        """A new session's first process leads its group already."""

    def kill(leader: "subprocess.Popen[bytes]") -> None:
        if leader.returncode is None:
            with suppress(OSError):
                os.killpg(leader.pid, signal.SIGKILL)
        leader.kill()

"""How many workers this machine has room for."""

import multiprocessing
import os
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...options import Options

# Launchers of MPI ranks, and Ray, set these for the processes among which they share the cores.
_LAUNCHERS = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "PMIX_RANK",
    "MV2_COMM_WORLD_SIZE",
    "RAY_RAYLET_PID",
)
_REPAYING_SECONDS = 3.0  # with less left, a further core would not repay its start
_MEMORY_SHARE = 0.7  # of what is free: the most that the workers may be expected to take
_CONTROL_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For each version of Linux's control groups: its folder, its file of the limit, and its word for
# the memory in use. That leaves out cached files, which give way.
_MEMORY_FILES = {
    "": ("", "memory.max", "anon"),
    "memory": ("memory", "memory.limit_in_bytes", "total_rss"),
}


@dataclass(frozen=True)
class IdleCores:
    """What a job may take, though its options ask for no workers."""

    options: Options
    is_linear: bool = False

    @property
    def may_end_soon(self) -> bool:
        """Whether anything but the clock is likely to end the job."""
        options = self.options
        return bool(options.starts or options.target is not None or options.prove or self.is_linear)

    def count(self, seconds_left: float) -> int:
        """SCIP keeps a core for itself."""
        if seconds_left < _REPAYING_SECONDS:
            return 1
        cores = min(usable_cores() - self.options.prove, self.options.starts or sys.maxsize)
        return max(min(cores, copies_in_memory()), 1) if cores > 1 else 1


def usable_cores() -> int:
    from joblib import cpu_count  # it knows of affinity and of a container's quota

    return int(cpu_count())


def has_the_machine() -> bool:
    """A worker of someone else's has only its own core. A frozen program has no Python to start."""
    is_pooled = multiprocessing.parent_process() is not None
    is_threaded = threading.current_thread() is not threading.main_thread()
    return not (is_pooled or is_threaded or is_launched() or getattr(sys, "frozen", False))


def is_launched() -> bool:
    return any(name in os.environ for name in _LAUNCHERS)


def copies_in_memory() -> int:
    """How many more processes fit, if each grows as large as the largest of ours."""
    import psutil

    own, sizes = psutil.Process(), []
    for process in (own, *own.children()):
        with suppress(psutil.Error):  # a child may end meanwhile
            sizes.append(process.memory_info().rss)
    free = min([psutil.virtual_memory().available, *_room_in_control_groups()])
    return int(_MEMORY_SHARE * free / max(sizes, default=free))


def _room_in_control_groups() -> list[int]:
    """A container or a batch job is killed at its own limit, of which psutil knows nothing."""
    rooms = []
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text("utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in _MEMORY_FILES:
                folder, limit, used = _MEMORY_FILES[controllers]
                for group in (Path(path), *Path(path).parents):
                    own = _CONTROL_GROUPS / folder / group.relative_to("/")
                    with suppress(OSError, ValueError):  # no such file, or "max"
                        words = (own / "memory.stat").read_text("ascii").split()
                        most = int((own / limit).read_text("ascii"))
                        rooms.append(most - int(words[words.index(used) + 1]))
    return rooms

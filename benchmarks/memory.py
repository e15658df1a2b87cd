"""The peak memory of a process and its children. A thread would keep a search from forking."""

import subprocess
import sys
import threading
from contextlib import suppress

import psutil

_POLL_SECONDS = 0.1


class PeakMemory:
    """Another process samples it within a block."""

    def __enter__(self) -> "PeakMemory":
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._sampler = subprocess.Popen(
            [sys.executable, "-P", __file__, str(psutil.Process().pid)], **pipes
        )
        self.before = float(self._sampler.stdout.readline())
        return self

    def __exit__(self, *_: object) -> None:
        self.gigabytes = float(self._sampler.communicate()[0])


def _gigabytes(watched: psutil.Process) -> float:
    """On Linux, a page that forks share counts once."""
    total = 0
    for each in {watched, *watched.children(recursive=True)} - {psutil.Process()}:
        with suppress(psutil.Error):  # a child may end meanwhile
            total += each.memory_full_info().pss if psutil.LINUX else each.memory_info().rss
    return total / 1e9


def _sample(watched: psutil.Process) -> None:
    """Until standard input closes."""
    print(peak := _gigabytes(watched), flush=True)
    (reader := threading.Thread(target=sys.stdin.read)).start()
    while reader.is_alive():
        reader.join(_POLL_SECONDS)
        peak = max(peak, _gigabytes(watched))
    print(peak)


if __name__ == "__main__":
    _sample(psutil.Process(int(sys.argv[1])))

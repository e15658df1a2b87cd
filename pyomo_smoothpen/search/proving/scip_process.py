"""One run of SCIP, in a child process that can be paused and killed."""

import json
import math
import pickle
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ...files import TemporaryFolder
from ...program import Array
from ...solvers.scip import script
from ...solvers.scip.settings import ALWAYS, Settings
from ...solvers.scip.translation import Translation
from ..workers.child import Child


class ScipProcess:
    """A thread keeps `bound`, `best`, `status` and `error` up to date, in the program's units."""

    def __init__(self, translation: Translation, settings: Settings) -> None:
        self.bound = -math.inf
        self.best: tuple[float, Array] | None = None  # f and x, by SCIP's own test
        self.status: str | None = None  # once it has ended: SCIP's own word, or "failed"
        self.error: str | None = None
        self._began, self._resumed, self._earlier_turns = math.inf, -math.inf, 0.0
        self.has_news = threading.Event()
        self._translation, self._folder = translation, TemporaryFolder("SCIP")
        try:
            (problem := self._folder.path / "program.cip").write_text(translation.text, "ascii")
            arguments = script.__file__, str(problem), json.dumps(ALWAYS | settings)
            self._child = Child(*arguments, stderr=subprocess.DEVNULL)
        except BaseException:
            self._folder.close()
            raise
        self._reader, self._writer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._reader.submit(self._listen)

    @property
    def seconds(self) -> float:
        """Of its work. Pauses do not count, and nor does loading, which can take seconds."""
        return self._earlier_turns + max(time.monotonic() - max(self._began, self._resumed), 0.0)

    def offer(self, x: Array) -> None:
        """It does not wait, though the pipe may be full."""
        self._writer.submit(self._send, self._translation.solution(x))

    def pause(self) -> None:
        self._child.pause()
        self._earlier_turns, self._resumed = self.seconds, math.inf

    def resume(self) -> None:
        self._child.resume()
        self._resumed = min(self._resumed, time.monotonic())

    def close(self) -> None:
        self._child.end()
        self._writer.shutdown(cancel_futures=True)
        self._reader.shutdown()
        self._child.close()
        self._folder.close()

    def _send(self, solution: list[float]) -> None:
        assert self._child.stdin
        pickle.dump(solution, self._child.stdin)
        self._child.stdin.flush()

    def _listen(self) -> None:
        assert self._child.stdout
        while self.status is None:
            try:
                self._hear(*pickle.load(self._child.stdout))
            except (OSError, EOFError, pickle.UnpicklingError):
                self._child.end()
                self._hear("error", f"its process ended with status {self._child.wait()}")
            self.has_news.set()

    def _hear(self, kind: str, content: Any) -> None:
        translation = self._translation
        if kind == "begin":
            self._began = time.monotonic()
        elif kind == "bound":
            self.bound = max(self.bound, translation.f(content))
        elif kind == "point":
            self.best = translation.f(content[0]), translation.point(content[1])
        elif kind == "error":
            self.error, self.status = content, "failed"
        elif kind == "end":
            self.status = content

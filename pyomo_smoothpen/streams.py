"""The user's streams: writing to them, and catching a library's output in this thread alone."""

import io
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO

_LOCK = threading.Lock()


class _Switch:
    """Stands in for a stream's `write`, and diverts the text of some threads.

    The stream itself stays in its place. Pyomo's solver interfaces raise if another thread
    replaces sys.stdout or sys.stderr while they run.
    """

    def __init__(self, stream: Any) -> None:
        self._write, self.displaced = stream.write, vars(stream).get("write")
        self.diverted: dict[int, list[io.StringIO]] = {}

    def __call__(self, text: str) -> Any:
        buffers = self.diverted.get(threading.get_ident())
        return buffers[-1].write(text) if buffers else self._write(text)


@contextmanager
def captured(*streams: str) -> Iterator[io.StringIO]:
    """Collect what this thread writes to the named streams: "stdout", "stderr" or both."""
    buffer = io.StringIO()
    with ExitStack() as stack:
        for stream in [getattr(sys, name) for name in streams]:
            if hasattr(stream, "__dict__"):  # a program without a console has None
                stack.enter_context(_diverted(stream, buffer))
        yield buffer


@contextmanager
def _diverted(stream: Any, buffer: io.StringIO) -> Iterator[None]:
    thread, attributes = threading.get_ident(), vars(stream)
    with _LOCK:
        if not isinstance(switch := attributes.get("write"), _Switch):
            switch = attributes["write"] = _Switch(stream)
        switch.diverted.setdefault(thread, []).append(buffer)
    try:
        yield
    finally:
        with _LOCK:
            switch.diverted[thread].pop()
            if not switch.diverted[thread]:
                del switch.diverted[thread]
            if not switch.diverted and attributes.get("write") is switch:
                if switch.displaced is None:
                    del attributes["write"]
                else:
                    attributes["write"] = switch.displaced


@contextmanager
def without_pyomo_log() -> Iterator[None]:
    """Drop what Pyomo logs in this thread."""
    thread = threading.get_ident()

    def is_kept(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.name.partition(".")[0] != "pyomo"

    # A logger's filters do not see the records of its children, but those of its handlers do.
    handlers = [*logging.getLogger("pyomo").handlers, *logging.getLogger().handlers]
    for handler in handlers:
        handler.addFilter(is_kept)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_kept)


def write_line(stream: TextIO | None, text: str) -> None:
    """A character that the stream cannot encode is written as its escape."""
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")

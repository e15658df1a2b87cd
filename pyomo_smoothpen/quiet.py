"""Catching what a library prints or logs in this thread, while other threads keep their output."""

import io
import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_LOCK = threading.Lock()


class _Switch:
    """Stands in for a standard stream, and diverts the writes of some threads."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.diverted: dict[int, list[io.StringIO]] = {}

    def write(self, text: str) -> Any:
        buffers = self.diverted.get(threading.get_ident())
        return (buffers[-1] if buffers else self.stream).write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


# print() in another thread may still be using a switch that was taken out, so the last is kept.
_SWITCHES: dict[str, _Switch] = {}


@contextmanager
def captured(*streams: str) -> Iterator[io.StringIO]:
    """Collect what this thread writes to the named streams: "stdout", "stderr" or both."""
    buffer = io.StringIO()
    with ExitStack() as stack:
        for name in streams:
            if getattr(sys, name) is not None:  # a program without a console has none
                stack.enter_context(_diverted(name, buffer))
        yield buffer


@contextmanager
def _diverted(name: str, buffer: io.StringIO) -> Iterator[None]:
    thread = threading.get_ident()
    with _LOCK:
        switch = getattr(sys, name)
        if not isinstance(switch, _Switch):
            if name not in _SWITCHES or _SWITCHES[name].stream is not switch:
                _SWITCHES[name] = _Switch(switch)
            switch = _SWITCHES[name]
            setattr(sys, name, switch)
        switch.diverted.setdefault(thread, []).append(buffer)
    try:
        yield
    finally:
        with _LOCK:
            switch.diverted[thread].pop()
            if not switch.diverted[thread]:
                del switch.diverted[thread]
            if not switch.diverted and getattr(sys, name) is switch:
                setattr(sys, name, switch.stream)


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

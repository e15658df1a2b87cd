"""smoothpen solve | compare | repair | sweep | pareto MODEL.py [DATA.dat]"""

import ctypes
import gc
import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

from ... import api
from ...errors import SmoothPenError
from ...streams import write_line
from .arguments import parse
from .model_file import as_script, load_model

FOUND, NOT_FOUND, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(words: Sequence[str] | None = None) -> int:
    if words is None:  # as a program: no collection need look through Pyomo's modules again
        gc.freeze()
    try:
        return _run(words)
    except SmoothPenError as error:
        write_line(sys.stderr, f"smoothpen: error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        print("smoothpen: interrupted before there was a result", file=sys.stderr)
        return INTERRUPTED


def _run(words: Sequence[str] | None) -> int:
    arguments, keywords = parse(words)
    keywords.setdefault("progress", sys.stderr.isatty())
    if arguments.report is not None:
        from ...results.views.files import check_writable

        check_writable(arguments.report)
    with _output_to_stderr(), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        with as_script(arguments.file):  # its functions, and the workers, may need that too
            model = load_model(arguments.file, arguments.data, arguments.model)
            result = getattr(api, arguments.command)(model, **keywords)
        if arguments.report is not None:
            result.report(arguments.report)
    text = json.dumps(result.to_dict(), indent=1) if arguments.json else str(result)
    try:
        write_line(sys.stdout, text)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return FOUND if _found(arguments.command, result) else NOT_FOUND


def _found(command: str, result: Any) -> bool:
    if command in ("sweep", "pareto"):
        return any(each.feasible for each in result)
    if command == "compare":
        return result.best is not None
    return bool(result.feasible if command == "solve" else result.status != "hard_infeasible")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    write_line(sys.stderr, f"smoothpen: warning: {message}")


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever the model file or a C library prints."""
    sys.stdout.flush()
    original, saved = sys.stdout, os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        original.flush()
        with suppress(OSError, TypeError, AttributeError):  # not every platform has this library
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)

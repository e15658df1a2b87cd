"""The one exception family, the one warning, and how their messages list names."""

import contextlib
import inspect
import os
import traceback
import warnings
from collections.abc import Collection
from itertools import islice
from typing import Any

from pyomo.common.errors import PyomoException


class SmoothPenError(PyomoException, ValueError):
    """Base of every refusal. The model is as it was before the call."""


class ModelError(SmoothPenError):
    """The model holds something that cannot be transformed or solved."""


class OptionError(SmoothPenError):
    """An option is unknown or has a value that cannot be used."""


class EngineError(SmoothPenError):
    """This machine lacks what a call needs: a working ipopt, SCIP, or a temporary folder."""


class SmoothPenWarning(UserWarning):
    """The call goes ahead, but perhaps not as the caller expects."""


def warn(message: str) -> None:
    """Issue a SmoothPenWarning that points at the first line outside this package."""
    ours = os.path.dirname(__file__) + os.sep, contextlib.__file__  # it runs our `with` blocks
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SmoothPenWarning, stacklevel=level)


def defect_of(error: Exception) -> str | None:
    """The exception and its place, unless the machine is to blame and not the code.

    Solvers report numerical trouble by a status, so no exception is a normal end of a run.
    """
    if isinstance(error, OSError | MemoryError | EngineError):
        return None
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({os.path.basename(place.filename)}:{place.lineno})"


class Defects:
    """Warns of the first programming error among the runs of one job."""

    def __init__(self) -> None:
        self._has_warned = False

    def note(self, defect: str | None) -> None:
        if defect is not None and not self._has_warned:
            self._has_warned = True
            warn(
                f"A programming error ended a run: {defect}. The search goes on, but its answer "
                "may be poor. Upgrade pyomo_smoothpen and its dependencies, or report this."
            )


def cannot_write(option: str, path: str | os.PathLike[str], error: OSError) -> OptionError:
    return OptionError(
        f"{option}={os.fspath(path)!r} cannot be written: {error.strerror}. "
        "Name a file in a folder that exists."
    )


def shown_of(total: int, most: int) -> int:
    """How many items a list shows. One more takes no more room than saying that it is left out."""
    return total if total <= most + 1 else most


def some_names(components: Collection[Any], most: int = 3) -> str:
    """The first few names for a message, and how many more there are."""
    names = [each.name for each in islice(components, shown_of(len(components), most))]
    others = len(components) - len(names)
    return ", ".join(names) + (f" and {others} more" if others else "")

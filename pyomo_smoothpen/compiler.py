"""Numba compiles an inner loop on its first use, and keeps the result on disk.

Such code has only plain loops, since each NumPy function would add to that wait. Numba sees
a change only in the file of a `compiled` function, so touch that after editing an `inner` one.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their rules.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc"}}


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # there is no folder to keep it in
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """For one that only compiled code calls. It needs no wrapper, which shortens the wait."""
    return register_jitable(**_OPTIONS)(function)


def is_ready(function: Any) -> bool:
    """Whether a call will not have to wait for the compiler."""
    folder, source = function.stats.cache_path, Path(function.py_func.__code__.co_filename)
    saved = Path(folder).glob(f"{source.stem}.{function.__name__}-*.nbi") if folder else ()
    # What an earlier release has left there is compiled again.
    is_current = (each.stat().st_mtime >= source.stat().st_mtime for each in saved)
    return bool(function.signatures) or any(is_current)

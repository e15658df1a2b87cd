"""Numba compiles an inner loop on its first use, and keeps the result on disk.

Such code has only plain loops, since each NumPy function would add to that wait.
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
    folder, module = function.stats.cache_path, function.__module__.rpartition(".")[2]
    indices = Path(folder).glob(f"{module}.{function.__name__}-*.nbi") if folder else ()
    return bool(function.signatures) or any(indices)

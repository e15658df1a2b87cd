"""Numba compiles an inner loop on its first use, and keeps the result on disk.

Such code has only plain loops, since each NumPy function would add to that wait.
"""

from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from inspect import getfile, isfunction
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their rules.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc"}}
# It makes no array. Counting references to those that it is given would take most of its time.
_OPTIONS["_nrt"] = False


class _Cache(FunctionCache):
    """Numba's own raises if a file is damaged or the disk is full. This one is then just empty."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            if not self._keys():
                self.flush()  # which replaces a damaged index
            super().save_overload(sig, data)

    def has_code_for(self, codegen: Any) -> bool:
        """For this processor. Numba itself passes over what another of its releases wrote."""
        with suppress(Exception):
            own = (key for key in self._keys() if key == self._index_key(key[0], codegen))
            return any(map(self._cache_file.load, own))
        return False

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba itself would miss a change to an `inner` function in another file."""
        used = filter(isfunction, self._py_func.__globals__.values())
        files = sorted({getfile(each) for each in used if each.__module__.startswith(__package__)})
        digest = sha256(b"".join(Path(each).read_bytes() for each in files)).hexdigest()
        return *super()._index_key(sig, codegen), digest

    def _keys(self) -> list[Any]:
        with suppress(Exception):
            return list(self._cache_file._load_index())
        return []


def compiled(function: Callable[..., Any]) -> Any:
    jitted: Any = numba.njit(**_OPTIONS)(function)
    if jitted is not function:  # as it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # there is no folder to keep it in
            jitted._cache = _Cache(function)
    return jitted


def inner(function: Callable[..., Any]) -> Any:
    """For one that only compiled code calls. It needs no wrapper, which shortens the wait."""
    return register_jitable(**_OPTIONS)(function)


def can_run(function: Any, may_wait: bool) -> bool:
    """Whether it would run as machine code, and without the compiler unless it may wait."""
    if isfunction(function):
        return False
    if may_wait or function.signatures:
        return True
    cache = function._cache
    return isinstance(cache, _Cache) and cache.has_code_for(function.targetctx.codegen())

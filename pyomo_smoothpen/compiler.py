"""Numba compiles an inner loop on its first use, and keeps the result on disk.

Such code has only plain loops, since each NumPy function would add to that wait.
"""

import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from importlib import import_module
from inspect import getfile, isfunction
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted, register_jitable
from numpy.typing import NDArray

from .processes import APART, environment_of_child

Matrix = Annotated[NDArray[np.float64], "two dimensions"]
Places = NDArray[np.uint32]  # with no sign, an index needs no test for counting from the end

_AMPLE_SECONDS = 60  # with so much time left, a search can afford to wait for the compiler
_CLAIM_SECONDS = 120  # for so long after a process has begun to compile a module, no other does
# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their rules.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc"}}
# It makes no array. Counting references to those that it is given would take most of its time.
_OPTIONS["_nrt"] = False


class _Cache(FunctionCache):
    """Numba's own raises if a file is damaged or the disk is full. This one is then just empty."""

    was_found = False  # a search asks before each task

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
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def can_run(function: Any, spare_seconds: float) -> bool:
    """Whether it would run as machine code in time. If not, that code is made in the background."""
    if isfunction(function):
        return False
    if function.signatures or spare_seconds >= _AMPLE_SECONDS:
        return True
    if not isinstance(cache := function._cache, _Cache):
        return False
    cache.was_found = cache.was_found or cache.has_code_for(function.targetctx.codegen())
    if not cache.was_found:
        _compile_apart(function.__module__, Path(cache.cache_path))
    return cache.was_found


def _compile_apart(module: str, folder: Path) -> None:
    """The process may outlive ours by some seconds, or short scripts would never get the code."""
    claim = folder / f"{module}.compiling"
    with suppress(OSError):
        is_claimed = claim.exists() and abs(time.time() - claim.stat().st_mtime) < _CLAIM_SECONDS
        if is_claimed or getattr(sys, "frozen", False):  # a frozen program has no Python to start
            return
        claim.touch()
        script = f"from {__name__} import compile_module; compile_module({module!r})"
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", script],
            cwd=Path(sys.executable).anchor,  # so that it keeps no folder of the user's in use
            env=environment_of_child(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            **APART,
        )
        threading.Thread(target=child.wait, daemon=True).start()


def compile_module(name: str) -> None:
    for function in filter(is_jitted, vars(import_module(name)).values()):
        function.compile(signature_of(function))


def signature_of(function: Any) -> tuple[Any, ...]:
    """By its annotations. A call with other types would wait for the compiler again."""
    return tuple(map(numba.typeof, _examples(function.py_func)))


def _examples(annotated: Any) -> list[Any]:
    kinds = np.float64, np.intp, np.uint32, np.bool_
    plain = {NDArray[each]: np.zeros(1, each) for each in kinds}  # type: ignore[valid-type]
    plain |= {Matrix: np.zeros((1, 1)), int: 0, float: 0.0, bool: False}  # type: ignore[dict-item]
    hints = get_type_hints(annotated, include_extras=True)
    hints.pop("return", None)
    return [plain[each] if each in plain else each(*_examples(each)) for each in hints.values()]

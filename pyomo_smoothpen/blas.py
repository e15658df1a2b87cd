"""One thread for BLAS. On our sparse systems and thin matrices, more only wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_LOCK = threading.Lock()
_USERS: list[object] = []
_LIMITS = ExitStack()


@contextmanager
def one_blas_thread(controller: Any) -> Iterator[None]:
    """For a threadpoolctl controller. The limit is the process's, so its last user lifts it."""
    with _LOCK:
        if controller not in _USERS:
            _LIMITS.enter_context(controller.limit(limits=1))
        _USERS.append(controller)
    try:
        yield
    finally:
        with _LOCK:
            _USERS.remove(controller)
            if not _USERS:
                _LIMITS.close()

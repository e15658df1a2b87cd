"""Temporary folders, and changes to files that another process may still have open."""

import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from .errors import EngineError

# A reader, a virus scanner or a dying process lets go within this many seconds.
_PATIENCE = 2.0
_PAUSE = 0.02


class TemporaryFolder:
    """It must be closed. `user` says what needs it, if none can be made."""

    def __init__(self, user: str) -> None:
        try:
            self.path = Path(tempfile.mkdtemp(prefix="smoothpen-"))
        except OSError as error:
            raise EngineError(
                f"{user} needs a temporary folder, and none can be made ({error}). Set the "
                "environment variable TMPDIR to a folder that can be written."
            ) from None

    def close(self) -> None:
        with suppress(OSError):
            once_released(partial(shutil.rmtree, self.path))


def once_released(change: Callable[[], object]) -> None:
    """Make the change, and try again while Windows denies it, since the file is open."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            change()
            return
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_PAUSE)

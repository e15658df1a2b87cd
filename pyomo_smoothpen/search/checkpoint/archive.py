"""The checkpoint file: a NumPy .npz archive, which docs/checkpoints.md describes."""

import glob
import io
import math
import os
import stat
import uuid
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import OptionError
from ...files import once_released
from .encoding import Encoded
from .migration import migrated

FORMAT = "pyomo_smoothpen checkpoint"
VERSION = 3
_PARTS = ("model", "search")
_ZIP_SIGNATURE = b"PK\x03\x04"
_LONGEST_FORMAT = 1000  # bytes; a longer member of that name is not even read
_MOST_INFLATION = 30  # we compress nothing, and a user who repacks a checkpoint gains less
_AFRESH = "Name another file, or delete this one, to begin afresh."
DAMAGED = "is cut off or damaged"


def refusal(path: Path, reason: str, remedy: str = "") -> OptionError:
    advice = f"{remedy} Or else {_AFRESH.lower()}" if remedy else _AFRESH
    return OptionError(f"checkpoint={str(path)!r} {reason}. It was left as it is. {advice}")


def read(path: Path) -> dict[str, Encoded] | None:
    """The file's parts, or None if there is no file."""
    try:
        mode = path.stat().st_mode
    except OSError:  # then it cannot be written either, and the first write will say why
        return None
    if not stat.S_ISREG(mode):
        raise OptionError(f"checkpoint={str(path)!r} is a folder or a device. Name a file.")
    try:
        with path.open("rb") as file:
            if not _ZIP_SIGNATURE.startswith(file.read(len(_ZIP_SIGNATURE))):
                raise refusal(path, "is not a checkpoint")
            with zipfile.ZipFile(file) as members:
                return _parts_of(members, path)
    except OptionError:
        raise
    except PermissionError as error:
        raise refusal(path, f"cannot be read: {error.strerror}") from None
    except Exception:  # zipfile, zlib and NumPy each have their own ways to fail
        raise refusal(path, DAMAGED) from None


def _parts_of(members: zipfile.ZipFile, path: Path) -> dict[str, Encoded]:
    sizes = {each.filename: each.file_size for each in members.infolist()}
    is_short = sizes.get("format.npy", math.inf) < _LONGEST_FORMAT
    if not is_short or str(_array(members, "format")) != FORMAT:
        raise refusal(path, "is not a checkpoint")
    if sum(sizes.values()) > _MOST_INFLATION * path.stat().st_size:
        raise refusal(path, DAMAGED)
    version = int(_array(members, "version"))
    if version > VERSION:
        reason = f"has format version {version}, and this release reads up to version {VERSION}"
        raise refusal(path, reason, "Upgrade pyomo_smoothpen.")
    if version < 1:
        raise refusal(path, DAMAGED)
    parts = {
        part: Encoded(
            _array(members, part).item(), _array(members, f"{part}_numbers").astype(float).ravel()
        )
        for part in _PARTS
    }
    parts["search"] = parts["search"]._replace(text=migrated(parts["search"].text, version))
    return parts


def _array(members: zipfile.ZipFile, name: str) -> Any:
    """NumPy's own reader would first make room for whatever shape the header claims."""
    with members.open(f"{name}.npy") as member:
        raw = member.read(members.getinfo(member.name).file_size)
    content = io.BytesIO(raw)
    np.lib.format.read_magic(content)
    shape, _, kind = np.lib.format.read_array_header_1_0(content)
    return np.frombuffer(raw, kind, offset=content.tell()).reshape(shape)


def write(path: Path, parts: Mapping[str, Encoded]) -> None:
    """Replace the file in one step, so that it is whole whenever the process dies."""
    members: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    for name, part in parts.items():
        members |= {name: np.bytes_(part.text), f"{name}_numbers": part.numbers}
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.draft")
    try:
        with draft.open("xb") as file:
            np.savez(file, **members)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # there is no file yet, or its file system has no permissions
            draft.chmod(stat.S_IMODE(path.stat().st_mode))
        once_released(partial(draft.replace, path))
    finally:
        with suppress(OSError):
            draft.unlink()


def remove_drafts(path: Path) -> None:
    """Those that a process left when it was killed in mid-write."""
    with suppress(OSError):
        for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.draft"):
            draft.unlink()

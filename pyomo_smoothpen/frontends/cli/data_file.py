"""A data file, however it was named and saved, in the form that Pyomo's readers expect."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pyomo.dataportal import DataManagerFactory

from ...errors import ModelError
from ...files import TemporaryFolder

_AS_THEY_ARE = ("xls", "xlsx", "xlsm", "xml")  # binary, or with a declaration of their own
_DOS_END_OF_FILE = "\x1a"
# Pyomo's error for a character that a .dat file may have only within quotes.
_STRAY_CHARACTER = re.compile(r"Token error Value (.).* Column (\d+)$", re.DOTALL)


@contextmanager
def as_pyomo_reads_it(path: Path) -> Iterator[Path]:
    """A copy with a suffix that Pyomo knows. Under any other suffix, the file is taken as .dat."""
    kind = path.suffix.lower().removeprefix(".")
    kind = kind if kind in DataManagerFactory else "dat"
    with closing(TemporaryFolder("Reading a data file")) as folder:
        copy = folder.path / f"{path.stem}.{kind}"
        try:
            if kind in _AS_THEY_ARE:
                copy.write_bytes(path.read_bytes())
            else:
                copy.write_text(_text(path))  # in the encoding in which Pyomo opens files
        except OSError as error:
            raise ModelError(f"{path} cannot be read: {error.strerror}.") from None
        except UnicodeEncodeError as error:
            raise ModelError(
                f"{path} holds {error.object[error.start]!r}, which this system's encoding lacks. "
                "Set the environment variable PYTHONUTF8=1."
            ) from None
        try:
            yield copy
        except ModelError as error:
            if (found := _STRAY_CHARACTER.search(str(error))) is None:
                raise
            line = _text(path).count("\n", 0, int(found[2])) + 1
            raise ModelError(
                f"{path}, line {line}: Pyomo reads {found[1]!r} only within quotes. Put that name "
                "in quotes."
                if found[1].isprintable()
                else f"{path}, line {line}: Pyomo cannot read {found[1]!r}. Remove it."
            ) from None


def _text(path: Path) -> str:
    try:
        text = path.read_text("utf-8-sig").rstrip(_DOS_END_OF_FILE)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ModelError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
    if "\0" in text:
        raise ModelError(f"{path} holds null characters, as UTF-16 does. Save it as UTF-8.")
    if not text.strip():
        raise ModelError(f"{path} is empty. Export the data again, or leave the file out.")
    return text

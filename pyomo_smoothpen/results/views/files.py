"""A report as a file, of the kind that its name says."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...errors import OptionError, SmoothPenError, cannot_write


def write_report(result: Any, path: str | os.PathLike[str]) -> None:
    check_writable(path)
    if _is_workbook(path):
        from .workbook import as_workbook

        content = as_workbook(result)
    else:
        from .html import as_page

        content = as_page(result).encode("utf-8")
    try:
        Path(path).write_bytes(content)
    except OSError as error:  # as when a spreadsheet program has it open
        raise cannot_write("report", path, error) from None


def check_writable(path: str | os.PathLike[str]) -> None:
    file = Path(path)
    if file.is_dir() or not os.access(file if file.exists() else file.parent, os.W_OK):
        raise OptionError(
            f"The report cannot be written to {str(path)!r}. Name a file in a folder that exists."
        )
    if _is_workbook(path) and find_spec("xlsxwriter") is None:
        raise SmoothPenError(
            "A workbook needs XlsxWriter, the excel extra: run 'pip install xlsxwriter'."
        )


def _is_workbook(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx"

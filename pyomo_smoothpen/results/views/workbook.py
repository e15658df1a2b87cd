"""A result as a workbook: its verdict, and a sheet for each of its tables."""

import io
from typing import Any

import xlsxwriter

from ...errors import SmoothPenError
from ..frames import Rows
from .summary import summarise

_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_384  # what a sheet holds below its headers
_WIDTHS = (12, 60)  # of a column, in characters


def as_workbook(result: Any) -> bytes:
    summary, buffer = summarise(result, 1), io.BytesIO()
    lines = filter(None, (summary.model, summary.headline, summary.verdict, summary.facts))
    tables = {"summary": [{f"smoothpen {summary.job}": line} for line in lines], **result.tables()}
    for name, rows in tables.items():
        if len(rows) > _MOST_ROWS or (rows and len(rows[0]) > _MOST_COLUMNS):
            raise SmoothPenError(f"The {name} do not fit on a sheet. Use tables() for them.")
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        for name, rows in tables.items():
            if rows:
                _fill(book.add_worksheet(name), rows, book.add_format({"bold": True}))
    return buffer.getvalue()


def _fill(sheet: Any, rows: Rows, heading: Any) -> None:
    """XlsxWriter's own `write` would take some names for formulas or links."""
    for column, key in enumerate(keys := dict.fromkeys(key for row in rows for key in row)):
        sheet.write_string(0, column, key, heading)
        texts = [key]
        for place, cell in enumerate((row.get(key) for row in rows), 1):
            if isinstance(cell, str):
                sheet.write_string(place, column, cell)
                texts.append(cell)
            elif cell is not None and cell == cell:
                sheet.write(place, column, cell)
        sheet.set_column(column, column, min(max(_WIDTHS[0], *map(len, texts)) + 2, _WIDTHS[1]))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(rows), len(keys) - 1)

"""A result as plain ASCII tables that fit 80 columns."""

import textwrap
from typing import Any

from rich.cells import cell_len, chop_cells

from .cells import printable
from .summary import summarise
from .tables import Table

_WIDTH = 80
_MOST_ROWS = 16
_GAP = "  "


def as_text(result: Any) -> str:
    summary = summarise(result, _MOST_ROWS)
    tables = map(_table, [*summary.answer, *summary.details, *summary.search])
    opening = "\n".join(map(_wrapped, filter(None, (summary.headline, summary.verdict))))
    return "\n\n".join([opening, *tables, _wrapped(summary.facts)])


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False)


def _table(table: Table) -> str:
    """A name that is too long for its column gets a line to itself, where it can be copied."""
    rows = [[printable(cell) for cell in row] for row in (table.headers, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    names = max(table.text_columns or (0,), key=widths.__getitem__)
    excess = sum(widths) + len(_GAP) * (len(widths) - 1) - _WIDTH
    widths[names] = max(widths[names] - max(excess, 0), cell_len(rows[0][names]))

    def line(cells: list[str]) -> str:
        padded = [
            cell + room if column in table.text_columns else room + cell
            for column, cell in enumerate(cells)
            for room in [" " * (widths[column] - cell_len(cell))]
        ]
        return _GAP.join(padded).rstrip()

    lines = [line(rows[0]), "-" * min(_WIDTH, _WIDTH + excess)]
    for row in rows[1:]:
        if cell_len(row[names]) > widths[names]:
            lines.append(line(row[: names + 1]))
            row = [""] * (names + 1) + row[names + 1 :]
        lines.append(line(row))
    lines = [part for each in lines for part in chop_cells(each, _WIDTH)]
    return "\n".join([table.title, *lines, *map(_wrapped, table.note.splitlines())])

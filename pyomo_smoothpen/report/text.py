"""A result as plain text that fits 80 columns."""

import io
import textwrap
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from .summary import Table, summarise

_WIDTH = 80
_MOST_ROWS = 20
# A rule under the header and nothing else, in ASCII so that any console can print it.
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


def as_text(result: Any) -> str:
    summary = summarise(result, _MOST_ROWS)
    parts = [_wrapped(summary.verdict)]
    parts += [_table(table) for table in summary.tables if table.brief]
    return "\n\n".join([*parts, _wrapped(summary.facts)])


def printable(text: str) -> str:
    """Names may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False)


def _table(table: Table) -> str:
    grid = Grid(box=_RULED, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column, header in enumerate(table.headers):
        is_text = column in table.text_columns
        grid.add_column(
            header, justify="left" if is_text else "right", overflow="fold", no_wrap=not is_text
        )
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))  # Text is never read as markup
    buffer = io.StringIO()
    Console(file=buffer, width=_WIDTH, color_system=None, force_jupyter=False).print(grid)
    lines = [table.title, *(line.rstrip() for line in buffer.getvalue().splitlines())]
    return "\n".join([*lines, *map(_wrapped, table.note.splitlines())])

"""Progress on standard error: a bar on a terminal, and a line for each improvement elsewhere."""

import sys
from typing import Any

from ...streams import write_line


class Progress:
    def __init__(self, label: str, is_shown: bool, is_budgeted: bool) -> None:
        self._label, self._is_shown, self._is_budgeted = label, is_shown, is_budgeted
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        if self._is_shown and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console
            from rich.table import Column

            total = 1.0 if self._is_budgeted else None
            self._bar = progress.Progress(
                progress.TextColumn("{task.fields[name]}", markup=False),
                progress.BarColumn(bar_width=10, table_column=Column(no_wrap=True)),
                progress.TimeElapsedColumn(table_column=Column(no_wrap=True)),
                # On a narrow terminal the text wraps, and nothing is cut.
                progress.TextColumn("{task.description}", markup=False, table_column=Column()),
                console=Console(file=sys.stderr),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task("", total=total, name=self._label)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def name(self, move: str) -> None:
        """Say which move is running."""
        if self._bar is not None:
            self._bar.update(self._task, name=f"{self._label}: {move:<8}")

    def show(self, text: str, done: float, news: str | None) -> None:
        """`done` is the share of the budget that is used, and `news` tells of an improvement."""
        if self._bar is not None:
            self._bar.update(self._task, description=text, completed=min(done, 0.99))
        elif self._is_shown and news is not None:
            write_line(sys.stderr, f"{self._label}: {text} ({news})")

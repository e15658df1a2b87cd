"""Progress on standard error: a bar on a terminal, and a line for each improvement elsewhere."""

import sys
from typing import Any

from ..budget import Budget
from ..options import Options
from ..search.driver import Step


class Progress:
    def __init__(self, options: Options, budget: Budget, label: str) -> None:
        self._options, self._budget = options, budget
        self._label = "search" if label == "default" else label
        self._runs = self._starts = 0
        self._best = "none yet"
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        if self._options.progress and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn(self._label),
                progress.BarColumn(bar_width=16),
                progress.TimeElapsedColumn(),
                progress.TextColumn("{task.description}"),
                console=Console(file=sys.stderr),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            budgeted = self._options.starts or self._options.time_limit
            self._task = self._bar.add_task("", total=1.0 if budgeted else None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def advance(self, step: Step, better: float | None) -> None:
        options = self._options
        self._runs += 1
        self._starts += step.move != "stage"
        if better is not None:
            self._best = f"{better:.8g}"
        if not options.progress:
            return
        text = f"stage {step.stage}, run {self._runs}, best {self._best}"
        if self._bar is not None:
            done = max(
                self._starts / options.starts if options.starts else 0.0,
                self._budget.elapsed / options.time_limit if options.time_limit else 0.0,
            )
            self._bar.update(self._task, description=text, completed=min(done, 0.99))
        elif better is not None:
            print(f"{self._label}: {text} ({step.move}, {step.finished_at:.1f} s)", file=sys.stderr)

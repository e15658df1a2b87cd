"""sweep(), and what it shares with pareto(): the frame of a study, and its results."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...budget import Budget
from ...errors import ModelError
from ...model.units import units_in_words
from ...options import Options
from ...results import Result, Study
from ...results.study import Axis
from ...results.views.progress import Progress
from ...search.driver import Findings
from ...search.workers import started_early
from ...search.workers.children import Children
from ..penalised import as_stated
from ..solve.job import unread
from ..solve.result import result_of
from .case import Case
from .cases import cases_of, set_to
from .family import Family
from .layout import Layout
from .sweep import Sweep, SweepState

if TYPE_CHECKING:
    from ...search.checkpoint.checkpoint import Checkpoint


class Frame(NamedTuple):
    """What a study works within."""

    model: Any
    options: Options
    budget: Budget
    children: Children
    progress: Progress

    def checkpoint(self, *about: Any) -> "Checkpoint | None":
        """`about` tells this study from any other of the same model."""
        if self.options.checkpoint is None:
            return None
        from ...search.checkpoint.checkpoint import Checkpoint  # it loads msgspec

        digest = hashlib.sha256(repr(about).encode()).hexdigest()
        return Checkpoint(self.options.checkpoint, self.options, digest)

    def observe(self, sweep: Sweep, has_gained: bool) -> None:
        if self.options.progress:
            cases, seconds = sweep.cases, self.options.time_limit
            text = f"{sum(case.best is not None for case in cases)} of {len(cases)} cases feasible"
            text += f", search {sum(case.state.searches for case in cases)}"
            done = self.budget.elapsed / seconds if seconds else 0.0
            self.progress.show(text, done, f"{self.budget.elapsed:.1f} s" if has_gained else None)


@contextmanager
def framed(job: str, model: Any, options: Options, budget: Budget) -> Iterator[Frame]:
    with (
        as_stated(model, options) as options,
        started_early(options.workers, options.executor) as children,
        Progress(job, options.progress, options.time_limit is not None) as progress,
        budget.catching_interrupts(),
    ):
        yield Frame(model, options, budget, children, progress)


def sweep_model(model: Any, given: Any, options: Options, budget: Budget) -> Study:
    with framed("sweep", model, options, budget) as frame:
        items, rows = cases_of(model, given)
        checkpoint = frame.checkpoint([item.name for item in items], rows)
        adopt = checkpoint.adopt if checkpoint else None
        family = Family(model, items, frame.options, budget, adopt=adopt)
        sweep = Sweep(family, frame.options, budget, frame.observe, checkpoint)
        saved = restored(sweep, checkpoint)
        if checkpoint and saved and len(saved) != len(rows):
            checkpoint.refuse()
        for i, values in enumerate(rows):
            sweep.add(values, saved[i] if saved else None)
        layout = Layout(np.array(rows, dtype=float))
        if is_read(sweep):
            sweep.arrange(layout)
            with sweep.working(frame.children), suppress(KeyboardInterrupt):  # a second Ctrl-C
                sweep.run()
            sweep.conclude()
            if all(case.setup or case.fault for case in sweep.cases):
                family.warn_of_unused()
        results = results_of(frame, sweep)
    axes = tuple(Axis(name, units_in_words(members[0])) for name, members in items)
    return study_of("sweep", sweep, results, axes, rows, layout.lines, checkpoint)


def restored(sweep: Sweep, checkpoint: "Checkpoint | None") -> list[Any]:
    """The states of the cases that were saved."""
    saved = checkpoint and checkpoint.study(SweepState)
    if not saved:
        return []
    sweep.effort.idle = saved.idle
    return saved.cases


def is_read(sweep: Sweep) -> bool:
    """Whether there was time to read the model. It is refused if no case is defined."""
    for i, case in enumerate(sweep.cases):
        with sweep.budget.raising_interrupts():
            if sweep.set_up(i) or not case.fault:
                return case.setup is not None
        if sweep.budget.spent:
            break
    raise ModelError(f"No case is defined. In the first: {sweep.cases[0].fault}")


def results_of(frame: Frame, sweep: Sweep) -> tuple[Result, ...]:
    if not sweep.family.is_read:
        return (unread(frame.model, frame.options, frame.budget),) * len(sweep.cases)
    reason = stop_reason_of(sweep)
    results = tuple(_result(sweep, case, reason) for case in sweep.cases)
    if not frame.budget.interrupted:
        ledger = sweep.family.first.problem.boxes.ledger
        ledger.report_failure(any(each.feasible for each in results))
    return results


def _result(sweep: Sweep, case: Case, reason: str) -> Result:
    options, state = sweep.options, case.state
    if case.setup is None or state.search is None:
        findings = Findings("undefined" if case.fault else reason)
        result = result_of(sweep.family.first, findings, options, sweep.budget)
        message = case.fault or "The study ended before this case had its turn."
        return replace(result, message=message, seconds=0.0)
    verdict = case.findings.verdict
    if state.is_unbounded:
        case.findings = Findings("unbounded", case.findings.steps)
    elif verdict and verdict.is_settled and options.prove:
        case.findings = replace(case.findings, stop_reason="gap" if case.best else "infeasible")
    elif case.findings.stop_reason != "no_variables":
        case.findings = replace(case.findings, stop_reason=reason)
    with set_to(sweep.family.items, case.values):
        result = result_of(case.setup, case.findings, options, sweep.budget)
    return replace(result, seconds=state.search.seconds)


def stop_reason_of(sweep: Sweep) -> str:
    options, budget = sweep.options, sweep.budget
    if budget.interrupted:
        return "interrupted"
    if options.starts and sum(case.starts for case in sweep.cases) >= options.starts:
        return "starts"
    if options.max_calls and not budget.has_calls:
        return "max_calls"
    is_open = not all(case.is_closed for case in sweep.cases)
    return "time_limit" if options.time_limit and is_open else "no_improvement"


def study_of(
    job: str,
    sweep: Sweep,
    results: tuple[Result, ...],
    axes: tuple[Axis, ...],
    rows: list[Any],
    lines: list[list[int]],
    checkpoint: "Checkpoint | None",
) -> Study:
    cases = tuple({axis.name: v for axis, v in zip(axes, row, strict=True)} for row in rows)
    note = checkpoint.failure if checkpoint else None
    reason: Any = stop_reason_of(sweep)
    return Study(results, cases, reason, sweep.budget.elapsed, job, axes, lines, note or "")

"""The tables of a report, as plain text. `most` is the number of rows for one that can grow."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import shown_of, some_names
from ...validation import digits_apart
from ..comparison import ComparisonRecord
from ..outline import Outline
from ..point import Point
from ..record import Record, details_of
from ..repair import Relaxation, RepairRecord
from ..solve import SolveRecord, groups_by_value, times_found
from . import cells
from .cells import number
from .readings import Contrast, level_optima, rows_at, telling_columns

_TELLING = 5  # variables, by which points are told apart
_VIOLATION = ["constraint", "violated by", "value", "lower", "upper"]
_RELAXATION = ["side", "limit", "would hold at", "violated by"]


@dataclass(frozen=True)
class Table:
    title: str
    headers: list[str]
    rows: list[list[str]]
    text_columns: tuple[int, ...] = (0,)
    note: str = ""


def without_blank_columns(table: Table) -> Table:
    kept = [i for i in range(len(table.headers)) if any(row[i] for row in table.rows)]
    headers, *rows = ([row[i] for i in kept] for row in (table.headers, *table.rows))
    texts = tuple(place for place, i in enumerate(kept) if i in table.text_columns)
    return replace(table, headers=headers, rows=rows, text_columns=texts)


def optima(result: SolveRecord, most: int) -> Table | None:
    if len(groups := level_optima(result)) < 2:
        return None
    shown, rows = groups[: shown_of(len(groups), most)], []
    is_one_value = len(groups) > len(groups_by_value(result))
    for first, *twins in shown:
        optimum = result.optima[first]
        hits = optimum.hits if is_one_value else times_found(result, optimum.objective)
        rows.append(
            [
                f"{first + 1}{'*' * (not optimum.converged)}"
                + (f" (+{len(twins)})" if twins else ""),
                cells.objective(details_of(result).outline, optimum.objective),
                cells.violation(optimum.max_violation),
                str(hits),
            ]
        )
    notes = [cells.rest(len(groups), len(shown))]
    if any(len(group) > 1 for group in shown):
        notes.append("In brackets: further points that have the same value.")
    if not all(result.optima[first].converged for first, *_ in shown):
        notes.append("* Feasible, but no solve converged there.")
    headers = ["rank", "objective", "violation", "times found"]
    return Table("Distinct optima", headers, rows, note="\n".join(filter(None, notes)))


def differences(result: Record, contrast: Contrast) -> Table | None:
    if len(contrast.places) < 2:
        return None
    outline, points = details_of(result).outline, contrast.columns
    decisions = set(details_of(result).decisions)
    for order in ([i for i in outline.declared_order if i in decisions], outline.declared_order):
        if order and (columns := telling_columns(outline.program, points, order, _TELLING)):
            rows = [
                [outline.variable(i).name, *(_value(outline, i, x[i]) for x in points)]
                for i in columns
            ]
            headers = ["variable", *contrast.headings]
            return Table(contrast.title, headers, [*rows, contrast.objective_row(outline)])
    return None


def _value(outline: Outline, column: int, value: float) -> str:
    program = outline.program
    bounds = program.x_lower[column], program.x_upper[column]
    return cells.snapped(value, *bounds, 1e-6 * program.x_unit[column], 5)


def violated(result: Record, point: Point | None, most: int) -> Table | None:
    if point is None:
        return None
    outline, (values, violations, _, chosen) = details_of(result).outline, rows_at(result, point)
    lower, upper = outline.program.lower, outline.program.upper
    rows = [
        _violation(outline.constraints[i], violations[i], values[i], lower[i], upper[i])
        for i in chosen[: shown_of(len(chosen), most)]
    ]
    note = cells.rest(len(chosen), len(rows))
    return Table("Violated constraints", _VIOLATION, rows, note=note) if rows else None


def soft_violations(result: Record, most: int) -> Table | None:
    found = details_of(result).soft_violations
    rows = [_violation(*each) for each in found[: shown_of(len(found), most)]]
    note = cells.rest(len(found), len(rows))
    return Table("Violated penalised constraints", _VIOLATION, rows, note=note) if rows else None


def _violation(name: str, amount: float, value: float, lower: float, upper: float) -> list[str]:
    digits = digits_apart(value, lower, upper, least=6)
    limits = (cells.limit(end, digits) for end in (lower, upper))
    return [name, cells.violation(amount, 4), number(value, max(digits, 7)), *limits]


def stages(result: SolveRecord, whose: str = "") -> Table | None:
    """There is none where all have ended at one feasible value."""
    outline = details_of(result).outline
    outside = any(len(rows_at(result, stage.point).violated) for stage in result.stages)
    values = {cells.objective(outline, stage.objective, 5) for stage in result.stages}
    if len(values) < 2 and not (outside and result.feasible):
        return None
    small = 0 < outline.program.variables <= 2
    rows = [
        [
            str(n),
            *(
                f"{value:.0e}" if float(f"{value:.0e}") == value else f"{value:.2g}"
                for value in (stage.q, stage.epsilon)
            ),
            *([_place(stage.point)] if small else []),
            cells.objective(outline, stage.objective, 7),
            cells.objective(outline, stage.penalized_objective, 7),
            cells.violation(stage.max_violation),
        ]
        for n, stage in enumerate(result.stages, 1)
    ]
    headers = ["n", "q", "epsilon", *(["x"] if small else []), "f", "phi", "violation"]
    note = "At a small q, the least phi may lie outside the feasible set."
    return Table(f"Stages{whose}", headers, rows, (), note if outside and result.feasible else "")


def _place(point: Point) -> str:
    values = [f"{x:.6f}" if 1e-2 < abs(x) < 1e2 else number(x, 4) for x in point.values()]
    return f"({', '.join(values)})"


def methods(comparison: ComparisonRecord) -> Table:
    rows = [
        [
            cells.method_name(row.method),
            row.status + "*" * (row.converged is False),
            cells.objective(details_of(comparison).outline, row.objective),
            cells.violation(row.max_violation),
            "-" if row.seconds is None else f"{row.seconds:.2f}",
            *("-" if count is None else str(count) for count in (row.solves, row.hits)),
        ]
        for row in comparison.rows
    ]
    notes = ["Hits are the starts that reached the best value of any method."]
    if any(row.converged is False for row in comparison.rows):
        notes += ["* The solve that ended at this point did not converge."]
    if calls := [f"{cells.method_name(r.method)} {r.calls:,}" for r in comparison.rows if r.calls]:
        notes += [f"Function calls: {', '.join(calls)}."]
    notes += [f"{r.method}: {r.message}" for r in comparison.rows[4:] if r.message]
    headers = ["method", "status", "objective", "violation", "seconds", "solves", "hits"]
    return Table("Methods", headers, rows, (0, 1), "\n".join(notes))


def given_up(repair: RepairRecord, most: int) -> Table | None:
    total = len(repair.relaxations)
    rows = [_relaxation(repair, each) for each in repair.relaxations[: shown_of(total, most)]]
    note = cells.rest(total, len(rows))
    return Table("Given up", ["component", *_RELAXATION], rows, (0, 1), note) if rows else None


def alternatives(repair: RepairRecord, most: int) -> Table | None:
    """What each has that the repair's own set lacks. The notes say what that stands in for."""
    rows, notes = [], []
    own = {each.component.name for each in repair.relaxations}
    for n, other in enumerate(repair.alternatives, 1):
        new = [each for each in other if each.component.name not in own]
        shown = new[: shown_of(len(new), most)]
        rows += [[str(n), *_relaxation(repair, each)] for each in shown]
        if len(new) > len(shown):
            notes.append(f"Set {n} has {len(new) - len(shown):,} more.")
        if len(new) < len(other):
            names = {each.component.name for each in other}
            spared = [e.component for e in repair.relaxations if e.component.name not in names]
            notes.append(f"Set {n} spares {some_names(spared)}, and gives up the rest as well.")
    headers = ["set", "component", *_RELAXATION]
    return Table("Or give up", headers, rows, (0, 1, 2), "\n".join(notes)) if rows else None


def _relaxation(repair: RepairRecord, each: Relaxation) -> list[str]:
    if np.isnan(each.limit):
        return [each.component.name, "logic", "-", "-", "-"]
    digits = digits_apart(each.limit, each.needed, least=7)
    return [
        each.component.name,
        "fixed" if details_of(repair).outline.was_fixed(each.component) else each.side,
        number(each.limit, digits),
        number(each.needed, digits),
        cells.violation(each.amount, 4),
    ]

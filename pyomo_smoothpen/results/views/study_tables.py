"""The tables of a sweep or a front: its cases, and what changes between them."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from ...errors import shown_of
from ..record import details_of
from ..study import Break, StudyRecord, axes_of, breaks_of, is_front, shown_of_cases, status_of
from . import cells
from .cells import number
from .tables import Table, without_blank_columns

_MOST_COLUMNS = 4  # of the items, and of the quantities that are shown
_LONGEST = 24  # of a name in a heading
_NAMES = 3  # of those that change in one way at one break, and of the undefined cases


def cases(study: StudyRecord, most: int) -> Table:
    """Where they are too many, an even choice of them."""
    count = shown_of(len(study), most)
    places = np.unique(np.linspace(0, len(study) - 1, count).round().astype(int)).tolist()
    axes, shown = axes_of(study)[:_MOST_COLUMNS], shown_of_cases(study)
    names, outline = [*shown[0]][:_MOST_COLUMNS], details_of(study[0]).outline
    headers = ["case", *(labelled(each.name, each.units) for each in axes)]
    headers += [labelled(outline.objective or "status", outline.objective_units), "gap"]
    headers += [labelled(name, None) for name in names]
    rows = []
    for i in places:
        result, status = study[i], status_of(study[i])
        value = cells.objective(details_of(result).outline, result.objective, 7)
        row = [str(i), *(number(study.cases[i][each.name], 7) for each in axes)]
        row += [
            "" if is_front(study) else value if result.feasible and outline.objective else status
        ]
        row += [number(result.gap, 2) if details_of(result).needs_bound else ""]
        rows.append(row + [number(shown[i][n], 6) if result.feasible else "-" for n in names])
    faults = [(i, study[i].message) for i in places if status_of(study[i]) == "undefined"]
    notes = [f"Case {i}: {message}" for i, message in faults[:_NAMES]]
    if len(places) < len(study) or max(len(axes_of(study)), len(shown[0])) > _MOST_COLUMNS:
        notes.append("tables() has all the cases and columns.")
    title = "The front" if is_front(study) else "Cases"
    return without_blank_columns(Table(title, headers, rows, (), "\n".join(notes)))


def labelled(name: str, units: str | None) -> str:
    """A long name keeps its end, which tells most."""
    name = name if len(name) <= _LONGEST else f"...{name[3 - _LONGEST :]}"
    return f"{name} ({units})" if units else name


def changes(study: StudyRecord, most: int) -> Table | None:
    breaks, rows = breaks_of(study), list[list[str]]()
    done = 0
    for each in takewhile(lambda _: len(rows) < most, breaks):
        done += 1
        for place, row in enumerate(_in_words(study, each)):
            rows.append([f"{each.before} to {each.after}" * (place == 0), *row])
    headers, note = ["case", "change", "name"], cells.rest(len(breaks), done)
    return (
        without_blank_columns(Table("What changes", headers, rows, (0, 1, 2), note))
        if rows
        else None
    )


def _in_words(study: StudyRecord, change: Break) -> Iterator[tuple[str, str]]:
    if change.kind == "feasibility":
        yield "feasibility ends" if study[change.before].feasible else "feasibility begins", ""
    words = ("chosen", "dropped") if change.kind == "structure" else ("binds", "no longer binds")
    for word, names in zip(words, (change.begun, change.ended), strict=True):
        shown = names[: shown_of(len(names), _NAMES)]
        yield from ((word, name) for name in shown)
        if len(shown) < len(names):
            yield word, f"and {len(names) - len(shown):,} more"

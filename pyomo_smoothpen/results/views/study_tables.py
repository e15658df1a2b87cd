"""The tables of a sweep or a front: its cases, and what changes between them."""

import numpy as np

from ...errors import shown_of
from ..record import details_of
from ..study import Break, StudyRecord, axes_of, breaks_of, is_front, shown_of_cases, status_of
from . import cells
from .cells import number
from .tables import Table, without_blank_columns

_MOST_COLUMNS = 4  # of the items, and of the quantities that are shown
_NAMES = 3  # of those that change at one break


def cases(study: StudyRecord, most: int) -> Table:
    """Where they are too many, an even choice of them."""
    count = shown_of(len(study), most)
    places = np.unique(np.linspace(0, len(study) - 1, count).round().astype(int)).tolist()
    axes, shown = axes_of(study)[:_MOST_COLUMNS], shown_of_cases(study)
    names, outline = [*shown[0]][:_MOST_COLUMNS], details_of(study[0]).outline
    headers = ["case", *(labelled(each.name, each.units) for each in axes)]
    headers += [labelled(outline.objective or "objective", outline.objective_units), "gap", *names]
    rows = []
    for i in places:
        result, status = study[i], status_of(study[i])
        value = cells.objective(details_of(result).outline, result.objective, 7)
        row = [str(i), *(number(study.cases[i][each.name], 7) for each in axes)]
        row += ["" if is_front(study) else value if result.feasible else status]
        row += [number(result.gap, 2) if details_of(result).needs_bound else ""]
        rows.append(row + [number(shown[i][n], 6) if result.feasible else "-" for n in names])
    faults = [(i, study[i].message) for i in places if status_of(study[i]) == "undefined"]
    notes = [f"Case {i}: {message}" for i, message in faults[:_NAMES]]
    if len(places) < len(study) or max(len(axes_of(study)), len(shown[0])) > _MOST_COLUMNS:
        notes.append("tables() has all the cases and columns.")
    title = "The front" if is_front(study) else "Cases"
    return without_blank_columns(Table(title, headers, rows, (), "\n".join(notes)))


def labelled(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units else name


def changes(study: StudyRecord, most: int) -> Table | None:
    breaks = breaks_of(study)
    shown = breaks[: shown_of(len(breaks), most)]
    rows = [[f"{each.before} to {each.after}", _in_words(study, each)] for each in shown]
    note = cells.rest(len(breaks), len(shown))
    return Table("What changes", ["case", "change"], rows, (0, 1), note) if rows else None


def _in_words(study: StudyRecord, change: Break) -> str:
    if change.kind == "feasibility":
        return "feasibility ends" if study[change.before].feasible else "feasibility begins"
    words = ("chosen", "dropped") if change.kind == "structure" else ("binds", "no longer binds")
    parts = zip(words, (change.begun, change.ended), strict=True)
    return "; ".join(f"{word}: {_some(names)}" for word, names in parts if names)


def _some(names: tuple[str, ...]) -> str:
    shown = names[: shown_of(len(names), _NAMES)]
    return ", ".join(shown) + f" and {len(names) - len(shown)} more" * (len(shown) < len(names))

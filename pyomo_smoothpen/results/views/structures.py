"""The tables on a model's disjunctions: what a point chooses, and how the best ones differ."""

from ...errors import shown_of
from ..point import Point, columns_of
from ..record import Record, details_of
from . import cells
from .readings import Contrast
from .tables import Table


def chosen(result: Record, point: Point | None, most: int) -> Table | None:
    outline = details_of(result).outline
    if point is None or not outline.choices:
        return None
    rows = [
        [name, outline.constraints[row]]
        for row, disjuncts in outline.chosen(columns_of(point)).items()
        for name in [each.name for each in disjuncts] or ["none"]
    ]
    shown = rows[: shown_of(len(rows), most)]
    note = cells.rest(len(rows), len(shown))
    return Table("Chosen disjuncts", ["disjunct", "disjunction"], shown, (0, 1), note)


def differences(result: Record, contrast: Contrast, most: int) -> Table | None:
    outline = details_of(result).outline
    choices = [outline.chosen(x).values() for x in contrast.columns]
    structures = [{each.name for own in choice for each in own} for choice in choices]
    names = dict.fromkeys(each.name for choice in outline.choices for each in choice.disjuncts)
    rows = [[name, *("yes" if name in own else "-" for own in structures)] for name in names]
    rows = [row for row in rows if len(set(row[1:])) > 1]
    if not rows:
        return None
    shown = rows[: shown_of(len(rows), most)]
    return Table(
        contrast.title.replace("optima", "structures"),
        ["disjunct", *contrast.headings],
        [*shown, contrast.objective_row(outline)],
        note=cells.rest(len(rows), len(shown)),
    )

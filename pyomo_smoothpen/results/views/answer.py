"""The tables that say what to do: the objective, the user's own quantities, and the variables."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ...errors import shown_of
from ...program import Array
from ..outline import Outline
from ..point import Point, columns_of
from ..record import Record, details_of
from . import cells
from .cells import number
from .readings import Contrast
from .tables import Table, without_blank_columns

_INDEX = re.compile(r"""\[(?:'[^']*'|"[^"]*"|[^\]])*+\]""")
_FEW_MEMBERS = 4  # so many of one component are listed singly
_AT_BOUND = 1e-6  # in the variable's size
_SAME_AS_START = 1e-6  # relative


def family_of(name: str) -> str:
    """The name with a star for each of its indices."""
    return _INDEX.sub("[*]", name)


def headline(result: Record, objective: float | None) -> str:
    """The objective by name, beside its value at the user's own start."""
    details, outline = details_of(result), details_of(result).outline
    if objective is None or not outline.program.has_objective:
        return ""
    units = f" {outline.objective_units}" * bool(outline.objective_units)
    aim = "minimised" if outline.sense > 0 else "maximised"
    text = f"{outline.objective} = {cells.objective(outline, objective)}{units} ({aim})."
    if outline.start is None:
        return text
    start, infeasibility = outline.start
    shown, gain = cells.objective(outline, start, 6), outline.sense * (start - objective)
    if infeasibility > details.tolerance:
        return f"{text} Your start had {shown}, but was not feasible."
    if gain <= _SAME_AS_START * outline.program.size_of(outline.sense * start):
        return f"{text} Your start had {shown} already."
    share = f" ({gain / abs(start):.1%})" if gain < abs(start) else ""
    return f"{text} That is {number(gain, 4)}{share} better than your start's {shown}."


def shown(result: Record, contrast: Contrast) -> Table | None:
    if not (quantities := details_of(result).shown) or not contrast.places:
        return None
    rows = []
    for each in quantities:
        values, units = each.values[contrast.places], each.units or ""
        if len(each.members) > 2 * _FEW_MEMBERS:
            rows.append([f"{each.name} ({len(each.members):,})", *map(_range, values), units])
        else:
            pairs = zip(each.members, values.T, strict=True)
            rows += [[name, *(number(v, 6) for v in own), units] for name, own in pairs]
    is_one = len(contrast.places) == 1
    headers = ["quantity", *(["value"] if is_one else contrast.headings), "units"]
    rows += [] if is_one else [[*contrast.objective_row(details_of(result).outline), ""]]
    return without_blank_columns(Table("Your quantities", headers, rows, (0, len(headers) - 1)))


def variables(
    result: Record, title: str, point: Point | None, most: int, among: Sequence[int] = ()
) -> Table | None:
    """Where they are too many, each component has one row, and those that count most lead."""
    if not point:
        return None
    outline, x, wanted = details_of(result).outline, columns_of(point), set(among)
    chosen = wanted or set(outline.columns_that_count(x)) - outline.fixed_columns
    chosen -= {i for each in outline.choices for i in each.columns}  # they have their own table
    groups = [([i], "") for i in outline.declared_order if i in chosen]
    if len(groups) > most + 1:
        groups = [*_by_family(outline, x, [i for (i,), _ in groups])]
    rows = [_row(outline, x, *each) for each in groups[: shown_of(len(groups), most)]]
    left_out = sum(len(own) for own, _ in groups[len(rows) :])
    headers = ["variable", "value", "units", "lower", "upper", "at bound"]
    table = Table(title, headers, rows, (0, 2, 5), cells.rest(left_out, 0))
    return without_blank_columns(table) if rows else None


def _by_family(outline: Outline, x: Array, columns: list[int]) -> Iterator[tuple[list[int], str]]:
    """The columns of each row, and a word for those that the rows above have left over."""
    program, families = outline.program, defaultdict(list)
    for column in columns:
        families[family_of(outline.variables[column])].append(column)
    in_objective = program.tape.under(program.tape.marking(program.outputs[0]))[: len(x)]
    leads = program.is_integer | in_objective
    for own in sorted(families.values(), key=lambda own: not leads[own].any()):
        is_zero = np.abs(x[own]) <= _AT_BOUND / 100 * program.x_unit[own]
        singles = own if len(own) <= _FEW_MEMBERS else np.array(own)[~is_zero].tolist()
        singles = singles if len(singles) <= _FEW_MEMBERS else []
        yield from (([i], "") for i in singles)
        if rest := [i for i in own if i not in singles]:
            yield rest, "other " * bool(singles)


def _row(outline: Outline, x: Array, columns: list[int], word: str) -> list[str]:
    program, first, values = outline.program, columns[0], x[columns]
    ends = program.x_lower[columns], program.x_upper[columns]
    limits = [cells.limit(e[0]) if (e == e[0]).all() else "varies" for e in ends]
    near = _AT_BOUND * np.minimum(np.abs(values) + program.x_unit[columns] / 100, ends[1] - ends[0])
    lower, upper = ((np.abs(values - e) < near) & ~program.is_binary[columns] for e in ends)
    name, units = outline.variable(first).name, outline.variable_units.get(first, "")
    if len(columns) == 1:
        held = "lower" if lower[0] else "upper" if upper[0] else ""
        value = cells.limit(ends[bool(upper[0])][0], 8) if held else number(values[0], 8)
        return [name, value, units, *limits, held]
    snapped = np.where(lower, ends[0], np.where(upper, ends[1], values))
    value = _range(snapped)
    if program.is_binary[columns].all() and np.ptp(values):
        value = f"{int((values == ends[1]).sum()):,} at {limits[1]}"
    count = int((lower | upper).sum())
    return [
        f"{word}{family_of(name)} ({len(columns):,})",
        value,
        units,
        *limits,
        f"{count:,}" * (count > 0),
    ]


def _range(values: Array) -> str:
    least, most = (number(float(each(values)), 4) for each in (np.min, np.max))
    return least if least == most else f"{least} to {most}"

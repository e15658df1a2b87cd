"""The figures of a sweep or a front: curves along one item, and maps over two."""

from typing import Any, NamedTuple

import numpy as np

from ...program import Array
from ..record import details_of
from ..study import StudyRecord, axes_of, breaks_of, is_front, shown_of_cases
from .axes import finished, new_axes, shortened
from .study_tables import labelled

_MOST_PLOTS = 6  # of the quantities that are shown
_MOST_CURVES = 8  # in one plot
_MOST_MARKED = 120  # cases, each of which gets a marker
_LOGARITHMIC = 100  # values that span this ratio, and crowd at one end, get such an axis
_INFEASIBLE = {"color": "#e4e7eb", "lw": 0, "zorder": 0, "label": "no feasible point"}
_MARKS: dict[str, dict[str, Any]] = {
    "structure": {"color": "#c2410c", "ls": "--", "lw": 1.2, "label": "the structure changes"},
    "binding": {"color": "#323f4b", "ls": ":", "lw": 1.2, "label": "other limits bind"},
    "feasibility": {"color": "#1f2933", "ls": "-", "lw": 1.2, "label": "feasibility ends"},
}


class _Series(NamedTuple):
    label: str
    values: Array  # one for each case


def figures(study: StudyRecord) -> dict[str, Any]:
    inputs = [
        _Series(
            labelled(each.name, each.units), np.array([c[each.name] for c in study.cases], float)
        )
        for each in axes_of(study)
    ]
    outline, shown = details_of(study[0]).outline, shown_of_cases(study)
    values = np.array([each.objective if each.feasible else np.nan for each in study], float)
    if np.isnan(values).all():
        return {}
    objective = _Series(labelled(outline.objective or "objective", outline.objective_units), values)
    plots = {"objective": [objective]} if outline.objective else {}
    if is_front(study):
        plots = {"front": [inputs.pop()]}
    elif len(varied := [each for each in inputs if np.ptp(each.values)] or inputs[:1]) > 2:
        inputs = [_Series("case", np.arange(len(study), dtype=float))]
    else:
        inputs = varied
    for each in max((details_of(result).shown for result in study), key=len)[:_MOST_PLOTS]:
        members = each.members[: _MOST_CURVES if len(inputs) == 1 else 1]
        own = [_Series(labelled(n, each.units), np.array([c[n] for c in shown])) for n in members]
        plots[f"plot of {each.name}"] = own
    draw = _curves if len(inputs) == 1 else _map
    return {
        name: draw(study, inputs, own, name.removeprefix("plot of ")) for name, own in plots.items()
    }


def _curves(study: StudyRecord, inputs: list[_Series], curves: list[_Series], name: str) -> Any:
    (label, x), is_one = inputs[0], len(curves) == 1
    title = (
        "Pareto front" if name == "front" else shortened(curves[0].label if is_one else name, 50)
    )
    axes = new_axes(title, shortened(label, 60), shortened(curves[0].label, 40) * (name == "front"))
    order = np.argsort(x, kind="stable")
    marker = "o" if len(x) <= _MOST_MARKED else "."
    for each in curves:  # a line between two points of a front would claim what was not found
        style = {"ls": "" if is_front(study) else "-", "marker": marker, "ms": 4}
        axes.plot(
            x[order], each.values[order], label=None if is_one else shortened(each.label), **style
        )
    if _is_logarithmic(x):
        axes.set_xscale("log")
    edges, seen = _edges(x[order]), set[str]()
    for place in (i for i, case in enumerate(order) if not study[case].feasible):
        axes.axvspan(edges[place], edges[place + 1], **_once(_INFEASIBLE, seen))
    place_of = np.argsort(order)
    for change in breaks_of(study):
        first, second = sorted(place_of[[change.before, change.after]])
        if second == first + 1 and change.kind != "feasibility":
            axes.axvline(edges[second], zorder=1, **_once(_MARKS[change.kind], seen))
    return finished(axes, unit=1e-30)


def _map(study: StudyRecord, inputs: list[_Series], curves: list[_Series], name: str) -> Any:
    (across, x), (up, y), (label, z) = *inputs, curves[0]
    title = "Pareto front" if name == "front" else shortened(label, 50)
    axes = new_axes(title, shortened(across, 60), shortened(up, 40), height=4.2)
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in (x, y))
    is_missing, seen = np.isnan(z), set[str]()
    if is_front(study) or len(xs) * len(ys) != len(z):
        colours = axes.scatter(x, y, c=z, s=24)
    else:
        grid, (x_edges, y_edges) = np.full((len(ys), len(xs)), np.nan), map(_edges, (xs, ys))
        grid[row, column] = z
        colours = axes.pcolormesh(x_edges, y_edges, grid, alpha=0.55)
        for each in breaks_of(study):
            i, j = column[each.after], row[each.after]
            is_upright = row[each.before] == j  # the side that the two cells share
            ends = x_edges[[i, i + (not is_upright)]], y_edges[[j, j + is_upright]]
            axes.plot(*ends, **_once(_MARKS[each.kind] | {"lw": 2}, seen))
    if is_missing.any():
        axes.plot(
            x[is_missing], y[is_missing], "x", color="#9aa5b1", ms=4, label="no feasible point"
        )
    for values, set_scale in ((x, axes.set_xscale), (y, axes.set_yscale)):
        if _is_logarithmic(values):
            set_scale("log")
    bar = axes.figure.colorbar(colours, ax=axes)
    bar.set_label(shortened(label, 40) * (name == "front"), parse_math=False)
    return finished(axes, unit=1e-30)


def _once(style: dict[str, Any], seen: set[str]) -> dict[str, Any]:
    """With a label only the first time, so that the legend has it once."""
    label = None if style["label"] in seen else style["label"]
    seen.add(style["label"])
    return style | {"label": label}


def _is_logarithmic(values: Array) -> bool:
    least, most = values.min(), values.max()
    return bool(least > 0 and most >= _LOGARITHMIC * least and np.median(values) < most / 8)


def _edges(ascending: Array) -> Array:
    """Halfway between each two on the axis, and as far beyond the ends."""
    is_logarithmic = _is_logarithmic(ascending)
    places = np.log(ascending) if is_logarithmic else ascending
    padded = np.pad(places, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.asarray(np.exp(edges) if is_logarithmic else edges)

"""The answer's curves over time: the user's own quantities, or else the decisions and states."""

from typing import Any

from ...program import Array
from ..point import columns_of
from ..record import Record, answer_of, details_of
from .axes import finished, new_axes, shortened

_MOST_PLOTS = 6
_MOST_MARKED = 30  # times, each of which gets a marker


def profiles(result: Record) -> dict[str, Any]:
    details, answer = details_of(result), answer_of(result)
    if answer.point is None:
        return {}
    made = {
        each.name: _plot(each.name, each.profiles, each.values[answer.place], each.units)
        for each in details.shown
        if each.profiles
    }
    outline, decisions = details.outline, set(details.decisions)
    leading = sorted(outline.profiles, key=lambda each: decisions.isdisjoint(each.places))
    for family in dict.fromkeys(each.family for each in leading):
        if len(made) < _MOST_PLOTS and family not in made:
            own = [each for each in leading if each.family == family]
            units = outline.variable_units.get(own[0].places[0])
            made[family] = _plot(family, own, columns_of(answer.point), units)
    return {f"profile of {name}": figure for name, figure in made.items()}


def _plot(title: str, curves: Any, values: Array, units: str | None) -> Any:
    axes = new_axes(shortened(title, 50), shortened(curves[0].axis), units or "", height=3.0)
    for each in curves:
        label = shortened(each.label) if len(curves) > 1 else None
        marker = "." if len(each.times) <= _MOST_MARKED else ""
        axes.plot(each.times, values[[*each.places]], marker=marker, label=label)
    return finished(axes, unit=1e-30)

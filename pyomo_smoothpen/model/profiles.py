"""Which members of a model's components make up a curve over time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

_TIMES = ("t", "time", "period", "hour", "day", "week", "month", "year", "step", "horizon")
_LEAST_TIMES = 4
_MOST_FAMILIES, _MOST_CURVES = 12, 10  # the second is for each family


class Profile(NamedTuple):
    family: str  # the component, whatever the indices
    label: str  # with the name of the time in place of its index
    axis: str
    times: tuple[float, ...]
    places: tuple[int, ...]  # among the members


def is_time(index_set: Any) -> bool:
    name = str(index_set.local_name).lower().removesuffix("s")
    return type(index_set).__name__ == "ContinuousSet" or name in _TIMES


def profiles_of(members: Sequence[Any], is_axis: Callable[[Any], bool] = is_time) -> list[Profile]:
    axes: dict[int, tuple[int, str] | None] = {}
    curves: dict[tuple[str, str, str], list[tuple[float, int]]] = defaultdict(list)
    for place, member in enumerate(members):
        if found := _placed(member, axes, is_axis):
            curves[found[0]].append((found[1], place))
    families: dict[str, list[Profile]] = defaultdict(list)
    for key, points in curves.items():
        if len(points) >= _LEAST_TIMES:
            families[key[0]].append(Profile(*key, *zip(*sorted(points), strict=True)))
    return [each for own in [*families.values()][:_MOST_FAMILIES] for each in own[:_MOST_CURVES]]


def _placed(
    member: Any, axes: dict[int, tuple[int, str] | None], is_axis: Callable[[Any], bool]
) -> tuple[tuple[str, str, str], float] | None:
    """Its curve and its time, which may be an index of a block that holds it."""
    if (
        not member.is_component_type()
        or type(member.parent_component()).__name__ == "DerivativeVar"
    ):
        return None
    names, labels, found = [], [], None
    while member.parent_block() is not None:
        component, index = member.parent_component(), member.index()
        indices = [*index] if isinstance(index, tuple) else [index] * component.is_indexed()
        if id(component) not in axes:
            axes[id(component)] = _axis(component, is_axis)
        if not found and (axis := axes[id(component)]) and isinstance(indices[axis[0]], Real):
            found, indices[axis[0]] = (axis[1], float(indices[axis[0]])), axis[1]
        names.append(component.local_name)
        labels.append(component.local_name + f"[{','.join(map(str, indices))}]" * bool(indices))
        member = member.parent_block()
    return found and ((".".join(names[::-1]), ".".join(labels[::-1]), found[0]), found[1])


def _axis(component: Any, is_axis: Callable[[Any], bool]) -> tuple[int, str] | None:
    """The place of the time among its indices, and its name."""
    place = 0
    for subset in component.index_set().subsets(False) if component.is_indexed() else ():
        if not isinstance(subset.dimen, int):
            break
        if subset.dimen == 1 and is_axis(subset):
            return place, subset.local_name if subset.parent_block() is not None else "index"
        place += subset.dimen
    return None

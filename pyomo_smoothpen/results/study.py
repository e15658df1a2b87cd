"""The record of a sweep, or of a Pareto front."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

import numpy as np

from ..program.gaps import OPTIMAL
from ..stored import Stored
from .frames import Rows
from .point import columns_of
from .record import details_of, for_json
from .shown import by_member
from .solve import SolveRecord, StopReason

if TYPE_CHECKING:
    from . import Result


class Axis(NamedTuple):
    """An item that a sweep varies, or an objective of a front."""

    name: str
    units: str | None


class Break(NamedTuple):
    """What differs between two neighbouring cases."""

    before: int
    after: int
    kind: Literal["feasibility", "structure", "binding"]
    ended: tuple[str, ...] = ()  # the choices or the limits that only the first has
    begun: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class StudyRecord(Stored, Sequence["Result"]):
    results: tuple["Result", ...]
    cases: tuple[dict[str, float], ...]  # by name: each result's items, or its objectives
    stop_reason: StopReason
    seconds: float
    _job: str
    _axes: tuple[Axis, ...]
    _lines: list[list[int]] = field(default_factory=list)  # of cases that are neighbours
    _note: str = ""

    def __getstate__(self) -> dict[str, Any]:
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"_axes": [*map(tuple, self._axes)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _axes=tuple(map(Axis._make, state["_axes"])))

    @overload
    def __getitem__(self, place: int) -> "Result": ...

    @overload
    def __getitem__(self, place: slice) -> Sequence["Result"]: ...

    def __getitem__(self, place: Any) -> Any:
        return self.results[place]

    def __len__(self) -> int:
        return len(self.results)

    @property
    def message(self) -> str:
        return f"{_of_front(self) if is_front(self) else _of_sweep(self)} {self._note}".strip()

    @cached_property
    def _breaks(self) -> list[Break]:
        pairs = (pair for line in self._lines for pair in pairwise(line))
        return [each for pair in pairs for each in _breaks_between(self.results, *pair)]

    def tables(self) -> dict[str, Rows]:
        """Whole tables by name, such as "cases", in a form that `pandas.DataFrame` takes."""
        points = (() if each.point is None else each.point.to_dict().items() for each in self)
        return {
            "cases": [_row(self, i) for i in range(len(self))],
            "changes": [
                each._asdict() | {"ended": ", ".join(each.ended), "begun": ", ".join(each.begun)}
                for each in self._breaks
            ],
            "binding": [
                {"case": i, **limit.to_dict()}
                for i, own in enumerate(self)
                for limit in own.binding
            ],
            "variables": [
                {"case": i, "name": name, "value": for_json(value)}
                for i, own in enumerate(points)
                for name, value in own
            ],
        }

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with components given by name."""
        return {
            "message": self.message,
            "stop_reason": self.stop_reason,
            "seconds": self.seconds,
            "cases": for_json(self.cases),
            "changes": for_json([each._asdict() for each in self._breaks]),
            "results": [each.to_dict() for each in self],
        }


def axes_of(study: StudyRecord) -> tuple[Axis, ...]:
    return study._axes


def breaks_of(study: StudyRecord) -> list[Break]:
    return study._breaks


def is_front(study: StudyRecord) -> bool:
    return study._job == "pareto"


def status_of(result: SolveRecord) -> str:
    if result.feasible or result.stop_reason in ("undefined", "unbounded"):
        return "feasible" if result.feasible else result.stop_reason
    return "infeasible" if result.runs or result.stop_reason == "no_variables" else "not solved"


def shown_of_cases(study: StudyRecord) -> list[dict[str, float]]:
    """For each case, the value of each member that is shown. It is NaN unless that is feasible."""
    shown = [by_member(details_of(each).shown, 0) for each in study]
    names = dict.fromkeys(name for own in shown for name in own)
    return [
        {name: own.get(name, np.nan) if result.feasible else np.nan for name in names}
        for result, own in zip(study, shown, strict=True)
    ]


def _row(study: StudyRecord, place: int) -> dict[str, Any]:
    result = study[place]
    own = {"status": status_of(result), "objective": result.objective if result.feasible else None}
    own |= {"bound": result.bound, "max_violation": result.max_violation, "seconds": result.seconds}
    shown = by_member(details_of(result).shown, 0)
    named = {name: value if result.feasible else None for name, value in shown.items()}
    first, last = (
        {f"{name}_" if name in ("case", *own) else name: value for name, value in each.items()}
        for each in (study.cases[place], named)
    )
    return dict(for_json({"case": place, **first, **own, **last} | first))


def _of_sweep(study: StudyRecord) -> str:
    statuses = [*map(status_of, study)]
    text = f"A feasible point was found in {statuses.count('feasible'):,} of {len(study):,} cases."
    words = {"undefined": "undefined", "unbounded": "unbounded", "not solved": "left unsolved"}
    for status, word in words.items():
        if count := statuses.count(status):
            text += f" {count:,} {'is' if count == 1 else 'are'} {word}."
    return f"{text} {_standing(study)}"


def _of_front(study: StudyRecord) -> str:
    if not study[0].feasible:
        return study[0].message
    if len(study) == 1:
        return f"One point is the best that was found in every objective. {_standing(study)}"
    return f"These {len(study):,} points are such that none beats another. {_standing(study)}"


def _standing(study: StudyRecord) -> str:
    solved = [each for each in study if status_of(each) not in ("undefined", "unbounded")]
    proven = [each for each in solved if details_of(each).is_settled]
    if not proven:
        return "Better points may exist." * bool(solved)
    which = (
        "Each answer is" if len(proven) == len(solved) else f"{len(proven):,} of the answers are"
    )
    is_exact = all((each.gap or 0.0) <= OPTIMAL for each in proven if each.feasible)
    return f"{which} {'proven' if is_exact else 'within the gap that you allow'}."


def _breaks_between(results: Sequence[SolveRecord], before: int, after: int) -> list[Break]:
    pair = results[before], results[after]
    if not all(each.feasible for each in pair):
        return [Break(before, after, "feasibility")] * any(each.feasible for each in pair)
    kinds: Any = {"structure": _structure, "binding": _binding}
    for kind, names_of in kinds.items():
        old, new = map(names_of, pair)
        if old is not None and new is not None and old.keys() != new.keys():
            ended, begun = (tuple(n for n in a if n not in b) for a, b in ((old, new), (new, old)))
            return [Break(before, after, kind, ended, begun)]
    return []


def _structure(result: SolveRecord) -> dict[str, None]:
    """Its chosen disjuncts, and the other integer variables that are not 0."""
    assert result.point is not None
    outline, x = details_of(result).outline, columns_of(result.point)
    names = [each.name for own in outline.chosen(x).values() for each in own]
    counting = set(outline.columns_that_count(x)) - {i for c in outline.choices for i in c.columns}
    whole = (i for i in outline.program.integers if x[i] and i in counting)
    return dict.fromkeys([*names, *(f"{outline.variables[i]} = {x[i]:g}" for i in whole)])


def _binding(result: SolveRecord) -> dict[str, None] | None:
    """None where that is not known."""
    if not result.optima[0].converged:
        return None
    return dict.fromkeys(
        each.name if each.kind == "constraint" else f"{each.name} at its {each.side} bound"
        for each in result.binding
    )

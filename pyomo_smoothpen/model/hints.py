"""The user's start points and sampling box, as arrays."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .. import validation
from ..errors import OptionError
from ..program import Array
from . import selection
from .plain_call import PlainCall
from .problem import Problem


@dataclass(frozen=True)
class Hints:
    """What the user said of where to look. NaN marks what was left open."""

    start: Array
    points: list[Array]
    box_lower: Array
    box_upper: Array
    namesakes: Array  # for each variable, the count of its name in all blocks and at all indices
    decisions: tuple[int, ...] = ()
    # Gives the direct Ipopt call that the search must at least equal. That takes time.
    call: Callable[[], PlainCall] | None = None

    def from_points(self, start: Array, points: list[Array]) -> "Hints":
        """With these, which may have further columns. The box leaves those open."""
        further = np.full(len(start) - len(self.start), np.nan)
        lower, upper = np.r_[self.box_lower, further], np.r_[self.box_upper, further]
        padded = replace(self, namesakes=np.r_[self.namesakes, np.full(len(further), len(further))])
        return replace(padded, start=start, points=points, box_lower=lower, box_upper=upper)


def read_hints(
    problem: Problem, start_points: Any = None, sample_box: Any = None, decisions: Any = None
) -> Hints:
    points = []
    if start_points is not None:
        many = not isinstance(start_points, Mapping)
        for given in selection.listed(start_points) if many else [start_points]:
            points.append(problem.start.copy())
            for column, name, value in _entries(problem, "start_points", given):
                is_truth = isinstance(value, bool) and problem.program.is_binary[column]
                points[-1][column] = value if is_truth else validation.finite(name, value)
    box = np.full((2, len(problem.start)), np.nan)
    if sample_box is not None:
        for column, name, ends in _entries(problem, "sample_box", sample_box):
            if np.shape(ends) != (2,):
                raise OptionError(f"{name} must be a pair (low, high), not {ends!r}.")
            box[:, column] = [validation.finite(name, end) for end in ends]
            if box[0, column] > box[1, column]:
                raise OptionError(f"{name} is {ends!r}. Put the lower end first.")
    named = () if decisions is None else _columns_of_decisions(problem, decisions)
    return Hints(problem.start, points, box[0], box[1], _namesakes(problem), named)


def _columns_of_decisions(problem: Problem, decisions: Any) -> tuple[int, ...]:
    items = selection.listed(decisions)
    named = (
        v for item in items for v in selection.members(problem.model, "decisions", item, pyo.Var)
    )
    if not (columns := {problem.column[id(each)] for each in named if id(each) in problem.column}):
        raise OptionError(
            "decisions names no variable that is free and in use. Name some, or leave it out."
        )
    return tuple(sorted(columns))


def _namesakes(problem: Problem) -> Array:
    names = [variable.parent_component().local_name for variable in problem.variables]
    counts = Counter(names)
    return np.array([counts[name] for name in names], float)


def _entries(problem: Problem, option: str, mapping: Any) -> Iterator[tuple[int, str, Any]]:
    for key, value in selection.pairs(option, mapping):
        name = f"{option}[{getattr(key, 'name', key)!r}]"
        for variable in selection.members(problem.model, option, key, pyo.Var):
            if id(variable) in problem.column:
                yield problem.column[id(variable)], name, value

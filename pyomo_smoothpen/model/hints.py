"""The user's start points and sampling box, as arrays."""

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
    # Gives the direct Ipopt call that the search must at least equal. That takes time.
    call: Callable[[], PlainCall] | None = None

    def from_points(self, start: Array, points: list[Array]) -> "Hints":
        """With these, which may have further columns. The box leaves those open."""
        further = np.full(len(start) - len(self.start), np.nan)
        lower, upper = np.r_[self.box_lower, further], np.r_[self.box_upper, further]
        return replace(self, start=start, points=points, box_lower=lower, box_upper=upper)


def read_hints(problem: Problem, start_points: Any = None, sample_box: Any = None) -> Hints:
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
    return Hints(problem.start, points, box[0], box[1])


def _entries(problem: Problem, option: str, mapping: Any) -> Iterator[tuple[int, str, Any]]:
    for key, value in selection.pairs(option, mapping):
        name = f"{option}[{getattr(key, 'name', key)!r}]"
        for variable in selection.members(problem.model, option, key, pyo.Var):
            if id(variable) in problem.column:
                yield problem.column[id(variable)], name, value

"""The variables that equalities define outright, as in the layers of a neural network."""

from typing import NamedTuple

import numpy as np

from .program import Program
from .tape import Array, Indices, Mask

DEFINITION_LEVELS = 24  # the deepest chain of defined variables that samples are completed along


class _Level(NamedTuple):
    """Each row is linear in its column, with this slope, and has no other column of the level."""

    rows: Indices
    columns: Indices
    slopes: Array


class Definitions:
    """There are none unless every equality defines a variable, or some are enough."""

    def __init__(self, program: Program, needs_all: bool = True, kept: Mask | bool = False) -> None:
        """None of the `kept` variables counts as defined."""
        self._program = program
        is_possible = 0 < program.equalities < program.variables and program.has_cheap_jacobian
        levels = _levels(program.algebra, program.is_pinned | kept) if is_possible else []
        has_all = sum(len(level.rows) for level in levels) == program.equalities
        self._levels = levels if has_all or not needs_all else []
        defined = np.concatenate([np.empty(0, np.intp), *(each.columns for each in self._levels)])
        self.free = np.setdiff1d(np.arange(program.variables), defined)

    def __bool__(self) -> bool:
        return bool(self._levels)

    def completed(self, points: Array) -> Array:
        """The points, one in each row, with the defined variables worked out from the others."""
        program, points = self._program, points.copy()
        for rows, columns, slopes in self._levels:
            errors = program.evaluate(points)[1][:, rows] - program.lower[rows]
            points[:, columns] -= np.nan_to_num(errors) / slopes
        return program.clip(points) if self._levels else points


def _levels(program: Program, kept: Mask) -> list[_Level]:
    """Found from the last to the first: a variable that only one row has left is that row's."""
    jacobian, rng = program.derivatives, np.random.default_rng(0)
    rows, columns = jacobian.rows - 1, jacobian.columns
    centre = program.clip(np.zeros(program.variables))
    with np.errstate(all="ignore"):
        slopes, again = (
            jacobian.entries(centre + rng.random(len(centre)) / program.x_factor) for _ in range(2)
        )
    is_linear = (slopes == again) & (slopes != 0) & np.isfinite(slopes)
    is_left = np.r_[False, program.is_equation][jacobian.rows]
    is_left &= ~kept[columns]
    # Of several candidates, the one with the widest bounds is the least likely to be an input.
    order = np.argsort((program.x_lower - program.x_upper)[columns], kind="stable")
    levels: list[_Level] = []
    while is_left.any():
        is_alone = np.bincount(columns[is_left], minlength=len(centre))[columns] == 1
        candidates = order[(is_left & is_alone & is_linear)[order]]
        chosen = candidates[np.unique(rows[candidates], return_index=True)[1]]
        if not len(chosen) or len(levels) == DEFINITION_LEVELS:
            break
        levels.insert(0, _Level(rows[chosen], columns[chosen], slopes[chosen]))
        is_left &= ~np.isin(rows, rows[chosen])
    return levels

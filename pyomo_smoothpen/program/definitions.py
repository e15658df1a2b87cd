"""The variables that equalities define outright, as in the layers of a neural network."""

from typing import NamedTuple

import numpy as np

from .program import Program
from .tape import Array, Indices, Mask

DEFINITION_LEVELS = 24  # the deepest chain of defined variables that samples are completed along


class Defined(NamedTuple):
    """Each equality is linear in its column, with this slope, and has none of the other columns."""

    rows: Indices
    columns: Indices
    slopes: Array


def defined_by(program: Program, entries: Indices, slopes: Array) -> Defined:
    """Of these entries of the Jacobian: the first that each equality and each variable has."""
    jacobian, is_equation = program.derivatives, np.r_[False, program.is_equation]
    entries = entries[is_equation[jacobian.rows[entries]] & (slopes[entries] != 0)]
    for owners in (jacobian.columns, jacobian.rows):
        entries = entries[np.sort(np.unique(owners[entries], return_index=True)[1])]
    return Defined(jacobian.rows[entries] - 1, jacobian.columns[entries], slopes[entries])


class Definitions:
    """There are none unless every equality defines a variable, or some are enough."""

    def __init__(self, program: Program, needs_all: bool = True, kept: Mask | bool = False) -> None:
        """None of the `kept` variables counts as defined."""
        self._program = program
        is_possible = 0 < program.equalities < program.variables and program.has_cheap_jacobian
        levels = _levels(program.algebra, program.is_pinned | kept) if is_possible else []
        has_all = sum(len(level.rows) for level in levels) == program.equalities
        self.levels = levels if has_all or not needs_all else []
        defined = np.concatenate([np.empty(0, np.intp), *(each.columns for each in self.levels)])
        self.free = np.setdiff1d(np.arange(program.variables), defined)

    def __bool__(self) -> bool:
        return bool(self.levels)

    def completed(self, points: Array) -> Array:
        """The points, one in each row, with the defined variables worked out from the others."""
        program, points = self._program, points.copy()
        for rows, columns, slopes in self.levels:
            errors = program.evaluate(points)[1][:, rows] - program.lower[rows]
            points[:, columns] -= np.nan_to_num(errors) / slopes
        return program.clip(points) if self.levels else points


def _levels(program: Program, kept: Mask) -> list[Defined]:
    """Found from the last to the first: a variable that only one row has left is that row's."""
    jacobian, rng = program.derivatives, np.random.default_rng(0)
    rows, columns = jacobian.rows - 1, jacobian.columns
    centre = program.clip(np.zeros(program.variables))
    with np.errstate(all="ignore"):
        slopes, again = (
            jacobian.entries(centre + rng.random(len(centre)) / program.x_factor) for _ in range(2)
        )
    is_linear = (slopes == again) & np.isfinite(slopes)
    is_left = np.r_[False, program.is_equation][jacobian.rows]
    is_left &= ~kept[columns]
    # Of several candidates, the one with the widest bounds is the least likely to be an input.
    order = np.argsort((program.x_lower - program.x_upper)[columns], kind="stable")
    levels: list[Defined] = []
    while is_left.any():
        is_alone = np.bincount(columns[is_left], minlength=len(centre))[columns] == 1
        level = defined_by(program, order[(is_left & is_alone & is_linear)[order]], slopes)
        if not len(level.rows) or len(levels) == DEFINITION_LEVELS:
            break
        levels.insert(0, level)
        is_left &= ~np.isin(rows, level.rows)
    return levels

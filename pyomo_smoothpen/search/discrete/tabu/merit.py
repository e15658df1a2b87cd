"""What the search sees of a program: the variables that decide it, and one function to lower."""

import numpy as np

from ....program import Array, Program
from ....program.definitions import Definitions
from ....program.reductions.chain import Chain, Reduction
from ....program.reductions.eliminations import alone_in, with_bounds_as_rows
from ....program.tape.affine import affine_map

_LEVELS = 4  # the longest chain of defined variables that is worked out


class Merit:
    """A variable that an equality defines is worked out. One that only one row holds follows it.

    So the *merit* is f plus multiples of those rows, and their limits are wider.
    """

    def __init__(self, stated: Program) -> None:
        self.reduction = Chain(stated, *[_without_first_level] * _LEVELS)
        self.program = program = self.reduction.program
        self.affine, n = affine_map(program.tape), program.variables
        outputs = self.affine[program.outputs][:, :n]
        entries, costs = outputs[1:].tocoo(), outputs[[0]].toarray()[0]
        is_alone = np.bincount(entries.col, minlength=n) == 1
        is_plain = ~(program.is_integer | program.is_nonlinear_variable | program.is_pinned)
        follows = (is_alone & is_plain)[entries.col]
        chosen = np.flatnonzero(follows)[np.unique(entries.row[follows], return_index=True)[1]]
        rows, self.followers, slopes = (
            entries.row[chosen],
            entries.col[chosen],
            entries.data[chosen],
        )
        cost = costs[self.followers]
        limit = np.where(cost * slopes > 0, program.lower[rows], program.upper[rows])
        self.shares = np.r_[1.0, np.zeros(len(program.lower))]  # of f and each row in the merit
        self.shares[rows + 1] = np.where(np.isfinite(limit), -cost / slopes, 0.0)
        ends = slopes * np.array([program.x_lower, program.x_upper])[:, self.followers]
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[rows] -= ends.max(axis=0)
        upper[rows] -= ends.min(axis=0)
        self.rows = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper)) & ~program.is_constant)
        self.lower, self.upper = lower[self.rows], upper[self.rows]
        self.moves = ~program.is_pinned  # the variables that the search changes
        self.moves[self.followers] = False

    def start(self, x: Array) -> Array:
        x = self.program.rounded(self.program.clip(self.reduction.apply(x)))
        x[self.followers] = 0.0
        return x


def _without_first_level(program: Program) -> Reduction | None:
    """Those that the integer variables give linearly, or else the inputs of any definitions."""
    is_open = ~(program.is_integer | program.is_pinned)
    if not (is_open.any() and program.equalities):
        return None
    if len((defined := alone_in(program, program.is_linear_row, is_open)).rows):
        return with_bounds_as_rows(program, defined)
    levels = Definitions(program, needs_all=False, kept=program.is_integer).levels
    return with_bounds_as_rows(program, levels[0]) if levels else None

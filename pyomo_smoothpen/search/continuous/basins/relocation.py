"""The hop that moves the worst-placed few to the emptiest places, as one would atoms or circles."""

import numpy as np

from ....program import Array, Indices, Program
from ....program.tape.affine import affine_map
from ....program.tape.derivatives import Jacobian
from .descents import Basin, Descents

_LEAST_GROUPS = 4  # with fewer of one size, each variable moves by itself
_WORST_SHARE = 0.15  # the mean rank of a group that moves, as a share of all
_ANOTHER = 0.5  # the chance that one more group moves
_PLACES = 30  # how many are tried for a group
_MARGIN = 0.1  # of the range that the groups cover: how far outside it a place may be


class Relocation:
    """The variables that are in just the same nonlinear terms form a group, such as a point's."""

    def __init__(self, program: Program) -> None:
        self._program, n = program, program.variables
        of_f = affine_map(program.tape)[program.outputs[:1]].tocoo()
        self._terms, self._factors = of_f.col[of_f.col >= n], of_f.data[of_f.col >= n]
        curved = np.r_[self._terms, program.outputs[1:][~program.is_linear_row]]
        self._pattern = pattern = Jacobian(program.tape, curved.astype(np.intp))
        marks = np.random.default_rng(0).integers(1, 2**30, pattern.outputs)[pattern.rows]
        free = np.flatnonzero(~program.is_pinned)
        self.groups = _alike(free, np.bincount(pattern.columns, marks, n)[free].astype(float))

    def leave(self, basin: Basin, descents: Descents, rng: np.random.Generator) -> Array:
        program, groups, x = self._program, self.groups, basin.x.copy()
        order = np.argsort(-self._strains(basin)[groups].sum(axis=1), kind="stable")
        least, widths = x[groups].min(axis=0), np.ptp(x[groups], axis=0)
        spacing = widths / len(groups) ** (1 / len(widths))
        parabolas = basin.parabolas
        for _ in range(rng.geometric(1 - _ANOTHER)):
            rank = rng.geometric(min(1 / (_WORST_SHARE * len(groups)), 1.0))
            own, points = groups[order[min(rank, len(groups)) - 1]], np.tile(x, (_PLACES, 1))
            shares = rng.uniform(-_MARGIN, 1 + _MARGIN, (_PLACES, len(own)))
            points[:, own] = least + widths * shares
            points = program.clip(points)
            values = descents.method.values(parabolas, points / parabolas.sizes)
            values[(np.abs(points[:, own] - basin.x[own]) <= spacing / 2).all(axis=1)] = np.inf
            x = points[values.argmin()]
            descents.penalty.effort += _PLACES * descents.method.effort_per_evaluation / 2
        return x

    def _strains(self, basin: Basin) -> Array:
        """For each variable, its terms of f or, if f is linear, how hard the rows pull at it."""
        if len(self._terms):
            pattern, terms = (
                self._pattern,
                self._program.tape.evaluate(basin.x[:, None], self._terms),
            )
            parts = np.r_[self._factors * terms[:, 0], np.zeros(pattern.outputs)][pattern.rows]
        else:
            pattern = self._program.derivatives
            parts = np.abs(np.r_[0.0, basin.pulls][pattern.rows] * pattern.tangents(basin.x)[1])
        return np.bincount(pattern.columns, parts, len(basin.x)).astype(float)


def _alike(columns: Indices, marks: Array) -> Indices:
    """A row for each group of the size that most variables' groups have."""
    _, labels, sizes = np.unique(marks, return_inverse=True, return_counts=True)
    size, order = np.bincount(sizes, sizes).argmax(), np.argsort(labels, kind="stable")
    groups = columns[order[sizes[labels[order]] == size]].reshape(-1, size)
    return groups if len(groups) >= _LEAST_GROUPS else columns[:, None]

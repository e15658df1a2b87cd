"""Which cases are neighbours."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...program import Array

_JUMP = 3.0  # a step is a jump if it is this many times as steep as those on either side


class Layout:
    """Those of a grid lie on a line along each item. Any others lie on one path through all."""

    def __init__(
        self, values: Array, among: Sequence[int] | None = None, places: Array | None = None
    ) -> None:
        """It has a row of values for each case. Only those `among` them get neighbours.

        Their places in the unit cube go by their ranks, unless they are given.
        """
        ranks = np.column_stack([np.unique(e, return_inverse=True)[1].ravel() for e in values.T])
        _, distinct = np.unique(ranks, axis=1, return_index=True)  # items may move as one
        axes = [i for i in sorted(distinct) if ranks[:, i].any()] or [0]
        self._values, self._ranks = values[:, axes], ranks[:, axes]
        self.places = (ranks / ranks.max(axis=0).clip(min=1) if places is None else places)[:, axes]
        self.dimensions = len(axes)
        cases = [*range(len(values))] if among is None else [*among]
        own = self._ranks[cases]
        size = np.prod([float(len(set(each))) for each in own.T])
        is_grid = len(np.unique(own, axis=0)) == size
        self.lines = self._along_axes(cases) if is_grid else [self._path(cases)]

    def _along_axes(self, cases: list[int]) -> list[list[int]]:
        lines: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for axis in range(self.dimensions):
            for case in sorted(cases, key=self._ranks[:, axis].__getitem__):
                lines[axis, *np.delete(self._ranks[case], axis)].append(case)
        return [*lines.values()]

    def _path(self, cases: list[int]) -> list[int]:
        """From a corner, always to the nearest that is left."""
        left, place, path = np.array(cases, np.intp), np.zeros(self.dimensions), []
        while len(left):
            nearest = np.linalg.norm(self.places[left] - place, axis=1).argmin()
            path.append(int(left[nearest]))
            left, place = np.delete(left, nearest), self.places[path[-1]]
        return path

    @cached_property
    def _positions(self) -> dict[int, list[tuple[list[int], int]]]:
        positions = defaultdict(list)
        for line in self.lines:
            for position, case in enumerate(line):
                positions[case].append((line, position))
        return positions

    def rays(self, case: int) -> list[Sequence[int]]:
        """The cases in each direction from this one, the nearest first."""
        return [
            ray
            for line, position in self._positions[case]
            for ray in (line[position + 1 :], line[:position][::-1])
        ]

    def distances(self, place: Array | float) -> Array:
        return np.asarray(np.linalg.norm(self.places - place, axis=1))

    @property
    def spacing(self) -> float:
        return float(len(self.places) ** (-1 / self.dimensions))

    def at_breaks(self, f: Array, noise: float) -> set[int]:
        """The worse case at each jump, and the infeasible one wherever feasibility ends.

        f is infinite for a case that has no feasible point, and NaN for one that is undefined.
        """
        values = np.nan_to_num(self._values, posinf=0.0)
        scaled = values / np.ptp(values, axis=0).clip(min=1e-300)
        found = set()
        for line in ([case for case in each if not np.isnan(f[case])] for each in self.lines):
            with np.errstate(all="ignore"):
                steps = np.abs(np.diff(f[line]))
                slopes = steps / np.linalg.norm(np.diff(scaled[line], axis=0), axis=1)
                beside = np.nan_to_num(np.r_[0.0, slopes, 0.0], posinf=0.0)
                is_jump = (slopes > _JUMP * np.maximum(beside[:-2], beside[2:])) & (steps > noise)
            pairs = zip(pairwise(line), is_jump, strict=True)
            found |= {max(pair, key=f.__getitem__) for pair, is_one in pairs if is_one}
        return found

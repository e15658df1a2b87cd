"""What all reductions are, and a chain of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..candidate import Candidate, Multipliers
from ..program import COLUMN_SCALES, ROW_SCALES, Program
from ..tape import Array, Indices, Mask
from ..tape.pruning import Pruning

ROW_FIELDS = ("lower", "upper", "weights", *ROW_SCALES)
COLUMN_FIELDS = ("x_lower", "x_upper", *COLUMN_SCALES)


def restricted(program: Program, pruning: Pruning, rows: Mask, columns: Indices) -> Program:
    """With only these rows and columns. The pruning holds every other column that they use."""
    tape, outputs = pruning.tape(program.outputs[np.r_[True, rows]], columns)
    fields = {name: getattr(program, name)[rows] for name in ROW_FIELDS}
    fields |= {name: getattr(program, name)[columns] for name in COLUMN_FIELDS}
    integers = tuple(np.flatnonzero(program.is_integer[columns]).tolist())
    return replace(program, tape=tape, outputs=outputs, integers=integers, **fields)


class Reduction:
    """`program` is the rewrite of `original`."""

    def __init__(self, original: Program, program: Program) -> None:
        self.original, self.program = original, program

    def apply(self, x: Array) -> Array:
        """A start for the rewrite, from one for the original."""
        return x

    def invert(self, point: Candidate) -> Candidate:
        """The point as measured on the original, whose bounds it need not meet."""
        f, rows = self.original.evaluate(point.x[None])
        multipliers = point.multipliers and self._multipliers(point.multipliers)
        return Candidate.measured(
            self.original, point.x, float(f[0]), rows[0], point.converged, multipliers
        )

    def _multipliers(self, multipliers: Multipliers) -> Multipliers:
        return multipliers


class Chain(Reduction):
    """Each step reduces what the one before it has left, or gives None if it has nothing to do."""

    def __init__(self, original: Program, *steps: Callable[[Program], Reduction | None]) -> None:
        super().__init__(original, original)
        self._links: list[Reduction] = []
        for step in steps:
            if (link := step(self.program)) is not None:
                self._links.append(link)
                self.program = link.program

    def apply(self, x: Array) -> Array:
        for link in self._links:
            x = link.apply(x)
        return x

    def invert(self, point: Candidate) -> Candidate:
        for link in reversed(self._links):
            point = link.invert(point)
        return point

"""The best feasible point among those at which the model's Python functions have been called.

Samples, differences and rejected steps have all paid for their values, and may beat a run's end.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from .black_boxes.outputs import sites_on
from .black_boxes.sites import Site
from .candidate import SAME_VALUE, Candidate
from .definitions import Definitions
from .program import Program
from .tape import Array

_MOST_ANSWERS = 10_000  # that are looked up in one go, for all points and sites together
_MOST_NUMBERS = 2_000_000  # in all those points together
_EXACT = 1e-3  # in tolerances: a point that needs more may owe its value to them


class Recall:
    """It makes no call, and looks at each point once."""

    def __init__(self, program: Program) -> None:
        self._program, self._sites = program, sites_on(program.tape)
        self._definitions = Definitions(program, needs_all=False, kept=program.is_argument)
        self._most = 1 + min(_MOST_ANSWERS // len(self._sites), _MOST_NUMBERS // program.tape.nodes)

    def best(self, x: Array, to_beat: float, tolerance: float) -> Candidate | None:
        """A variable that a call says nothing of is as in x, or as its equality defines it."""
        program = self._program
        if math.isfinite(to_beat):
            to_beat -= SAME_VALUE * program.size_of(to_beat)
        with program.ledger.recalling() as notes:
            if not (latest := deque(self._points(notes, x), self._most)):
                return None
            points = np.unique(program.rounded(program.clip(np.array(latest))), axis=0)
            points = self._definitions.completed(points)
            f, rows = program.evaluate(points)
            holds = (program.violations(rows) <= tolerance * program.row_unit).all(axis=1)
            better = np.flatnonzero(holds & (f < to_beat))
            measured = (Candidate.at(program, points[i]) for i in better[np.argsort(f[better])])
            return next((p for p in measured if p.infeasibility <= _EXACT * tolerance), None)

    def refresh(self, points: list[Array]) -> None:
        """Make the answers at these the latest, which are those that a worker hands over."""
        with self._program.ledger.recalling():
            for x in points:
                self._program.evaluate(x[None])

    def _points(self, notes: list[tuple[Any, Array]], x: Array) -> Iterator[Array]:
        """A call changes its own operands, and leaves those of the calls before it."""
        for asked, values in notes:
            if asked is self._program.tape:
                yield from values
            elif isinstance(asked, Site) and (nodes := self._sites.get(asked)) is not None:
                is_free = nodes < len(x)
                if (x[nodes[is_free]] != values[is_free]).any():
                    x = x.copy()
                    x[nodes[is_free]] = values[is_free]
                    yield x

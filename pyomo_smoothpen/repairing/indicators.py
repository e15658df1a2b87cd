"""With integer variables, the fewest rows to give up are themselves a mixed-integer program's."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .. import tuning
from ..moves.sampling import Sampling
from ..program.candidate import Candidate
from ..program.extension import Extension, Term
from ..program.program import Program
from ..program.reductions import Reduction, SomeRows
from ..program.tape import Array, Mask
from .conflicts import survey

# From a program, the original rows that it has, a start, a share of the time and a target
# to the best feasible point.
Search = Callable[[Program, Mask, Array, float, float], Candidate | None]


def ever_lighter(
    program: Program, point: Candidate, sampling: Sampling, tolerance: float, search: Search
) -> Iterator[Candidate]:
    """The ℓ1 minimiser, the point that gives up the least weight, and one that misses by least.

    The given point meets the hard rows, and none that follows gives up more than the one before.
    """
    _, rows, scales = survey(program, sampling)
    kept = np.isfinite(np.vstack([rows, point.rows])).any(axis=0) | (program.weights == 0)
    defined = SomeRows(program, kept)  # no slack makes up for a row that has no value
    is_soft = program.weights > 0

    def given_up(at: Candidate) -> Mask:
        return at.infeasibilities > tolerance

    def better(
        point: Candidate, chosen: Mask, until: float, reach: Array | None = None
    ) -> Candidate:
        if not given_up(point)[kept].any():
            return point
        slackened = Slackened(defined.program, chosen[kept], scales[kept], reach)
        start = slackened.apply(Candidate.at(defined.program, point.x), tolerance)
        # Weights count in the lightest, and the ℓ1 minimiser has shown that one must go.
        found = search(slackened.program, kept, start, until, 0.0 if reach is None else 1.0)
        end = point if found is None else defined.invert(slackened.invert(found))
        if (given_up(end) & ~chosen & kept).any():
            return point
        return min(end, point, key=lambda at: program.weights @ given_up(at))

    yield (point := better(point, is_soft, tuning.FRESH_SETS_UNTIL))
    violations = program.violations(np.vstack([rows, point.rows]))
    seen = np.where(np.isfinite(violations), violations, 0.0).max(axis=0)
    reach = tuning.REACH_MARGIN * (seen + scales)  # a big-M must be finite
    yield (point := better(point, is_soft, tuning.WINNING_BACK_UNTIL, reach[kept]))
    yield better(point, given_up(point), tuning.SWAPS_UNTIL)


class Slackened(Reduction):
    """Each side of the chosen rows gets a slack, and the objective is what those cost.

    With `reach`, a row's slacks need its binary, which costs the row's weight, and go no further
    than that. Without, they cost the weight for each scale.
    """

    def __init__(
        self, original: Program, chosen: Mask, scales: Array, reach: Array | None = None
    ) -> None:
        extension, sides = Extension(original), original.sides
        self._sides = np.flatnonzero(chosen[sides.row])
        self._rows = np.flatnonzero(chosen & (reach is not None))
        slacks: dict[int, list[Term]] = {}
        for side in self._sides.tolist():
            row = int(sides.row[side])
            slack = extension.variable(np.inf if reach is None else reach[row], scales[row])
            slacks.setdefault(row, []).append((1.0, slack))
            body = extension.sum((1.0, extension.outputs[row + 1]), (-sides.sign[side], slack))
            extension.outputs[row + 1] = body
        weights = original.weights / original.weights[chosen].min()
        costs = [(weights[r] / scales[r], slack) for r, own in slacks.items() for _, slack in own]
        if reach is not None:
            costs = []
            for row in self._rows.tolist():
                binary = extension.binary()
                body = extension.sum(*slacks.get(row, []), (-reach[row], binary))
                extension.row(-np.inf, body, 0.0, scales[row])
                costs.append((weights[row], binary))
        extension.outputs[0] = extension.sum(*costs)
        program = replace(extension.program(), objective_factor=1.0, objective_unit=1.0)
        super().__init__(original, program)

    def apply(self, point: Candidate, tolerance: float) -> Array:
        residuals = np.nan_to_num(self.original.sides.residuals(point.rows)[self._sides])
        is_given_up = point.infeasibilities[self._rows] > tolerance
        return np.r_[point.x, np.maximum(residuals, 0.0), is_given_up]

    def invert(self, point: Candidate) -> Candidate:
        return Candidate.at(self.original, point.x[: self.original.variables])

"""What is left of a program once some variables, such as the integer ones, have their values."""

from dataclasses import replace

import numpy as np

from ...program import Array, Candidate, Mask, Program
from ...program.implied_bounds import Bounds, LinearRows, propagated
from ...program.least_norm import Linearisation
from ...program.reductions.chain import Reduction, restricted
from ...program.tape.pruning import CONSTANT, CURVED, Pruning
from .idle_rows import can_be_violated, merged, needed_curves

_DUST = 1e-9  # a held factor that gives a variable less effect on a row is a rounded 0


def with_pinned(program: Program, chosen: Mask, x: Array) -> Program:
    """The relaxation, with these variables held at x."""
    lower, upper = (np.where(chosen, x, ends) for ends in (program.x_lower, program.x_upper))
    return replace(program, x_lower=lower, x_upper=upper, integers=())


class Fixed(Reduction):
    """Without the fixed variables, nor whatever their values settle.

    A unit that is switched off leaves variables that can only be 0 and rows that say nothing.
    Ipopt would find no interior there, and no slope for a root of such a variable.
    """

    def __init__(self, original: Program, x: Array, fixed: Mask) -> None:
        self._x = original.rounded(original.clip(x))
        self.is_consistent = True  # unless the linear rows cannot hold
        linear, implied = self._propagate(original, fixed)
        is_held = implied.lower == implied.upper
        linear = _free_part(linear, is_held, self._x)
        bounds = _with_single_entries(linear, Bounds(original.x_lower, original.x_upper))
        bounds = Bounds(*np.where(original.is_integer, implied, bounds))  # which are whole
        self._x = np.where(is_held, self._x, np.clip(self._x, *bounds))
        pruning = Pruning(original.tape, self._x, is_held)
        degrees = pruning.degrees[original.outputs[1:]]
        whole = replace(original, x_lower=bounds.lower, x_upper=bounds.upper)
        whole, kept = merged(whole, linear, can_be_violated(linear, bounds))
        if (is_curved := degrees == CURVED).any():
            whole, is_needed = needed_curves(whole, pruning, is_curved)
            kept |= is_needed
        outputs = original.outputs[np.r_[True, kept]]
        self._columns = np.flatnonzero(pruning.needed(outputs)[: original.variables])
        super().__init__(original, restricted(whole, pruning, kept, self._columns))
        self.start = self._x  # with all that the values imply
        self.is_settled = degrees == CONSTANT  # the rows that no variable is left in

    def _propagate(self, program: Program, fixed: Mask) -> tuple[LinearRows, Bounds]:
        """The rows that have become linear, and the bounds that they imply."""
        pinned = with_pinned(program, fixed, self._x)
        bounds, is_linear = Bounds(pinned.x_lower, pinned.x_upper), None
        while True:
            is_held = bounds.lower == bounds.upper
            self._x = np.where(is_held, bounds.lower, self._x)
            pruning = Pruning(program.tape, self._x, is_held)
            was_linear, is_linear = is_linear, pruning.degrees[program.outputs[1:]] != CURVED
            if was_linear is None or (was_linear != is_linear).any():
                rows = pruning.values[program.outputs[1:]]
                linear = _linear_rows(program, self._x, rows, is_linear, is_held)
            else:
                return linear, bounds
            narrowed = propagated(linear, bounds, program.is_integer, 1 / program.x_factor)
            if narrowed is None:
                self.is_consistent = False
                return linear, bounds
            bounds = narrowed

    def apply(self, x: Array) -> Array:
        return x[self._columns]

    def invert(self, point: Candidate) -> Candidate:
        """Without multipliers, which the rows that were taken out would need too."""
        x = self.start.copy()
        x[self._columns] = point.x
        return Candidate.at(self.original, x, point.converged)


def _linear_rows(
    program: Program, x: Array, rows: Array, chosen: Mask, is_held: Mask
) -> LinearRows:
    tangent = Linearisation.at(program.derivatives, x)
    kept = chosen[tangent.rows] & ~is_held[tangent.columns] & (tangent.slopes != 0)
    kept &= np.isfinite(rows)[tangent.rows]
    effects = np.abs(tangent.slopes) / program.x_factor[tangent.columns]
    is_dust = effects < _DUST * program.row_unit[tangent.rows]
    kept &= program.is_linear_row[tangent.rows] | ~is_dust
    entries = tangent.rows[kept], tangent.columns[kept], tangent.slopes[kept]
    # Taken at 0, and not as a difference, a constant of 0 is exact.
    constants = program.evaluate(np.where(is_held, x, 0.0)[None])[1][0]
    differences = rows - Linearisation(*entries, len(rows)).change(x)
    constants = np.where(np.isnan(constants), differences, constants)
    return LinearRows(*entries, program.lower - constants, program.upper - constants)


def _free_part(linear: LinearRows, is_held: Mask, x: Array) -> LinearRows:
    held = is_held[linear.columns]
    shift = np.bincount(linear.rows, held * linear.slopes * x[linear.columns], len(linear.lower))
    entries = linear.rows[~held], linear.columns[~held], linear.slopes[~held]
    return LinearRows(*entries, linear.lower - shift, linear.upper - shift)


def _with_single_entries(linear: LinearRows, bounds: Bounds) -> Bounds:
    """The bounds, with those that the rows of one variable amount to."""
    alone = np.bincount(linear.rows)[linear.rows] == 1
    entries = linear.rows[alone], linear.columns[alone], linear.slopes[alone]
    lower, upper = LinearRows(*entries, linear.lower, linear.upper).narrowed(*bounds)
    return Bounds(np.minimum(lower, upper), upper)

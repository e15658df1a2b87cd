"""Rows that count only where their switches are 1, with the big-Ms that one step's box needs."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....program import Array, Indices
from ....program.implied_bounds import Bounds
from .big_m import usual_terms
from .lifting import Lifting


class Inequalities(NamedTuple):
    """`matrix` ≤ `limits`, each on behalf of one of the program's rows."""

    rows: Indices
    matrix: Any
    limits: Array


class SwitchedRows:
    def __init__(self, lifting: Lifting, box: Bounds, centre: Array, most: float) -> None:
        """No M is more than `most` times the size of its row."""
        self._lifting, self._box, linear = lifting, box, lifting.rows
        rows, columns, bodies = lifting.switches
        self._counts, count = lifting.switches.counts, len(bodies)
        shape = count, lifting.program.variables
        self._switches = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
        self._is_off = np.bincount(rows, box.upper[columns] < 1, count) > 0
        self._is_open = np.bincount(rows, box.lower[columns] < 1, count) > 0
        limits = np.nan_to_num(np.abs([linear.lower, linear.upper]), posinf=0.0).max(axis=0)
        self._largest = most * (
            np.bincount(linear.rows, usual_terms(lifting, centre), count) + limits
        )
        self.is_steady = lifting.switches.is_steady
        self.is_restricted = False  # whether some M is less than the box needs

    def sides(self, matrix: Any, lower: Array, upper: Array) -> Inequalities:
        """Those of the rows that have switches. The arguments have all rows, in any columns."""
        linear, sides = self._lifting.rows, self._lifting.program.sides
        least, most = (np.bincount(linear.rows, t, len(lower)) for t in linear.terms(*self._box))
        chosen = ~(self.is_steady | self._is_off)[sides.row]
        rows, signs = sides.row[chosen], sides.sign[chosen]
        needed = np.where(signs > 0, (most - linear.upper)[rows], (linear.lower - least)[rows])
        limits = np.where(signs > 0, upper[rows], -lower[rows])
        return self._relaxed(
            Inequalities(rows, sparse.diags_array(signs) @ matrix[rows], limits), needed
        )

    def cuts(self, inequalities: Inequalities) -> Inequalities:
        """With their rows' switches. Beyond the variables, they may have only slacks."""
        n = self._lifting.program.variables
        slopes, (least, most) = inequalities.matrix[:, :n], (ends[:n] for ends in self._box)
        highest = slopes.maximum(0) @ most + slopes.minimum(0) @ least
        return self._relaxed(inequalities, highest - inequalities.limits)

    def _relaxed(self, inequalities: Inequalities, needed: Array) -> Inequalities:
        """`needed` is what the box lets each be violated by."""
        rows, matrix, limits = inequalities
        needed = np.where(self._is_open[rows], np.maximum(needed, 0.0), 0.0)
        big_ms = np.fmin(needed, self._largest[rows])
        self.is_restricted |= bool((big_ms != needed).any())
        switches = sparse.diags_array(big_ms) @ self._switches[rows]
        switches.resize(matrix.shape)
        return Inequalities(rows, matrix + switches, limits + big_ms * self._counts[rows])

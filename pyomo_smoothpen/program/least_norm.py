"""The shortest step that changes some rows as wanted, to first order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .tape import Array, Indices, Mask
from .tape.derivatives import Jacobian

_DENSE_PROJECTION = 8_000  # a matrix of up to this many entries is dense, and BLAS uses one thread

# Each row has length 1 by the time that these say which are redundant.
_LEAST_SINGULAR_VALUE = 1e-12
_REGULARISATION = 1e-12
# Any order of pivots will do for such a system, so it can have the one with the least fill-in.
_QUASI_DEFINITE: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}
_REFINEMENTS = 2  # the steps of iterative refinement, which take the regularisation out again


@dataclass(frozen=True)
class Linearisation:
    """The slopes of a program's rows at a point, with 0 for one that is undefined."""

    rows: Indices
    columns: Indices
    slopes: Array
    count: int  # of the rows

    @classmethod
    def at(cls, jacobian: Jacobian, x: Array) -> "Linearisation":
        _, slopes = jacobian.tangents(x)
        own = jacobian.rows > 0  # the first is f
        return cls(jacobian.rows[own] - 1, jacobian.columns[own], slopes[own], jacobian.outputs - 1)

    def change(self, step: Array) -> Array:
        return np.asarray(
            np.bincount(self.rows, self.slopes * step[self.columns], self.count), float
        )

    def swings(self, sizes: Array) -> Array:
        """The most that steps of these sizes can change each row."""
        return replace(self, slopes=np.abs(self.slopes)).change(sizes)

    def step(self, held: Mask, wanted: Array, mobility: Array) -> Array:
        """The shortest, counted in units of `mobility`, or one that comes as near as can be."""
        chosen = held[self.rows]
        present, rows = np.unique(self.rows[chosen], return_inverse=True)
        columns = self.columns[chosen]
        entries = self.slopes[chosen] * mobility[columns]
        lengths = np.sqrt(np.bincount(rows, entries**2, len(present)))
        lengths[lengths == 0] = np.inf
        entries, wanted = entries / lengths[rows], wanted[present] / lengths
        if not np.isfinite(np.r_[entries, wanted]).all() or not wanted.any():
            return np.zeros(len(mobility))
        return mobility * _shortest(rows, columns, entries, wanted, len(mobility))


def _shortest(rows: Indices, columns: Indices, entries: Array, wanted: Array, n: int) -> Array:
    m = len(wanted)
    if m * n <= _DENSE_PROJECTION:
        matrix = np.zeros((m, n))
        matrix[rows, columns] = entries
        return np.asarray(np.linalg.lstsq(matrix, wanted, rcond=_LEAST_SINGULAR_VALUE)[0], float)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    # [I Aᵀ; A −δ]. Unlike A Aᵀ, it stays sparse where one variable is in every row.
    diagonal, delta = np.arange(n + m), _REGULARISATION
    places = (np.r_[diagonal, n + rows, columns], np.r_[diagonal, columns, n + rows])
    numbers = np.r_[np.ones(n), np.full(m, -delta), entries, entries]
    system = csc_array((numbers, places), (n + m, n + m))
    try:
        factors = splu(system, **_QUASI_DEFINITE)
    except RuntimeError:  # singular after all
        return np.zeros(n)
    solution, right = np.zeros(n + m), np.r_[np.zeros(n), wanted]
    for _ in range(1 + _REFINEMENTS):
        residual = right - system @ solution
        residual[n:] -= delta * solution[n:]
        solution += factors.solve(residual)
    return solution[:n]

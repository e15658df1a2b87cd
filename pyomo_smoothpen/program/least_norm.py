"""Least squares on a program's tangents: the shortest step, and the rows' weights in a slope."""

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
_DENSE_WEIGHTS = 40_000  # up to this many entries, SciPy would take longer to load
_DEPENDENT = 1e-7  # a smaller singular value leaves the weights free
_FILTERINGS = 4  # each shrinks what is independent by the square of _DEPENDENT over its own
_DIRECTIONS = 2  # with one, a free weight might stand still by chance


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

    @classmethod
    def flat(cls, count: int) -> "Linearisation":
        return cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), count)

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


def weights_of_rows(
    linear: Linearisation, slope: Array, sizes: Array, counts: Mask
) -> tuple[Array, Array, Array]:
    """The least weights with which the rows add up to the slope, in the variables that count.

    With them come a few random changes that leave the sum as it is, a column each. Those are in
    the inverse of each row's length, which is the third array.
    """
    cells, places = np.unique(linear.rows * len(sizes) + linear.columns, return_inverse=True)
    totals = np.bincount(places, linear.slopes * sizes[linear.columns])
    (rows, columns), entries = np.divmod(cells[totals != 0], len(sizes)), totals[totals != 0]
    least = np.full(linear.count, np.inf)
    np.minimum.at(least, rows, np.abs(entries))
    rows, entries, columns = (each[counts[columns]] for each in (rows, entries, columns))
    lengths = np.sqrt(np.bincount(rows, entries**2, linear.count))
    lengths = np.where(lengths > 0, lengths, np.nan_to_num(least, posinf=1.0))
    weights = np.zeros(linear.count)
    changes = np.random.default_rng(0).normal(size=(linear.count, _DIRECTIONS))
    present, own_rows = np.unique(rows, return_inverse=True)
    used, own_columns = np.unique(columns, return_inverse=True)
    if len(present):
        solve = _by_svd if len(present) * len(used) <= _DENSE_WEIGHTS else _by_lu
        matrix = own_rows, own_columns, entries / lengths[rows]
        weights[present], changes[present] = solve(*matrix, (slope * sizes)[used], changes[present])
    return weights / lengths, changes, lengths[:, None]


def _by_svd(
    rows: Indices, columns: Indices, entries: Array, slope: Array, changes: Array
) -> tuple[Array, Array]:
    matrix = np.zeros((len(changes), len(slope)))
    matrix[rows, columns] = entries
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = int((values > _DEPENDENT).sum())
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    return left @ (right @ slope / values), changes - left @ (left.T @ changes)


def _by_lu(
    rows: Indices, columns: Indices, entries: Array, slope: Array, changes: Array
) -> tuple[Array, Array]:
    """Tikhonov's method, repeated. Without pivoting, rounding would swamp the changes."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    m, n = len(changes), len(slope)
    matrix = sparse.csr_array((entries, (rows, columns)), (m, n))
    first, second = (_DEPENDENT * sparse.eye_array(each) for each in (n, m))
    factors = splu(sparse.block_array([[first, matrix.T], [matrix, -second]], format="csc"))
    weights = np.zeros(m)
    for _ in range(_FILTERINGS):
        weights += factors.solve(np.r_[slope - weights @ matrix, np.zeros(m)])[n:]
        changes = -_DEPENDENT * factors.solve(np.r_[np.zeros((n, _DIRECTIONS)), changes])[n:]
    return weights, changes

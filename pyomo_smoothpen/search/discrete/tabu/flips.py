"""The changes of one or two integer variables, and what each does to f and to the rows."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....program import Array, Indices, Program
from ....program.implied_bounds import LinearRows

_FEW = 50  # up to this many variables, a search is over before the compiled one has been loaded
_PAIRS = (10, _FEW)  # any two of so many variables may change together, and of so many counts
_MOST_EXCHANGES = 30_000  # among more variables, the most pairs that may change together
_LEAST_CAPACITY_TERMS = 5  # an inequality of this many terms is a capacity, whose members may swap
_MOST_HESSIAN_ENTRIES = 5e6  # a merit with more does not count as quadratic


class Flips:
    """A continuous variable that only one row holds, such as a cost, follows that row.

    So the *merit* is f plus multiples of such rows, and their limits are wider. Other continuous
    variables stay where they are.
    """

    def __init__(self, program: Program, affine: Any, linear: LinearRows) -> None:
        """`affine` is that of the program's Lifting."""
        self.program, self._affine, self._linear, n = program, affine, linear, program.variables
        outputs = affine[program.outputs][:, :n]
        entries, costs = outputs[1:].tocoo(), outputs[[0]].toarray()[0]
        is_alone = np.bincount(entries.col, minlength=n) == 1
        follows = (is_alone & ~program.is_integer & ~program.is_nonlinear_variable)[entries.col]
        chosen = np.flatnonzero(follows)[np.unique(entries.row[follows], return_index=True)[1]]
        rows = entries.row[chosen]
        self.followers = entries.col[chosen]
        slopes = entries.data[chosen]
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
        self.bystanders = int((~program.is_integer & ~program.is_pinned).sum()) - len(rows)

    @cached_property
    def steps(self) -> tuple[Indices, Array]:
        """Two columns and two changes for each flip. A single change has a second one of 0."""
        program = self.program
        free = np.flatnonzero(program.is_integer & ~program.is_pinned)
        firsts, seconds = [free, free], [free, free]
        signs = [(1.0, 0.0), (-1.0, 0.0)]
        if len(free) <= _PAIRS[not program.is_binary[free].all()]:
            i, j = (free[each] for each in np.triu_indices(len(free), 1))
            firsts, seconds = firsts + [i] * 4, seconds + [j] * 4
            signs += [(1, -1), (-1, 1), (1, 1), (-1, -1)]
        else:
            i, j = self._exchanges(free)
            firsts, seconds, signs = [*firsts, i], [*seconds, j], [*signs, (1, -1)]
        columns = np.array([np.concatenate(firsts), np.concatenate(seconds)])
        return columns, np.repeat(signs, [len(each) for each in firsts], axis=0).T.astype(float)

    @cached_property
    def places(self) -> Indices:
        """Two for each flip. Variable i rises at place i and falls at n + i; 2n is no change."""
        (columns, changes), n = self.steps, self.program.variables
        return np.where(changes == 0, 2 * n, columns + n * (changes < 0))

    def rooms(self, x: Array) -> Array:
        """How far each place can go."""
        return np.r_[self.program.x_upper - x, x - self.program.x_lower, 1.0]

    def _exchanges(self, free: Indices) -> tuple[Indices, Indices]:
        """The pairs that have the same coefficient in a linear equality, or in a capacity."""
        program, linear = self.program, self._linear
        chosen = np.isin(linear.columns, free) & np.isin(linear.rows, self.rows)
        if (equal := chosen & (program.lower == program.upper)[linear.rows]).any():
            chosen, keys = equal, linear.slopes[equal]
        else:
            chosen &= np.bincount(linear.rows)[linear.rows] >= _LEAST_CAPACITY_TERMS
            keys = np.sign(linear.slopes[chosen])
        _, groups = np.unique([linear.rows[chosen], keys], axis=1, return_inverse=True)
        sizes = np.bincount(groups)
        order = np.argsort(sizes)
        is_small = np.zeros(len(sizes), dtype=bool)
        is_small[order] = np.cumsum(sizes[order] ** 2) <= _MOST_EXCHANGES
        shape = len(sizes), program.variables
        members = sparse.csr_array(
            (1.0 * is_small[groups], (groups, linear.columns[chosen])), shape
        )
        i, j = (members.T @ members).nonzero()
        return i[i != j], j[i != j]

    @cached_property
    def matrix(self) -> Any:
        """A row for each flip, with its changes."""
        columns, changes = self.steps
        count = columns.shape[1]
        places = np.tile(np.arange(count), 2), columns.ravel()
        return sparse.csr_array((changes.ravel(), places), (count, self.program.variables))

    @cached_property
    def hessian(self) -> Any:
        """That of the merit, if it is quadratic, the rows are linear and the variables are many."""
        program, affine = self.program, self._affine
        tape, n = program.tape, program.variables
        is_linear, terms = tape.is_linear(), self.shares @ affine[program.outputs]
        if len(program.integers) <= _FEW or not program.is_linear_row[self.rows].all():
            return None
        hessian = sparse.csr_array((n, n))
        for layer in (each for each in tape.layers if each.operation != "sum"):
            weights = terms[layer.start : layer.stop]
            first, second = (layer.operands[i][weights != 0] for i in (0, -1))
            if not len(first):
                continue
            is_product = (
                layer.operation in ("mul", "square") and is_linear[np.r_[first, second]].all()
            )
            left, right = affine[first][:, :n], affine[second][:, :n]
            terms_of_all = np.diff(left.indptr).astype(float) @ np.diff(right.indptr)
            if not is_product or min(terms_of_all, n**2) > _MOST_HESSIAN_ENTRIES:
                return None
            hessian += left.T @ (sparse.diags_array(weights[weights != 0]) @ right)
        return (hessian + hessian.T).tocsr()

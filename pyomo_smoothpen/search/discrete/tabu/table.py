"""The merit and the rows, laid out so that a change of one variable touches only what it must.

Each is a quadratic in the variables, plus multiples of the other nonlinear nodes of the tape.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ....program import Array, Indices, Mask
from ....program.scaling.big_m import without_big_ms
from ....program.tape import Tape
from ....program.tape.sweeps import sweeps_of
from .arrays import Lists, Table
from .merit import Merit
from .quadratics import quadratics_of

_MOST_PAIRS = (500_000, 30_000)  # that may change together in equalities, and in capacities
_WORK_PER_NODE = 10  # besides one for each of its operands
_LEAST_CAPACITY_TERMS = 5  # an inequality of this many terms is a capacity, whose members may swap


class Layout:
    """Function 0 is the merit, and the rows follow. An *entry* is a variable in a function."""

    def __init__(self, merit: Merit) -> None:
        self.merit, program = merit, merit.program
        tape, n, self.count = program.tape, program.variables, 1 + len(merit.rows)
        outputs = merit.affine[program.outputs]
        terms = [sparse.csr_array(merit.shares[None]) @ outputs, outputs[1 + merit.rows]]
        stacked = sparse.vstack(terms, format="csr")
        functions, firsts, seconds, factors, linear, is_expanded = quadratics_of(
            tape, merit.affine, stacked
        )
        others = stacked @ sparse.diags_array(1.0 * ((np.arange(tape.nodes) >= n) & ~is_expanded))
        others.eliminate_zeros()
        cones = _cones(tape, tape.under(tape.marking(others.indices)))

        entries = sparse.csr_array((np.ones(len(firsts)), (firsts, functions)), (n, self.count))
        entries = sparse.csr_array(entries + abs(linear.T) + cones @ abs(others.T))
        entries.sort_indices()
        self.variables = np.repeat(np.arange(n, dtype=np.intp), np.diff(entries.indptr))
        self.functions, total = entries.indices.astype(np.intp), entries.nnz
        self._linear, linear = np.zeros(total), linear.tocoo()
        self._linear[self._entries_of(linear.col, linear.row)] = linear.data
        crossed, is_square = self._entries_of(seconds, functions), firsts == seconds
        self._crossings = sparse.csr_array((factors, (firsts, crossed)), (n, total))
        self._crossings.sort_indices()
        entries.data = np.bincount(crossed[is_square], factors[is_square] / 2, total)

        moving = np.flatnonzero(merit.moves[self.variables])
        members = np.ones(len(moving)), (self.functions[moving], moving)
        partners = self._partners(np.isin(self.functions, np.r_[functions, others.tocoo().row]))
        self.sweeps, self.plain = sweeps_of(tape, program.outputs), without_big_ms(program)
        operands = np.r_[np.zeros(n + len(tape.constants)), np.diff(self.sweeps.starts)]
        self.table = Table(
            _lists(entries),
            self.variables,
            _lists(sparse.csr_array(members, (self.count, total))),
            _lists(self._crossings),
            _lists(partners),
            self._crossings_with(partners, entries.indptr[:-1]),
            self._crossings_with(partners, entries.indptr[1:]),
            cones.indptr.astype(np.intp),
            cones.indices.astype(np.intp),
            (cones @ (operands + _WORK_PER_NODE)).astype(np.intp),
            _lists(sparse.csr_array(others.T)),
            np.flatnonzero(merit.moves),
            program.x_lower.copy(),
            program.x_upper.copy(),
            program.is_integer.copy(),
        )

    def slopes(self, x: Array) -> Array:
        """Of each entry, in the quadratics."""
        return np.asarray(self._linear + self._crossings.T @ x)

    def _entries_of(self, variables: Indices, functions: Indices) -> Indices:
        keys = self.variables * self.count + self.functions
        return np.searchsorted(keys, variables.astype(np.intp) * self.count + functions)

    def _partners(self, is_curved: Mask) -> Any:
        """Variables with one coefficient in a linear equality or, without any, in a capacity."""
        merit, functions, n = self.merit, self.functions, self.merit.program.variables
        chosen = ~is_curved & (functions > 0) & merit.moves[self.variables]
        if (equal := chosen & np.r_[False, merit.lower == merit.upper][functions]).any():
            chosen, keys = equal, self._linear[equal]
        else:
            chosen &= np.bincount(functions)[functions] >= _LEAST_CAPACITY_TERMS
            keys = np.sign(self._linear[chosen])
        kinds = merit.program.is_integer[self.variables[chosen]]
        groups = np.unique([functions[chosen], keys, kinds], axis=1, return_inverse=True)[1].ravel()
        sizes = np.bincount(groups)
        order, is_small = np.argsort(sizes, kind="stable"), np.zeros(len(sizes), dtype=bool)
        is_small[order] = np.cumsum(sizes[order] ** 2) <= _MOST_PAIRS[not equal.any()]
        places = groups, self.variables[chosen]
        members = sparse.csr_array((1.0 * is_small[groups], places), (len(sizes), n))
        pairs = sparse.triu(members.T @ members, 1)
        pairs = sparse.csr_array(pairs + pairs.T)
        pairs.eliminate_zeros()
        return pairs

    def _crossings_with(self, partners: Any, first_entries: Indices) -> Indices:
        """For each pair, where the partner's entries begin among the variable's crossings."""
        crossings, width = self._crossings, len(self.functions) + 1
        own = (np.repeat(np.arange(e.shape[0]), np.diff(e.indptr)) for e in (crossings, partners))
        keys, wanted = (each.astype(np.intp) * width for each in own)
        return np.searchsorted(keys + crossings.indices, wanted + first_entries[partners.indices])


def _lists(matrix: Any) -> Lists:
    return Lists(
        matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data + 0.0
    )


def _cones(tape: Tape, is_chosen: Mask) -> Any:
    """A row for each variable, with the chosen nodes that it changes, in the tape's order."""
    edges = [np.empty((2, 0), np.intp)]
    edges += [np.array([each.sources, each.start + each.owners]) for each in tape.layers]
    sources, owners = np.hstack(edges)
    places = sources[is_chosen[owners]], owners[is_chosen[owners]]
    uses = sparse.csr_array((np.ones(len(places[0]), bool), places), (tape.nodes, tape.nodes))
    cones = reached = uses[: tape.variables]
    while (reached := reached @ uses).nnz:
        cones = cones + reached
    cones.sort_indices()
    return cones

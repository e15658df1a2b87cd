"""The merit and the rows, laid out so that a change of one variable touches only what it must.

Each is a quadratic in the variables, plus multiples of the other nonlinear nodes of the tape.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....program import Array, Indices, Mask
from ....program.tape.sweeps import sweeps_of
from .merit import Merit
from .steps import Lists, Table

_MOST_PRODUCTS = 3e6  # in all quadratics together; the longest products stay on the tape
_MOST_PAIRS = (500_000, 30_000)  # that may change together in equalities, and in capacities
_WORK_PER_NODE = 10  # besides one for each of its operands
_LEAST_CAPACITY_TERMS = 5  # an inequality of this many terms is a capacity, whose members may swap


class _Products(NamedTuple):
    """Each is factor × x[first] × x[second] in a function."""

    functions: Indices
    firsts: Indices
    seconds: Indices
    factors: Array


class Layout:
    """Function 0 is the merit, and the rows follow. An *entry* is a variable in a function."""

    def __init__(self, merit: Merit) -> None:
        self.merit, program = merit, merit.program
        tape, n, outputs = program.tape, program.variables, merit.affine[program.outputs]
        terms = sparse.vstack(
            [sparse.csr_array(merit.shares[None]) @ outputs, outputs[1 + merit.rows]]
        )
        terms = sparse.csr_array(terms)
        self.count = count = terms.shape[0]
        products, linear, is_expanded = _multiplied_out(merit, terms)
        is_other = (np.arange(tape.nodes) >= n) & ~is_expanded
        others = terms @ sparse.diags_array(1.0 * is_other)
        others.eliminate_zeros()
        nodes = np.flatnonzero(tape.under(tape.marking(others.indices)))
        nodes = nodes[nodes >= n + len(tape.constants)]
        cones = _variables_under(merit, nodes)
        both = [np.r_[own, other] for own, other in zip(products, _mirrored(products), strict=True)]
        functions, firsts, seconds, factors = both
        pattern = sparse.csr_array((np.ones(len(firsts)), (firsts, functions)), (n, count))
        pattern = sparse.csr_array(pattern + abs(linear.T) + cones @ abs(others.T))
        pattern.sort_indices()
        self.variables = np.repeat(np.arange(n), np.diff(pattern.indptr))  # of each entry
        self.functions = pattern.indices.astype(np.intp)
        keys = self.variables * count + self.functions
        places = np.searchsorted(keys, seconds * count + functions)
        crossings = sparse.csr_array((factors, (firsts, places)), (n, len(keys)))
        crossings.sort_indices()
        self._crossings, self._linear = crossings, np.zeros(len(keys))
        linear = linear.tocoo()
        self._linear[np.searchsorted(keys, linear.col.astype(np.intp) * count + linear.row)] = (
            linear.data
        )
        is_square = firsts == seconds
        curvatures = np.bincount(places[is_square], factors[is_square] / 2, len(keys)) + 0.0
        moves = merit.moves[self.variables]
        members = (np.ones(moves.sum()), (self.functions[moves], np.flatnonzero(moves)))
        partners = self._partners(np.isin(self.functions, np.r_[functions, others.tocoo().row]))
        self.sweeps = sweeps_of(tape, program.outputs)
        operands = np.r_[np.zeros(n + len(tape.constants)), np.diff(self.sweeps.starts)]
        self.table = Table(
            _lists(sparse.csr_array((curvatures, pattern.indices, pattern.indptr), (n, count))),
            self.variables,
            _lists(sparse.csr_array(members, (count, len(keys)))),
            _lists(crossings),
            _lists(partners),
            self._crossings_with(partners, pattern.indptr[:-1]),
            self._crossings_with(partners, pattern.indptr[1:]),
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


def _mirrored(products: _Products) -> _Products:
    return products._replace(firsts=products.seconds, seconds=products.firsts)


def _variables_under(merit: Merit, nodes: Indices) -> Any:
    """A row for each variable, with the nodes among these that it changes, in the tape's order."""
    tape, is_chosen = merit.program.tape, merit.program.tape.marking(nodes)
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


def _multiplied_out(merit: Merit, terms: Any) -> tuple[_Products, Any, Mask]:
    """The products of two linear factors, all linear terms, and the nodes that those stand for."""
    tape, n = merit.program.tape, merit.program.variables
    is_linear, constants = tape.is_linear(), tape.constant_terms()
    operands = np.zeros((2, tape.nodes), np.intp)
    for layer in (each for each in tape.layers if each.operation in ("mul", "square")):
        operands[:, layer.start : layer.stop] = layer.operands[0], layer.operands[-1]
    is_product = tape.where(lambda each: each.operation in ("mul", "square"))
    nodes = np.flatnonzero(is_product & is_linear[operands].all(axis=0))
    factors = sparse.csr_array(merit.affine[:, :n])
    lengths, uses = np.diff(factors.indptr), np.bincount(terms.indices, minlength=tape.nodes)
    counts = lengths[operands[:, nodes]].astype(float).prod(axis=0) * uses[nodes]
    order = np.argsort(counts, kind="stable")
    is_expanded = tape.marking(nodes[order[np.cumsum(counts[order]) <= _MOST_PRODUCTS]])
    used = terms.tocoo()
    functions, nodes, weights = (
        each[is_expanded[used.col]] for each in (used.row, used.col, used.data)
    )
    left, right = operands[:, nodes]
    lefts = factors[left].tocoo()
    rights = factors[right[lefts.row]].tocoo()
    owners = lefts.row[rights.row]
    columns = (
        each.astype(np.intp) for each in (functions[owners], lefts.col[rights.row], rights.col)
    )
    products = _Products(*columns, weights[owners] * lefts.data[rights.row] * rights.data)  # type: ignore[call-arg]
    linear = terms[:, :n]
    for own, other in ((left, right), (right, left)):
        shifts = sparse.csr_array((weights * constants[other], (functions, own)), terms.shape)
        linear = linear + shifts @ factors
    linear.eliminate_zeros()
    return products, linear, is_expanded

"""The parts that a program falls into, once its few links are held."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..program import Program
from ..reductions.chain import restricted
from ..tape import Array, Indices, Layer, Mask
from ..tape.affine import affine_map
from ..tape.derivatives import Jacobian
from ..tape.pruning import Pruning
from .forms import Groups, grouped

_LEAST_SCENARIOS = 4


class Links(NamedTuple):
    columns: tuple[int, ...] = ()
    rows: tuple[int, ...] = ()


class Terms:
    """What f and the rows add up, and the free variables in each of those terms."""

    def __init__(self, program: Program) -> None:
        self.program, sums = program, affine_map(program.tape)[program.outputs]
        self.nodes, places = np.unique(sums.indices.astype(np.intp), return_inverse=True)
        shape = len(program.outputs), len(self.nodes)
        self.sums = sparse.csr_array((sums.data, places, sums.indptr), shape)  # of each output
        jacobian = Jacobian(program.tape, self.nodes)
        is_free = ~program.is_pinned[jacobian.columns]
        self.entries = jacobian.rows[is_free], jacobian.columns[is_free]


class Subprogram(NamedTuple):
    """A program in some of the columns of another."""

    program: Program
    columns: Indices
    linking_rows: tuple[int, ...]

    def placed(self, own: Array, x: Array) -> Array:
        whole = x.copy()
        whole[self.columns] = own
        return whole


class Parts:
    """`of_columns`, `of_rows` and `of_terms` give the part of each, or −1 if it is in none."""

    def __init__(self, terms: Terms, links: Links) -> None:
        self.terms, self.links, self.program = terms, links, terms.program
        program, n, count = terms.program, terms.program.variables, len(terms.nodes)
        self.is_link = np.isin(np.arange(n), links.columns)
        self._shared = np.r_[0, np.add(links.rows, 1)].astype(np.intp)  # f and the linking rows
        owners, columns = (each[~self.is_link[terms.entries[1]]] for each in terms.entries)
        outputs, used = terms.sums.tocoo().coords
        is_tie = np.isin(used, owners) & ~np.isin(outputs, self._shared)
        edges = np.r_[columns, n + used[is_tie]], n + np.r_[owners, count + outputs[is_tie]]
        size = n + count + len(program.outputs)
        graph = sparse.coo_array((np.ones(len(edges[0])), edges), (size, size))
        components = connected_components(graph, directed=False)[1]
        real, numbers = np.unique(components[columns]), np.full(size, -1)
        self.count = len(real)
        numbers[real] = np.arange(self.count)
        self.of_columns, self.of_terms, of_outputs = np.split(numbers[components], [n, n + count])
        self.of_rows = of_outputs[1:]

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.of_columns[self.of_columns >= 0], minlength=self.count)

    @cached_property
    def groups(self) -> Groups:
        return grouped(self.program, self.of_columns, self.of_rows)

    @cached_property
    def are_scenarios(self) -> bool:
        """Whether the largest has copies, and most variables are in parts that have too."""
        forms = self.groups.forms
        is_repeated = np.bincount(forms)[forms] >= _LEAST_SCENARIOS
        return bool(is_repeated[self.sizes.argmax()]) and self._has_most(is_repeated)

    @property
    def have_costs(self) -> bool:
        """Whether most variables are in parts that have a share of f."""
        in_objective = self.of_terms[self.terms.sums[[0]].indices]
        return self._has_most(np.isin(np.arange(self.count), in_objective))

    def _has_most(self, chosen: Mask) -> bool:
        return bool(2 * self.sizes[chosen].sum() > self.sizes.sum())

    def has(self, chosen: Indices) -> Mask:
        """The columns of these parts."""
        return np.isin(self.of_columns, chosen)

    def measured(self, points: Array, tolerance: float) -> tuple[Array, Array]:
        """Each part's violation at each point, and first its shares of f and the linking rows."""
        program, values = self.program, self.program.tape.values(points.T)
        beyond = program.violations(values[program.outputs[1:]].T)
        beyond = np.where(beyond > tolerance * program.row_unit, beyond * program.row_factor, 0.0)
        terms, sums = values[self.terms.nodes], self.terms.sums[self._shared]
        shares = np.array(
            [
                self._totals(self.of_terms[row.indices], row.data[:, None] * terms[row.indices])
                for row in (sums[[i]] for i in range(len(self._shared)))
            ]
        )
        violations = self._totals(self.of_rows, beyond.T)
        is_defined = np.isfinite(shares).all(axis=0)
        return np.where(is_defined, shares, 0.0), np.where(is_defined, violations, np.inf)

    def _totals(self, owners: Indices, amounts: Array) -> Array:
        own = np.flatnonzero(owners >= 0)
        adding = sparse.csr_array(
            (np.ones(len(own)), (owners[own], own)), (self.count, len(owners))
        )
        return np.asarray(adding @ amounts)

    def held(self, chosen: Indices, x: Array, prices: Array | None = None) -> Subprogram:
        """These parts, with all else held at x. At prices, the linking rows are a part of f."""
        program, weights = self.program, 1.0 * np.isin(self.of_terms, chosen)
        factors = np.r_[1.0, np.zeros(len(self.links.rows)) if prices is None else prices]
        costs = factors @ self.terms.sums[self._shared] * weights
        program = self._with_sums(sparse.csr_array(costs[None]), [0])
        is_kept = np.isin(self.of_rows, chosen)
        is_kept[[*self.links.rows]] = prices is None
        return self._piece(program, self.has(chosen), is_kept, x)

    def sampled(self, weights: Array, x: Array) -> Subprogram:
        """The links and a few parts, each of which counts for as many as its weight."""
        of_terms = np.r_[weights, 1.0][self.of_terms]
        program = self._with_sums(self.terms.sums[self._shared] * of_terms, self._shared)
        chosen = np.flatnonzero(weights)
        is_kept = np.isin(self.of_rows, [*chosen, -1])
        return self._piece(program, self.has(chosen) | self.is_link, is_kept, x)

    def _with_sums(self, sums: sparse.sparray, places: Indices | list[int]) -> Program:
        """With these sums of the terms in place of those outputs. The rows keep their constants."""
        program, tape, count = self.program, self.program.tape, len(places)
        sums = sparse.hstack([sums, np.ones((count, 1))], format="csr")  # so that none is empty
        sums.eliminate_zeros()
        operands = np.r_[self.terms.nodes, tape.variables][sums.indices]  # the last is a 0
        offsets = sums.indptr[:-1].astype(np.intp)
        layer = Layer("sum", tape.nodes, tape.nodes + count, (operands,), sums.data, offsets)
        outputs, shifts = program.outputs.copy(), np.zeros(len(program.outputs))
        shifts[places] = tape.constant_terms()[outputs[places]]
        outputs[places] = tape.nodes + np.arange(count)
        return replace(
            program,
            tape=replace(tape, layers=(*tape.layers, layer)),
            outputs=outputs,
            lower=program.lower - shifts[1:],
            upper=program.upper - shifts[1:],
            objective_offsets=(),
        )

    def _piece(self, program: Program, is_free: Mask, is_kept: Mask, x: Array) -> Subprogram:
        columns = np.flatnonzero(is_free)
        own = restricted(program, Pruning(program.tape, x, ~is_free), is_kept, columns)
        linking = np.flatnonzero(np.isin(np.flatnonzero(is_kept), self.links.rows))
        return Subprogram(own, columns, tuple(linking.tolist()))

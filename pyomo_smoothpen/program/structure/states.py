"""The few variables that the equalities leave free, and the order in which the others follow."""

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..definitions import Definitions
from ..program import Program
from ..tape import Array, Indices
from .forms import Groups, copies_of, entries_of, grouped

_LARGEST_BLOCK = 400  # each is factorised as a dense matrix
_FEW_ALIKE = 2  # variables with the same bounds; more have them from their kind
_GENERATIONS = 3  # how far back a block looks for one of its own form


class Blocks(NamedTuple):
    """The equalities in block triangular form: each needs only its own and earlier variables."""

    groups: Groups
    rows: Indices  # block after block
    earlier: Indices  # for each of the groups' columns, its like in an earlier block, or itself


def decisions_of(program: Program, named: Indices, namesakes: Array) -> tuple[int, ...]:
    """The `named` ones, and those that a matching of the equalities then leaves over."""
    if not len(named) and (definitions := Definitions(program)):
        return tuple(definitions.free[~program.is_pinned[definitions.free]].tolist())
    free, likeness = np.flatnonzero(~program.is_pinned), _likeness_to_decisions(program, namesakes)
    others = np.setdiff1d(free, named)
    wanted = max(len(others) - program.equalities, 0)
    likeliest = others[np.argsort(-likeness[others], kind="stable")[:wanted]]
    states = _matching(_equalities(program, np.r_[named, likeliest])[0])
    if (states < 0).any():  # a matching by weight takes far longer
        matrix = _equalities(program, named)[0]
        matrix = matrix[_matching(matrix) >= 0]
        matrix.data = likeness[matrix.indices]
        states = csgraph.min_weight_full_bipartite_matching(matrix)[1] if matrix.nnz else states
    return tuple(np.setdiff1d(free, states).tolist())


def _matching(matrix: sparse.csr_array) -> Indices:
    """The column of each row, or −1."""
    return np.asarray(csgraph.maximum_bipartite_matching(matrix, perm_type="column"))


def _likeness_to_decisions(program: Program, namesakes: Array) -> Array:
    """They have bounds of their own, are in many rows, and have few like them.

    Whole numbers match fastest.
    """
    uses = np.bincount(entries_of(program)[1], minlength=program.variables)
    copies = np.sqrt(copies_of(program) * namesakes)
    is_bounded = np.isfinite(program.x_upper - program.x_lower)
    ranges = np.nan_to_num(np.c_[program.x_lower, program.x_upper])
    _, kinds, counts = np.unique(ranges, axis=0, return_inverse=True, return_counts=True)
    bounds = 8 * is_bounded + 4 * (is_bounded & (counts[kinds.ravel()] <= _FEW_ALIKE))
    return np.asarray(1 + bounds + np.log2((1 + uses) * copies.max() / copies).round())


def _equalities(program: Program, held: Indices) -> tuple[sparse.csr_array, Indices]:
    """Their incidence without these variables, and their rows."""
    rows, columns = entries_of(program)
    is_kept, own = ~np.isin(columns, held), np.flatnonzero(program.is_equation)
    places = rows[is_kept].astype(np.int32), columns[is_kept].astype(np.int32)
    shape = len(program.lower), program.variables
    return sparse.csr_array((np.ones(is_kept.sum()), places), shape)[own], own


def blocks_of(program: Program, decisions: tuple[int, ...]) -> Blocks | None:
    """None if one is too large. An equality that is left over is in none."""
    matrix, rows = _equalities(program, np.array(decisions, np.intp))
    columns = _matching(matrix)
    matrix, rows, columns = matrix[columns >= 0], rows[columns >= 0], columns[columns >= 0]
    needs = matrix[:, columns].tocoo()
    count, labels = csgraph.connected_components(needs, connection="strong")
    if not count or np.bincount(labels).max() > _LARGEST_BLOCK:
        return None
    inputs: dict[int, set[int]] = {block: set() for block in range(count)}
    for block, other in zip(*labels[np.array(needs.coords)].tolist(), strict=True):
        inputs[block] |= {other} - {block}
    order = [*TopologicalSorter(inputs).static_order()]
    places = np.argsort(order)
    of_columns, of_rows = np.full(program.variables, -1), np.full(len(program.lower), -1)
    of_columns[columns] = of_rows[rows] = places[labels]
    groups = grouped(program, of_columns, of_rows)
    in_order = [places[[*inputs[block]]].tolist() for block in order]
    earlier = [groups.of(_alike(block, in_order, groups.forms)) for block in range(count)]
    return Blocks(groups, rows[np.argsort(of_rows[rows], kind="stable")], np.concatenate(earlier))


def _alike(block: int, inputs: list[list[int]], forms: Indices) -> int:
    """The latest of its form that it depends on, such as the time step before. Or else itself."""
    ancestors = [block]
    for _ in range(_GENERATIONS):
        ancestors = [*{other for each in ancestors for other in inputs[each]}]
        if same := [each for each in ancestors if forms[each] == forms[block]]:
            return max(same)
    return block

"""Newton's method on one block of equalities after another, as machine code."""

import math
from typing import NamedTuple

import numpy as np

from ...compiler import Matrix, compiled, inner
from ..tape import Array, Indices
from ..tape.sweeps import Sweeps, backward, linearise

_ITERATIONS = 40  # from one start
_HALVINGS = 12  # of a step that leads to where a row is undefined
_NEARLY = 1e-7  # of a row's terms: from so near, one more step leaves only rounding


class Order(NamedTuple):
    """Block 0 holds the decisions, and has no rows."""

    starts: Indices  # of each block among the next five
    columns: Indices
    earlier: Indices  # the columns whose values are their first guesses
    rows: Indices  # as nodes
    limits: Array
    negligible: Array  # violations
    node_starts: Indices
    nodes: Indices  # the computed ones, each in the last block that it depends on
    blocks: Indices  # of all nodes
    places: Indices  # of each variable in its block
    lower: Array
    upper: Array


class Room(NamedTuple):
    matrix: Matrix  # a block's Jacobian, its residuals, and their slopes in the decisions
    last: Array  # the block's previous iterate
    stack: Indices
    weights: Array  # of the nodes on the stack


@compiled
def follow(
    sweeps: Sweeps, order: Order, room: Room, x: Array, slopes: Matrix, is_near: bool
) -> int:
    """Solve for all states and their slopes. Returns the work, which is negative after a failure.

    Each block is tried from x and from its like in an earlier block. x comes first if it is near.
    """
    values, work = sweeps.values, 1
    for column in range(len(x)):
        values[column] = x[column]
    linearise(sweeps, order.nodes[: order.node_starts[1]])
    for block in range(1, len(order.starts) - 1):
        for attempt in range(2):
            for i in range(order.starts[block], order.starts[block + 1]):
                column, other = order.columns[i], order.earlier[i]
                is_own = other == column or (attempt == 0) == is_near
                values[column] = x[column] if is_own else values[other]
            spent = _solve_block(sweeps, order, room, block, slopes)
            work += abs(spent)
            if spent > 0:
                break
        if spent < 0:
            return -work
    return work


@compiled
def differentiate(
    sweeps: Sweeps, order: Order, room: Room, nodes: Indices, slopes: Matrix, result: Matrix
) -> None:
    """Add these nodes' slopes in the decisions, and leave f's adjoints in the sweeps."""
    for i in range(len(nodes)):
        _add_slopes(sweeps, order, room, nodes[i], -1, result[i, :0], slopes, result[i])
    for node in range(len(sweeps.adjoints)):
        sweeps.adjoints[node] = node == sweeps.outputs[0]
    backward(sweeps)


@inner
def _solve_block(sweeps: Sweeps, order: Order, room: Room, block: int, slopes: Matrix) -> int:
    first, size = order.starts[block], order.starts[block + 1] - order.starts[block]
    nodes = order.nodes[order.node_starts[block] : order.node_starts[block + 1]]
    columns, values, matrix = order.columns[first : first + size], sweeps.values, room.matrix
    work, halvings = 0, 0
    for iteration in range(_ITERATIONS):
        linearise(sweeps, nodes)
        work += len(nodes) + size * size // 4 + 1
        error = _fill(sweeps, order, room, block, slopes)
        if not math.isfinite(error):
            if iteration == 0 or halvings == _HALVINGS:
                break
            halvings += 1
            for j in range(size):
                values[columns[j]] = (values[columns[j]] + room.last[j]) / 2
            continue
        width = size + 1 + (slopes.shape[1] if error <= 1 else 0)
        for i in range(size if width > size + 1 else 0):
            node, known = order.rows[first + i], matrix[i, size + 1 : width]
            _add_slopes(sweeps, order, room, node, block, matrix[i, :0], slopes, known)
        if not _eliminate(matrix, size, width):
            break
        for j in range(size):
            column = columns[j]
            old = room.last[j] = values[column]
            # A step stops at a bound, which keeps to the root that is meant. The next may cross it.
            lower = order.lower[column] if old > order.lower[column] and error > 1 else -math.inf
            upper = order.upper[column] if old < order.upper[column] and error > 1 else math.inf
            values[column] = min(max(old - matrix[j, size], lower), upper)
            for k in range(width - size - 1):
                slopes[column, k] = -matrix[j, size + 1 + k]
        if error <= 1:
            linearise(sweeps, nodes)
            return work
    return -work


@inner
def _fill(sweeps: Sweeps, order: Order, room: Room, block: int, slopes: Matrix) -> float:
    """Set the block's Jacobian and residuals. Returns the worst, in what counts as nearly none."""
    first, size = order.starts[block], order.starts[block + 1] - order.starts[block]
    matrix, worst = room.matrix, 0.0
    for i in range(size):
        node = order.rows[first + i]
        row = matrix[i, : size + 1 + slopes.shape[1]]
        for j in range(len(row)):
            row[j] = 0.0
        terms = _add_slopes(sweeps, order, room, node, block, row[:size], slopes, row[:0])
        row[size] = sweeps.values[node] - order.limits[first + i]
        error = abs(row[size]) / (_NEARLY * terms + order.negligible[first + i])
        if not math.isfinite(error):
            return math.inf
        worst = max(worst, error)
    return worst


@inner
def _add_slopes(
    sweeps: Sweeps,
    order: Order,
    room: Room,
    top: int,
    block: int,
    own: Array,
    slopes: Matrix,
    known: Array,
) -> float:
    """A node's: in the block's variables, and through all others in the decisions.

    Either of `own` and `known` may be empty. Returns the size of its terms in the former.
    """
    stack, weights, leaves = room.stack, room.weights, len(sweeps.values) - len(sweeps.operations)
    stack[0], weights[0], height, terms = top, 1.0, 1, 0.0
    while height:
        height -= 1
        node, weight = stack[height], weights[height]
        if node >= leaves:
            for entry in range(sweeps.starts[node - leaves], sweeps.starts[node - leaves + 1]):
                if len(known) or order.blocks[sweeps.operands[entry]] == block:
                    stack[height] = sweeps.operands[entry]
                    weights[height] = weight * sweeps.coefficients[entry]
                    height += 1
        elif order.blocks[node] == block:
            if len(own):
                own[order.places[node]] += weight
                terms += abs(weight * sweeps.values[node])
        elif node < len(slopes):
            for k in range(len(known)):
                known[k] += weight * slopes[node, k]
    return terms


@inner
def _eliminate(matrix: Matrix, size: int, width: int) -> bool:
    """Gauss's method, which leaves the solutions in the further columns. Zeros cost it little."""
    for j in range(size):
        pivot = j
        for i in range(j + 1, size):
            pivot = i if abs(matrix[i, j]) > abs(matrix[pivot, j]) else pivot
        if not 0 < abs(matrix[pivot, j]) < math.inf:
            return False
        top, other, factor = matrix[j, j:width], matrix[pivot, j:width], 1 / matrix[pivot, j]
        for k in range(len(top)):
            other[k], top[k] = top[k], other[k] * factor
        for i in range(j + 1, size):
            if matrix[i, j] != 0:
                _subtract(matrix[i, j + 1 : width], matrix[i, j], top[1:])
    for j in range(size - 1, 0, -1):
        for i in range(j):
            if matrix[i, j] != 0:
                _subtract(matrix[i, size:width], matrix[i, j], matrix[j, size:width])
    return True


@inner
def _subtract(row: Array, factor: float, other: Array) -> None:
    for k in range(len(row)):
        row[k] -= factor * other[k]


def room_for(order: Order, sweeps: Sweeps, decisions: int) -> Room:
    size, entries = int(np.diff(order.starts).max()), len(sweeps.operands) + 1
    matrix = np.zeros((size, size + 1 + decisions))
    return Room(matrix, np.zeros(size), np.zeros(entries, np.intp), np.zeros(entries))

"""A program as a function of its decisions alone."""

import numpy as np

from ...compiler import can_run
from ..program import Program
from ..tape import Array, Indices
from ..tape.sweeps import sweeps_of
from .newton import Order, differentiate, follow, room_for
from .states import Blocks

_NEGLIGIBLE = 1e-10  # in a row's unit
_MOST_VISITS = 50  # for each node: a row's slopes are found by walking it as a tree
_EFFORTS = (0.2, 3e-5)  # of a simulation, and of a unit of its work


def can_simulate(program: Program, spare_seconds: float) -> bool:
    tape = program.tape
    is_walkable = tape.tree_sizes[program.outputs].sum() <= _MOST_VISITS * tape.nodes
    is_compiled = (can_run(each, spare_seconds) for each in (follow, differentiate))
    return not tape.is_opaque and is_walkable and all(is_compiled)


def _order_of(program: Program, blocks: Blocks) -> Order:
    tape, (columns, starts, _) = program.tape, blocks.groups
    of_nodes, places = np.zeros(tape.nodes, np.intp), np.zeros(program.variables, np.intp)
    of_nodes[columns] = 1 + np.repeat(np.arange(len(starts) - 1), blocks.groups.sizes)
    places[columns] = np.arange(len(columns)) - starts[of_nodes[columns] - 1]
    for layer in tape.layers:
        np.maximum.at(of_nodes, layer.start + layer.owners, of_nodes[layer.sources])
    leaves = tape.variables + len(tape.constants)
    nodes = leaves + np.argsort(of_nodes[leaves:], kind="stable")
    return Order(
        np.r_[0, starts],
        columns,
        blocks.earlier,
        program.outputs[1 + blocks.rows],
        program.lower[blocks.rows],
        _NEGLIGIBLE * program.row_unit[blocks.rows],
        np.searchsorted(of_nodes[nodes], np.arange(len(starts) + 1)),
        nodes,
        of_nodes,
        places,
        program.x_lower.copy(),  # Numba would compile anew for an array that is read-only
        program.x_upper.copy(),
    )


class Simulator:
    """It holds the last point's values, so each caller needs one of its own."""

    def __init__(self, program: Program, blocks: Blocks, decisions: Indices) -> None:
        self.program, self.decisions = program, decisions
        self._order = order = _order_of(program, blocks)
        self._sweeps, self.effort = sweeps_of(program.tape, program.outputs), 0.0
        self._room = room_for(order, self._sweeps, len(decisions))
        self.values = self._sweeps.values  # of all nodes
        self.slopes = np.zeros((program.variables, len(decisions)))  # of each variable
        self.slopes[decisions] = np.eye(len(decisions))

    def run(self, x: Array, is_near: bool = False, with_slopes: bool = True) -> bool:
        """Whether every block was solved. The states may end outside their bounds."""
        slopes = self.slopes if with_slopes else np.zeros((len(x), 0))
        work = follow(self._sweeps, self._order, self._room, x, slopes, is_near)
        self.effort += _EFFORTS[0] + _EFFORTS[1] * abs(work)
        return work > 0

    def derivatives(self, nodes: Indices) -> tuple[Array, Array]:
        """These nodes' slopes in the decisions, and f's slope in every node."""
        result = np.zeros((len(nodes), len(self.decisions)))
        differentiate(self._sweeps, self._order, self._room, nodes, self.slopes, result)
        return result, self._sweeps.adjoints

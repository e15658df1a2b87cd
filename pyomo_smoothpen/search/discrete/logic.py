"""The reductions that leave a model's logic as linear rows, with no choice that changes nothing."""

import numpy as np
from scipy import sparse

from ...program import Array, Indices, Program
from ...program.implied_bounds import Bounds
from ...program.intervals import intervals
from ...program.reductions.chain import Reduction
from ...program.reductions.extension import Extended, Extension
from ...program.tape import Layer
from ...program.tape.builder import Value
from ...program.tape.operations import GATE, Trait

_LARGEST_COUNT = 1000  # a row that ties a wider range to a switch would be a big-M


def with_gates_as_binaries(program: Program) -> Reduction | None:
    return _GatesAsBinaries(program) if len(_gates(program)) else None


class _GatesAsBinaries(Extended):
    def __init__(self, original: Program) -> None:
        super().__init__(original, _WithoutGates(original).program())

    def apply(self, x: Array) -> Array:
        on = self.original.switched_on
        return np.r_[x, on.tape.evaluate(x[:, None], _gates(on))[:, 0]]


def _gates(program: Program) -> Indices:
    layers = (each for each in program.tape.layers if each.operation == GATE)
    return np.array([node for each in layers for node in range(each.start, each.stop)], np.intp)


class _WithoutGates(Extension):
    """Two rows make a new binary 1 where a ≥ b, and 0 where a ≤ b − 1."""

    def __init__(self, program: Program) -> None:
        bounds = Bounds(program.x_lower, program.x_upper)
        self._ranges = intervals(program.switched_on.tape, bounds)
        super().__init__(program)

    def _replay(self, layer: Layer, nodes: list[Value]) -> list[Value]:
        if layer.operation != GATE:
            return super()._replay(layer, nodes)
        (lower, upper), binaries = self._ranges, []
        for a, b in zip(*layer.operands, strict=True):
            least, most = lower[a] - upper[b], upper[a] - lower[b]
            binaries.append(holds := self.binary())
            excess = (1.0, nodes[a]), (-1.0, nodes[b])
            self.row(least, self.sum(*excess, (least, holds)), np.inf)
            self.row(-np.inf, self.sum(*excess, (-most - 1, holds)), -1.0)
        return binaries


def with_idle_integers_at_0(program: Program) -> Reduction | None:
    """Such as a nested disjunction's indicators, each value of which would count as a choice."""
    if not (program.switches and program.has_cheap_jacobian):
        return None
    integers, switches = _ruled_by_switches(program)
    return _IdleAt0(program, integers, switches) if len(integers) else None


def _ruled_by_switches(program: Program) -> tuple[Indices, Indices]:
    """The pairs of an integer variable and a switch that all its rows have."""
    tape, jacobian, (rows, columns, _) = program.tape, program.derivatives, program.switches
    steps = [np.arange(each.start, each.stop) for each in tape.layers if each.has(Trait.STEP)]
    is_plain = program.is_integer & (program.x_lower == 0) & (program.x_upper <= _LARGEST_COUNT)
    # The Jacobian does not show what lies under a step.
    is_plain &= ~tape.under(tape.marking(np.concatenate([[], *steps])))[: program.variables]
    shape, places = (jacobian.outputs, program.variables), (jacobian.rows, jacobian.columns)
    uses = sparse.csr_array((1.0 * is_plain[jacobian.columns], places), shape)
    shared = (uses.T @ sparse.csr_array((np.ones(len(rows)), (rows + 1, columns)), shape)).tocoo()
    is_ruled = (shared.data == uses.sum(axis=0)[shared.row]) & is_plain[shared.row]
    is_ruled &= shared.row != shared.col
    return shared.row[is_ruled], shared.col[is_ruled]


class _IdleAt0(Extended):
    def __init__(self, original: Program, integers: Indices, switches: Indices) -> None:
        self._integers, self._switches = integers, switches
        extension = Extension(original)
        for integer, switch in zip(integers, switches, strict=True):
            room = -original.x_upper[integer], extension.columns[switch]
            extension.row(-np.inf, extension.sum((1.0, extension.columns[integer]), room), 0.0)
        super().__init__(original, extension.program())

    def apply(self, x: Array) -> Array:
        x = x.copy()
        x[self._integers[x[self._switches] == 0]] = 0.0
        return x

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


def with_idle_binaries_at_0(program: Program) -> Reduction | None:
    """Such as those of a nested disjunction. Each value of theirs would count as a new choice."""
    if not (program.switches and program.has_cheap_jacobian):
        return None
    binaries, switches = _ruled_by_switches(program)
    return _IdleAt0(program, binaries, switches) if len(binaries) else None


def _ruled_by_switches(program: Program) -> tuple[Indices, Indices]:
    """The pairs of a binary variable and a switch that all its rows have."""
    tape, jacobian, (rows, columns, _) = program.tape, program.derivatives, program.switches
    steps = [np.arange(each.start, each.stop) for each in tape.layers if each.has(Trait.STEP)]
    is_hidden = tape.under(tape.marking(np.concatenate([[], *steps])))[: program.variables]
    is_plain = (
        program.is_integer & (program.x_lower == 0) & np.isfinite(program.x_upper) & ~is_hidden
    )  # from the Jacobian
    shape = jacobian.outputs, program.variables
    uses = sparse.csr_array(
        (1.0 * is_plain[jacobian.columns], (jacobian.rows, jacobian.columns)), shape
    )
    shared = (uses.T @ sparse.csr_array((np.ones(len(rows)), (rows + 1, columns)), shape)).tocoo()
    is_ruled = (shared.data == uses.sum(axis=0)[shared.row]) & is_plain[shared.row]
    is_ruled &= shared.row != shared.col
    return shared.row[is_ruled], shared.col[is_ruled]


class _IdleAt0(Extended):
    def __init__(self, original: Program, binaries: Indices, switches: Indices) -> None:
        self._binaries, self._switches = binaries, switches
        extension = Extension(original)
        for binary, switch in zip(binaries, switches, strict=True):
            terms = (
                (1.0, extension.columns[binary]),
                (-original.x_upper[binary], extension.columns[switch]),
            )
            extension.row(-np.inf, extension.sum(*terms), 0.0)
        super().__init__(original, extension.program())

    def apply(self, x: Array) -> Array:
        x = x.copy()
        x[self._binaries[x[self._switches] == 0]] = 0.0
        return x

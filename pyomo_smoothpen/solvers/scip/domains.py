"""The reduction that keeps a disjunct's functions defined while it is off.

SCIP rules out every point at which any row is undefined, such as a flow of 0 under a logarithm.
So such a function gets a variable of its own as its argument, which equals the true one only
while a row that needs it is on.
"""

from dataclasses import replace

import numpy as np

from ...program import Array, Mask, Program
from ...program.implied_bounds import Bounds
from ...program.intervals import implied_intervals
from ...program.reductions.chain import Reduction
from ...program.reductions.extension import Extended, Extension
from ...program.switches import switched
from ...program.tape import Layer
from ...program.tape.builder import Value
from ...program.tape.derivatives import term_sizes


def with_arguments_of_their_own(program: Program) -> Reduction | None:
    if not program.switches:
        return None
    on, ranges = program.switched_on, implied_intervals(program)
    tape, is_steady = on.tape, np.r_[True, program.switches.is_steady]
    is_unsafe = np.zeros(tape.nodes, dtype=bool)
    for layer in (each for each in tape.layers if each.operation != "sum"):
        is_unsafe[layer.start : layer.stop] = _may_be_undefined(layer, ranges)
    is_unsafe &= ~tape.under(tape.marking(on.outputs[is_steady]))
    return _OwnArguments(program, is_unsafe, ranges) if is_unsafe.any() else None


def _critical(layer: Layer) -> int:
    """The place of the operand that has a domain."""
    return int(layer.operation == "div")


def _may_be_undefined(layer: Layer, ranges: Bounds) -> Mask:
    lower, upper = (ends[layer.operands[_critical(layer)]] for ends in ranges)
    may_be_0 = (lower <= 0) & (upper >= 0)
    if layer.operation == "pow":
        exponent = ranges.lower[layer.operands[1]]
        return np.asarray((may_be_0 & (exponent < 0)) | ((lower < 0) & (exponent % 1 != 0)))
    by_operation: dict[object, Mask] = {
        "div": may_be_0,
        "sqrt": lower < 0,
        **dict.fromkeys(("log", "log10"), lower <= 0),
        "tan": np.maximum(-lower, upper) >= np.pi / 2,
    }
    return by_operation.get(layer.operation, np.zeros_like(may_be_0))


class _OwnArguments(Extended):
    def __init__(self, original: Program, is_unsafe: Mask, ranges: Bounds) -> None:
        rewrite = _Rewrite(original, is_unsafe, ranges)
        self._nodes, self._arguments = np.array([*rewrite.arguments.items()]).T
        super().__init__(original, rewrite.program())

    def apply(self, x: Array) -> Array:
        """Where a function is undefined, its argument has its usual size."""
        values = self.original.switched_on.tape.values(x[:, None])[:, 0]
        sizes = 1 / self.program.x_factor[len(x) :]
        return np.r_[x, np.where(np.isfinite(values[self._nodes]), values[self._arguments], sizes)]


class _Rewrite(Extension):
    def __init__(self, program: Program, is_unsafe: Mask, ranges: Bounds) -> None:
        on = program.switched_on
        self._is_unsafe, self._ranges = is_unsafe, ranges
        sizes = term_sizes(on.tape, on.clip(1 / on.x_factor))
        self._sizes = np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
        self.arguments: dict[int, int] = {}  # the true one of each unsafe node
        self._differences: dict[int, Value] = {}  # between that and its own
        self._unsafe_under: list[frozenset[int]] = [frozenset()] * on.tape.nodes
        super().__init__(program)
        self._tie(program)

    def _tie(self, program: Program) -> None:
        ties = {
            (node, tuple(columns))
            for row, columns in enumerate(program.switches.by_row())
            if columns
            for node in self._unsafe_under[program.switched_on.outputs[1 + row]]
        }
        for node, columns in sorted(ties):
            own = [self.columns[column] for column in columns]
            body = switched(self.builder, self._differences[node], own, 0.0, 0.0)
            self.row(0.0, body, 0.0, float(self._sizes[self.arguments[node]]))

    def _replay(self, layer: Layer, nodes: list[Value]) -> list[Value]:
        under = self._unsafe_under
        for owner, source in zip(layer.owners.tolist(), layer.sources.tolist(), strict=True):
            under[layer.start + owner] |= under[source]
        operands, added = [each.copy() for each in layer.operands], []
        for place in np.flatnonzero(self._is_unsafe[layer.start : layer.stop]).tolist():
            node, critical = layer.start + place, operands[_critical(layer)]
            self.arguments[node] = argument = int(critical[place])
            size = float(self._sizes[argument])
            lower, upper = (float(ends[argument]) for ends in self._ranges)
            added.append(own := self.variable(max(upper, size), size, min(lower, size)))
            self._differences[node] = self.sum((1.0, nodes[argument]), (-1.0, own))
            under[node] |= {node}
            critical[place] = len(nodes) + len(added) - 1
        if not added:
            return super()._replay(layer, nodes)
        return super()._replay(replace(layer, operands=tuple(operands)), [*nodes, *added])

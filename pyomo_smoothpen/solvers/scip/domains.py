"""The reduction that keeps a disjunct's functions defined, and of modest size, while it is off.

SCIP rules out every point at which any row is undefined or huge, such as a flow of 0 under a
logarithm. So such a function gets a variable of its own as its argument, which equals the true one
only while a row that needs it is on, and has only the range that it can have then.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...program import Array, Mask, Program
from ...program.implied_bounds import Bounds
from ...program.intervals import magnitude
from ...program.reductions.chain import Reduction
from ...program.reductions.extension import Extended, Extension
from ...program.switches import switched
from ...program.tape import Layer
from ...program.tape.builder import Value
from ...program.tape.derivatives import term_sizes
from ...program.tape.operations import rule_of
from ...program.tightening import Tightening

_LARGE = 1e8  # a larger value is unsafe, and so is an argument that spans a larger ratio


def with_arguments_of_their_own(
    program: Program, tightening: Callable[[Program], Tightening]
) -> Reduction | None:
    if not program.switches:
        return None
    on, known = program.switched_on, tightening(program)
    tape, is_steady = on.tape, np.r_[True, program.switches.is_steady]
    ends = np.array(known.ranges)
    is_unsafe = tape.where(lambda layer: _is_unsafe(layer, ends))
    is_unsafe &= ~tape.under(tape.marking(on.outputs[is_steady]))
    is_unsafe &= tape.under(tape.marking(on.outputs))
    return _OwnArguments(program, is_unsafe, known) if is_unsafe.any() else None


def critical_operand(layer: Layer) -> int:
    """The place of the operand that has a domain."""
    return int(layer.operation == "div")


def _is_unsafe(layer: Layer, ends: Array) -> Mask | bool:
    if layer.operation in ("sum", "mul"):
        return False
    operand = layer.operands[critical_operand(layer)]
    is_large = magnitude(ends[:, layer.start : layer.stop])[1] > _LARGE
    near, far = magnitude(ends[:, operand])
    may_be_0, may_be_negative = near <= far / _LARGE, ends[0, operand] < 0
    if layer.operation == "pow":
        least, most = ends[:, layer.operands[1]]
        is_root = (least % 1 != 0) | (least < most)
        return np.asarray(is_large | (may_be_0 & (least < 0)) | (may_be_negative & is_root))
    by_operation: dict[object, Mask] = {
        "div": may_be_0,
        "sqrt": may_be_negative,
        **dict.fromkeys(("log", "log10"), may_be_0 | may_be_negative),
    }
    return np.asarray(by_operation.get(layer.operation, is_large))


class _OwnArguments(Extended):
    def __init__(self, original: Program, is_unsafe: Mask, known: Tightening) -> None:
        rewrite = _Rewrite(original, is_unsafe, known)
        self._nodes, self._arguments = np.array([*rewrite.arguments.items()]).T
        self._idle_values = np.array(rewrite.idle_values)
        super().__init__(original, rewrite.program())

    def apply(self, x: Array) -> Array:
        values = self.original.switched_on.tape.values(x[:, None])[:, 0]
        own = np.where(np.isfinite(values[self._nodes]), values[self._arguments], self._idle_values)
        return self.program.clip(np.r_[x, own])


class _Rewrite(Extension):
    def __init__(self, program: Program, is_unsafe: Mask, known: Tightening) -> None:
        on = program.switched_on
        sizes = term_sizes(on.tape, on.clip(1 / on.x_factor))
        self._sizes = np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)
        self._ranges: dict[int, list[Bounds]] = {}  # of the nodes, while each unsafe one is needed
        self._switches: dict[int, list[tuple[int, ...]]] = {}  # under which it is needed
        self._survey(program, is_unsafe, known)
        self.arguments: dict[int, int] = {}  # the true one of each unsafe node
        self.idle_values: list[float] = []  # at which each is defined
        self._ties: list[tuple[int, Value, float]] = []  # each with a difference, and its size
        super().__init__(program)
        for node, difference, size in self._ties:
            for columns in self._switches[node]:
                own = [self.columns[column] for column in columns]
                self.row(0.0, switched(self.builder, difference, own, 0.0, 0.0), 0.0, size)

    def _survey(self, program: Program, is_unsafe: Mask, known: Tightening) -> None:
        on, rows = program.switched_on, defaultdict(list)
        for row, own in enumerate(program.switches.by_row()):
            rows[tuple(own)].append(row)
        for columns, own in rows.items():
            nodes = np.flatnonzero(is_unsafe & on.tape.under(on.tape.marking(on.outputs[1:][own])))
            ranges = known.while_on(list(columns)) if len(nodes) else None
            for node in nodes.tolist():
                self._ranges.setdefault(node, []).extend(filter(None, [ranges]))
                self._switches.setdefault(node, []).append(columns)

    def _replay(self, layer: Layer, nodes: list[Value]) -> list[Value]:
        operands, added = [each.copy() for each in layer.operands], []
        critical = operands[critical_operand(layer)]
        for node in (each for each in range(layer.start, layer.stop) if each in self._switches):
            self.arguments[node] = argument = int(critical[node - layer.start])
            lower, idle, upper = self._range_of_argument(layer, node)
            size = min(float(self._sizes[argument]), max(-lower, upper) or math.inf)
            added.append(own := self.variable(upper, size, lower))
            self.idle_values.append(idle)
            self._ties.append((node, self.sum((1.0, nodes[argument]), (-1.0, own)), size))
            critical[node - layer.start] = len(nodes) + len(added) - 1
        if not added:
            return super()._replay(layer, nodes)
        return super()._replay(replace(layer, operands=tuple(operands)), [*nodes, *added])

    def _range_of_argument(self, layer: Layer, node: int) -> tuple[float, float, float]:
        """Its ends, and a value between them at which the function has one. Each has one at 1."""
        if not self._ranges[node]:  # no disjunct that needs it can be on
            return 1.0, 1.0, 1.0
        ranges, argument = np.array(self._ranges[node]), self.arguments[node]
        lower, upper = float(ranges[:, 0, argument].min()), float(ranges[:, 1, argument].max())
        operands = [np.clip(1.0, *ranges[0, :, own[node - layer.start]]) for own in layer.operands]
        idle = operands[critical_operand(layer)] = np.clip(self._sizes[argument], lower, upper)
        if np.isfinite(rule_of(layer.operation).evaluate(*operands)):
            return lower, float(idle), upper
        return min(lower, 1.0), 1.0, max(upper, 1.0)

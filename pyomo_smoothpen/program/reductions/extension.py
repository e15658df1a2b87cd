"""Further variables and rows for a program, which keeps its own first."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..candidate import Candidate, Multipliers
from ..program import Program
from ..switches import switched
from ..tape import Layer
from ..tape.builder import TapeBuilder, Value, times
from .chain import COLUMN_FIELDS, ROW_FIELDS, Reduction

Term = tuple[float, Value]


class Extended(Reduction):
    """Its first columns and rows are the original's."""

    def invert(self, point: Candidate) -> Candidate:
        return super().invert(replace(point, x=point.x[: self.original.variables]))

    def _multipliers(self, multipliers: Multipliers) -> Multipliers:
        rows, columns = len(self.original.lower), self.original.variables
        return Multipliers(multipliers.rows[:rows], multipliers.bounds[:columns])


class Extension:
    """`columns` and `outputs` begin with the program's own, and may be changed.

    An output is what its row is while that is on. The row keeps its switches.
    """

    def __init__(self, program: Program) -> None:
        self._program, self.builder, on = program, TapeBuilder(), program.switched_on
        self.columns = [self.builder.variable() for _ in range(program.variables)]
        self._integers = list(program.integers)
        self._added: dict[str, list[float]] = {name: [] for name in (*ROW_FIELDS, *COLUMN_FIELDS)}
        self.outputs: list[Value] = []
        nodes: list[Value] = [*self.columns, *on.tape.constants.tolist()]
        for layer in on.tape.layers:
            nodes += self._replay(layer, nodes)
        self.outputs[:0] = [nodes[node] for node in on.outputs.tolist()]

    def _replay(self, layer: Layer, nodes: list[Value]) -> list[Value]:
        return self.builder.replay(layer, nodes)

    def variable(self, upper: float, size: float, lower: float = 0.0) -> Value:
        """A new one."""
        self._add(COLUMN_FIELDS, lower, upper, 1 / size, min(size, 1.0), size)
        self.columns.append(self.builder.variable())
        return self.columns[-1]

    def binary(self) -> Value:
        self._integers.append(len(self.columns))
        return self.variable(1.0, 1.0)

    def sum(self, *terms: Term) -> Value:
        return self.builder.sum([times(float(factor), value) for factor, value in terms])

    def row(self, lower: float, body: Value, upper: float, size: float = 1.0) -> None:
        """A new one, which is hard."""
        self._add(ROW_FIELDS, lower, upper, 0.0, 1 / size, min(size, 1.0), np.inf)
        self.outputs.append(body)

    def program(self) -> Program:
        program, values, builder = self._program, list(self.outputs), self.builder
        rows, columns, _ = program.switches
        for row, column in zip(rows[::-1].tolist(), columns[::-1].tolist(), strict=True):
            limits = float(program.lower[row]), float(program.upper[row])
            values[row + 1] = switched(builder, values[row + 1], [self.columns[column]], *limits)
        tape, outputs = builder.finish([*map(builder.node, values)])
        fields: dict[str, Any] = {
            name: np.r_[getattr(program, name), added] for name, added in self._added.items()
        }
        return replace(
            program, tape=tape, outputs=outputs, integers=tuple(self._integers), **fields
        )

    def _add(self, names: tuple[str, ...], *values: float) -> None:
        for name, value in zip(names, values, strict=True):
            self._added[name].append(value)

"""Rows that count only where some binary variables are 1, as those of a disjunct do.

On the tape such a row is `if(switch, body, idle)`, with a constant that meets its limits. So all
that evaluates or differentiates a program is right without knowing of switches.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .tape import Array, Indices, Mask, Tape
from .tape.builder import TapeBuilder, Value


class Switches(NamedTuple):
    """Row `rows[i]` needs the variable `columns[i]`. A row's outermost switch comes first."""

    rows: Indices
    columns: Indices
    bodies: Indices  # for each row, its node without the switches

    def __bool__(self) -> bool:
        return len(self.rows) > 0

    @property
    def counts(self) -> Indices:
        return np.bincount(self.rows, minlength=len(self.bodies))

    @property
    def is_steady(self) -> Mask:
        """For each row, whether it always counts."""
        return np.asarray(self.counts == 0)

    def by_row(self) -> list[list[int]]:
        """For each row, the columns of its switches."""
        own: list[list[int]] = [[] for _ in self.bodies]
        for row, column in zip(self.rows.tolist(), self.columns.tolist(), strict=True):
            own[row].append(column)
        return own

    def are_on(self, x: Array) -> Mask:
        """For each row, whether it counts at x."""
        return np.asarray(np.bincount(self.rows, x[self.columns] == 0, len(self.bodies)) == 0)


def switched(
    builder: TapeBuilder,
    body: Value,
    switches: Sequence[Value],
    lower: float,
    upper: float,
    idle: Value = None,
) -> Value:
    for switch in reversed(switches):
        body = builder.choose(switch, body, idle or idle_value(lower, upper))
    return body


def idle_value(lower: float, upper: float) -> float:
    """Well inside the limits, so that a row which is off is never active."""
    if math.isinf(lower):
        return 0.0 if math.isinf(upper) else upper - max(abs(upper), 1.0)
    return lower + max(abs(lower), 1.0) if math.isinf(upper) else lower + (upper - lower) / 2


def switches_of(
    tape: Tape, nodes: Indices, lower: Array, upper: Array, is_switch: Mask
) -> Switches:
    """Those of these rows. `is_switch` marks the variables that can only be 0 or 1."""
    rows, columns, bodies = np.empty(0, np.intp), np.empty(0, np.intp), nodes.copy()
    constants = np.full(tape.nodes, np.nan)
    constants[tape.variables : tape.variables + len(tape.constants)] = tape.constants
    is_switch = np.r_[is_switch, np.zeros(tape.nodes - tape.variables, dtype=bool)]
    for layer in (each for each in reversed(tape.layers) if each.operation == "if"):
        own = np.flatnonzero((layer.start <= bodies) & (bodies < layer.stop))
        test, body, idle = (operand[bodies[own] - layer.start] for operand in layer.operands)
        fits = is_switch[test] & (lower[own] <= constants[idle]) & (constants[idle] <= upper[own])
        rows, columns = np.r_[rows, own[fits]], np.r_[columns, test[fits]]
        bodies[own[fits]] = body[fits]
    return Switches(rows, columns, bodies)

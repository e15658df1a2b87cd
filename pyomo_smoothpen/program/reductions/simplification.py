"""The reduction that makes a program fit for Ipopt: no pinned variable, and no abs.

A variable whose bounds are equal becomes a constant, so that no root of it is differentiated.
|u| becomes a variable t with t ≥ u and t ≥ −u, where a larger t can only do harm. Any other |u| is
a *kink*. It is either smoothed to √(u² + δ²), or held on one side by t = σ u with σ = ±1.
"""

from dataclasses import replace

import numpy as np

from ..candidate import Candidate, Multipliers
from ..monotony import never_helped_by_growth, signs_of
from ..program import OUTGROWN, Program
from ..tape import Array, Indices, Layer
from ..tape.builder import TapeBuilder, Value, times
from ..tape.derivatives import term_sizes
from .chain import Reduction

_KINK_SMOOTHING = 1e-3  # the δ of √(u² + δ²), in sizes of u


def needs_simplifying(program: Program) -> bool:
    has_abs = any(layer.operation == "abs" for layer in program.tape.layers)
    return has_abs or bool(program.is_pinned.any())


class Simplified(Reduction):
    """Its columns are the free variables, then each t with any σ. New rows follow the old."""

    def __init__(self, original: Program, smooths_kinks: bool) -> None:
        tape = original.tape
        self.kept = np.flatnonzero(~original.is_pinned)
        self._signs, self._smooths_kinks = signs_of(original), smooths_kinks
        self._is_harmful = never_helped_by_growth(original, self._signs)
        with np.errstate(all="ignore"):
            sizes = term_sizes(tape, original.clip(1 / original.x_factor))
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self.has_kinks = False
        self._builder = builder = TapeBuilder()
        self._lifted: list[int] = []  # the node u of each new column
        self._sigmas: list[int] = []  # the positions of the σ among the new columns
        self._rows: list[tuple[int, float, int]] = []  # node, upper limit, and its u

        nodes: list[Value] = [*original.x_lower.tolist(), *tape.constants.tolist()]
        for column in self.kept.tolist():
            nodes[column] = builder.variable()
        for layer in tape.layers:
            nodes += self._rewritten(layer, nodes)
        outputs = [builder.node(nodes[node]) for node in original.outputs.tolist()]
        super().__init__(original, self._program(original, outputs))

    def _rewritten(self, layer: Layer, nodes: list[Value]) -> list[Value]:
        if layer.operation != "abs":
            return self._builder.replay(layer, nodes)
        pairs = enumerate(layer.operands[0].tolist(), layer.start)
        return [self._absolute(node, operand, nodes[operand]) for node, operand in pairs]

    def _absolute(self, node: int, operand: int, u: Value) -> Value:
        builder = self._builder
        if type(u) is float:
            return abs(u)
        if self._signs[operand]:
            return times(float(self._signs[operand]), u)
        is_kink = not self._is_harmful[node]
        self.has_kinks |= is_kink
        if is_kink and self._smooths_kinks:
            delta = _KINK_SMOOTHING * float(self._sizes[operand])
            return builder.apply("sqrt", builder.sum([builder.power(u, 2.0), delta**2]))
        t = builder.variable()
        self._lifted.append(operand)
        if is_kink:
            self._sigmas.append(len(self._lifted))
            self._lifted.append(operand)
            sides, upper = [builder.product(builder.variable(), times(-1.0, u))], 0.0
        else:
            sides, upper = [u, times(-1.0, u)], np.inf
        self._rows += [(builder.node(builder.sum([t, side])), upper, operand) for side in sides]
        return t

    def _program(self, original: Program, outputs: list[int]) -> Program:
        nodes, upper, operands = np.array(self._rows).reshape(-1, 3).T
        tape, places = self._builder.finish([*outputs, *nodes.astype(int).tolist()])
        none, row_sizes = np.zeros(len(upper)), self._sizes[operands.astype(np.intp)]
        sizes, lower = self._sizes[self._lifted], np.zeros(len(self._lifted))
        sizes[self._sigmas], lower[self._sigmas] = 1.0, -1.0
        return replace(
            original,
            tape=tape,
            outputs=places,
            lower=np.r_[original.lower, none],
            upper=np.r_[original.upper, upper],
            weights=np.r_[original.weights, none],
            row_factor=np.r_[original.row_factor, 1 / row_sizes],
            row_unit=np.r_[original.row_unit, np.minimum(row_sizes, 1.0)],
            least_size=np.r_[original.least_size, none + np.inf],
            x_lower=np.r_[original.x_lower[self.kept], lower],
            x_upper=np.r_[original.x_upper[self.kept], np.where(lower < 0, 1.0, np.inf)],
            x_factor=np.r_[original.x_factor[self.kept], 1 / sizes],
            x_unit=np.r_[original.x_unit[self.kept], np.minimum(sizes, 1.0)],
            x_reach=np.r_[original.x_reach[self.kept], sizes],
        )

    def apply(self, x: Array) -> Array:
        u = np.nan_to_num(
            self.original.tape.evaluate(x[:, None], np.array(self._lifted, np.intp))[:, 0]
        )
        added = np.abs(u)
        added[self._sigmas] = np.where(u[self._sigmas] < 0, -1.0, 1.0)
        return np.r_[x[self.kept], added]

    def added_bounds(self, x: Array) -> tuple[Array, Array]:
        """Those of the new columns, which fix each σ as it is at this point of the rewrite."""
        lower, upper = np.zeros(len(self._lifted)), np.full(len(self._lifted), np.inf)
        lower[self._sigmas] = upper[self._sigmas] = x[len(self.kept) :][self._sigmas]
        return lower, upper

    def added_factors(self, x: Array) -> tuple[Array, Array]:
        """Those of the new columns and rows, at an x where u may have outgrown its size."""
        operands = np.array([*self._lifted, *(operand for *_, operand in self._rows)], np.intp)
        u = np.abs(np.nan_to_num(self.original.tape.evaluate(x[:, None], operands)[:, 0]))
        sizes = np.where(u > OUTGROWN * self._sizes[operands], u, self._sizes[operands])
        sizes[self._sigmas] = 1.0
        return 1 / sizes[: len(self._lifted)], 1 / sizes[len(self._lifted) :]

    def sides(self) -> Indices:
        """Where each of the original's sides is among the new program's."""
        return np.flatnonzero(self.program.sides.row < len(self.original.lower))

    def original_x(self, x: Array) -> Array:
        whole = self.original.x_lower.copy()
        whole[self.kept] = x[: len(self.kept)]
        return whole

    def original_multipliers(self, x: Array, multipliers: Multipliers) -> Multipliers:
        """At the original's x. A pinned variable gets the Lagrangian's slope, if there is one."""
        original = self.original
        rows, bounds = multipliers.rows[: len(original.lower)], np.zeros(original.variables)
        if original.is_pinned.any() and original.has_cheap_jacobian:
            bounds = original.lagrangian_slopes(x, rows)
        bounds[self.kept] = multipliers.bounds[: len(self.kept)]
        return Multipliers(rows, bounds)

    def invert(self, point: Candidate) -> Candidate:
        x = self.original_x(point.x)
        multipliers = point.multipliers and self.original_multipliers(x, point.multipliers)
        return Candidate.at(self.original, x, point.converged, multipliers)

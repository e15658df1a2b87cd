"""A program as linear rows in its variables and in its nonlinear nodes, each with a column."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ....program import Array, Mask, Program
from ....program.black_boxes.outputs import Output
from ....program.definitions import DEFINITION_LEVELS
from ....program.implied_bounds import LinearRows
from ....program.monotony import Helps, helpful_changes, signs_of
from ....program.reductions.relaxation import least_big_ms, with_big_ms
from ....program.tape.affine import affine_map
from ....program.tape.operations import OPERATIONS, Trait
from ..tabu.merit import Merit
from .assignments import few_assignments
from .convexity import ConvexParts

if TYPE_CHECKING:
    from ..tabu.table import Layout

_CONTINUOUS_SHARE = 0.1  # with no more continuous variables for each integer one, those are few


class Lifting:
    """Each nonlinear node is in a convex part, which cuts bound, or is *modelled* by itself.

    A modelled node is *exact* if it is a product with a binary variable, a function of one, or a
    choice by one. Linear rows can only approximate the others, which are *local*.

    Its `program` has every row on, and `switches` says where each one counts.
    """

    @np.errstate(all="ignore")
    def __init__(self, stated: Program) -> None:
        self._stated, self.switches = stated, stated.switches
        self.program = program = stated.switched_on
        tape = program.tape
        self.layers = [layer for layer in tape.layers if layer.operation != "sum"]
        self.affine, self.constants = affine_map(tape), tape.constant_terms()
        self.is_nonlinear = np.zeros(tape.nodes, dtype=bool)
        for layer in self.layers:
            self.is_nonlinear[layer.start : layer.stop] = True
        self.outputs = self.affine[program.outputs]
        in_big_ms = with_big_ms(stated, least_big_ms(stated))[0] if self.switches else stated
        self.linear_rows = LinearRows.of(in_big_ms)
        self.is_two_valued, is_exact = self._exact_nodes()
        of_outputs = _with_one_sided_equalities(self)
        self.helps = helpful_changes(program, signs_of(program), of_outputs)
        is_inexact = tape.above(self.is_nonlinear & ~is_exact)
        terms = self.outputs @ sparse.diags_array(1.0 * (is_inexact & ~self._beyond_samples()))
        self.parts = ConvexParts(program, terms, of_outputs, self.linear_rows)
        self.remainder = (self.outputs - self.parts.replaced).tocsr()  # of the outputs
        self.remainder.eliminate_zeros()
        is_used = tape.marking(self.remainder.indices)
        self.is_modelled = tape.under(is_used) & self.is_nonlinear
        self.is_local = self.is_modelled & ~is_exact

    @property
    def has_nonconvex_structures(self) -> bool:
        """Or else outer approximation sees every structure at once."""
        return bool(self.switches) and bool(self.is_local.any())

    @cached_property
    def merit(self) -> Merit:
        return Merit(self.program)

    @cached_property
    def layout(self) -> "Layout":
        from ..tabu.table import Layout  # it loads Numba

        return Layout(self.merit)

    @cached_property
    def is_nearly_all_integer(self) -> bool:
        """Of the variables that do not follow from others."""
        program, jacobian = self.program, self.program.derivatives
        most = _CONTINUOUS_SHARE * len(program.integers)
        is_open = ~(program.is_integer | program.is_pinned)
        is_shared = np.bincount(jacobian.columns, jacobian.rows > 0, program.variables) > 1
        if (is_open & is_shared).sum() > most + program.equalities:  # which spares the merit
            return False
        return bool((self.merit.moves & is_open).sum() <= most)

    @cached_property
    def assignments(self) -> Array:
        return few_assignments(self._stated)

    @cached_property
    def rows(self) -> LinearRows:
        """All the program's rows, with a column for each node."""
        program, entries = self.program, self.outputs[1:].tocoo()
        constants = self.constants[program.outputs[1:]]
        limits = program.lower - constants, program.upper - constants
        return LinearRows(entries.row, entries.col, entries.data, *limits)

    @cached_property
    def steady_rows(self) -> LinearRows:
        """The same, with no limits on those that have switches."""
        rows, is_steady = self.rows, self.switches.is_steady
        lower, upper = np.where(is_steady, [rows.lower, rows.upper], [[-np.inf], [np.inf]])
        return rows._replace(lower=lower, upper=upper)

    @cached_property
    def is_local_row(self) -> Mask:
        """The rows that linear ones can only approximate."""
        return np.asarray(abs(self.remainder[1:]) @ self.program.tape.above(self.is_local) > 0)

    def variables_under(self, nodes: Mask) -> Mask:
        return self.program.tape.under(nodes)[: self.program.variables]

    def _beyond_samples(self) -> Mask:
        """The nodes that are not sampled for convexity, with all above them.

        Fractional samples miss a step on integer variables, and those of a black box are dear.
        """
        tape = self.program.tape
        is_step, is_dear = np.zeros((2, tape.nodes), dtype=bool)
        for layer in self.layers:
            is_step[layer.start : layer.stop] = layer.operation == "if" or layer.has(Trait.STEP)
            is_dear[layer.start : layer.stop] = isinstance(layer.operation, Output)
        if is_step.any():
            is_step &= tape.above(tape.marking(self.program.integers))
        return tape.above(is_step | is_dear) if (is_step | is_dear).any() else is_step

    def _exact_nodes(self) -> tuple[Mask, Mask]:
        """The nodes that have two values, and the exact ones."""
        program, tape = self.program, self.program.tape
        is_exact = np.zeros(tape.nodes, dtype=bool)
        # How many values a node takes beyond one, with 2 for more; and whether they are 0 and 1.
        values, is_switch = np.zeros(tape.nodes), np.zeros(tape.nodes, dtype=bool)
        values[: tape.variables] = np.where(program.is_binary, 1, 2 * ~program.is_pinned)
        is_switch[: tape.variables] = program.is_binary & (program.x_lower == 0)
        for layer in tape.layers:
            own = slice(layer.start, layer.stop)
            values[own] = np.minimum(np.bincount(layer.owners, values[layer.sources]), 2)
            if layer.operation == "mul":
                first, second = layer.operands
                is_switch[own] = is_switch[first] & is_switch[second]
                values[own] = np.where(is_switch[own], 1, values[own])
                is_exact[own] = np.minimum(values[first], values[second]) < 2
            elif layer.operation == "div":
                is_exact[own] = values[layer.operands[1]] < 2
            elif layer.operation == "if":
                is_exact[own] = values[layer.operands[0]] < 2
            elif layer.operation in OPERATIONS:
                is_exact[own] = values[own] < 2
        return values == 1, is_exact


def _with_one_sided_equalities(lifting: Lifting) -> Helps:
    """An equality that defines a cost acts as an inequality: only a lower cost helps."""
    program = lifting.program
    rise, fall = Helps.of_outputs(program)
    entries = lifting.outputs[:, : program.variables].tocoo()
    is_plain = ~(program.is_nonlinear_variable | program.is_integer)[entries.col]
    rows, columns, is_up = entries.row[is_plain], entries.col[is_plain], entries.data[is_plain] > 0
    for _ in range(DEFINITION_LEVELS):
        # The rows in which each entry's variable gains by rising, and by falling, but for its own.
        up, down = np.where(is_up, rise[rows], fall[rows]), np.where(is_up, fall[rows], rise[rows])
        rises, falls = (np.bincount(columns, each)[columns] > each for each in (up, down))
        settles = up & down & (rises != falls)
        if not settles.any():
            break
        chosen = np.flatnonzero(settles)[np.unique(rows[settles], return_index=True)[1]]
        # The row holds the variable back, so it gains by the change that is the variable's loss.
        rise[rows[chosen]] = falls[chosen] == is_up[chosen]
        fall[rows[chosen]] = ~rise[rows[chosen]]
    return Helps(rise, fall)

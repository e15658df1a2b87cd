"""The reduction that moves a cost's defining equality, as in `total == ...`, into the objective.

A dear slack or a sunk cost is told from an ordinary number only there. In a row, it would use up
the digits that HiGHS needs for the other costs.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..candidate import Candidate, Multipliers
from ..monotony import signs_of
from ..program import Program
from ..tape import Array, Indices, Layer, Mask
from ..tape.pruning import Pruning
from .chain import Chain, Reduction
from .rows import SomeRows

# Smaller numbers do no harm in a row, and the moves then do better on the model as it is written.
_LARGE = 1e6


def without_large_defined_costs(program: Program) -> Reduction | None:
    reduction = without_defined_costs(program)
    if reduction is None or _largest_in_objective(reduction.program) < _LARGE:
        return None
    return reduction


def _largest_in_objective(program: Program) -> float:
    """Of its coefficients and constant terms."""
    tape = program.tape
    is_own = tape.under(tape.marking(program.outputs[0]))
    sums = (layer for layer in tape.layers if layer.operation == "sum")
    numbers = [each.coefficients[is_own[each.start + each.owners]] for each in sums]
    return float(np.abs(np.concatenate(numbers)).max())


def without_defined_costs(program: Program) -> Reduction | None:
    """It has the same columns. Those of the defined variables are unused, and pinned at 0."""
    if not program.has_cheap_jacobian or not program.equalities:
        return None
    rows, columns, slopes, costs = _definitions(program)
    if not len(rows):
        return None
    first = partial(_Substitution, rows=rows, columns=columns, slopes=slopes, costs=costs)
    return Chain(program, first, without_defined_costs)  # a total may be the sum of defined parts


@np.errstate(all="ignore")
def _definitions(program: Program) -> tuple[Indices, Indices, Array, Array]:
    """Equalities, each with a variable that only it and f have, and that one's two slopes."""
    jacobian, n = program.derivatives, program.variables
    rows, columns = jacobian.rows - 1, jacobian.columns
    slopes = jacobian.entries(program.clip(np.zeros(n)))
    costs = np.asarray(np.bincount(columns, np.where(rows < 0, slopes, 0.0), n), float)
    is_single = (costs != 0) & (np.bincount(columns[rows >= 0], minlength=n) == 1)
    is_single &= ~(program.is_nonlinear_variable | program.is_integer)
    is_single &= (program.x_lower <= 0) & np.isinf(program.x_upper)
    found = np.flatnonzero(
        is_single[columns] & np.r_[False, program.is_equation][jacobian.rows] & (slopes != 0)
    )
    # A bound that can bind is a slack's, and its price would spread over the whole row.
    if not (is_free := np.isinf(program.x_lower[columns[found]])).all():
        is_idle = _is_never_negative(program, rows[found], columns[found], slopes[found])
        found = found[is_free | is_idle]
    found = found[np.unique(rows[found], return_index=True)[1]]
    return rows[found], columns[found], slopes[found], costs[columns[found]]


def _is_never_negative(program: Program, rows: Indices, columns: Indices, slopes: Array) -> Mask:
    """Whether the rest of each row leaves its variable no value below 0."""
    rest = _without(program, columns)
    signs = signs_of(rest)[rest.outputs[1 + rows]]
    is_alone = np.bincount(rows)[rows] == 1
    return np.asarray(is_alone & (signs * slopes < 0) & (program.lower[rows] * slopes >= 0))


def _without(program: Program, columns: Indices) -> Program:
    n = program.variables
    is_held = np.isin(np.arange(n), columns)
    tape, outputs = Pruning(program.tape, np.zeros(n), is_held).tape(program.outputs, np.arange(n))
    outputs[np.isin(outputs, columns)] = n  # the constant 0
    lower, upper = (np.where(is_held, 0.0, ends) for ends in (program.x_lower, program.x_upper))
    return replace(program, tape=tape, outputs=outputs, x_lower=lower, x_upper=upper)


class _Substitution(Reduction):
    def __init__(
        self, original: Program, rows: Indices, columns: Indices, slopes: Array, costs: Array
    ) -> None:
        self._rows, self._columns, self._slopes = rows, columns, slopes
        self._duals = costs / slopes
        self._kept = ~np.isin(np.arange(len(original.lower)), rows)
        rest = _without(original, columns)
        tape, one = rest.tape, rest.variables + 1  # a pruned tape's second constant
        terms = np.r_[rest.outputs[0], rest.outputs[1 + rows], one]
        factors = np.r_[1.0, -self._duals, self._duals @ original.lower[rows]]
        f = Layer("sum", tape.nodes, tape.nodes + 1, (terms,), factors, np.zeros(1, np.intp))
        tape, outputs = replace(tape, layers=(*tape.layers, f)), np.r_[f.start, rest.outputs[1:]]
        whole = replace(rest, tape=tape, outputs=outputs)
        super().__init__(original, SomeRows(whole, self._kept).program)

    def apply(self, x: Array) -> Array:
        return self.program.clip(x)

    def invert(self, point: Candidate) -> Candidate:
        x = point.x.copy()
        x[self._columns] = 0.0
        missing = (self.original.lower - self.original.evaluate(x[None])[1][0])[self._rows]
        x[self._columns] = np.nan_to_num(missing / self._slopes)
        return super().invert(replace(point, x=x))

    def _multipliers(self, multipliers: Multipliers) -> Multipliers:
        rows = np.zeros(len(self._kept))
        rows[self._kept], rows[self._rows] = multipliers.rows, self._duals
        return Multipliers(rows, multipliers.bounds)

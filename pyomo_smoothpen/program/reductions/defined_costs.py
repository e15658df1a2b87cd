"""The reduction that moves a cost's defining equality, as in `total == ...`, into the objective.

A dear slack or a sunk cost is told from an ordinary number only there. In a row, it would use up
the digits that HiGHS needs for the other costs.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..definitions import Defined, defined_by
from ..monotony import signs_of
from ..program import Program
from ..tape import Array, Indices, Mask
from .chain import Chain, Reduction
from .eliminations import with_bounds_as_rows
from .substitution import Substitution, without_columns

# Smaller numbers do no harm in a row, and the moves then do better on the model as it is written.
_LARGE = 1e6
_LEVELS = 6  # a total may be the sum of defined parts, down to this depth


def without_large_defined_costs(program: Program) -> Reduction | None:
    return _if_large(without_defined_costs(program))


def without_large_totals(program: Program) -> Reduction | None:
    """The same, even if f is one variable that has bounds. Those become a row."""
    return _if_large(without_totals(program))


def without_totals(program: Program) -> Reduction:
    return Chain(program, _without_total, without_defined_costs)


def _without_total(program: Program) -> Reduction | None:
    is_total = program.tape.under(program.tape.marking(program.outputs[0]))[: program.variables]
    if not (is_total.sum() == 1 and program.has_cheap_jacobian and program.equalities):
        return None
    lower, upper = np.where(is_total, [[-np.inf], [np.inf]], [program.x_lower, program.x_upper])
    defined = _definitions(replace(program, x_lower=lower, x_upper=upper))
    return with_bounds_as_rows(program, defined) if len(defined.rows) else None


def _if_large(reduction: Reduction | None) -> Reduction | None:
    if reduction is None or reduction.program is reduction.original:
        return None
    unit = min(reduction.original.objective_unit, 1.0)
    return reduction if _largest_in_objective(reduction.program) >= _LARGE * unit else None


def _largest_in_objective(program: Program) -> float:
    """Of its coefficients and constant terms."""
    tape = program.tape
    is_own = tape.under(tape.marking(program.outputs[0]))
    sums = (layer for layer in tape.layers if layer.operation == "sum")
    numbers = [each.coefficients[is_own[each.start + each.owners]] for each in sums]
    return float(np.abs(np.concatenate([[0.0], *numbers])).max())


def without_defined_costs(program: Program, levels: int = _LEVELS) -> Reduction | None:
    """It has the same columns. Those of the defined variables are unused, and pinned at 0."""
    if not (levels and program.has_cheap_jacobian and program.equalities):
        return None
    defined = _definitions(program)
    if not len(defined.rows):
        return None
    first = partial(Substitution, defined=defined)
    return Chain(program, first, partial(without_defined_costs, levels=levels - 1))


@np.errstate(all="ignore")
def _definitions(program: Program) -> Defined:
    """Equalities, each with a variable that only it and f have."""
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
    return defined_by(program, found, slopes)


def _is_never_negative(program: Program, rows: Indices, columns: Indices, slopes: Array) -> Mask:
    """Whether the rest of each row leaves its variable no value below 0."""
    rest = without_columns(program, columns)
    signs = signs_of(rest)[rest.outputs[1 + rows]]
    is_alone = np.bincount(rows)[rows] == 1
    return np.asarray(is_alone & (signs * slopes < 0) & (program.lower[rows] * slopes >= 0))

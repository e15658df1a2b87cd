"""The move that seeks any feasible assignment, with no relaxation and no regard for f."""

from dataclasses import replace

import numpy as np

from ...program import Array, Mask, Program
from ...program.definitions import Definitions
from ...program.implied_bounds import Bounds, propagated
from ...program.tape.pruning import only_under
from .integer_search import IntegerMove, IntegerSearch
from .milp.lifting import Lifting

_DECIDED_SHARE = 0.5  # of the integer variables: inputs that decide fewer are none
_PROPAGATIONS = 8  # each reaches through several layers of a network
_PATIENCE = 12  # in usual limits on HiGHS; under a time limit, its turn ends it sooner


class Propagate(IntegerMove):
    """Fix the inputs and propagate, as through a ReLU network. HiGHS meets the linear rows left."""

    name, begins_at = "propagate", "sample"

    def search(self, search: IntegerSearch) -> None:
        if search.plan.is_given:
            search.complete(search.x0)
        lifting = search.local.workspace.once(_of_linear_rows)
        for bounds in filter(None, (_from_inputs(search), search.bounds)):
            if search.best is None and not search.is_over:
                x = np.clip(search.x0, *bounds)
                search.step(
                    x, bounds, _PATIENCE, lifting, search.plan.turn, no_goods=search.plan.visited
                )


def _of_linear_rows(program: Program) -> Lifting:
    """With an f of 0, so that the first point ends the solve."""
    is_linear, zero = program.is_linear_row, program.variables  # the tape's first constant
    outputs = np.where(np.r_[False, is_linear], program.outputs, zero)
    tape, outputs = only_under(program.tape, outputs)
    lower, upper = np.where(is_linear, [program.lower, program.upper], [[-np.inf], [np.inf]])
    return Lifting(replace(program, tape=tape, outputs=outputs, lower=lower, upper=upper))


def _from_inputs(search: IntegerSearch) -> Bounds | None:
    """What the start's inputs imply, if that is most of an assignment."""
    program, is_input = search.program, search.local.workspace.once(_inputs)
    bounds: Bounds | None = Bounds(*(np.where(is_input, search.x0, e) for e in search.bounds))
    undecided: list[Array] = []
    while bounds is not None and len(undecided) < _PROPAGATIONS and is_input.any():
        undecided.append(np.less(*bounds)[program.is_integer].mean())
        if undecided[-2:] == [undecided[-1]] * 2:
            break
        linear, sizes = search.lifting.linear_rows, 1 / program.x_factor
        bounds = propagated(linear, bounds, program.is_integer, sizes)
    return bounds if undecided and undecided[-1] <= 1 - _DECIDED_SHARE else None


def _inputs(program: Program) -> Mask:
    """The variables that no equality defines, and that share no row with an integer one."""
    jacobian = program.derivatives
    rows, columns = (each[jacobian.rows > 0] for each in (jacobian.rows, jacobian.columns))
    is_discrete = np.isin(rows, rows[program.is_integer[columns]])
    free = np.setdiff1d(Definitions(program, needs_all=False).free, columns[is_discrete])
    return np.isin(np.arange(program.variables), free) & ~program.is_integer

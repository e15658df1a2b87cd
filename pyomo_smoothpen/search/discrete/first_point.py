"""The move that seeks any feasible assignment, with no relaxation and no regard for f."""

import math
from dataclasses import replace

import numpy as np

from ...program import Mask, Program
from ...program.definitions import Definitions
from ...program.implied_bounds import Bounds, propagated
from ...program.tape.pruning import only_under
from ..heuristic import Heuristic
from ..local import Task, Tier
from ..opening.users_starts import ModelValues, from_model
from ..planner import Planner
from ..sizes import is_slow
from ..starts.samplers import Near
from .integer_search import IntegerMove, IntegerSearch
from .milp.lifting import Lifting

_UNDECIDED = 0.5  # inputs that leave a larger share of the integer variables open are none
_WHOLE = 1e-13  # beside a big-M, a binary that misses a whole number by this much is not that
_PATIENCE = 12  # in usual limits on HiGHS; under a time limit, its turn ends it sooner


class Propagate(IntegerMove):
    """Fix the inputs and propagate, as through a ReLU network. HiGHS meets the linear rows left."""

    name, begins_at, usual_share = "propagate", "sample", 0.3

    def is_ready(self, planner: Planner) -> bool:
        return not planner.seen.values

    def search(self, search: IntegerSearch) -> None:
        if search.plan.is_given:
            search.complete(search.x0)
        lifting = search.local.workspace.once(_of_linear_rows)
        for bounds in filter(None, (_from_inputs(search), search.bounds)):
            if search.best is not None or search.is_over:
                break
            x, plan = np.clip(search.x0, *bounds), search.plan
            if np.equal(*bounds)[search.program.is_integer].all():
                search.complete(x)
            else:
                search.step(x, bounds, _PATIENCE, lifting, plan.turn, no_goods=plan.visited)
        # Its misses ignore f and the nonlinear rows, so those of a relaxation are better guides.
        if search.best is None and search.plan.relaxed is not None:
            search.forget()


class OpenByPropagating(ModelValues):
    """Where a relaxation and its rounding would take seconds."""

    name = "open by propagating"

    def share(self, planner: Planner) -> float:
        return _propagates(planner) and is_slow(planner.program) and planner.options.starts != 1

    def opening(self, planner: Planner) -> Task:
        return from_model(planner, Propagate())


class SeekPoint(Heuristic):
    """Once, if the relaxation has opened the search in vain."""

    name, tier = "seek a point", Tier.FIRST_POINT

    def share(self, planner: Planner) -> float:
        return _propagates(planner)

    def is_ready(self, planner: Planner) -> bool:
        is_next = planner.tasks_of(ModelValues()) and not planner.tasks_of(self)
        return bool(is_next) and planner.pool.incumbent is None

    def next_task(self, planner: Planner) -> Task:
        return planner.task(Propagate(), Near.name, planner.search.users_points[0])


def _propagates(planner: Planner) -> bool:
    return Propagate.name in planner.mix.moves and not planner.program.is_linear


def _of_linear_rows(program: Program) -> Lifting:
    """With an f of 0, so that the first point ends the solve."""
    is_linear = program.switched_on.is_linear_row
    zero = program.variables  # the tape's first constant
    outputs = np.where(np.r_[False, is_linear], program.outputs, zero)
    tape, outputs = only_under(program.tape, outputs)
    lower, upper = np.where(is_linear, [program.lower, program.upper], [[-np.inf], [np.inf]])
    return Lifting(replace(program, tape=tape, outputs=outputs, lower=lower, upper=upper))


def _from_inputs(search: IntegerSearch) -> Bounds | None:
    """What the start's inputs imply, if that decides most of the integer variables."""
    program, is_input = search.program, search.local.workspace.once(_inputs)
    linear, is_integer = search.lifting.linear_rows, program.is_integer
    bounds: Bounds | None = Bounds(*np.where(is_input, search.x0, search.bounds))
    last, undecided = math.inf, 1.0  # the share of the integer variables
    while bounds is not None and undecided < last and is_input.any():
        bounds = propagated(linear, bounds, is_integer, 1 / program.x_factor, _WHOLE)
        last, undecided = undecided, np.less(*bounds)[is_integer].mean() if bounds else 1.0
    return bounds if undecided <= _UNDECIDED else None


def _inputs(program: Program) -> Mask:
    """The variables that no equality defines, and that share no row with an integer one."""
    jacobian = program.derivatives
    rows, columns = (each[jacobian.rows > 0] for each in (jacobian.rows, jacobian.columns))
    is_discrete = np.isin(rows, rows[program.is_integer[columns]])
    free = np.setdiff1d(Definitions(program, needs_all=False).free, columns[is_discrete])
    return np.isin(np.arange(program.variables), free) & ~program.is_integer

"""The call that SolverFactory("ipopt") would make, and the polish of its end."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...model.plain_call import PlainCall
from ...program import Array, Candidate, Program
from ...program.candidate import SAME_VALUE, credible, worth_of_tolerances
from ...program.reductions.simplification import needs_simplifying
from ...solvers import Outcome
from ...solvers.ipopt.problem import IpoptProblem
from ..continuous.descents import Direct
from ..local import End, LocalSearch, Move, Report, probed, subproblems
from ..local.local_search import MENDING_PRESETS
from ..sizes import FULL_ITERATIONS, is_costly

_SLOW_FOR_MUMPS = 10_000  # beyond this size, MUMPS's own settings can be fifty times slower


class IpoptCall(Move):
    """That call in full, and a polish if it ends outside our tolerance."""

    name, label = "call", Direct.name

    def __init__(self, call: PlainCall) -> None:
        self._call = call

    def run(self, local: LocalSearch) -> Report:
        problem = self._problem(local, needs_fast_mumps(local.program))
        return self._concluded(local, local.solve("direct", problem))

    def _problem(self, local: LocalSearch, fast_mumps: bool) -> IpoptProblem:
        call = self._call
        is_scaled = local.workspace.engine.applies_users_factors(call)
        objective, rows, variables = (
            np.where(is_scaled & ~np.isnan(factors), factors, 1.0)
            for factors in (call.factors.objective, call.factors.rows, call.factors.variables)
        )
        base = subproblems.direct(local.program, call.x0, "cold", FULL_ITERATIONS)
        base = replace(base, objective_factor=float(objective), row_factor=rows, x_factor=variables)
        return replace(base, call=call, fast_mumps=fast_mumps)

    def _concluded(self, local: LocalSearch, outcome: Outcome) -> Report:
        end = local.end_of(outcome)
        if outcome.status == "converged" and self._needs_polish(local, end.point):
            end = _polished(local, end, outcome.x)._replace(iterations=outcome.iterations)
        return probed(local, end)

    def _needs_polish(self, local: LocalSearch, point: Candidate) -> bool:
        return not local.is_optimum(point)


def needs_fast_mumps(program: Program) -> bool:
    return program.size > _SLOW_FOR_MUMPS


def solves_as_called(program: Program) -> bool:
    """Whether our direct solves hand Ipopt much the same problem as the user's call does."""
    return not needs_simplifying(program) and bool((program.x_factor == 1).all())


def _polished(local: LocalSearch, call: End, x: Array) -> End:
    """Bring an optimum by Ipopt's tolerances within ours, at no more than they were worth."""
    program, optimum = local.program, call.point
    f, rows = program.evaluate(x[None])
    unclipped = replace(optimum, x=x, f=float(f[0]), rows=rows[0])
    worth = worth_of_tolerances(program, unclipped, optimum.multipliers)
    worth, points = credible(program, worth, optimum.f), [optimum]
    is_enough = local.is_feasible(optimum) and is_costly(program)
    for preset in MENDING_PRESETS[: 1 if is_enough else None]:
        point = (end := local.mend(optimum, preset)).point
        is_no_worse = program.value_gap(point.f, unclipped.f + worth) <= SAME_VALUE
        is_no_better = program.value_gap(point.f, unclipped.f - worth) >= -SAME_VALUE
        if is_no_worse and is_no_better and not point.converged:
            # Ipopt has vouched for this optimum, though our finer test of it was not met.
            point = replace(point, converged=True, multipliers=optimum.multipliers)
        if is_no_worse and local.is_optimum(point):
            return End(point, "converged")
        points.append(point)
    best = min(points, key=partial(rank_of, local))
    return End(best, "converged") if best.converged else end._replace(point=best)


def rank_of(local: LocalSearch, point: Candidate) -> tuple[float, float]:
    """Feasible points first, by f. One that did not converge must be clearly the better."""
    margin = 0.0 if point.converged else SAME_VALUE * local.program.size_of(point.f)
    return max(point.infeasibility, local.tolerance), point.f + margin

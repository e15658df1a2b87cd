"""How a stage begins and ends: descents of its own φ from whatever could be the minimiser."""

import numpy as np

from ..penalty.phi import phi
from ..program import Candidate
from .heuristic import Heuristic
from .local import Task, Tier
from .local.local_search import warm_polish_iterations
from .planner import Planner
from .sizes import POLISH_ITERATIONS, is_costly, is_tiny
from .starts.samplers import WithinBounds

_DESCENDED_PLACE = {"rtol": 1e-6, "atol": 1e-7}  # φ is not descended twice from one place
_INVISIBLE_BAND = 1e-12  # a narrower band moves a converged point by less than rounding
_LEAST_ITERATIONS = 150  # of such a descent


class FromPreviousStage(Heuristic):
    name, tier, adds_starts = "previous stage", Tier.OPENING, False

    def is_ready(self, planner: Planner) -> bool:
        stage = planner.state.stage
        return not stage.has_begun and 0 < stage.index < len(planner.search.schedule)

    def next_task(self, planner: Planner) -> Task | None:
        planner.state.stage.has_begun = True
        return _descent(planner, "previous", planner.state.stage_ends[-1].point)


class ClosingDescents(Heuristic):
    """From the incumbent, from the point of least φ, and from outside the feasible set."""

    name, tier, adds_starts = "closing descents", Tier.CLOSING, False

    def is_ready(self, planner: Planner) -> bool:
        return planner.state.stage.closing_descents < 3

    def next_task(self, planner: Planner) -> Task | None:
        stage = planner.state.stage
        stage.closing_descents += 1
        if stage.closing_descents == 1:
            stage.leader = planner.pool.leader(stage.index)
            return _descent(planner, "best", planner.pool.incumbent)
        if stage.closing_descents == 2:
            return _descent(planner, "best", stage.leader)
        return _descent(planner, "screen", _outside(planner))


def _outside(planner: Planner) -> Candidate | None:
    """At a small q, φ can be least far outside the feasible set, where no finish ends."""
    search, program, index = planner.search, planner.program, planner.state.stage.index
    leader = search.pool.leader(index)
    has_sampled = planner.state.starts > len(planner.state.given)
    if leader is None or program.integers:
        return None
    if not (has_sampled or search.stopping.has_linear_optimum()):
        return None
    points = WithinBounds().batch(search.sampling)
    f, rows = program.evaluate(points)
    holds = program.violations(rows) <= planner.options.tolerance * program.row_unit
    values = phi(program, search.schedule[index], f, rows, holds)
    values[~holds[:, program.is_hard].all(axis=1)] = np.inf
    if values.min() >= search.pool.phi(leader, index):
        return None
    return Candidate.at(program, points[values.argmin()])


def _descent(planner: Planner, origin: str, point: Candidate | None) -> Task | None:
    """There is none if there is nothing new to descend from."""
    stage, program = planner.state.stage, planner.program
    factor = program.x_factor
    if point is None or any(
        np.allclose(point.x * factor, other.x * factor, **_DESCENDED_PLACE, equal_nan=True)
        for other in stage.descended
    ):
        return None
    stage.descended.append(point)
    if _can_skip(planner, point):
        return None
    max_iter = max(planner.seen.max_iter, _LEAST_ITERATIONS)
    if is_costly(program) and point.infeasibility <= planner.options.tolerance:
        max_iter = warm_polish_iterations(program) if planner.seen.cut_call else POLISH_ITERATIONS
    return planner.task(planner.mix.closing, origin, point.x, max_iter=max_iter)


def _can_skip(planner: Planner, point: Candidate) -> bool:
    """Whether a descent would cost much, and change little or be repeated by a later stage."""
    search, program, index = planner.search, planner.program, planner.state.stage.index
    if search.pool.optima and search.stopping.has_only_answer():
        return True
    is_infeasible = point.infeasibility > planner.options.tolerance
    if program.integers:
        return point.converged or is_infeasible
    if is_infeasible and is_costly(program) and search.stopping.is_past_ceiling():
        return True
    if program.penalised_sides and search.schedule[index].band.width >= _INVISIBLE_BAND:
        return False
    if point.converged:
        return not is_tiny(program)
    return is_costly(program) and index + 1 < len(search.schedule)

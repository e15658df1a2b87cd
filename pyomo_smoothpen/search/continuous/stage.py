"""The descent of a stage's own φ, to a local minimiser inside the feasible set or outside it."""

from ...program import Candidate, Mask, Multipliers
from ...solvers.ipopt.problem import Preset
from ..local import End, LocalSearch, Move, Report, probed, subproblems
from ..sizes import POLISH_ITERATIONS

_STAGE_SOLVES = 4  # how often a stage's descent may move sides across their limits
_PULL_MARGIN = 1.001  # a side moves outside if f pulls this much harder than p pushes back


class StageDescent(Move):
    """φ is smooth once it is known which sides are violated, so solve and then revise that set."""

    name, is_start = "stage", False

    def run(self, local: LocalSearch) -> Report:
        program, plan = local.program, local.plan
        here = Candidate.at(program, plan.x0)
        outside = _violated(local, here)
        scales = local.scales_near(plan.x0, is_close_up=True)
        # Tiny bands, the usual case, leave a converged point where it is.
        preset: Preset = "polish" if local.is_feasible(here) else "warm"
        end: End | None = None
        for _ in range(_STAGE_SOLVES):
            is_outside = bool(outside.any())
            max_iter = POLISH_ITERATIONS if is_outside else plan.max_iter
            base = subproblems.direct(program, here.x, preset, max_iter, scales)
            base = subproblems.close_up(program, base, local.tolerance)
            if is_outside:
                base = subproblems.boxed(base)
            problem = subproblems.lifted_phi(program, base, plan.smoothing, outside)
            outcome = local.solve_finely("outer" if is_outside else "band", problem, scales)
            if is_outside and subproblems.held_by_box(program, base, outcome.x):
                return Report(end and end.point, "diverged")
            end = local.end_of(outcome, as_it_is=is_outside)
            here = end.point
            if here.multipliers is None:
                break
            beyond = _belongs_outside(local, here, here.multipliers)
            if (beyond == outside).all():
                break
            outside, preset = beyond, "warm"
        assert end is not None
        return probed(local, end)


def _belongs_outside(local: LocalSearch, point: Candidate, multipliers: Multipliers) -> Mask:
    """The violated sides, and those on their limit where f pulls harder than p pushes back."""
    program, smoothing = local.program, local.plan.smoothing
    sides, band = program.sides, smoothing.band
    push = smoothing.q * program.side_weights * 2 * band.height / band.width
    pull = -sides.sign * multipliers.rows[sides.row]
    return _violated(local, point) | ((program.side_weights > 0) & (pull > _PULL_MARGIN * push))


def _violated(local: LocalSearch, point: Candidate) -> Mask:
    """The penalised sides that do not hold."""
    sides = local.program.sides
    fails = (point.infeasibilities > local.tolerance)[sides.row] & (sides.residuals(point.rows) > 0)
    return fails & (local.program.side_weights > 0)

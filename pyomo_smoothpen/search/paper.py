"""The paper's method: descents of each stage's own φ, and a filled function to escape them.

`wide` and `power` descend the same penalty at weights of ours, and only on request.
"""

from dataclasses import replace

import numpy as np

from ..penalty.phi import phi
from ..penalty.smoothing import Smoothing, searchable_order
from ..program import Array, Program
from ..program.projection import is_almost_feasible
from ..program.scaling.scales import Scales, scales_of
from ..solvers.ipopt.problem import IpoptProblem
from .continuous.descents import Descent, RoughDescent, unsmoothed
from .local import LocalSearch, Report, probed, subproblems
from .starts.samplers import LEAST_WIDTH, Even, Sampler
from .starts.sampling import Sampling

_DENSEST_PENALTY = 250_000  # the most nonzeros that `wide` may add to the Hessian
_WIDE_WEIGHT_DECADES = (0.3, 1.7)  # the range of log₁₀ of `wide`'s penalty weight
_WIDE_BAND_DECADES = (-0.7, 0)  # the range of log₁₀ of `wide`'s band width, in scales
_RAY_POINTS = 8  # the points on each ray of the filled function
_FILLED_OFFSET = 0.01  # in scales: the a of the filled function


class Lifted(Descent):
    """The transformed model in its lifted form, at the stage's q and ε."""

    name, searches = "lifted", ("paper",)

    def subproblem(self, local: LocalSearch) -> IpoptProblem:
        """The box is the paper's X. Factors change the units of φ, and not the function."""
        program, plan = local.program, local.plan
        scales = local.scales_near(plan.x0)
        base = subproblems.direct(program, plan.x0, plan.preset, plan.max_iter, scales)
        return subproblems.lifted_phi(program, subproblems.boxed(base), plan.smoothing)

    def run(self, local: LocalSearch) -> Report:
        problem = self.subproblem(local)
        end = local.end_of(local.solve(self.name, problem, local.stop_if_known), as_it_is=True)
        if end.status not in ("known", "stopped") and is_almost_feasible(local.program, end.point):
            # Beside q, Ipopt sees too little of f. Where no excess is bought, that term can go.
            end = local.settle(end.point.x, "warm")
        elif subproblems.held_by_box(local.program, problem, end.point.x):
            return Report(status="diverged")
        return probed(local, end)


class Wide(RoughDescent):
    """φ as Expr_if terms, with a band wide enough for Ipopt to see."""

    name, searches = "wide", ("penalty",)

    def suits(self, program: Program) -> bool:
        return super().suits(program) and program.penalty_fill <= _DENSEST_PENALTY

    def subproblem(self, local: LocalSearch, base: IpoptProblem, scales: Scales) -> IpoptProblem:
        q = 10 ** local.rng.uniform(*_WIDE_WEIGHT_DECADES)
        width = 10 ** local.rng.uniform(*_WIDE_BAND_DECADES)
        k, sides = searchable_order(local.plan.smoothing.k), local.program.penalised_sides
        return replace(base, smoothing=Smoothing.of_width(width, k, q, sides))


class Power(RoughDescent):
    """The unsmoothed lower-order penalty."""

    name, searches = "power", ("penalty",)

    def subproblem(self, local: LocalSearch, base: IpoptProblem, scales: Scales) -> IpoptProblem:
        return unsmoothed(local, base)


class Filled(Sampler):
    """The minimiser of (φ − φ(x) + a) / ‖· − x‖² along rays from the incumbent x.

    That function has a pole at x, falls with distance, and is negative only where φ is lower.
    """

    name = switch = "filled"
    needs_optima, searches = True, ("paper",)

    def draw(self, sampling: Sampling, optima: list[Array]) -> Array:
        x, rng, points = optima[0], sampling.rng, _RAY_POINTS
        rays = max(1, sampling.batch_size // points)
        ends = Even().batch(sampling)[:rays]
        moved = rng.random(ends.shape) < max(1 / len(x), rng.random() ** 2)
        moved[np.arange(rays), rng.integers(len(x), size=rays)] = True
        along = np.linspace(1 / points, 1, points)[:, None, None]
        steps = (along * (ends - x) * moved).reshape(-1, len(x))
        f, rows = sampling.program.evaluate(np.vstack([x, x + steps]))
        holds = np.broadcast_to(np.arange(len(f))[:, None] == 0, rows.shape)  # x is feasible
        values = phi(sampling.program, sampling.stage(), f, rows, holds)
        offset = _FILLED_OFFSET * scales_of(f[:, None])[0]
        widths = sampling.box.upper - sampling.box.lower + LEAST_WIDTH / sampling.program.x_factor
        distance = np.maximum(((steps / widths) ** 2).sum(axis=1), LEAST_WIDTH)
        filled = (values[1:] - values[0] + offset) / distance
        return np.asarray(x + steps[np.nan_to_num(filled, nan=np.inf).argmin()])

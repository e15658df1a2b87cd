"""The descents that Ipopt makes in the default search. `mix` lists those in use."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...penalty.smoothing import searchable_order
from ...program import Candidate, Program
from ...program.scaling.scales import Scales
from ...solvers.ipopt.problem import IpoptProblem
from ..heuristic import Heuristic
from ..local import LocalSearch, Move, Report, Task, probed, subproblems
from ..planner import Planner
from ..sizes import has_many_inequalities, is_costly

_POWER_WEIGHT_DECADES = (-0.7, 1.3)  # the range of log₁₀ of the inequalities' weight
_ELASTIC_WEIGHT_DECADES = (1, 2.5)  # the range of log₁₀ of the equalities' weight
_LONG_ROUGH_ITERATIONS = 100  # of a rough descent that has to meet constraints
_STUCK_RUNS_PER_DIRECT = 3  # while no point meets the equalities, only each third run may be direct


class Descent(Heuristic, Move):
    """From a sampled start, or within an integer move."""

    searches: ClassVar[tuple[str, ...]] = ("default", "penalty")
    is_penalty: ClassVar[bool] = True  # if all in a search are, its finishes keep the penalty too
    softens_equalities: ClassVar[bool] = False  # with it in the mix, finishes may do so too

    def suits(self, program: Program) -> bool:
        """Whether it can be of any use on this program."""
        return program.penalised_sides > 0 or not self.is_penalty

    def is_usual(self, program: Program) -> bool:
        """Whether it is in use there without being asked for."""
        return True

    def next_task(self, planner: Planner) -> Task:
        origin, x = planner.sample(may_hop=not planner.is_early)
        x = planner.search.sampling.definitions.completed(x[None])[0]
        may_soften = planner.mix.may_soften and not isinstance(self, Direct)
        is_soft = may_soften and (_is_stuck(planner) or planner.equalities.choose() == "soft")
        return planner.task(
            self,
            origin,
            x,
            preset=planner.presets.choose(),
            soft_equalities=is_soft or planner.must_soften,
            presolves=planner.presolves and planner.forms.choose() == "presolved",
        )


def _is_stuck(planner: Planner) -> bool:
    """Whether runs have found nothing feasible, and loosening the equalities might help."""
    return planner.mix.may_soften and not planner.seen.values and planner.seen.runs > 0


class Direct(Descent):
    """The finish alone."""

    name, is_penalty, searches = "direct", False, ("default",)

    def suits(self, program: Program) -> bool:
        return not program.is_overdetermined

    def share(self, planner: Planner) -> float:
        return 0.15 if has_many_inequalities(planner.workspace.program) else 3

    def is_ready(self, planner: Planner) -> bool:
        return not (_is_stuck(planner) and planner.seen.runs % _STUCK_RUNS_PER_DIRECT)

    def run(self, local: LocalSearch) -> Report:
        return probed(local, local.settle(local.plan.x0, local.plan.preset))


class RoughDescent(Descent):
    """A few iterations on some other problem, and then a warm finish."""

    usual_share: ClassVar[float] = 0.7

    def share(self, planner: Planner) -> float:
        program = planner.workspace.program
        share = self.usual_share * (0.2 if is_costly(program) or program.is_overdetermined else 1)
        return share * (0.15 if has_many_inequalities(program) else 1)

    def is_ready(self, planner: Planner) -> bool:
        """Most models need no more than the derivatives that a direct solve has built."""
        return not (planner.is_early and planner.seen.values and Direct.name in planner.mix.moves)

    @abstractmethod
    def subproblem(self, local: LocalSearch, base: IpoptProblem, scales: Scales) -> IpoptProblem:
        """That problem. `base` is the constrained one, in a box and in these scales."""

    def run(self, local: LocalSearch) -> Report:
        program, plan = local.program, local.plan
        x, scales = plan.x0, local.scales_near(plan.x0)
        base = subproblems.rough(program, x, scales, plan.preset)
        rough = local.solve(self.name, self.subproblem(local, base, scales))
        if rough.status == "stopped":
            return Report(Candidate.at(program, rough.x), "stopped")
        if np.isfinite(rough.x).all():
            x = program.clip(rough.x)
        if plan.known and local.is_known(x, (reached := Candidate.at(program, x)).f):
            return Report(reached, "known", rough.iterations)
        return probed(local, local.settle(x, "warm"))


class Elastic(RoughDescent):
    """The unsmoothed lower-order penalty, with the equalities under an ℓ1 penalty."""

    name, softens_equalities = "elastic", True

    def suits(self, program: Program) -> bool:
        return program.sides.equalities > 0

    def subproblem(self, local: LocalSearch, base: IpoptProblem, scales: Scales) -> IpoptProblem:
        power = unsmoothed(local, replace(base, max_iter=_LONG_ROUGH_ITERATIONS))
        weight = 10 ** local.rng.uniform(*_ELASTIC_WEIGHT_DECADES)
        return subproblems.soft_equalities(local.program, power, scales, weight)


def unsmoothed(local: LocalSearch, base: IpoptProblem) -> IpoptProblem:
    q = 10 ** local.rng.uniform(*_POWER_WEIGHT_DECADES)
    k = searchable_order(local.plan.smoothing.k)
    return subproblems.power(local.program, base, k, q * local.program.side_weights)

"""HiGHS's verdict on a linear program without integer variables."""

import math

import numpy as np

from ...program import Array, Candidate
from ...program.gaps import Gap
from ...program.scaling.scales import scales_near
from ..discrete.milp.lifting import Lifting
from ..discrete.milp.step import MilpStep, Whole
from ..local import subproblems
from ..multistart import Multistart
from ..proof import Hitch


class HighsBounding:
    """It is done in one step, which may take all the time that is left."""

    shows_infeasibility = False  # it claims that as a bound, at once
    is_nearly_done = True

    def __init__(self, search: Multistart) -> None:
        self._search, self.is_over = search, False
        self.found: tuple[float, Array] | None = None
        self.hitch: Hitch | None = None

    def work(self, seconds: float) -> None:
        brief, x = self._search.brief, self._search.users_points[0]
        program, seed = brief.program, brief.options.seed
        whole = Whole(Gap(), target=-math.inf, big_m=math.inf, is_strict=False)
        scales = scales_near(program, x, program.x_factor, np.random.default_rng(seed))
        step = MilpStep(Lifting(program), seed, patience=1.0, whole=whole)
        outcome = step.solve(subproblems.in_scales(program, x, scales), brief.budget)
        self._search.state.proof.raise_to(outcome.bound, brief.budget.elapsed)
        if outcome.proposals:
            self.found = Candidate.at(program, outcome.x).f, outcome.x
        self.close()

    def close(self) -> None:
        self.is_over = True

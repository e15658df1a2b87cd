"""HiGHS's verdict on a linear program without integer variables."""

import math

import numpy as np

from ...budget import Budget
from ...program import Array
from ...program.gaps import Gap
from ...program.scaling.scales import scales_near
from ...solvers import Outcome
from ..discrete.milp.lifting import Lifting
from ..discrete.milp.step import MilpStep, Whole
from ..local import subproblems
from ..multistart import Brief


def solve_linear(brief: Brief, x: Array, budget: Budget) -> Outcome:
    program, seed = brief.program, brief.options.seed
    whole = Whole(Gap(), target=-math.inf, big_m=math.inf, is_strict=False)
    scales = scales_near(program, x, program.x_factor, np.random.default_rng(seed))
    step = MilpStep(Lifting(program), seed, patience=1.0, whole=whole)
    return step.solve(subproblems.in_scales(program, x, scales), budget)

"""Whether a program's equalities leave a point no freedom."""

import numpy as np

from .. import tuning
from .candidate import Candidate
from .least_norm import Linearisation
from .program import Program


def is_isolated(program: Program, point: Candidate) -> bool:
    """Whether they are as many as the variables, and independent there. Counting alone misleads."""
    is_free = ~program.is_pinned
    if program.equalities != is_free.sum() or not program.has_cheap_jacobian:
        return False
    linear = Linearisation.at(program.derivatives, point.x)
    sizes = (np.abs(point.x) + 1 / program.x_factor) * is_free
    step = sizes * np.random.default_rng(0).uniform(1, 2, len(sizes))
    # Only then is any step the shortest one that has its effect on them.
    shortest = linear.step(program.is_equation, linear.change(step), sizes)
    return bool((np.abs(shortest - step) <= tuning.ISOLATION * sizes).all())

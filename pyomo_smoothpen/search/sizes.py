"""What a program's size and structure say of the cost of a solve, before any has been made.

*Work* is counted in Ipopt iterations. *Effort* is work times what an iteration costs, very roughly
in milliseconds. Neither reads a clock, so a seed fixes them.
"""

import numpy as np

from ..program import Program

_TINY = 500  # up to this size, an Ipopt solve takes a hundredth of a second
_COSTLY = 5000  # beyond this size, it takes most of a second
_SLOW = 20_000  # beyond this size, a relaxation and its rounding take seconds
_HEAVY = 200_000  # beyond this size, one iteration can outlast a time limit
_LEAST_EFFORT = 0.4  # the effort of an iteration on the smallest program
SIZE_PER_EFFORT = 6000  # this much size adds one unit of effort to an iteration
_EFFORT_PER_CALL = 0.25  # of a black box, however long it takes
EFFORT_PER_SECOND = 1400  # under a time limit, the clock may give the effort
_MANY_FREE = 50  # variables are many if they outnumber the equalities by this
_MANY_INEQUALITIES = (250, 3)  # inequalities are many from this count, and this for each variable

# Limits on the iterations of one solve.
FULL_ITERATIONS = 3000  # Ipopt's own
FIRST_ITERATIONS = 300  # of a start, until the search has learnt what is usual
POLISH_ITERATIONS = 100  # from a point that is nearly an optimum


def is_tiny(program: Program) -> bool:
    """Whether a solve is worth making even where little can be gained."""
    return program.size <= _TINY and not program.sites


def is_costly(program: Program) -> bool:
    return program.size > _COSTLY


def is_slow(program: Program) -> bool:
    return program.size > _SLOW


def is_heavy(program: Program, share: float = 1.0) -> bool:
    """Or that share of it."""
    return share * program.size > _HEAVY


def effort_per_iteration(program: Program) -> float:
    calls = sum(site.calls_per_gradient for site in program.sites)
    return _LEAST_EFFORT + program.size / SIZE_PER_EFFORT + _EFFORT_PER_CALL * calls


def has_many_inequalities(program: Program) -> bool:
    """As a packing problem has."""
    least, per_variable = _MANY_INEQUALITIES
    return program.sides.inequalities >= max(least, per_variable * program.variables)


def favours_slp(program: Program) -> bool:
    """As a pooling network does, whose optima are vertices."""
    # Far more equalities than variables say only that most of them are redundant.
    free = int((~program.is_pinned).sum()) - program.equalities
    is_bounded = bool(np.isfinite(program.x_upper - program.x_lower).all())
    return is_bounded and abs(free) >= _MANY_FREE and not has_many_inequalities(program)

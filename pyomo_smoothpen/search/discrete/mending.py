"""Fix and propagate: whole values near to those that are wanted, which the linear rows allow."""

import numpy as np

from ...program import Array, Indices
from ...program.implied_bounds import Bounds, propagated
from .integer_search import IntegerSearch

_BLOCKS = 30  # the most blocks of variables that one attempt fixes
_SIZE_PER_PROPAGATION_EFFORT = 5000  # this much size makes a propagation cost one unit of effort


def mended(search: IntegerSearch, x: Array, ranks: Array) -> Array | None:
    """They are fixed from the lowest rank up, in blocks, of which a bad one is halved."""
    program, bounds = search.program, search.bounds
    order = np.array(program.integers)
    block = order = order[np.argsort(ranks[order])]
    for _ in range(_BLOCKS):
        if search.local.budget.spent:
            break
        if (narrowed := _with_fixed(search, bounds, block, x)) is not None:
            bounds = narrowed
            block = order = order[np.less(*bounds)[order]]
            if not len(order):
                return np.where(program.is_integer, bounds.lower + 0.0, x)
        elif len(block) == 1:
            break
        else:
            block = block[: len(block) // 2]
    return None


def _with_fixed(search: IntegerSearch, bounds: Bounds, block: Indices, x: Array) -> Bounds | None:
    """With those as near to x as they can be. None if the linear rows then cannot hold."""
    program, (lower, upper) = search.program, (ends.copy() for ends in bounds)
    search.local.tally.add_effort(program.size / _SIZE_PER_PROPAGATION_EFFORT)
    lower[block] = upper[block] = np.clip(x, lower, upper)[block]
    linear, sizes = search.lifting.linear_rows, 1 / program.x_factor
    return propagated(linear, Bounds(lower, upper), program.is_integer, sizes)

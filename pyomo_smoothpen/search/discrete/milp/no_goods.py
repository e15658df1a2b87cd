"""No-good cuts: rows that require some binary variable to differ from a given point."""

from typing import Any

import numpy as np
from scipy import sparse

from ....program import Array, Mask


def no_good_cuts(points: Array, is_free: Mask, lower: Array) -> tuple[Any, Array]:
    """The rows and their lower limits, one for each distinct assignment, in the points' order.

    A free variable has two values, of which `lower` has the first.
    """
    at_upper = points[:, is_free] > lower[is_free]
    at_upper = at_upper[np.sort(np.unique(at_upper, axis=0, return_index=True)[1])]
    slopes = np.zeros((len(at_upper), len(lower)))
    slopes[:, is_free] = 1 - 2.0 * at_upper
    return sparse.csr_array(slopes), 1 - at_upper.sum(axis=1) + slopes[:, is_free] @ lower[is_free]

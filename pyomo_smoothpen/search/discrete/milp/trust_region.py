"""The trust region of one mixed-integer linear program, within all implied bounds."""

import numpy as np

from ....program import Array, Mask
from ....program.covers import cover
from ....program.implied_bounds import PROPAGATION_MARGIN, WHOLE_DISTANCE, Bounds, propagated
from ....program.intervals import intervals
from ....program.program import OPEN_SPAN, WIDEST_SPAN
from .envelopes import WIDEST_ENVELOPE
from .lifting import Lifting

_WIDEST_MILP_SPAN = 1e4  # in open spans: a wider range counts as none
OPEN_MILP_SPANS = 30  # in open spans: how far a nonlinear variable with no range may travel
_COVER_NOISE = 0.1  # the chance that a group of products has its other factors covered


def trust_region(lifting: Lifting, bounds: Bounds, centre: Array, radii: Array) -> Bounds | None:
    """Of all nodes, or None if the linear rows cannot hold. The radii are in spans."""
    program, n = lifting.program, lifting.program.variables
    x, sizes = centre[:n], 1 / program.x_factor
    implied = propagated(lifting.linear_rows, bounds, program.is_integer, sizes)
    if implied is None:
        return None
    lower, upper = implied
    if lifting.is_modelled.any():
        box = _ranges(lifting, implied)
        low, high = (ends[:n] for ends in lifting.steady_rows.narrowed(*box, PROPAGATION_MARGIN))
        is_open = ~(upper - lower < WIDEST_SPAN * (np.abs(x) + sizes)) & (low < high)
        lower, upper = np.where(is_open, low, lower), np.where(is_open, high, upper)
    x = np.clip(x, lower, upper)
    widths, open_span = upper - lower, OPEN_SPAN * (np.abs(x) + sizes)
    is_ranged = widths < _WIDEST_MILP_SPAN * open_span
    reach = np.where(
        np.isfinite(radii),
        radii * np.where(is_ranged, widths, open_span),
        np.where(is_ranged | ~program.is_nonlinear_variable, np.inf, OPEN_MILP_SPANS * open_span),
    )
    lower, upper = np.maximum(lower, x - reach), np.minimum(upper, x + reach)
    lower = np.where(program.is_integer, np.floor(lower + WHOLE_DISTANCE), lower)
    upper = np.where(program.is_integer, np.ceil(upper - WHOLE_DISTANCE), upper)
    return _ranges(lifting, Bounds(lower, upper))


def whole_region(lifting: Lifting, bounds: Bounds) -> Bounds:
    """For a verdict, so it cuts nothing off, and leaves it to HiGHS to find a contradiction."""
    program, linear = lifting.program, lifting.linear_rows
    implied = propagated(linear, bounds, program.is_integer, 1 / program.x_factor, closed=0.0)
    return _ranges(lifting, implied or bounds)


def _ranges(lifting: Lifting, bounds: Bounds) -> Bounds:
    """Those of all nodes. A computed end that is too far out for HiGHS counts as none."""
    tape = lifting.program.tape
    lower, upper = intervals(tape, bounds)
    computed = slice(tape.variables + len(tape.constants), None)
    lower[computed] = np.where(lower[computed] < -WIDEST_ENVELOPE, -np.inf, lower[computed])
    upper[computed] = np.where(upper[computed] > WIDEST_ENVELOPE, np.inf, upper[computed])
    return Bounds(lower, upper)


def random_cover(lifting: Lifting, rng: np.random.Generator) -> Mask:
    """Of the local nodes. Most groups of products have the same kind of factor held."""
    is_first = rng.random() < 0.5
    return cover(
        lifting.program.tape, lifting.is_local, lambda *_: is_first ^ (rng.random() < _COVER_NOISE)
    )

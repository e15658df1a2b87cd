"""The first few calls of each black box: how large and noisy it is, and if its gradient is true."""

from collections import defaultdict
from dataclasses import replace
from itertools import islice

import numpy as np

from ...errors import warn
from ..tape import Array, Tape
from .black_box import SINGULAR
from .differences import CLEAN, ROUNDING, Sample
from .outputs import operands_at, sites_on
from .sites import Site

_NEAR_START = (0.01, 0.03)  # in sizes: how far a variable moves for the probe, from a given value
_FROM_NOTHING = (0.3, 0.9)  # how far a variable moves for the probe, from 0 or from no value
_ATTEMPTS = 6  # the points that are tried, for one at which a site is defined
_PROBE = np.array([0.0, 0.37, 0.79, 1.0])  # uneven, so that no rounding of the values fits a curve
_PROBE_LENGTHS = (1e-6, 1e-3)  # in scales: the second is for a function that the first leaves flat
_MOST_NOISE = 1e-4  # with more, differences would reach too far to be slopes
_AGREEMENT = 1e-2  # a given slope that is within this share of a difference quotient is true
_LONGER_STEP = 100  # the factor on the step of the quotients that look into a disagreement
_NOISE_MARGIN = 10  # a difference may be off by this many times the noise


def calibrate(tape: Tape, start: Array, sizes: Array, lower: Array, upper: Array) -> None:
    """Give each site the sizes of its variables, and estimate its own size and noise."""
    rng, x = np.random.default_rng(0), np.clip(np.nan_to_num(start), lower, upper)
    reach = np.minimum(sizes, upper - lower) * np.where(x - lower > upper - x, -1, 1)
    shares = np.where((x == start) & (x != 0), *np.array([_NEAR_START, _FROM_NOTHING])[..., None])
    points = [x + reach * rng.uniform(*shares)]
    points += [x + reach * rng.uniform(-1, 1, len(x)) for _ in range(_ATTEMPTS - 1)]
    for site, own in operands_at(tape, sizes):
        site.domain = replace(site.domain, sizes=np.abs(own))
    for point in points:
        for site, operands in operands_at(tape, point):
            if np.isnan(site.sizes).all():
                _probe(site, site.domain.nearest(operands))
    _share_noise(tape)


def _share_noise(tape: Tape) -> None:
    """So the outputs of one simulation ask for the same points, and the user's cache serves."""
    groups = defaultdict(list)
    for site, nodes in sites_on(tape).items():
        groups[frozenset(nodes.tolist()), site.noise < CLEAN].append(site)
    for sites in groups.values():
        noise = max(site.noise for site in sites)
        for site in sites:
            site.noise = noise


def _probe(site: Site, x: Array) -> None:
    """What a parabola leaves of four values on a short line is noise."""
    domain, here = site.domain, site.at(x)
    if np.isnan(here).all():
        return
    inward = np.where(x - domain.lower > domain.upper - x, -1, 1) * ~domain.is_integer
    direction = inward * domain.scales(x) * np.random.default_rng(0).uniform(0.5, 1, len(x))
    for length in _PROBE_LENGTHS:
        changes = np.array([site.at(x + t * length * direction) - here for t in _PROBE])
        changes = np.nan_to_num(changes) * np.isfinite(changes).all(axis=0)
        variation = np.abs(changes).max(axis=0) / length
        if variation.any():
            break
    curves, site.sizes = np.vander(_PROBE, 3), np.maximum(np.abs(here), variation)
    residuals = np.abs(changes - curves @ np.linalg.lstsq(curves, changes, None)[0]).sum(axis=0)
    noise = (residuals / np.where(site.sizes > 0, site.sizes, np.inf)).max()
    site.noise = float(np.clip(noise, ROUNDING, _MOST_NOISE))


def check_gradients(tape: Tape, x: Array) -> None:
    """A black box whose gradient fails at x, or is untrue there, does without it from now on."""
    for site, operands in operands_at(tape, x):
        if site.box.order and (fault := _fault(site, site.domain.nearest(operands))):
            site.box.is_trusted = False
            warn(
                f"The gradient of {site.box.name} {fault}. Finite differences take its place. "
                "Correct it, or leave it out."
            )


@np.errstate(all="ignore")
def _fault(site: Site, x: Array) -> str:
    if np.isnan(site.at(x)).all():
        return ""
    if (given := site.given(1, x)) is not None:
        return next(filter(None, (_untruth(site, x, given, i) for i in site.movable())), "")
    error = site.box.latest_error
    return (
        ""
        if error is None or isinstance(error, SINGULAR)
        else f"fails at the start, with {error!r}"
    )


def _untruth(site: Site, x: Array, given: Array, column: int) -> str:
    """It is true if it is near the quotients on either side and of two lengths, as at a kink."""
    domain, here, arguments = site.domain, Sample(x, site.at(x)), site.arguments(x)
    step = site.noise**0.5 * domain.scales(x)[column]
    lengths = (step, _LONGER_STEP * step)
    samples = (y for each in lengths for y in domain.neighbours(site.at, here, column, each))
    errors, quotients = [], []
    for point, values in samples:
        moves, length = site.arguments(point) - arguments, point[column] - x[column]
        quotients.append((values - here.values) / length)
        errors.append(given @ moves / length - quotients[-1])
        if (np.abs(errors[-1]) <= _AGREEMENT * np.abs(quotients[-1])).all():
            return ""
    if len(errors) < 2:
        return ""
    blur = _NOISE_MARGIN * site.noise * np.fmax(site.sizes, np.abs(here.values)) / lengths[-1]
    allowed = np.ptp(errors, axis=0) + _AGREEMENT * np.abs(quotients).max(axis=0) + blur
    is_untrue = np.abs(errors).min(axis=0) > allowed
    if not is_untrue.any():
        return ""
    output, signature = int(is_untrue.argmax()), site.signature
    places = (signature.places[i] for i in np.flatnonzero(moves))
    moved = (f"{place + 1} ({signature.names[place]})" for place in places)
    slope = quotients[-1][output]
    return (
        f"disagrees with the function at the start, in argument {' or '.join(islice(moved, 3))}: "
        f"it gives a slope of {slope + errors[-1][output]:.4g}, and the values show {slope:.4g}"
    )

"""A quadratic surrogate for each output of each black box, which Ipopt solves with in its place.

The surrogate is in the arguments, so the algebra around it and within it keeps exact derivatives.
Its curvature is the user's Hessian, or else a symmetric rank-one estimate of its own: the
partitioned quasi-Newton method of Griewank and Toint.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ...program import Array, Program
from ...program.black_boxes.sites import Output, Site, nested_in, operands_at, sites_on
from .chain_rule import pick, values_at

_MOST_CURVATURE = 2e6  # outputs × arguments³: beyond it CasADi would take seconds, so it is linear
_LEAST_COSINE = 1e-3  # below this cosine of a step and its error, a rank-one update would be wild
_NOISE_MARGIN = 30  # an error teaches nothing unless it is this many times what noise can cause


class Surrogates:
    """Their CasADi expressions, in the parameters `coefficients`."""

    def __init__(self, program: Program) -> None:
        self.program, tape, n = program, program.tape, program.variables
        outer = sites_on(tape, tape.under(tape.marking(program.outputs)))
        # A relaxation moves between whole numbers, where only the variables have slopes.
        self.relaxed = {
            s for s, nodes in outer.items() if (s.domain.is_integer & (nodes < n)).any()
        }
        sites = [*self.relaxed, *nested_in([site for site in outer if site not in self.relaxed])]
        self.sites = sorted(set(sites), key=lambda site: site.number)
        self.is_argument = np.isin(np.arange(n), np.concatenate([[], *outer.values()]))
        self._symbols = {site: self._symbols_of(site) for site in self.sites}
        self.coefficients = ca.vertcat(*(ca.vec(s) for own in self._symbols.values() for s in own))
        self._written: dict[Site, Any] = {}

    def shape_of(self, site: Site) -> tuple[int, int, bool]:
        """Its outputs, its coordinates, and whether it is curved."""
        count = site.tape.variables if site in self.relaxed else len(site.nodes)
        return site.box.outputs, count, site.box.outputs * count**3 <= _MOST_CURVATURE

    def _symbols_of(self, site: Site) -> list[Any]:
        outputs, count, is_curved = self.shape_of(site)
        shapes = [(count, 1), (outputs, 1), (count, outputs)]
        return [ca.SX.sym("c", *each) for each in shapes + is_curved * outputs * [(count, count)]]

    def written(self, output: Output, operands: Any) -> Any:
        site = output.site
        if site not in self._symbols:  # no function needs it
            return ca.SX(0)
        if site not in self._written:
            centre, values, slopes, *curvatures = self._symbols[site]
            if site not in self.relaxed:
                operands = pick(values_at(site.tape, operands, self.written), site.nodes)
            step = operands - centre
            bends = [ca.dot(step, ca.mtimes(each, step)) / 2 for each in curvatures] or [0]
            self._written[site] = values + ca.mtimes(slopes.T, step) + ca.vertcat(*bends)
        return self._written[site][output.index]


@dataclass
class _Quadratic:
    centre: Array
    values: Array
    slopes: Array  # a row for each output
    curvatures: Array  # a matrix for each output, or none for any
    is_exact: bool = False

    def errors_at(self, point: Array, values: Array) -> Array:
        step = point - self.centre
        bends = self.curvatures @ step @ step / 2
        return np.asarray(values - self.values - self.slopes @ step - bends)

    def packed(self, centre: Array, values: Array) -> Array:
        return np.concatenate([centre, values, self.slopes.ravel(), self.curvatures.ravel()])


class Fit:
    """The coefficients during one solve. It learns from every point that it is shown."""

    def __init__(self, surrogates: Surrogates) -> None:
        self._surrogates, self._quadratics = surrogates, {}
        self.noise = max((site.noise for site in surrogates.sites), default=0.0)
        for site in surrogates.sites:
            outputs, count, is_curved = surrogates.shape_of(site)
            none = np.full(count, np.nan), np.zeros(outputs), np.zeros((outputs, count))
            self._quadratics[site] = _Quadratic(
                *none, np.zeros((is_curved * outputs, count, count))
            )

    @property
    def coefficients(self) -> Array:
        parts = [each.packed(each.centre, each.values) for each in self._quadratics.values()]
        return np.concatenate([[], *parts])

    def true_at(self, x: Array) -> Array:
        """Coefficients under which the surrogates have the black boxes' values at x."""
        found = self._at(x)
        parts = [each.packed(*found[site][1:]) for site, each in self._quadratics.items()]
        return np.concatenate([[], *parts])

    def move_to(self, x: Array) -> None:
        for site, (operands, centre, values) in self._at(x).items():
            old, is_relaxed = self._quadratics[site], site in self._surrogates.relaxed
            if np.isnan(values).all():  # as it may be in a branch that is not taken
                old.centre, old.values = centre, values
                continue
            slopes = np.nan_to_num(site.slopes(operands) if is_relaxed else site.gradient(operands))
            given = None if is_relaxed or not old.curvatures.size else site.given(2, operands)
            curvatures = _updated(old, centre, slopes, site) if given is None else given
            self._quadratics[site] = _Quadratic(
                centre, values, slopes, curvatures, given is not None
            )

    def bend_towards(self, x: Array) -> None:
        """Make the surrogates pass through the values at x, which costs no gradient."""
        for site, (_, point, values) in self._at(x).items():
            own = self._quadratics[site]
            if own.is_exact or not own.curvatures.size:
                continue
            step, errors = point - own.centre, np.nan_to_num(own.errors_at(point, values))
            along = step * _weights(site, own.centre, step)
            if (length := along @ step) > site.noise**0.5:
                own.curvatures += np.multiply.outer(2 * errors, np.outer(along, along) / length**2)

    def _at(self, x: Array) -> dict[Site, tuple[Array, Array, Array]]:
        """Each site's operands, coordinates and values."""
        found = {}
        for site, operands in operands_at(self._surrogates.program.tape, x):
            if site in self._surrogates.relaxed:
                found[site] = operands, operands, site.values(operands)
            elif site in self._quadratics:
                point = site.domain.nearest(operands)
                found[site] = point, site.arguments(point), site.values(operands)
        return found


def _weights(site: Site, centre: Array, step: Array) -> Array:
    """Those of a norm in which the coordinates have no units."""
    sizes = np.abs(centre) + np.abs(step)
    if site.tape.layers:
        return np.asarray(1 / np.where(sizes > 0, sizes, 1.0) ** 2)
    own = site.domain.sizes if len(centre) != len(site.nodes) else site.domain.sizes[site.nodes]
    return np.asarray(1 / (sizes + own) ** 2)


def _updated(old: _Quadratic, centre: Array, slopes: Array, site: Site) -> Array:
    """The curvatures that account for the change of slopes: by rank one, or else as Powell's."""
    step, curvatures = centre - old.centre, old.curvatures.copy()
    if not curvatures.size or np.isnan(step).any():
        return curvatures
    weights = _weights(site, centre, step)
    along = weights * step
    length = float(along @ step)
    errors = slopes - old.slopes - curvatures @ step
    for curvature, error, slope in zip(curvatures, errors, slopes, strict=True):
        size = float(error**2 @ (1 / weights))
        if length < site.noise or size <= _NOISE_MARGIN**2 * site.noise * (
            slope**2 @ (1 / weights)
        ):
            continue
        if (error @ step) ** 2 > _LEAST_COSINE**2 * size * length:
            curvature += np.outer(error, error) / (error @ step)
        else:
            curvature += (np.outer(error, along) + np.outer(along, error)) / length
            curvature -= (error @ step) * np.outer(along, along) / length**2
    return curvatures

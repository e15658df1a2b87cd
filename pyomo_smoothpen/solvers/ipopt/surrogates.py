"""A quadratic surrogate for each output of each black box, which Ipopt solves with in its place.

The surrogate is in the arguments, so the algebra around it and within it keeps exact derivatives.
Its curvature is the user's Hessian, or else a symmetric rank-one estimate of its own: the
partitioned quasi-Newton method of Griewank and Toint.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ...program import Array, Program
from ...program.black_boxes.outputs import Output, arguments_of, nested_in, operands_at, sites_on
from ...program.black_boxes.sites import Site
from .chain_rule import pick, values_at

_MOST_CURVATURE = 2e6  # outputs × arguments³: beyond it CasADi would take seconds, so it is linear
_MANY_ARGUMENTS = 10  # with fewer, an estimate of the curvature is best begun at 0
_STALE = 10  # a curvature that foresees this many times the change of a slope is scaled down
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
        others = nested_in({s: nodes for s, nodes in outer.items() if s not in self.relaxed})
        self.sites = sorted({*self.relaxed, *others}, key=lambda site: site.number)
        self.is_argument = arguments_of(outer, n)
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


@dataclass(frozen=True)
class _Quadratic:
    centre: Array
    values: Array
    slopes: Array  # a row for each output
    curvatures: Array  # a matrix for each output, or none for any
    centres: int = 0  # how many it has had

    def packed(self, centre: Array, values: Array) -> Array:
        return np.concatenate([centre, values, self.slopes.ravel(), self.curvatures.ravel()])


class Fit:
    """The coefficients during one solve. It learns from each point that it is shown."""

    def __init__(self, surrogates: Surrogates) -> None:
        self._surrogates = surrogates
        self._quadratics: dict[Site, _Quadratic] = {}
        self.noise = max((site.noise for site in surrogates.sites), default=0.0)
        for site in surrogates.sites:
            outputs, count, is_curved = surrogates.shape_of(site)
            shapes = (count,), (outputs,), (outputs, count), (is_curved * outputs, count, count)
            centre, values, slopes, curvatures = (np.zeros(each) for each in shapes)
            self._quadratics[site] = _Quadratic(centre, values, slopes, curvatures)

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
                self._quadratics[site] = replace(old, centre=centre, values=values, centres=0)
                continue
            slopes = np.nan_to_num(site.slopes(operands) if is_relaxed else site.gradient(operands))
            new = _Quadratic(centre, values, slopes, old.curvatures, old.centres + 1)
            if old.curvatures.size:
                given = None if is_relaxed else site.given(2, operands)
                sizes = self._sizes(site, old.centre, centre)
                curvatures = _learnt(old, new, sizes, site.noise) if given is None else given
                new = replace(new, curvatures=curvatures)
            self._quadratics[site] = new

    def bend_towards(self, x: Array) -> None:
        """Make the estimated curvatures account for the values at x, which costs no gradient."""
        for site, (_, point, values) in self._at(x).items():
            own = self._quadratics[site]
            step, sizes = point - own.centre, self._sizes(site, own.centre, point)
            length = (along := step / sizes**2) @ step
            if own.curvatures.size and site.box.order < 2 and length > _NOISE_MARGIN * site.noise:
                errors = values - own.values - (own.slopes + own.curvatures @ step / 2) @ step
                bends = np.multiply.outer(2 * np.nan_to_num(errors), np.outer(along, along))
                self._quadratics[site] = replace(own, curvatures=own.curvatures + bends / length**2)

    def _sizes(self, site: Site, first: Array, second: Array) -> Array:
        """Of its coordinates, on the way between two points."""
        sizes = np.abs(first) + np.abs(second)
        if site in self._surrogates.relaxed:
            return sizes + site.domain.sizes
        if site.tape.layers:  # its arguments are expressions, whose own sizes are unknown
            return np.where(sizes > 0, sizes, 1.0)
        return sizes + site.domain.sizes[site.nodes]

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


def _learnt(old: _Quadratic, new: _Quadratic, sizes: Array, noise: float) -> Array:
    """The curvatures that account for the change of the slopes."""
    step, units = (new.centre - old.centre) / sizes, np.outer(sizes, sizes)
    if not old.centres or step @ step < noise:
        return old.curvatures
    changes, curvatures = (new.slopes - old.slopes) * sizes, old.curvatures * units
    if len(step) >= _MANY_ARGUMENTS and old.centres == 1:
        # Each update learns one direction. Until then, the others get the first one's curvature.
        curvatures = np.multiply.outer(changes @ step / (step @ step), np.eye(len(step)))
    blurs = _NOISE_MARGIN * noise**0.5 * np.linalg.norm(new.slopes * sizes, axis=1)
    return np.array([*map(partial(_updated, step), curvatures, changes, blurs)]) / units


def _updated(step: Array, curvature: Array, change: Array, blur: float) -> Array:
    """By rank one or, where that would be wild, by Powell's symmetric update."""
    seen, foreseen = np.linalg.norm(change) + blur, np.linalg.norm(curvature @ step)
    if foreseen > _STALE * seen:
        curvature = curvature * seen / foreseen
    error, length = change - curvature @ step, step @ step
    if np.linalg.norm(error) <= blur:
        return curvature
    if (error @ step) ** 2 > _LEAST_COSINE**2 * (error @ error) * length:
        return np.asarray(curvature + np.outer(error, error) / (error @ step))
    half = np.outer(error - (error @ step) / (2 * length) * step, step) / length
    return np.asarray(curvature + half + half.T)

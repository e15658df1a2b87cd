"""The convex parts of a program's functions, and the outer-approximation cuts that bound them.

Convexity is tested on samples. A part that passes wrongly costs good points, and never makes a
point count as feasible.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....program import Array, Indices, Mask, Program
from ....program.implied_bounds import Bounds, LinearRows, propagated
from ....program.monotony import Helps
from ....program.tape.derivatives import Jacobian
from ....program.tape.pruning import only_under
from ...starts.sampling import OPEN_RANGE

_CONVEXITY_SAMPLES = 14  # the points at which no tangent of a convex part may overshoot
_CONVEXITY_TOLERANCE = 1e-9  # a tangent overshoots if by more than this share of the terms
_CONVEXITY_SHARES = (1e-2, 30.0)  # the range of the factors that draw a sample towards 0, cut at 1
_LEAST_DEFINED_SAMPLES = 5  # a convex part must be defined at this many samples
_CUT_OVERSHOOT = 1e-6  # a cut that lies this far above its part anywhere, relatively, is dropped
_FAR_OUT = 1e3  # a part gets no cut where it is this many times as large as the rows allow
STEEPEST_CUT = 1e5  # a cut or a plane that is this many times as steep as is usual is dropped


class Cuts(NamedTuple):
    """Part `parts[i]` is at least `slopes[i]` · x + `constants[i]`."""

    parts: Indices
    slopes: Any
    constants: Array


class Sums:
    """Weighted sums of nodes, with their tangents."""

    def __init__(self, program: Program, weights: Any) -> None:
        """`weights` has a row for each sum, and a column for each node."""
        self.count, self._n = weights.shape[0], program.variables
        nodes = np.unique(weights.tocsr().indices).astype(np.intp)
        self._weights = weights.tocsc()[:, nodes]
        self._jacobian = Jacobian(*only_under(program.tape, nodes))
        shares = self._weights[:, self._jacobian.rows].tocoo()
        cells = shares.row.astype(np.intp) * self._n + self._jacobian.columns[shares.col]
        cells, places = np.unique(cells, return_inverse=True)
        self.rows, self.columns = np.divmod(cells, max(self._n, 1))
        self._gather = sparse.csr_array(
            (shares.data, (places, shares.col)), (len(cells), shares.shape[1])
        )
        self._add_up = sparse.csr_array(
            (np.ones(len(cells)), (self.rows, np.arange(len(cells)))), (self.count, len(cells))
        )

    def tangents(self, points: Array) -> tuple[Array, Array]:
        """The sums and their slopes, with a column for each point."""
        values, slopes = self._jacobian.tangents_at_each(points)
        return self._weights @ values, self._gather @ slopes

    def by_sum(self, entries: Array) -> Array:
        return np.asarray(self._add_up @ entries)

    def overshoots(self, points: Array, values: Array, slopes: Array, at: int) -> Array:
        """How far each tangent lies above its sum at one of the points, relative to the terms."""
        changes = slopes * (points[at] - points)[:, self.columns].T
        sizes = self.by_sum(np.abs(changes)) + np.abs(values) + np.abs(values[:, [at]])
        return np.asarray((values + self.by_sum(changes) - values[:, [at]]) / sizes)

    def are_convex(self, points: Array) -> Mask:
        if not self.count:
            return np.zeros(0, dtype=bool)
        values, slopes = self.tangents(points)
        worst = np.full(self.count, np.nan)
        for at in range(len(points)):
            overshoots = self.overshoots(points, values, slopes, at)
            worst = np.fmax(worst, np.fmax.reduce(overshoots, axis=1))
        is_known = np.isfinite(values).sum(axis=1) >= _LEAST_DEFINED_SAMPLES
        return is_known & (worst <= _CONVEXITY_TOLERANCE)


class ConvexParts:
    """A part is one term of a function or, if those are not convex alone, all its terms together.

    The functions are `replaced`, in the nodes, by `weights` times the parts.
    """

    def __init__(self, program: Program, terms: Any, helps: Helps, linear: LinearRows) -> None:
        """`terms` has the coefficient of each nonlinear node in f and in each row."""
        points = _samples(program, linear)
        signs = 1.0 * helps.fall - helps.rise  # times these, the functions are wanted low
        wanted = (sparse.diags_array(signs) @ terms).tocoo()
        wanted.eliminate_zeros()
        keys, singles = np.unique(2 * wanted.col + (wanted.data > 0), return_inverse=True)
        alone = sparse.csr_array(
            (2.0 * (keys % 2) - 1, (np.arange(len(keys)), keys // 2)), (len(keys), terms.shape[1])
        )
        passes = Sums(program, alone).are_convex(points)[singles]
        doubtful = np.intersect1d(wanted.row[~passes], np.flatnonzero(np.bincount(wanted.row) > 1))
        whole = wanted.tocsr()[doubtful]
        together = doubtful[Sums(program, whole).are_convex(points)]
        passes &= ~np.isin(wanted.row, together)
        used, parts = np.unique(singles[passes], return_inverse=True)
        definitions = sparse.vstack([alone[used], wanted.tocsr()[together]], format="csr")
        rows = np.r_[wanted.row[passes], together]
        sizes = np.r_[np.abs(wanted.data[passes]), np.ones(len(together))]
        self.count = definitions.shape[0]
        self.weights = sparse.csr_array(
            (signs[rows] * sizes, (rows, np.r_[parts, len(used) + np.arange(len(together))])),
            (terms.shape[0], self.count),
        )
        self.definitions, self.replaced = definitions, self.weights @ definitions
        self._sums, self._n = Sums(program, definitions), program.variables
        self.variables = np.unique(self._sums.columns)
        steepness = self._sums.by_sum(np.abs(self._sums.tangents(points)[1]))
        self._least_steepness = np.fmin.reduce(steepness, axis=1)
        self._switches = _common(self._sums, _switches_of(program, linear))
        self._off_values = np.zeros(self.count)
        if (self._switches >= 0).any():
            self._off_values = self._sums.tangents(program.clip(np.zeros(self._n))[None])[0][:, 0]
            self._switches[~np.isfinite(self._off_values)] = -1

    def cuts(self, points: Array, errors: Array, most_each: int, nodes: Bounds) -> Cuts:
        """Tangents at the points in turn, where those before leave more than the relative error.

        `nodes` has the bounds that the rows imply.
        """
        sums = self._sums
        values, slopes = sums.tangents(points)
        values[self._is_far_out(values, nodes)] = np.nan
        constants = values - sums.by_sum(slopes * points[:, sums.columns].T)
        steepness = sums.by_sum(np.abs(slopes))
        is_kept = np.isfinite(constants)
        usual = np.median(np.where(is_kept, steepness, np.inf), axis=1)
        usual = np.fmax(usual, self._least_steepness)  # a square is flat at all points that omit it
        is_kept[:, 1:] &= steepness[:, 1:] <= STEEPEST_CUT * usual[:, None]
        sizes = np.fmax(np.abs(values), np.median(np.nan_to_num(np.abs(values)), axis=1)[:, None])
        coordinates, floor = points[:, sums.columns].T, np.full(values.shape, -np.inf)
        room, ceiling = np.full(self.count, most_each), values + _CUT_OVERSHOOT * sizes
        for at, error in enumerate(errors):
            is_kept[:, at] &= (room > 0) & (values[:, at] - floor[:, at] > error * sizes[:, at])
            if not is_kept[:, at].any():
                continue
            heights = sums.by_sum(slopes[:, [at]] * coordinates) + constants[:, [at]]
            is_kept[:, at] &= ~(heights > ceiling).any(axis=1) | (at == 0)
            floor = np.where(is_kept[:, [at]], np.maximum(floor, heights), floor)
            room -= is_kept[:, at]
        numbers = np.cumsum(is_kept).reshape(is_kept.shape) - 1
        entry, point = np.nonzero(is_kept[sums.rows])
        places = numbers[sums.rows[entry], point], sums.columns[entry]
        matrix = sparse.csr_array((slopes[entry, point], places), (is_kept.sum(), self._n))
        return self._in_perspective(Cuts(np.nonzero(is_kept)[0], matrix, constants[is_kept]))

    def _is_far_out(self, values: Array, nodes: Bounds) -> Mask:
        """Cuts from so far beyond what a row allows would set a scale that hides all others."""
        weights = self.definitions
        most = weights.maximum(0) @ nodes.upper + weights.minimum(0) @ nodes.lower
        least = np.fmin.reduce(values, axis=1)
        return np.asarray(values > (most + _FAR_OUT * (np.abs(most) + np.abs(least)))[:, None])

    def _in_perspective(self, cuts: Cuts) -> Cuts:
        """Frangioni and Gentile's cuts, which are exact also where a part is switched off."""
        own = np.flatnonzero(self._switches[cuts.parts] >= 0)
        if not len(own):
            return cuts
        parts, constants = cuts.parts[own], cuts.constants.copy()
        constants[own] = self._off_values[parts]
        lifts = (cuts.constants - constants)[own], (own, self._switches[parts])
        return Cuts(cuts.parts, cuts.slopes + sparse.csr_array(lifts, cuts.slopes.shape), constants)


def _common(sums: Sums, switches: Indices) -> Indices:
    """For each sum, the switch that all its variables share, or −1."""
    common, own = np.full(sums.count, -1), switches[sums.columns]
    common[sums.rows] = own
    common[sums.rows[own != common[sums.rows]]] = -1
    return common


def _samples(program: Program, linear: LinearRows) -> Array:
    """Points all over the box, and some of them close to its least corner."""
    bounds = Bounds(program.x_lower, program.x_upper)
    lower, upper = propagated(linear, bounds, program.is_integer, 1 / program.x_factor) or bounds
    centre = np.clip(0.0, lower, upper)
    reach = OPEN_RANGE * (np.abs(centre) + 1 / program.x_factor)
    lower, upper = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
    rng, count = np.random.default_rng(0), _CONVEXITY_SAMPLES
    points = rng.uniform(lower, upper, (count, len(lower)))
    shares = np.minimum(np.geomspace(*_CONVEXITY_SHARES, count), 1.0)
    return np.asarray(centre + shares[:, None] * (points - centre))


def _switches_of(program: Program, linear: LinearRows) -> Indices:
    """For each x, a binary z with 0 ≤ x ≤ M z, or else −1."""
    rows, columns, slopes = linear.rows, linear.columns, linear.slopes
    is_pair = np.bincount(rows)[rows] == 2
    order = np.flatnonzero(is_pair)[np.argsort(rows[is_pair], kind="stable")].reshape(-1, 2)
    x, z = np.vstack([order, order[:, ::-1]]).T
    limits = np.where(slopes[x] > 0, linear.upper[rows[x]], linear.lower[rows[x]])
    begins_at_0 = program.x_lower == 0
    fits = (limits == 0) & (slopes[x] * slopes[z] < 0) & begins_at_0[columns[x]]
    fits &= (program.is_binary & begins_at_0)[columns[z]]
    switches = np.full(program.variables, -1)
    switches[columns[x[fits]]] = columns[z[fits]]
    return switches

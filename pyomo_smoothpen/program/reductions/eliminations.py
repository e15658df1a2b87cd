"""Which defined variables a presolve eliminates.

More than these would make Hessians dense (Naik, Biegler, Bent and Parker, arXiv 2502.13869).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..candidate import Candidate, Multipliers
from ..definitions import Defined, defined_by
from ..implied_bounds import Bounds, LinearRows
from ..intervals import intervals
from ..program import Program
from ..tape import Array, Indices, Mask
from .chain import Chain, Reduction
from .rows import BoundsAsRows
from .substitution import Substitution, definitions, without_columns

_LEVELS = 4  # the longest chain of pairs that is followed
_LEAST_PAIRS = 0.03  # for each variable: eliminating fewer is not worth a rewrite
_LEAST_PRODUCTS = 0.3  # for each variable: fewer products are not worth curving linear rows
_STEEPEST = 1e3  # in their units: the most that one of a pair may change for a change of the other


def without_pairs(program: Program, levels: int = _LEVELS) -> Reduction | None:
    """Of two continuous variables that a linear equality ties together, one goes."""
    if not (levels and program.equalities and program.has_cheap_jacobian):
        return None
    linear = LinearRows.of(program)
    pairs = _independent_pairs(program, linear)
    if len(pairs) < _LEAST_PAIRS * program.variables:
        return None
    passed = _BoundsPassedOn(program, linear, *pairs.T)
    if (passed.program.x_lower > passed.program.x_upper).any():
        return None
    own = pairs[:, 0]
    defined = Defined(linear.rows[own], linear.columns[own], linear.slopes[own])
    steps = partial(Substitution, defined=defined), partial(without_pairs, levels=levels - 1)
    return Chain(program, lambda _: passed, *steps)


def without_products(program: Program) -> Reduction | None:
    """Those of two others, as in flow = share × total, which are used only linearly."""
    if not (program.equalities and program.has_cheap_jacobian):
        return None
    is_short = np.bincount(program.derivatives.rows, minlength=len(program.outputs))[1:] == 3
    defined = alone_in(program, is_short & ~program.is_linear_row, ~program.is_nonlinear_variable)
    is_worth_it = len(defined.rows) >= _LEAST_PRODUCTS * program.variables
    return with_bounds_as_rows(program, defined) if is_worth_it else None


def with_only_integers(program: Program) -> Reduction | None:
    """If the integer variables define each of the others linearly, a tabu search can do it all."""
    is_open = ~(program.is_integer | program.is_pinned)
    if not (0 < is_open.sum() <= program.equalities and program.has_cheap_jacobian):
        return None
    if not program.is_linear_row.all():
        return None
    defined = alone_in(program, program.is_linear_row, is_open)
    return with_bounds_as_rows(program, defined) if len(defined.rows) == is_open.sum() else None


def alone_in(program: Program, rows: Mask, columns: Mask) -> Defined:
    """The chosen variables that one of the chosen equalities has, without any other of them."""
    jacobian = program.derivatives
    _, slopes = jacobian.tangents(program.clip(np.zeros(program.variables)))
    is_own = np.r_[False, rows & program.is_equation][jacobian.rows] & columns[jacobian.columns]
    is_own &= np.bincount(jacobian.rows, is_own)[jacobian.rows] == 1
    return defined_by(program, np.flatnonzero(is_own), slopes)


def with_bounds_as_rows(program: Program, defined: Defined) -> Reduction:
    """The substitution, with a row for each variable whose bounds might bind."""
    columns, bounds = defined.columns, Bounds(program.x_lower, program.x_upper)
    tape, nodes = definitions(without_columns(program, columns), defined)
    least, most = (ends[nodes] for ends in intervals(tape, bounds))
    binding = columns[(least < bounds.lower[columns]) | (most > bounds.upper[columns])]
    if not len(binding):
        return Substitution(program, defined)
    weights, none = np.zeros(program.variables), np.array([[-np.inf], [np.inf]])
    as_rows = partial(BoundsAsRows, columns=binding, weights=weights, others=none)
    return Chain(
        program, partial(_Clipped, program), as_rows, partial(Substitution, defined=defined)
    )


def _independent_pairs(program: Program, linear: LinearRows) -> Indices:
    """The entry of a variable that goes, and that of its partner, which stays."""
    is_pair = program.is_equation & (np.bincount(linear.rows, minlength=len(linear.lower)) == 2)
    pairs = np.flatnonzero(is_pair[linear.rows]).reshape(-1, 2)  # a row's entries stand together
    columns = linear.columns[pairs]
    sizes = np.abs(linear.slopes[pairs]) / program.x_factor[columns]
    is_sound = sizes.max(axis=1) < _STEEPEST * sizes.min(axis=1)
    is_sound &= ~(program.is_integer | program.is_pinned)[columns].any(axis=1)
    pairs, columns = pairs[is_sound], columns[is_sound]
    # The one that is in fewer pairs goes, so that a star is gone at once.
    degrees = np.bincount(columns.ravel(), minlength=program.variables)[columns]
    pairs = np.where((degrees[:, 0] > degrees[:, 1])[:, None], pairs[:, ::-1], pairs)
    stays: dict[int, bool] = {}
    chosen = []
    for number, (first, second) in enumerate(linear.columns[pairs].tolist()):
        if first not in stays and stays.get(second, True):
            stays[first], stays[second] = False, True
            chosen.append(number)
    return pairs[chosen]


class _Clipped(Reduction):
    """Its points keep to the bounds, which rounding or a row's tolerance may have broken."""

    def apply(self, x: Array) -> Array:
        return self.program.clip(x)

    def invert(self, point: Candidate) -> Candidate:
        return super().invert(replace(point, x=self.original.clip(point.x)))


class _BoundsPassedOn(_Clipped):
    """In each pair, the first variable is free, and its bounds bind its partner."""

    def __init__(self, original: Program, linear: LinearRows, own: Indices, other: Indices) -> None:
        self._rows, self._givers, self._takers = linear.rows[own], *linear.columns[[own, other]]
        self._own_slopes, self._other_slopes = linear.slopes[[own, other]]
        lower, upper = bounds = np.array([original.x_lower, original.x_upper])
        rests = linear.lower[self._rows] - self._own_slopes * bounds[:, self._givers]
        self._passed = np.sort(rests / self._other_slopes, axis=0)
        np.maximum.at(lower, self._takers, self._passed[0])
        np.minimum.at(upper, self._takers, self._passed[1])
        lower[self._givers], upper[self._givers] = -np.inf, np.inf
        super().__init__(original, replace(original, x_lower=lower, x_upper=upper))

    def _multipliers(self, multipliers: Multipliers) -> Multipliers:
        """That of a bound which was passed on goes back, through the pair's row."""
        rows, bounds, takers = multipliers.rows.copy(), multipliers.bounds.copy(), self._takers
        is_lower = bounds[takers] > 0
        binding, own = (
            np.where(is_lower, each.x_lower[takers], each.x_upper[takers])
            for each in (self.program, self.original)
        )
        pairs = np.flatnonzero((np.where(is_lower, *self._passed) == binding) & (own != binding))
        pairs = pairs[np.unique(takers[pairs], return_index=True)[1]]
        duals = bounds[takers[pairs]] / self._other_slopes[pairs]
        rows[self._rows[pairs]] += duals
        bounds[self._givers[pairs]] -= duals * self._own_slopes[pairs]
        bounds[takers[pairs]] = 0.0
        return Multipliers(rows, bounds)

"""The reduction that eliminates variables which linear equalities define.

Eliminating more than these two kinds would make Hessians dense (Naik, Biegler, Bent and Parker).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..candidate import Candidate, Multipliers
from ..implied_bounds import LinearRows
from ..program import Program
from ..tape import Array, Indices, Layer, Mask, Tape
from ..tape.pruning import only_under
from .chain import Chain, Reduction
from .rows import SomeRows

_LEVELS = 4  # the longest chain of definitions that is followed
_LEAST_SHARE = 0.03  # of the variables: eliminating fewer is not worth a rewrite
_STEEPEST = 1e3  # in their units: the most that one of a pair may change for a change of the other


def without_pairs(program: Program, levels: int = _LEVELS) -> Reduction | None:
    """Of two continuous variables that an equality ties together, one takes the other's bounds."""
    if not (levels and program.equalities and program.has_cheap_jacobian):
        return None
    linear = _equations(program)
    counts = np.bincount(linear.rows, minlength=len(linear.lower))[linear.rows]
    pairs = np.flatnonzero(counts == 2).reshape(-1, 2)  # a row's entries stand together
    columns = linear.columns[pairs]
    sizes = np.abs(linear.slopes[pairs]) / program.x_factor[columns]
    is_sound = sizes.max(axis=1) < _STEEPEST * sizes.min(axis=1)
    is_sound &= ~(program.is_integer | program.is_pinned)[columns].any(axis=1)
    pairs, columns = pairs[is_sound], columns[is_sound]
    # The one that is in fewer pairs goes, so that a star is gone at once.
    degrees = np.bincount(columns.ravel(), minlength=program.variables)[columns]
    pairs = np.where((degrees[:, 0] > degrees[:, 1])[:, None], pairs[:, ::-1], pairs)
    gone, staying, chosen = set(), set(), []
    for entry, (first, second) in zip(pairs[:, 0], linear.columns[pairs].tolist(), strict=True):
        if not (first in gone or first in staying or second in gone):
            gone.add(first)
            staying.add(second)
            chosen.append(entry)
    if len(chosen) < _LEAST_SHARE * program.variables:
        return None
    first = _Substitution(program, linear, np.array(chosen))
    if (first.program.x_lower > first.program.x_upper).any():
        return None
    return Chain(program, lambda _: first, partial(without_pairs, levels=levels - 1))


def with_only_integers(program: Program) -> Reduction | None:
    """If the integer variables define each of the others, within its bounds."""
    is_open = ~(program.is_integer | program.is_pinned)
    if not (0 < is_open.sum() <= program.equalities and program.has_cheap_jacobian):
        return None
    linear = _equations(program)
    is_own = is_open[linear.columns]
    chosen = np.flatnonzero(is_own & (np.bincount(linear.rows, is_own)[linear.rows] == 1))
    chosen = chosen[np.unique(linear.columns[chosen], return_index=True)[1]]
    if len(chosen) < is_open.sum():
        return None
    defining = linear.of_entries(np.isin(linear.rows, linear.rows[chosen]))
    bounds = program.x_lower, program.x_upper
    freed = (np.where(is_open, *each) for each in zip((-np.inf, np.inf), bounds, strict=True))
    with np.errstate(all="ignore"):
        lower, upper = defining.narrowed(*freed)
    if (lower < program.x_lower).any() or (upper > program.x_upper).any():
        return None
    return _Substitution(program, linear, np.sort(chosen))


def _equations(program: Program) -> LinearRows:
    linear = LinearRows.of(program)
    return linear.of_entries(program.is_equation[linear.rows])


class _Substitution(Reduction):
    """It has the same columns. Those of the eliminated variables are unused, and pinned at 0."""

    def __init__(self, original: Program, linear: LinearRows, chosen: Indices) -> None:
        """Each chosen entry has a row and a variable, which is in no other of those rows."""
        rows, columns, slopes = linear.rows[chosen], linear.columns[chosen], linear.slopes[chosen]
        self._rows, self._columns, self._slopes = rows, columns, slopes
        is_term = np.isin(linear.rows, rows)
        is_term[chosen] = False
        # Variable `columns[i]` is `shifts[i]` plus its terms, each a factor times a source.
        self._owners = np.searchsorted(rows, linear.rows[is_term])
        self._sources = linear.columns[is_term]
        self._factors = -linear.slopes[is_term] / slopes[self._owners]
        self._shifts = linear.lower[rows] / slopes
        self._kept = ~np.isin(np.arange(len(original.lower)), rows)
        tape, places = self._spliced(original.tape)
        lower, upper = self._bounds(original)
        lower[columns] = upper[columns] = 0.0
        whole = replace(original, tape=tape, outputs=places[original.outputs])
        rest = SomeRows(whole, self._kept).program
        tape, outputs = only_under(rest.tape, rest.outputs)
        super().__init__(
            original, replace(rest, tape=tape, outputs=outputs, x_lower=lower, x_upper=upper)
        )

    def _spliced(self, tape: Tape) -> tuple[Tape, Indices]:
        """With a first layer that computes the variables; and the new place of each old node."""
        count, one = len(self._columns), tape.variables + len(tape.constants)
        owners = np.r_[self._owners, np.arange(count)]
        order = np.argsort(owners, kind="stable")
        operands = np.r_[self._sources, np.full(count, one)][order]
        coefficients = np.r_[self._factors, self._shifts][order]
        offsets = np.searchsorted(owners[order], np.arange(count))
        layers = [Layer("sum", one + 1, one + 1 + count, (operands,), coefficients, offsets)]
        places = np.arange(tape.nodes)
        places[one:] += 1 + count
        places[self._columns] = one + 1 + np.arange(count)
        for old in tape.layers:
            moved = tuple(places[each] for each in old.operands)
            start, stop = old.start + 1 + count, old.stop + 1 + count
            layers.append(replace(old, start=start, stop=stop, operands=moved))
        return Tape(tape.variables, np.r_[tape.constants, 1.0], tuple(layers)), places

    def _bounds(self, original: Program) -> tuple[Array, Array]:
        lower, upper = original.x_lower.copy(), original.x_upper.copy()
        is_pair, (least, most) = self._is_pair(original), self._inherited(original)
        np.maximum.at(lower, self._sources[is_pair], least[is_pair])
        np.minimum.at(upper, self._sources[is_pair], most[is_pair])
        return lower, upper

    def _is_pair(self, original: Program) -> Mask:
        """The terms that alone define a variable, and whose source takes its bounds."""
        is_alone = np.bincount(self._owners)[self._owners] == 1
        return np.asarray(is_alone & ~original.is_integer[self._sources])

    def _inherited(self, original: Program) -> Array:
        """The lower and the upper bound that each such term's source gets."""
        ends = np.array([original.x_lower, original.x_upper])[:, self._columns] - self._shifts
        return np.sort(ends[:, self._owners] / self._factors, axis=0)

    def apply(self, x: Array) -> Array:
        return self.program.clip(x)

    def invert(self, point: Candidate) -> Candidate:
        x, terms = point.x.copy(), self._factors * point.x[self._sources]
        x[self._columns] = self._shifts + np.bincount(self._owners, terms, len(self._columns))
        x = self.original.clip(x)
        multipliers = point.multipliers and self._multipliers_at(x, point.multipliers)
        return Candidate.at(self.original, x, point.converged, multipliers)

    def _multipliers_at(self, x: Array, reduced: Multipliers) -> Multipliers:
        """A bound's goes back to the variable that had it. A row's is what its variable leaves."""
        original, sources = self.original, self._sources
        rows, bounds = np.zeros(len(self._kept)), reduced.bounds.copy()
        rows[self._kept], bounds[self._columns] = reduced.rows, 0.0
        is_lower = bounds[sources] > 0
        binding = np.where(is_lower, self.program.x_lower[sources], self.program.x_upper[sources])
        own = np.where(is_lower, original.x_lower[sources], original.x_upper[sources])
        is_inherited = (np.where(is_lower, *self._inherited(original)) == binding) & (
            own != binding
        )
        terms = np.flatnonzero(self._is_pair(original) & is_inherited)
        terms = terms[np.unique(sources[terms], return_index=True)[1]]
        bounds[self._columns[self._owners[terms]]] = bounds[sources[terms]] / self._factors[terms]
        bounds[sources[terms]] = 0.0
        left = original.lagrangian_slopes(x, rows) - bounds
        rows[self._rows] = left[self._columns] / self._slopes
        return Multipliers(rows, bounds)

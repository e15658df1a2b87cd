"""The reduction that writes special ordered sets with binary variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.special_sets import SpecialSet
from ...program import Array, Multipliers, Program
from ...program.implied_bounds import implied_bounds
from ...program.reductions.extension import Extended, Extension
from ...program.reductions.rows import SomeRows
from ...program.tape.pruning import only_under

_WIDEST_MEMBER = 1e6  # in its size: a set's member with a wider range is switched by a product
_BIG_M_MARGIN = 1.001  # a member's big-M is this many times its bound


class SetsAsBinaries(Extended):
    """Each set's row gives way to a binary for each window of neighbours. One is chosen."""

    def __init__(self, original: Program, sets: Sequence[SpecialSet]) -> None:
        self._sets = sets
        self._kept = ~np.isin(np.arange(len(original.lower)), [each.row for each in sets])
        rest = SomeRows(original, self._kept).program
        tape, outputs = only_under(rest.tape, rest.outputs)
        rest = replace(rest, tape=tape, outputs=outputs)
        lower, upper = implied_bounds(rest, rest.x_lower, rest.x_upper)
        extension = Extension(rest)
        for each in sets:
            _write(extension, each, lower, upper, 1 / original.x_factor)
        super().__init__(original, extension.program())

    def apply(self, x: Array) -> Array:
        """With the window that holds most of each set, or NaN where a member has no value."""
        parts = [x]
        for each in self._sets:
            columns = np.array(each.columns)
            sizes = np.abs(np.where(columns < 0, each.values, x[columns]))
            held = np.convolve(sizes, np.ones(each.order), "valid")
            parts.append((np.arange(len(held)) == held.argmax()) + 0 * sizes.sum())
        return np.concatenate(parts)

    def _multipliers(self, multipliers: Multipliers) -> Multipliers:
        """What the rows that hold a member at 0 are worth goes to that member's bounds."""
        program, n, count = self.program, self.original.variables, int(self._kept.sum())
        rows = np.zeros(len(self._kept))
        rows[self._kept] = multipliers.rows[:count]
        jacobian = program.derivatives
        of_links = np.r_[np.zeros(1 + count), multipliers.rows[count:]][jacobian.rows]
        slopes = np.where(of_links != 0, jacobian.entries(np.zeros(program.variables)), 0.0)
        held = np.bincount(jacobian.columns, of_links * slopes, n)
        return Multipliers(rows, multipliers.bounds[:n] + held[:n])


def _write(
    extension: Extension, each: SpecialSet, lower: Array, upper: Array, sizes: Array
) -> None:
    windows = [extension.binary() for _ in range(each.window_count)]
    extension.row(1.0, extension.builder.sum(windows), 1.0)
    for member, (column, value) in enumerate(zip(each.columns, each.values, strict=True)):
        own = windows[each.windows(member)]
        if column < 0:
            if value:
                extension.row(1.0, extension.builder.sum(own), np.inf)
            continue
        x, size = extension.columns[column], float(sizes[column])
        if max(-lower[column], upper[column]) > _WIDEST_MEMBER * size:
            chosen = [(-1.0, extension.builder.product(x, window)) for window in own]
            extension.row(0.0, extension.sum((1.0, x), *chosen), 0.0, size)
            continue
        # With room to spare, these rows bind only at 0, and take no other row's dual.
        for sign, end in ((1.0, upper[column]), (-1.0, -lower[column])):
            if end > 0:
                room = [(-_BIG_M_MARGIN * end, window) for window in own]
                extension.row(-np.inf, extension.sum((sign, x), *room), 0.0, size)

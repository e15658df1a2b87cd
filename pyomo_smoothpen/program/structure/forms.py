"""Groups of variables, such as scenarios or time steps, and which of them are written alike."""

from typing import NamedTuple

import numpy as np

from ..program import Program
from ..tape import Indices

_PRIME = 2**31 - 1


class Groups(NamedTuple):
    """In two groups of one form, the variables that play the same part have the same place."""

    columns: Indices  # group after group
    starts: Indices  # of each group among those, and then their count
    forms: Indices

    @property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    def of(self, group: int) -> Indices:
        return self.columns[self.starts[group] : self.starts[group + 1]]


def grouped(program: Program, of_columns: Indices, of_rows: Indices) -> Groups:
    """From the group of each, or −1. A variable is told by which of its group's rows it is in."""
    rows, columns = entries_of(program)
    is_own = of_rows[rows] == of_columns[columns]
    order, ranks = np.argsort(of_rows, kind="stable"), np.zeros(len(of_rows), np.intp)
    ranks[order] = np.arange(len(order)) - np.searchsorted(of_rows[order], of_rows[order])
    marks = np.bincount(columns, is_own * scrambled(ranks)[rows], program.variables)
    marks = scrambled(marks + kinds_of(program))
    order = np.lexsort((marks, of_columns))
    order = order[of_columns[order] >= 0]
    forms = np.unique(np.bincount(of_columns[order], marks[order]), return_inverse=True)[1]
    return Groups(order, np.searchsorted(of_columns[order], np.arange(len(forms) + 1)), forms)


def copies_of(program: Program) -> Indices:
    """How many variables are placed as each is, by colour refinement (Weisfeiler and Leman)."""
    (rows, columns), colours = entries_of(program), scrambled(kinds_of(program))
    for _ in range(2):
        of_rows = np.bincount(rows, colours[columns], len(program.lower)) + program.is_equation
        colours = scrambled(colours + np.bincount(columns, scrambled(of_rows)[rows], len(colours)))
    _, classes, counts = np.unique(colours, return_inverse=True, return_counts=True)
    return counts[classes]


def entries_of(program: Program) -> tuple[Indices, Indices]:
    """The row and the column of each free variable in a row."""
    jacobian = program.derivatives
    is_kept = (jacobian.rows > 0) & ~program.is_pinned[jacobian.columns]
    return jacobian.rows[is_kept] - 1, jacobian.columns[is_kept]


def kinds_of(program: Program) -> Indices:
    has_lower, has_upper = np.isfinite([program.x_lower, program.x_upper])
    return np.asarray(has_lower + 2 * has_upper + 4 * program.is_integer)


def scrambled(numbers: np.ndarray) -> Indices:
    """A hash of whole numbers, so that sums of different ones seldom agree."""
    mixed = (numbers.astype(np.int64) % _PRIME * 48271 + 12345) % _PRIME
    return np.asarray(mixed * mixed % _PRIME)

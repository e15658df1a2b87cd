"""Putting a point together from the best that each part has had."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...penalty.smoothing import Smoothing
from ...program import Array
from ...program.candidate import PROGRESS
from ...program.structure.parts import Parts
from ...program.tape import Indices, Mask
from ...solvers.highs.wrapper import LinearProgram, minimiser

_WEIGHT = 1e4  # of a linking row's scaled violation


@np.errstate(all="ignore")
def best_of_each(
    parts: Parts, x: Array, others: Sequence[Array], tolerance: float, smoothing: Smoothing
) -> Array:
    """x, with each part from another point if that is better there at x's links.

    The linking rows are under the penalty. The parts that gain most are taken while φ falls.
    """
    program, every = parts.program, np.arange(parts.count)
    points = np.where(parts.of_columns < 0, x, np.array([x, *others]))
    shares, violations = parts.measured(points, tolerance)
    costs = shares[0] + PROGRESS * np.abs(shares[0]) * (np.arange(len(points)) > 0)
    choices = np.lexsort((costs, violations))[:, 0]
    if rows := [*parts.links.rows]:
        changes = shares[:, every, choices] - shares[:, :, 0]
        is_mended = violations[every, choices] < violations[:, 0]
        order = np.lexsort((changes[0], ~is_mended))
        totals = np.cumsum(np.c_[np.zeros(len(changes)), changes[:, order]], axis=1).T
        values = np.nan_to_num(program.evaluate(x[None])[1][0, rows]) + totals[:, 1:]
        beyond = np.maximum(values - program.upper[rows], program.lower[rows] - values)
        beyond = np.where(beyond > tolerance * program.row_unit[rows], beyond, 0.0)
        penalties = smoothing.q * smoothing(beyond * program.row_factor[rows]).sum(axis=1)
        phi, least = totals[:, 0] * program.objective_factor + penalties, is_mended.sum()
        choices[order[least + phi[least:].argmin() :]] = 0
    return _assembled(parts, points, choices)


@np.errstate(all="ignore")
def balanced(parts: Parts, points: Array, tolerance: float, seconds: float) -> Array:
    """The first point, with a choice for each part that leaves the linking rows about right.

    A linear program mixes each part's values, under an ℓ1 penalty. It splits only a few parts.
    """
    program, rows, x = parts.program, [*parts.links.rows], points[0]
    points = np.where(parts.of_columns < 0, x, points)
    shares, violations = parts.measured(points, tolerance)
    owners, choices = np.nonzero(violations <= violations.min(axis=1, keepdims=True))
    factors = np.r_[program.objective_factor, program.row_factor[rows]]
    changes = factors[:, None] * (shares[:, owners, choices] - shares[:, owners, 0])
    values, slacks = np.nan_to_num(program.evaluate(x[None])[1][0, rows]), np.eye(len(rows))
    ones, count = np.ones(parts.count), len(owners) + 2 * len(rows)
    one_each = sparse.csr_array(
        (1.0 + 0 * owners, (owners, range(len(owners)))), (len(ones), count)
    )
    linear = LinearProgram(
        np.r_[changes[0], np.full(2 * len(rows), _WEIGHT)],
        np.zeros(count),
        np.full(count, np.inf),
        sparse.vstack([one_each, np.c_[changes[1:], slacks, -slacks]], format="csc"),
        np.r_[ones, factors[1:] * (program.lower[rows] - values)],
        np.r_[ones, factors[1:] * (program.upper[rows] - values)],
    )
    mixed = np.zeros(violations.shape)
    if (solution := minimiser(linear, seconds)) is not None:
        mixed[owners, choices] = solution[: len(owners)]
    return _assembled(parts, points, mixed.argmax(axis=1))


def _assembled(parts: Parts, points: Array, choices: Indices) -> Array:
    return np.asarray(points[np.r_[choices, 0][parts.of_columns], np.arange(points.shape[1])])


def borrowed(parts: Parts, x: Array, lenders: Mask, rng: np.random.Generator) -> Array:
    """x, with each part's values from one of the marked parts of its form, if there is any."""
    groups, x = parts.groups, x.copy()
    for form in np.unique(groups.forms[lenders]).tolist():
        alike = np.flatnonzero(groups.forms == form)
        places = groups.columns[groups.starts[alike, None] + np.arange(groups.sizes[alike[0]])]
        own = np.flatnonzero(lenders[alike])
        x[places] = x[places[rng.choice(own, len(alike))]]
    return parts.program.clip(x)

"""What each limit costs at an optimum, where the conditions for an optimum decide that.

A solver returns some multipliers even where many fit. So they are worked out anew from the active
limits, together with the directions in which they are free. Integer variables stay as they are.
"""

from typing import Literal, NamedTuple

import numpy as np

from .candidate import Multipliers
from .least_norm import Linearisation, weights_of_rows
from .program import Program
from .tape import Array, Indices, Mask
from .tape.derivatives import Jacobian
from .tape.operations import Trait

# Each is a share of what a limit's variables can change.
_AT_LIMIT = (1e-5, 1e-7)  # without the solver's multipliers, and with them
_NEAR_LIMIT = 1e-2  # a barrier may keep this far from a limit that has a multiplier
_AT_KINK = 1e-6
_TRACE = 1e-6
_TELLING = 1e-2  # of a row's terms
_TRACE_LEVELS = 4  # the longest chain of traces that are made from each other
# Each is a share of f's size.
_NEGLIGIBLE = 1e-7
_NOISE = 1e-4
_UNEXPLAINED = 1e-3  # the most of a slope of f that the multipliers may leave
_DISAGREEMENT = 1e-2  # relative, between a multiplier of ours and the solver's
_FREE = 1e-6  # in a random direction of size 1: a multiplier that moves more is not unique

Doubt = Literal["not converged", "no slopes", "no multipliers"]


class Prices(NamedTuple):
    """Each array has the variables' bounds, and then the rows."""

    values: Array  # f's slope in the limit; NaN where that is not one number
    sides: Indices  # −1 or 1 at the lower or the upper limit of an inequality, or else 0
    estimates: Array  # one choice of multipliers, to rank by
    sizes: Array  # of the limit or, where that is 0, of the terms that meet it
    doubt: Doubt | None = None  # why there are no values at all


@np.errstate(all="ignore")
def prices_at(program: Program, x: Array, converged: bool, given: Multipliers | None) -> Prices:
    with program.ledger.recalling():
        for spares_traces in (True, False):
            limits = _Limits(program, x, given, spares_traces)
            found = _multipliers(limits) if converged else "not converged"
            if not (converged and isinstance(found, str)):
                break
    if isinstance(found, str):
        unknown = np.where(limits.is_active, np.nan, 0.0)
        return Prices(unknown, limits.sides, limits.given, limits.sizes, found)
    values, is_free = found
    return Prices(np.where(is_free, np.nan, values), limits.sides, values, limits.sizes)


class _Limits:
    """Which of the bounds and rows are active."""

    def __init__(
        self, program: Program, x: Array, given: Multipliers | None, spares_traces: bool
    ) -> None:
        self.program, self.x, self.has_given = program, x, given is not None
        (f,), (rows,) = program.evaluate(x[None])
        self.size, self.values = program.size_of(f), np.r_[x, rows]
        lower, upper = np.r_[program.x_lower, program.lower], np.r_[program.x_upper, program.upper]
        self.given = np.zeros(len(lower)) if given is None else np.r_[given.bounds, given.rows]
        self.can_move = ~(program.is_integer | program.is_pinned)
        self.reach = np.abs(x) + 1 / program.x_factor
        steps, linear = self.reach * self.can_move, _tangents(program, x)
        swings = np.r_[steps, linear.swings(steps)]
        self.swings = np.where(lower < upper, np.minimum(swings, upper - lower), swings)
        is_upper = upper - self.values < self.values - lower
        self.ends = np.where(is_upper, upper, lower)
        gaps = np.abs(self.values - self.ends)
        slack = np.where(gaps == 0, 0.0, gaps / self.swings)
        is_pressed = (slack < _NEAR_LIMIT) & (self.worth(self.given) > slack)
        self.is_active = (slack < _AT_LIMIT[self.has_given]) | is_pressed | (lower == upper)
        self.is_active[len(x) :] &= program.switches.are_on(x)
        if spares_traces and not program.calls_python:
            self.is_active[: len(x)] &= ~self._traces(linear)
        self.is_close = self.is_active & (slack < _AT_LIMIT[0])
        is_inequality = self.is_active & (lower < upper) & (self.swings > 0)
        self.sides = np.where(is_upper, 1, -1) * is_inequality
        terms = linear.slopes * x[linear.columns]
        met = np.maximum(
            *(np.bincount(linear.rows, (s * terms).clip(0), len(rows)) for s in (1, -1))
        )
        self.sizes = np.where(self.ends == 0, np.r_[np.zeros(len(x)), met], np.abs(self.ends))

    def _traces(self, linear: Linearisation) -> Mask:
        """The variables that a row keeps just off their bounds, as a radical's balance does."""
        program, x, n = self.program, self.x, len(self.x)
        is_tiny = (np.abs(x) < _TRACE * self.reach) & self.can_move
        rest = np.where(self.is_active[:n], self.ends[:n], np.where(is_tiny, 0.0, x))
        sizes, is_trace = linear.swings(np.abs(x)), np.zeros(n, dtype=bool)
        for _ in range(_TRACE_LEVELS):
            steps = np.where(is_trace, 0.0, rest - x)
            is_broken = (
                program.violations(self.values[n:] + linear.change(steps)) > _TELLING * sizes
            )
            matters = np.abs(linear.slopes * steps[linear.columns]) > _TELLING * sizes[linear.rows]
            is_trace[linear.columns[matters & is_broken[linear.rows]]] = True
        return is_trace

    def worth(self, multipliers: Array) -> Array:
        return np.asarray(np.abs(multipliers) * self.swings / self.size)

    def on_bounds(self) -> Array:
        """A flow that the barrier has left at 1e-10 must give its products no slope."""
        program, n = self.program, len(self.x)
        if program.calls_python:
            return self.x
        x = np.where(self.is_close[:n], self.ends[:n], self.x)
        (f,), (rows,) = program.evaluate(x[None])
        is_same = np.abs(rows - self.values[n:]) <= _NOISE * (self.swings[n:] + program.row_unit)
        return x if np.isfinite(f) and is_same[self.is_active[n:]].all() else self.x


def _tangents(program: Program, x: Array) -> Linearisation:
    if program.has_cheap_jacobian:
        return Linearisation.at(program.derivatives, x)
    return Linearisation.flat(len(program.lower))


def _multipliers(limits: _Limits) -> tuple[Array, Mask] | Doubt:
    """One choice of them, and which could be others."""
    program, n, count = limits.program, len(limits.x), len(limits.program.lower)
    if not program.has_cheap_jacobian:
        return "no slopes"
    gradient, held = _active_tangents(program, limits.on_bounds(), limits)
    is_loose = limits.can_move & ~limits.is_active[:n]
    is_undefined = ~np.isfinite(gradient + np.bincount(held.columns, held.slopes, n))
    if program.calls_python and (is_undefined & is_loose).any():
        return "no slopes"
    gradient, slopes = (np.where(np.isfinite(e), e, 0.0) for e in (gradient, held.slopes))
    held = Linearisation(held.rows, held.columns, slopes, held.count)
    duals, directions, lengths = weights_of_rows(held, gradient, limits.reach, is_loose)
    parts = duals[held.rows] * held.slopes
    rest = gradient - np.bincount(held.columns, parts, n)
    allowed = limits.size / limits.reach + np.bincount(held.columns, np.abs(parts), n)
    if not (np.abs(rest) <= _UNEXPLAINED * allowed)[is_loose].all():
        return "no multipliers"
    values = np.r_[rest, duals[:count]] * limits.is_active
    directions[np.abs(directions) < _FREE] = 0.0
    if limits.has_given:  # rows that are nearly dependent can pass for independent ones
        apart = limits.worth(values - limits.given) - _DISAGREEMENT * limits.worth(values)
        disputed = np.flatnonzero((apart > _NOISE)[n:] & ~directions[:count].any(axis=1))
        directions[disputed] = np.random.default_rng(0).normal(size=directions[disputed].shape)
    is_free = np.r_[
        is_undefined | _moving(held, directions / lengths, limits.reach), directions[:count].any(1)
    ]
    is_free &= limits.is_active
    is_wrong = (values * limits.sides > 0) & ~is_free
    if (is_wrong & (limits.worth(values) > _UNEXPLAINED)).any():
        return "no multipliers"
    is_negligible = (limits.sides != 0) & (limits.worth(values) < _NEGLIGIBLE)
    return np.where(is_wrong | is_negligible, 0.0, values), is_free


def _moving(held: Linearisation, directions: Array, reach: Array) -> Mask:
    """The variables whose bounds' multipliers change along these directions of the rows'."""
    is_moving, n = np.zeros(len(reach), dtype=bool), len(reach)
    for direction in directions.T:
        parts = direction[held.rows] * held.slopes * reach[held.columns]
        net, gross = (np.bincount(held.columns, each, n) for each in (parts, np.abs(parts)))
        is_moving |= np.abs(net) > 10 * _FREE * np.maximum(gross, 1.0)
    return is_moving


def _active_tangents(program: Program, x: Array, limits: _Limits) -> tuple[Array, Linearisation]:
    """f's gradient, and the active rows' slopes. Further rows hold the kinks that x is on."""
    jacobian, is_active = program.derivatives, limits.is_active[len(x) :]
    rows, columns, slopes = jacobian.rows - 1, jacobian.columns, jacobian.entries(x)
    gradient = np.bincount(columns[rows < 0], slopes[rows < 0], len(x)).astype(float)
    is_kept = np.r_[is_active, False][rows]
    nodes = np.r_[program.outputs[0], program.switches.bodies[is_active]]
    kinks = _kinks(program, x, nodes, limits.reach * limits.can_move)
    return gradient, Linearisation(
        np.r_[rows[is_kept], len(is_active) + kinks.rows],
        np.r_[columns[is_kept], kinks.columns],
        np.r_[slopes[is_kept], kinks.slopes],
        len(is_active) + kinks.count,
    )


def _kinks(program: Program, x: Array, outputs: Indices, steps: Array) -> Linearisation:
    """The slopes of each argument, under these outputs, that is where its function bends."""
    tape, zero = program.tape, program.variables  # its first constant
    is_used, values = tape.under(tape.marking(outputs)), tape.values(x[:, None])[:, 0]
    pairs, gaps = [np.empty((2, 0), np.intp)], [np.empty(0)]
    for layer in (e for e in tape.layers if e.operation == "abs" or e.has(Trait.STEP)):
        first, *second = (each[is_used[layer.start : layer.stop]] for each in layer.operands)
        pairs.append(np.array([first, *(second or [np.full(len(first), zero)])]))
        gap = np.subtract(*values[pairs[-1]])
        gaps.append(gap - gap.round() if layer.operation in ("floor", "ceil") else gap)
    nodes, distances = np.hstack(pairs), np.abs(np.concatenate(gaps))
    if not (count := len(distances)):
        return Linearisation.flat(0)
    jacobian = Jacobian(tape, nodes.ravel())
    slopes = jacobian.tangents(x)[1] * np.where(jacobian.rows < count, 1, -1)
    every = Linearisation(jacobian.rows % count, jacobian.columns, slopes, count)
    is_kept = (distances <= _AT_KINK * every.swings(steps))[every.rows]
    return Linearisation(every.rows[is_kept], every.columns[is_kept], slopes[is_kept], count)

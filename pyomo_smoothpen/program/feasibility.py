"""The one definition of feasible: a row holds if its infeasibility is within the tolerance."""

import numpy as np

from .least_norm import Linearisation
from .program import Program
from .tape import Array
from .tape.derivatives import term_sizes

SMALL_ROW = 1e-2  # a smaller row is held to its own size
_ROUNDING_ERRORS = 4  # a row's rounding error, in machine epsilons of its terms
# A row that has levelled off, as 1 − 0.1**n does, is violated by little however far off a point is.
_FLATTEST = 1e3  # so it counts as at most this many times as large as what its variables can change
_SLIGHT = 1e-3  # that raises no infeasibility beyond this
_CONTRADICTION = 1e-9  # rows contradict each other if a step leaves this share of the violation
_CONTRADICTION_ROUNDS = 6  # how often that step may revise the rows that it holds
_ROUNDING = _ROUNDING_ERRORS * float(np.finfo(float).eps)


def infeasibilities(program: Program, x: Array, rows: Array) -> Array:
    """Each row's violation in the row's own unit, or 0 if rounding explains it."""
    violations = program.violations(rows)
    if not violations.any():
        return violations
    terms = excused = _terms(program, x)
    within_reach = np.clip(x, -program.x_reach, program.x_reach)
    if (within_reach != x).any():
        # Far enough out, rounding would excuse even rows that contradict each other.
        natural = np.minimum(terms, _terms(program, within_reach))
        depends = (violations > _ROUNDING * natural) & (violations <= _ROUNDING * terms)
        if depends.any() and not (program.has_cheap_jacobian and _could_hold(program, x, rows)):
            excused = natural
    in_units = np.where(violations <= _ROUNDING * excused, 0.0, violations / _units(program, terms))
    is_slight = (in_units > 0) & (in_units < _SLIGHT) & ~program.is_constant
    if not (is_slight.any() and program.has_cheap_jacobian):
        return in_units
    with np.errstate(all="ignore"):
        distances = np.nan_to_num(violations / _swings(program, x, rows), posinf=np.inf)
    return np.maximum(in_units, is_slight * np.minimum(distances / _FLATTEST, _SLIGHT))


def _swings(program: Program, x: Array, rows: Array) -> Array:
    """How much each row changes as its variables move by their sizes, or integer ones by 1.

    It is NaN where slopes do not tell, as for a step function or a black box.
    """
    jacobian = program.algebra.derivatives
    own, columns, slopes = jacobian.rows, jacobian.columns, jacobian.entries(x)
    is_integer = program.is_integer[columns]
    steps = np.where(is_integer, 1.0, (np.abs(x) + 1 / program.x_factor)[columns])
    # Where a whole step is at stake, a variable that its bound holds is no way out.
    is_at_stake = np.bincount(own, is_integer & (slopes != 0), jacobian.outputs)[own] > 0
    should_rise = (slopes > 0) == np.r_[False, rows < program.lower][own]
    room = np.where(should_rise, (program.x_upper - x)[columns], (x - program.x_lower)[columns])
    steps = np.where(is_at_stake & ~is_integer, np.minimum(steps, np.abs(room)), steps)
    swings = np.bincount(own, np.abs(slopes) * steps, jacobian.outputs)[1:]
    return np.where(program.has_steps, np.nan, swings)


def bound_infeasibilities(program: Program, x: Array) -> Array:
    """The same for the bounds, which our own points meet exactly."""
    beyond = np.abs(x - program.clip(x))
    return np.where(beyond <= _ROUNDING * np.abs(x), 0.0, beyond / program.x_unit)


def units_and_rounding(program: Program, x: Array) -> tuple[Array, Array]:
    """What the tolerance of each row is a share of at x, and the row's rounding error there."""
    terms = _terms(program, x)
    return _units(program, terms), _ROUNDING * terms


def _terms(program: Program, x: Array) -> Array:
    with np.errstate(all="ignore"):
        return term_sizes(program.tape, x, program.is_integral if program.integers else None)[
            program.outputs[1:]
        ]


def _units(program: Program, terms: Array) -> Array:
    """A row that may be small is so wherever its terms are, whatever its usual size."""
    sizes = np.maximum(program.least_size, terms)
    return np.where(sizes < SMALL_ROW, np.minimum(program.row_unit, sizes), program.row_unit)


def _could_hold(program: Program, x: Array, rows: Array) -> bool:
    """Whether some step would make all rows hold at once, if the numbers had digits enough."""
    can_move = ~program.is_pinned & ~program.is_integer  # no digit lies between two whole numbers
    linear, mobility = Linearisation.at(program.derivatives, x), np.abs(x) * can_move
    with np.errstate(all="ignore"):
        below, above = np.nan_to_num(program.lower - rows), np.nan_to_num(program.upper - rows)
        held, change = np.zeros(len(rows), dtype=bool), np.zeros(len(rows))
        wanted = np.clip(change, below, above)
        slack = _CONTRADICTION * np.abs(wanted * program.row_factor).max() / program.row_factor
        for _ in range(_CONTRADICTION_ROUNDS):
            fails = (change < below - slack) | (change > above + slack)
            if not (fails & ~held).any():
                return not fails.any()
            wanted = np.where(held, wanted, np.clip(change, below, above))
            held |= fails | (program.lower == program.upper)
            change = linear.change(linear.step(held, wanted, mobility))
    return False

"""A program's scales: the user's scaling factors where there are any, and else our estimates."""

from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from .magnitudes import magnitudes_of
from .program import NO_LIMIT, Program
from .tape import Array


@dataclass(frozen=True)
class UsersFactors:
    """The model's `scaling_factor` values, NaN where it has none."""

    objective: float
    rows: Array
    variables: Array


def scaled(program: Program, start: Array, users: UsersFactors) -> Program:
    """The same problem, with its factors and the sizes that the test of feasibility needs."""
    with np.errstate(all="ignore"):
        fitted = magnitudes_of(program, start, 1 / users.variables)
        sizes = fitted.variables
        slopes = _slopes(program, start, sizes)
        # A function is small, or large, only if the fit and the Jacobian agree that it is.
        at_most, at_least = np.fmax(fitted.outputs, slopes), np.fmin(fitted.outputs, slopes)
        program = _without_idle_limits(program, at_most[1:])
        row_size = _row_sizes(program, at_most[1:])
        row_factor = np.where(
            row_size < 1, 1 / row_size, np.fmin(1, tuning.LARGE_ROW / at_least[1:])
        )
        objective_size = at_most[0] if np.isnan(users.objective) else 1 / users.objective
        return replace(
            program,
            objective_factor=float(np.nan_to_num(users.objective, nan=1.0)),
            objective_unit=min(1.0, float(objective_size) / tuning.ORDINARY_OBJECTIVE),
            row_factor=_unless_given(users.rows, _power_of_two(row_factor)),
            row_unit=np.minimum(_unless_given(1 / users.rows, _if_small(row_size)), 1),
            x_factor=_unless_given(users.variables, _power_of_two(1 / _variable_units(sizes))),
            x_unit=np.minimum(_unless_given(1 / users.variables, _if_small(sizes)), 1),
            x_reach=_reach(program, start, sizes),
        )


def _if_small(sizes: Array) -> Array:
    return np.where(sizes < tuning.SMALL_ROW, sizes, 1.0)


def _variable_units(sizes: Array) -> Array:
    low, high = tuning.ORDINARY_VARIABLE
    is_ordinary = (low <= sizes) & (sizes <= high)
    return np.where(
        is_ordinary & (is_ordinary.sum() >= tuning.ORDINARY_SHARE * len(sizes)),
        1.0,
        sizes / tuning.SIZE_IN_UNITS,
    )


def _slopes(program: Program, start: Array, sizes: Array) -> Array:
    """For f and each row, the usual change that one variable of its natural size makes."""
    rng, jacobian = np.random.default_rng(0), program.derivatives
    is_negative = np.where(np.isnan(start), program.x_upper <= 0, program.clip(start) < 0)
    slopes = np.zeros((tuning.SLOPE_SAMPLES, len(program.outputs)))
    for largest in slopes:
        x = np.where(is_negative, -sizes, sizes) * rng.uniform(*tuning.SLOPE_SHARES, len(sizes))
        changes = np.abs(jacobian.entries(program.clip(x))) * sizes[jacobian.columns]
        np.maximum.at(largest, jacobian.rows, np.nan_to_num(changes, posinf=0.0))
    usual = np.median(slopes, axis=0)
    return np.where(usual > 0, usual, np.nan)


def _without_idle_limits(program: Program, sizes: Array) -> Program:
    """A limit of 1e19 or more stands for none, unless the row's own terms are as large."""
    none = np.maximum(NO_LIMIT, tuning.IDLE_LIMIT * sizes)
    is_range = program.lower < program.upper
    return replace(
        program,
        lower=np.where(is_range & (program.lower <= -none), -np.inf, program.lower),
        upper=np.where(is_range & (program.upper >= none), np.inf, program.upper),
    )


def _row_sizes(program: Program, terms: Array) -> Array:
    constants = program.tape.constant_terms()[program.outputs[1:]]
    ends = np.abs(np.array([program.lower, program.upper]) - constants)
    nearest_limit = np.nan_to_num(ends.min(axis=0), posinf=0.0)
    # Without variables, a lone tiny number is more likely the noise of a subtraction.
    limit = np.abs(np.where(np.isfinite(program.upper), program.upper, program.lower))
    of_constant = np.where(limit * constants != 0, np.maximum(limit, np.abs(constants)), 1.0)
    has_variables = np.bincount(program.derivatives.rows, minlength=len(terms) + 1)[1:] > 0
    return np.where(has_variables, np.maximum(terms, nearest_limit), np.fmin(of_constant, 1.0))


def _reach(program: Program, start: Array, sizes: Array) -> Array:
    bounds = np.nan_to_num(np.array([program.x_lower, program.x_upper]), posinf=0.0, neginf=0.0)
    natural = tuning.ROUNDING_REACH * np.fmax(sizes, np.abs(start))
    return np.asarray(np.maximum(natural, np.abs(bounds).max(axis=0)))


def _power_of_two(factors: Array) -> Array:
    """Scaling by one adds no rounding error."""
    return np.asarray(2 ** np.round(np.log2(factors)))


def _unless_given(given: Array, ours: Array) -> Array:
    return np.where(np.isnan(given), ours, given)

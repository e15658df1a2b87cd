"""A program's scales: the user's scaling factors where there are any, and else our estimates."""

from dataclasses import dataclass, replace

import numpy as np

from ..black_boxes.calibration import calibrate
from ..definitions import Definitions
from ..feasibility import SMALL_ROW
from ..program import COLUMN_SCALES, NO_LIMIT, ROW_SCALES, Program
from ..reductions.defined_costs import without_defined_costs
from ..tape import Array, Mask
from .big_m import without_big_ms
from .magnitudes import NOISE_DECADES, Magnitudes, is_noise, magnitudes_of

_SLOPE_SAMPLES = 3  # the points at which the Jacobian shows the functions' sizes
_SLOPE_SHARES = (0.3, 1.0)  # the range of a variable at those points, in shares of its size
_ORDINARY_VARIABLE = (1e-2, 1e4)  # the sizes of a variable that need no scaling
_ORDINARY_SHARE = 0.9  # ordinary sizes stay unscaled only if this share of the variables has one
_SIZE_IN_UNITS = 3.0  # the size that scaling gives a variable
_LARGE_ROW = 1e4  # a larger row is scaled down to this size
_IDLE_LIMIT = 1e6  # a limit beyond 1e19 is none if it is this many times the size of what it limits
_TINY = 1e-3  # as a start value, or as the share by which a function changes
_DOUBLINGS = 32  # the most points at which tiny arguments are tried
_DEAR = 100  # costs that are this many times all the others are those of slacks
_NEGLIGIBLE = 1e-13  # a cost of a smaller share of the largest is lost in rounding
_ROUNDING_REACH = 1e3  # in a variable's size: further out, rounding excuses no contradiction


@dataclass(frozen=True)
class UsersFactors:
    """The model's `scaling_factor` values, NaN where it has none."""

    objective: float
    rows: Array
    variables: Array


def scaled(program: Program, start: Array, users: UsersFactors) -> Program:
    """The same problem, with its factors and the sizes that the test of feasibility needs."""
    with np.errstate(all="ignore"):
        fitted = Magnitudes(_unless_given(1 / users.variables, 1.0), np.ones(len(program.outputs)))
        slopes, offsets = fitted.outputs, _objective_offsets(program.algebra)
        if program.has_cheap_jacobian:
            modest, start = without_big_ms(program), _without_leftovers(program, start)
            fitted = magnitudes_of(modest, start, 1 / users.variables)
            if program.sites:  # their calibration needs sizes, and then is evidence of them
                calibrate(program.tape, start, fitted.variables, program.x_lower, program.x_upper)
                fitted = magnitudes_of(modest, start, 1 / users.variables)
            slopes = _slopes(modest.algebra, start, fitted.variables)
        sizes = fitted.variables
        # A function is small, or large, only if the fit and the Jacobian agree that it is.
        at_most, at_least = np.fmax(fitted.outputs, slopes), np.fmin(fitted.outputs, slopes)
        lower, upper = without_idle_limits(program.lower, program.upper, at_most[1:])
        program = replace(program, lower=lower, upper=upper)
        modest = without_big_ms(program)
        row_size = _row_sizes(modest, at_most[1:])
        row_factor = np.maximum(1 / row_size, np.minimum(1, _LARGE_ROW / at_least[1:]))
        least_size = _least_sizes(modest, fitted.outputs[1:], row_size)
        objective_size = 1 / users.objective
        if np.isnan(objective_size):
            objective_size = min(at_most[0], _ordinary_cost(modest, fitted, start, users))
        return replace(
            program,
            objective_factor=float(np.nan_to_num(users.objective, nan=1.0)),
            row_factor=_unless_given(users.rows, power_of_two(row_factor)),
            x_factor=_unless_given(users.variables, power_of_two(_variable_factors(sizes))),
            objective_unit=min(1.0, float(objective_size)),
            objective_offsets=offsets,
            row_unit=_units(users.rows, row_size),
            least_size=np.where(np.isnan(users.rows), least_size, np.inf),
            x_unit=_units(users.variables, sizes),
            x_reach=_ROUNDING_REACH * sizes,
        )


def scaled_as(program: Program, other: Program) -> Program:
    """With the scales of a program that has the same form, and numbers of much the same sizes."""
    names = "objective_factor", "objective_unit", *ROW_SCALES, *COLUMN_SCALES
    scales = {name: getattr(other, name) for name in names}
    for name in ("lower", "upper"):  # an idle limit stays none
        theirs = getattr(other, name)
        scales[name] = np.where(np.isinf(theirs), theirs, getattr(program, name))
    if other.objective_offsets:
        with np.errstate(all="ignore"):
            scales["objective_offsets"] = _objective_offsets(program)
    return replace(program, **scales)


def _without_leftovers(program: Program, start: Array) -> Array:
    """With 0 for a tiny argument of a black box, if doubling that changes next to nothing.

    It is then what an earlier solve has left of 0, and no sign of the argument's size.
    """
    x = program.clip(np.nan_to_num(start))
    columns = np.flatnonzero(program.is_argument & (x == start) & (x != 0) & (np.abs(x) < _TINY))
    if not len(columns):
        return start
    groups = np.array_split(columns, min(len(columns), _DOUBLINGS))
    doubled = np.array([np.isin(np.arange(len(x)), group) for group in groups])
    values = np.c_[program.evaluate(program.clip(np.vstack([x, x + doubled * x])))]
    limits = np.nan_to_num([program.lower, program.upper], posinf=0, neginf=0)
    sizes = np.maximum(np.abs(values[0]), np.r_[0, np.abs(limits).max(axis=0)])
    is_idle = (np.abs(values[1:] - values[0]) <= _TINY * sizes).all(axis=1)
    return np.where(doubled[is_idle].any(axis=0), 0.0, start)


def _ordinary_cost(
    program: Program, fitted: Magnitudes, start: Array, users: UsersFactors
) -> float:
    """The largest of f's terms, as the model's own numbers show them, less any dear slacks.

    Their size says nothing of an optimum that leaves them unused. Nor does that of a far start.
    """
    if not program.has_cheap_jacobian:
        return np.inf
    totals = without_defined_costs(_without_wide_bounds(program))
    if totals is not None or (np.nan_to_num(start) != 0).any():
        whole = program if totals is None else without_big_ms(totals.program)
        # A black box shows nothing of the sizes of its arguments.
        others = magnitudes_of(
            whole, np.where(program.is_argument, start, np.nan), 1 / users.variables
        )
        return min(_lowest_group(fitted.costs), _lowest_group(others.costs))
    return _lowest_group(fitted.costs)


def _lowest_group(costs: Array) -> float:
    costs = np.sort(costs[costs > _NEGLIGIBLE * costs.max(initial=0.0)])
    return float(costs[np.r_[costs[1:] > _DEAR * costs[:-1], True]][0]) if len(costs) else np.inf


def _without_wide_bounds(program: Program) -> Program:
    """Those that a total may have for form's sake. A slack's bound of 0 stays."""
    lower = np.where(program.x_lower < 0, -np.inf, program.x_lower)
    is_cost = ~(program.is_nonlinear_variable | program.is_integer) & (program.x_lower <= 0)
    return replace(
        program,
        x_lower=np.where(is_cost, lower, program.x_lower),
        x_upper=np.where(is_cost, np.inf, program.x_upper),
    )


def _objective_offsets(program: Program) -> tuple[float, ...]:
    """The constant in f, and the same with those that bounds and defining equalities put there."""
    constant = hidden = sunk = program.tape.constant_terms()[program.outputs[0]]
    if program.has_cheap_jacobian:
        if (totals := without_defined_costs(_without_wide_bounds(program))) is not None:
            sunk = totals.program.tape.constant_terms()[totals.program.outputs[0]]
        jacobian, origin = program.derivatives, program.clip(np.zeros(program.variables))
        is_cost = (jacobian.rows == 0) & ~program.is_nonlinear_variable[jacobian.columns]
        if is_cost.any():
            x = Definitions(program, needs_all=False).completed(origin[None])[0]
            hidden = constant + jacobian.entries(origin)[is_cost] @ x[jacobian.columns[is_cost]]
    offsets = {float(each) for each in (constant, hidden, sunk) if 0 < abs(each) < np.inf}
    return tuple(sorted(offsets))


def _units(given_factors: Array, sizes: Array) -> Array:
    ours = np.where(sizes < SMALL_ROW, sizes, 1.0)
    return np.minimum(_unless_given(1 / given_factors, ours), 1.0)


def _variable_factors(sizes: Array) -> Array:
    """A model in sensible units keeps them, since its author knew more than the fit does."""
    low, high = _ORDINARY_VARIABLE
    is_ordinary = (low <= sizes) & (sizes <= high)
    is_sensible = is_ordinary.sum() >= _ORDINARY_SHARE * len(sizes)
    return np.where(is_ordinary & is_sensible, 1.0, _SIZE_IN_UNITS / sizes)


def _slopes(program: Program, start: Array, sizes: Array) -> Array:
    """For f and each row, the usual change that one variable of its natural size makes."""
    rng, jacobian = np.random.default_rng(0), program.derivatives
    is_negative = np.where(np.isnan(start), program.x_upper <= 0, program.clip(start) < 0)
    slopes = np.zeros((_SLOPE_SAMPLES, len(program.outputs)))
    for largest in slopes:
        x = np.where(is_negative, -sizes, sizes) * rng.uniform(*_SLOPE_SHARES, len(sizes))
        changes = np.abs(jacobian.entries(program.clip(x))) * sizes[jacobian.columns]
        np.maximum.at(largest, jacobian.rows, np.nan_to_num(changes, posinf=0.0))
    usual = np.median(slopes, axis=0)
    return np.where(usual > 0, usual, np.nan)


def without_idle_limits(lower: Array, upper: Array, sizes: Array) -> tuple[Array, Array]:
    """A limit of 1e19 or more stands for none, unless what it limits is known to be that large."""
    with np.errstate(over="ignore"):
        none = np.where(lower < upper, np.maximum(NO_LIMIT, _IDLE_LIMIT * sizes), np.inf)
    return np.where(lower <= -none, -np.inf, lower), np.where(upper >= none, np.inf, upper)


def _row_sizes(program: Program, terms: Array) -> Array:
    # Without variables, a row is ordinary unless it compares two small numbers.
    values = np.abs(program.tape.constant_terms()[program.outputs[1:]])
    limits = np.abs(np.where(np.isfinite(program.upper), program.upper, program.lower))
    of_constants = np.where(limits * values > 0, np.maximum(limits, values).clip(max=1), 1.0)
    of_others = np.maximum(terms, np.nan_to_num(_nearest_limits(program), posinf=0.0))
    return np.where(_has_variables(program), of_others, of_constants)


def _least_sizes(program: Program, fitted: Array, usual: Array) -> Array:
    """The fitted size of each row, or that of its limit if that is smaller and not meant as 0."""
    limits = _nearest_limits(program)
    is_lost = limits < 10.0**-NOISE_DECADES * usual
    is_0 = is_noise(limits) | (is_lost & program.is_linear_row)
    sizes = np.where(is_0, fitted, np.minimum(fitted, limits))
    return np.where(_has_variables(program), sizes, np.inf)


def _nearest_limits(program: Program) -> Array:
    """The size of each row's limit nearest 0, once the row's constant is moved into it."""
    constants = program.tape.constant_terms()[program.outputs[1:]]
    return np.asarray(np.abs(np.array([program.lower, program.upper]) - constants).min(axis=0))


def _has_variables(program: Program) -> Mask:
    return program.tape.supports()[0][program.outputs[1:]] > 0


def power_of_two(factors: Array | float) -> Array:
    """Scaling by one adds no rounding error."""
    return np.asarray(2 ** np.round(np.log2(factors)))


def _unless_given(given: Array, ours: Array | float) -> Array:
    return np.where(np.isnan(given), ours, given)

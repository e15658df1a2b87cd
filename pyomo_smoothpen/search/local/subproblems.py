"""A program's subproblems: as it is, in a box, in its scales, and under each penalty."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...penalty import lifted
from ...penalty.phi import Lift, lift_of
from ...penalty.smoothing import Smoothing
from ...program import Array, Mask, Program
from ...program.feasibility import units_and_rounding
from ...program.program import OUTGROWN
from ...program.scaling.scales import Scales
from ...solvers import Subproblem
from ...solvers.ipopt.problem import BOUND_PUSH, IpoptProblem, Preset

_ROUNDING_MARGIN = 100  # a solver is asked for no less than this many rounding errors
_SHRUNKEN = 1e-7  # in its unit: a variable this small gets a new unit, if its bounds exclude 0
_OBJECTIVE_SCALES = (1e-2, 1e6)  # a finish rescales an objective that varies less or more
_FAINT_OBJECTIVE_TO = 1.0  # the scale that a finish gives an objective which varies too little
FAINT_SCALE = 1e-2  # Ipopt's tolerances are absolute, so a function that varies less is scaled up
_BOX_RADIUS = 1e3  # of the box that stands in for missing bounds, in sizes of the start
_HELD_BY_BOX = 0.5  # a point that went this share of the way to that box is held by it
_EQUALITY_LOOSENESS = 3e-4  # in scales: the thin range that a descent makes of an equality
_START_EXCESS = 0.01  # in scales: keeps a lifted variable's start off its bound
_ROUGH_ITERATIONS = 50
S = TypeVar("S", bound=Subproblem)


def constrained(program: Program, x0: Array, scales: Scales | None = None) -> Subproblem:
    """The constrained problem itself. With `scales`, it is fitted to the functions near x0."""
    objective_factor, row_factor = program.objective_factor, program.row_factor
    if scales is not None:
        size, (least, most) = objective_factor * scales.objective, _OBJECTIVE_SCALES
        if not least <= size <= most:
            objective_factor = (_FAINT_OBJECTIVE_TO if size < least else most) / scales.objective
        is_faint = row_factor * scales.rows < FAINT_SCALE
        row_factor = np.where(is_faint, 1 / scales.rows, row_factor)
    return Subproblem(
        x0,
        program.x_lower,
        program.x_upper,
        np.where(program.is_constant, -np.inf, program.lower),
        np.where(program.is_constant, np.inf, program.upper),
        objective_factor,
        row_factor,
        _x_factor_of_start(program, x0),
    )


def _x_factor_of_start(program: Program, x: Array) -> Array:
    """Ipopt pushes a start off its bounds, and so would lift it out of all the lower decades."""
    (columns, near, _), factors = program.decades, program.x_factor.copy()
    own = np.abs(x[columns])
    low = columns[(own > 2 * np.abs(near)) & (own * factors[columns] < BOUND_PUSH)]
    factors[low] = 2.0 ** -np.frexp(x[low])[1]
    return factors


def direct(
    program: Program, x0: Array, preset: Preset, max_iter: int, scales: Scales | None = None
) -> IpoptProblem:
    return IpoptProblem(**vars(constrained(program, x0, scales)), preset=preset, max_iter=max_iter)


def close_up(program: Program, subproblem: S, tolerance: float) -> S:
    """The same for a start that is near its end, where the true sizes are known.

    Ipopt's tolerances hold in the units that it is given. So each row gets a factor under which
    they imply ours, unless its rounding error is larger than that.
    """
    x0 = subproblem.x0
    units, rounding = units_and_rounding(program, x0)
    allowed = np.maximum(units, _ROUNDING_MARGIN * rounding / tolerance)
    return replace(
        subproblem,
        objective_factor=max(subproblem.objective_factor, faint_objective_factor(program, x0)),
        row_factor=np.maximum(subproblem.row_factor, 1 / allowed),
        x_factor=x_factor_near(program, x0),
    )


def faint_objective_factor(program: Program, x: Array) -> float:
    """What brings f to 1 if it is faint here, however much it varies nearby. Or else 0."""
    if program.objective_unit >= FAINT_SCALE:
        return 0.0
    size = program.size_of(float(np.nan_to_num(program.evaluate(x[None])[0][0])))
    return _FAINT_OBJECTIVE_TO / size if size < FAINT_SCALE else 0.0


def x_factor_near(program: Program, x: Array) -> Array:
    """The program's own, but for a variable that is far larger, or far smaller and never 0."""
    size, is_never_0 = np.abs(x) * program.x_factor, (program.x_lower > 0) | (program.x_upper < 0)
    is_never_0[program.decades.columns] = x[program.decades.columns] != 0
    is_off = (size > OUTGROWN) | (is_never_0 & (size < _SHRUNKEN))
    return np.where(is_off, 2.0 ** -np.frexp(x)[1], program.x_factor)


def boxed(subproblem: S, radius: float | None = None) -> S:
    """The same, with missing bounds filled in: φ may fall without limit where there are none.

    The radius is in the solver's variables.
    """
    if radius is None:
        radius = _BOX_RADIUS * max(1.0, size_of(subproblem.x0, subproblem.x_factor))
    lower, upper, reach = subproblem.x_lower, subproblem.x_upper, radius / subproblem.x_factor
    return replace(
        subproblem,
        x_lower=np.where(np.isinf(lower), np.minimum(upper, 0) - reach, lower),
        x_upper=np.where(np.isinf(upper), np.maximum(lower, 0) + reach, upper),
    )


def size_of(x: Array, x_factor: Array) -> float:
    return float(np.abs(x * x_factor).max(initial=0.0))


def held_by_box(program: Program, subproblem: Subproblem, x: Array) -> bool:
    """Whether x went most of the way to a bound that the model does not have."""
    x0, share = subproblem.x0, _HELD_BY_BOX
    below = np.isinf(program.x_lower) & (x < x0 + share * (subproblem.x_lower - x0))
    above = np.isinf(program.x_upper) & (x > x0 + share * (subproblem.x_upper - x0))
    return bool((below | above).any())


def in_scales(program: Program, x0: Array, scales: Scales) -> Subproblem:
    """The base of a descent: in a box, and with each function in its own scales."""
    base = boxed(constrained(program, x0))
    return replace(base, objective_factor=1 / scales.objective, row_factor=1 / scales.rows)


def rough(program: Program, x0: Array, scales: Scales, preset: Preset) -> IpoptProblem:
    """The same with thin ranges for equalities, so that even redundant ones leave an interior."""
    base = in_scales(program, x0, scales)
    slack = _EQUALITY_LOOSENESS * scales.rows * (program.lower == program.upper)
    base = replace(base, lower=base.lower - slack, upper=base.upper + slack)
    return IpoptProblem(**vars(base), preset=preset, max_iter=_ROUGH_ITERATIONS, rough=True)


def lifted_phi(
    program: Program, base: IpoptProblem, smoothing: Smoothing, outside: Mask | bool | None = None
) -> IpoptProblem:
    """φ in the lifted form. Given the sides that are `outside` their limits, it is exact."""
    penalised = (program.side_weights > 0) & base.enforced(program)
    regions = (penalised, penalised)
    if outside is not None:
        regions = (penalised & ~np.asarray(outside), penalised & outside)
    weight = base.objective_factor * program.side_weights
    factor = base.row_factor[program.sides.row]
    u = np.nan_to_num(_scaled_residuals(program, base) / factor)
    return replace(base, lift=lift_of(smoothing, u, *regions, weight, factor))


def power(program: Program, base: IpoptProblem, k: float, weights: Array) -> IpoptProblem:
    """The unsmoothed penalty, on the scaled residuals.

    A side of weight 0 stays hard, though an equality keeps the thin range that the base gave it.
    """
    enforced, thin = base.enforced(program), _EQUALITY_LOOSENESS
    soft = (weights > 0) & enforced
    loose = program.sides.is_equality & enforced & ~soft & base.rough
    start = (_excess(program, base) + _START_EXCESS) ** k
    lift = Lift.none(len(soft), 1 / k).giving(soft, lifted.excess(lifted.NO_BAND), start, weights)
    return replace(base, lift=lift.giving(loose, lifted.SLACK._replace(upper=thin), thin / 2))


def elastic(program: Program, base: IpoptProblem, weights: Array) -> IpoptProblem:
    """The same, where a side with a weight may be violated, at that cost for each scaled unit."""
    soft, lift = (weights > 0) & base.enforced(program), base.lift or Lift.none(len(weights))
    return replace(base, lift=lift.giving(soft, lifted.SLACK, _excess(program, base), weights))


def soft_equalities(
    program: Program, sub: IpoptProblem, scales: Scales, weight: float
) -> IpoptProblem:
    """Equalities under an ℓ1 penalty of `weight` scales of f for each scale of the row."""
    row = program.sides.row
    unit = sub.objective_factor * scales.objective / (sub.row_factor[row] * scales.rows[row])
    return elastic(program, sub, weight * unit * program.sides.is_equality)


def _excess(program: Program, subproblem: Subproblem) -> Array:
    return np.nan_to_num(np.maximum(_scaled_residuals(program, subproblem), 0.0), nan=1.0)


def _scaled_residuals(program: Program, subproblem: Subproblem) -> Array:
    rows = program.evaluate(subproblem.x0[None])[1][0]
    return program.sides.residuals(rows) * subproblem.row_factor[program.sides.row]

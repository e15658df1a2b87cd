"""The subproblems that stand in for φ, which Ipopt cannot minimise as written."""

from dataclasses import dataclass, replace

import numpy as np

from ..engines.protocol import FULL_ITERATIONS, Lift, Pace, Subproblem
from ..problem.plain_call import PlainCall
from ..problem.program import Program
from ..problem.tape import Array, Mask
from ..smoothing import Smoothing

_CLOUD = 12
_BOX_RADIUS = 1e3
# Ipopt's tolerances are absolute, so functions that vary less than this are scaled up.
_FAINT = 1e-2
_UNRESOLVED_WIDTH = 1e-9
_LOOSENESS = 3e-4  # in spreads


@dataclass(frozen=True)
class Spread:
    """How much f and each row vary near a point."""

    objective: float
    rows: Array


def spread_near(program: Program, x: Array, rng: np.random.Generator) -> Spread:
    reach = np.minimum(np.abs(x) + 1 / program.x_scale, program.x_upper - program.x_lower)
    steps = reach * rng.uniform(-1, 1, (_CLOUD, len(x)))
    outside = (x + steps < program.x_lower) | (x + steps > program.x_upper)
    f, rows = program.evaluate(program.clip(x + np.where(outside, -steps, steps)))
    spreads = spread_of(np.column_stack([f, rows]))
    return Spread(float(spreads[0]), spreads[1:])


def spread_of(values: Array) -> Array:
    """The interquartile range of each column's defined values, or 1 where that says nothing."""
    ordered = np.sort(values, axis=0)  # NaN sorts last
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    columns = np.arange(values.shape[1])
    low, high = ordered[last // 4, columns], ordered[last - last // 4, columns]
    with np.errstate(all="ignore"):
        spread = high - low
        return np.where(spread > 1e-12 * np.abs(high) + 1e-100, spread, 1.0)


def direct(
    program: Program, x0: Array, pace: Pace, max_iter: int, spread: Spread | None = None
) -> Subproblem:
    """The constrained problem itself."""
    objective_scale, row_scale = program.objective_scale, program.row_scale
    if spread is not None:
        if objective_scale * spread.objective < _FAINT:
            objective_scale = 1 / spread.objective
        row_scale = np.where(row_scale * spread.rows < _FAINT, 1 / spread.rows, row_scale)
    return Subproblem(
        x0,
        program.x_lower,
        program.x_upper,
        np.where(program.is_constant, -np.inf, program.lower),
        np.where(program.is_constant, np.inf, program.upper),
        objective_scale,
        row_scale,
        pace,
        max_iter,
    )


def plain(program: Program, call: PlainCall, pace: Pace) -> Subproblem:
    """The call that SolverFactory("ipopt") would make, with Ipopt's own iteration limit."""
    return replace(direct(program, call.x0, pace, FULL_ITERATIONS), call=call)


def boxed(subproblem: Subproblem, radius: float | None = None) -> Subproblem:
    """The same, with missing bounds filled in: φ may fall without limit where there are none."""
    if radius is None:
        radius = _BOX_RADIUS * max(1.0, float(np.abs(subproblem.x0).max()))
    lower, upper = subproblem.x_lower, subproblem.x_upper
    return replace(
        subproblem,
        x_lower=np.where(np.isinf(lower), np.minimum(upper, 0) - radius, lower),
        x_upper=np.where(np.isinf(upper), np.maximum(lower, 0) + radius, upper),
    )


def held_by_box(program: Program, subproblem: Subproblem, x: Array) -> bool:
    """Whether x went most of the way to a bound that the model does not have."""
    below = np.isinf(program.x_lower) & (x < 0.5 * (subproblem.x_lower + subproblem.x0))
    above = np.isinf(program.x_upper) & (x > 0.5 * (subproblem.x_upper + subproblem.x0))
    return bool((below | above).any())


def normalised(
    program: Program, x0: Array, spread: Spread, pace: Pace, max_iter: int
) -> Subproblem:
    """The base of an exploring descent: in a box, and with each function in its own spreads.

    Equalities become thin ranges, which gives the barrier an interior even if they are redundant.
    """
    base = boxed(direct(program, x0, pace, max_iter))
    slack = _LOOSENESS * spread.rows * (program.lower == program.upper)
    return replace(
        base,
        lower=base.lower - slack,
        upper=base.upper + slack,
        objective_scale=1 / spread.objective,
        row_scale=1 / spread.rows,
        rough=True,
    )


def wide(program: Program, base: Subproblem, k: float, q: float, width: float) -> Subproblem:
    """The Expr_if objective, with a band wide enough for Ipopt to see."""
    return replace(base, smoothing=Smoothing.of_width(width, k, q, program.penalised_sides))


def power(program: Program, base: Subproblem, k: float, prices: Array) -> Subproblem:
    """The unsmoothed penalty: residual ≤ t^(1/k), costing price × t.

    A side with price 0 stays hard, though an equality keeps the thin range that the base gave it.
    """
    enforced = base.enforced(program)
    soft = (prices > 0) & enforced
    loose = program.sides.is_equality & enforced & ~soft & base.rough
    zero = np.zeros(len(soft))
    lift = Lift(
        1 / k,
        offset=zero,
        slope=loose.astype(float),
        curve=soft.astype(float),
        linear=prices * soft,
        quadratic=zero,
        lower=zero,
        upper=np.where(soft, np.inf, _LOOSENESS * loose),
        start=soft * (_excess(program, base) + 0.01) ** k + loose * _LOOSENESS / 2,
    )
    return replace(base, lift=lift)


def elastic(program: Program, subproblem: Subproblem, prices: Array) -> Subproblem:
    """The same, where each side with a price may be missed at that price for each scaled unit."""
    soft = (prices > 0) & subproblem.enforced(program)
    lift = subproblem.lift or Lift(2.0, *[np.zeros(len(soft))] * 8)
    lift = replace(
        lift,
        slope=np.where(soft, 1.0, lift.slope),
        linear=np.where(soft, prices, lift.linear),
        upper=np.where(soft, np.inf, lift.upper),
        start=np.where(soft, _excess(program, subproblem), lift.start),
    )
    return replace(subproblem, lift=lift)


def exact_equalities(program: Program, sub: Subproblem, spread: Spread, price: float) -> Subproblem:
    """Equalities under an ℓ1 penalty of `price` spreads of f for each spread of the row."""
    row = program.sides.row
    unit = sub.objective_scale * spread.objective / (sub.row_scale[row] * spread.rows[row])
    return elastic(program, sub, price * unit * program.sides.is_equality)


def band(
    program: Program, base: Subproblem, smoothing: Smoothing, outside: Mask | None = None
) -> Subproblem:
    """Exactly φ, on the region where the sides in `outside` are violated and the others hold.

    A side that holds has  g ≤ w (r − 1)  with r ≤ 1, costing q γ^k r².
    A violated side has    g ≤ t^(1/k) − γ  with t ≥ γ^k, costing q t.
    """
    gamma, width, height = smoothing.band
    penalised = (program.side_weights > 0) & base.enforced(program)
    outside = penalised & (False if outside is None else outside)
    inside = penalised & ~outside
    scale = base.row_scale[program.sides.row]
    price = base.objective_scale * smoothing.q * program.side_weights
    start = np.zeros(len(scale))
    if width > _UNRESOLVED_WIDTH or outside.any():
        u = np.nan_to_num(scaled_residuals(program, base) / scale)
        depth = np.clip(u, -width, 0) / width + 1 if width > _UNRESOLVED_WIDTH else 0.0
        start = inside * depth + outside * (np.maximum(u, 0) + gamma) ** smoothing.k
    lift = Lift(
        1 / smoothing.k if outside.any() else 2.0,
        offset=-scale * (inside * width + outside * gamma),
        slope=scale * inside * width,
        curve=scale * outside,
        linear=price * outside,
        quadratic=price * height * inside,
        lower=np.where(inside, -np.inf, outside * height),
        upper=np.where(outside, np.inf, 1.0 * inside),
        start=start,
    )
    return replace(base, lift=lift)


def _excess(program: Program, subproblem: Subproblem) -> Array:
    return np.nan_to_num(np.maximum(scaled_residuals(program, subproblem), 0.0), nan=1.0)


def scaled_residuals(program: Program, subproblem: Subproblem) -> Array:
    rows = program.evaluate(subproblem.x0[None])[1][0]
    return program.sides.residuals(rows) * subproblem.row_scale[program.sides.row]

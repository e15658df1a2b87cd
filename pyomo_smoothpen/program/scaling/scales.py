"""A function's scale: how much it varies near a point."""

from dataclasses import dataclass

import numpy as np

from ..program import Program
from ..tape import Array

_SCALE_SAMPLES = 12  # the points near a start at which scales are taken
_DEAR_SAMPLES = 3  # the points for scales, the start among them, if each calls black boxes
_LEAST_SCALE = 1e-12  # a scale is at least this share of the function's size; less is rounding
SCALED_TOLERANCE = 1e-6  # in scales: a row holds if it is violated by less
_TINY = 1e-100  # whose inverse is still a finite factor


@dataclass(frozen=True)
class Scales:
    objective: float
    rows: Array


def scales_near(program: Program, x: Array, x_factor: Array, rng: np.random.Generator) -> Scales:
    count = _DEAR_SAMPLES if program.sites else _SCALE_SAMPLES
    steps = program.reach(x, x_factor) * rng.uniform(-1, 1, (count, len(x)))
    if program.sites:
        steps[0] = 0.0
    outside = (x + steps < program.x_lower) | (x + steps > program.x_upper)
    f, rows = program.evaluate(program.clip(x + np.where(outside, -steps, steps)))
    scales = scales_of(np.column_stack([f, rows]))
    return Scales(float(scales[0]), scales[1:])


def scales_of(values: Array) -> Array:
    """The interquartile range of each column's defined values, or 1 where that says nothing."""
    ordered = np.sort(values, axis=0)  # NaN sorts last
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    columns = np.arange(values.shape[1])
    low, high = ordered[last // 4, columns], ordered[last - last // 4, columns]
    with np.errstate(all="ignore"):
        return np.where(high - low > _LEAST_SCALE * np.abs(high) + _TINY, high - low, 1.0)

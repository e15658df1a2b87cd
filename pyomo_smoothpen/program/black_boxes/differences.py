"""Finite differences that stay inside the bounds, with steps that suit the function's noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..tape import Array, Mask

ROUNDING = float(np.finfo(float).eps)
CLEAN = 1e-12  # a function with more noise gets central differences
_LOST = 1e3 * ROUNDING  # a change of a smaller share of the value is mostly rounding
_LONGER_STEPS = (1e-5, 1e-2)  # in scales: tried in turn while the change is lost, as by a sunk cost
_NEAR = 1e3  # a variable that cannot be 0 has a scale of at most this many times its value
_STEP_OF_RANGE = 1e-5  # the last that is tried, if it is longer still

Function = Callable[[Array], Array]


class Sample(NamedTuple):
    x: Array
    values: Array


@dataclass(frozen=True)
class Domain:
    """Where a function of these variables may be called, and how large each of them is."""

    lower: Array
    upper: Array
    is_integer: Mask
    sizes: Array

    def nearest(self, x: Array) -> Array:
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        return np.where(self.is_integer, np.rint(x), x) + 0.0

    def scales(self, x: Array) -> Array:
        """What steps from x are shares of. A large size may be no more than a generous bound."""
        is_never_0 = (self.lower > 0) | (self.upper < 0)
        floors = np.minimum(
            self.sizes, np.where(is_never_0, np.minimum(_NEAR * np.abs(x), 1.0), 1.0)
        )
        return np.minimum(np.abs(x) + floors, self.upper - self.lower)

    def neighbours(
        self, function: Function, here: Sample, column: int, step: float
    ) -> Iterator[Sample]:
        """A step ahead and a step back, if it is defined there. A cramped one comes last."""
        own, lower, upper = (float(each[column]) for each in (here.x, self.lower, self.upper))
        ends = [min(max(own + each, lower), upper) for each in (step, -step)]
        is_cramped = abs(ends[0] - own) < abs(ends[1] - own) / 2
        for end in (each for each in (ends[::-1] if is_cramped else ends) if each != own):
            x = here.x.copy()
            x[column] = end
            if (np.isnan(values := function(x)) <= np.isnan(here.values)).all():
                yield Sample(x, values)

    def chords(
        self, function: Function, here: Sample, columns: list[int], noise: float
    ) -> Iterator[tuple[Sample, Sample]]:
        """For each column, the ends of a difference. Both are `here` if no step can be made."""
        is_clean, scales, widths = noise < CLEAN, self.scales(here.x), self.upper - self.lower
        usual, least = noise ** (1 / 2 if is_clean else 1 / 3), _LOST * np.abs(here.values)
        for column in columns:
            steps = [share * scales[column] for share in (usual, *_LONGER_STEPS) if share >= usual]
            steps += [
                each for each in [_STEP_OF_RANGE * widths[column]] if steps[-1] < each < np.inf
            ]
            ends = here, here
            for step in steps:
                samples = self.neighbours(function, here, column, step)
                first = next(samples, here)
                if first is not here and (np.abs(first.values - here.values) >= least).any():
                    ends = first, here if is_clean and step == steps[0] else next(samples, here)
                    break
            yield ends

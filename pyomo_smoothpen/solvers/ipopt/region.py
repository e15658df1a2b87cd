"""A trust region's box: it bounds those of Ipopt's variables on which black boxes depend."""

import numpy as np

from ...program import Array
from .problem import Arguments, IpoptProblem
from .surrogates import Surrogates

_MOST_RADIUS = 4.0  # in spans, which grow with a variable that has no range
_BINDING = 0.9  # a radius has held a step that takes this share of it
_TO_BOUNDS = 0.9  # the share of the way to a bound that a step may go if it has to stay inside


class Region:
    """Its radius is in the variables' spans. `x` is its centre, and `y` the end of a step."""

    def __init__(
        self, surrogates: Surrogates, problem: IpoptProblem, arguments: Arguments, radius: float
    ) -> None:
        self._program, self._problem = surrogates.program, problem
        self._lower, self._upper = arguments["lbx"], arguments["ubx"]
        self.columns, self.radius = np.flatnonzero(surrogates.is_argument), radius
        self.has_shrunk = self.stays_inside = False

    def bounds(self, x: Array) -> Arguments:
        lower, upper, reach = self._lower.copy(), self._upper.copy(), self.radius * self._spans(x)
        centre, columns = np.clip(x, lower, upper)[self.columns], self.columns
        for ends, sign in ((lower, -1), (upper, 1)):
            own = ends[columns]
            own = centre + _TO_BOUNDS * (own - centre) if self.stays_inside else own
            ends[columns] = np.where(sign * (own - centre) <= reach, own, centre + sign * reach)
        return {"lbx": lower, "ubx": upper}

    def widen(self, factor: float, x: Array, y: Array) -> None:
        """If it has held this step."""
        if self._length(x, y) >= _BINDING * self.radius:
            self.radius = min(factor * self.radius, _MOST_RADIUS)

    def shrink(self, factor: float, x: Array, y: Array) -> None:
        self.radius, self.has_shrunk = factor * min(self._length(x, y), self.radius), True

    def retreats_from_bounds(self, x: Array, y: Array) -> bool:
        """If this step has run into one, the next will stay inside."""
        rooms = (
            np.minimum(each - self._lower, self._upper - each)[self.columns] for each in (y, x)
        )
        room, before = rooms
        if self.stays_inside or not (room < (1 - _TO_BOUNDS) * before).any():
            return False
        self.stays_inside = True
        return True

    def reach(self, x: Array) -> float:
        """The longest step that it allows, in the variables' sizes."""
        return float((self.radius * self._spans(x) / self._sizes(x)).max(initial=0.0))

    def distance(self, x: Array, y: Array) -> float:
        """In the variables' sizes."""
        return float((np.abs(y - x)[self.columns] / self._sizes(x)).max(initial=0.0))

    def withheld(self, y: Array, duals: Array) -> float:
        """What f would gain within a span of y, by the multipliers of the region's own bounds."""
        room = np.where(duals > 0, self._upper - y, y - self._lower)[self.columns]
        return float(
            (np.abs(duals[self.columns]) * np.minimum(room, self._spans(y))).max(initial=0)
        )

    def unscaled(self, x: Array) -> Array:
        """As a point of the program."""
        problem = self._problem
        return np.clip(x[: len(problem.x0)] / problem.x_factor, problem.x_lower, problem.x_upper)

    def _length(self, x: Array, y: Array) -> float:
        return float((np.abs(y - x)[self.columns] / self._spans(x)).max(initial=0.0))

    def _spans(self, x: Array) -> Array:
        spans = self._program.spans(self.unscaled(x)) * self._problem.x_factor
        return np.asarray(spans[self.columns])

    def _sizes(self, x: Array) -> Array:
        floor = np.minimum(self._problem.x_factor, 1.0)[self.columns]
        return np.asarray(np.minimum(np.abs(x[self.columns]) + floor, self._spans(x)))

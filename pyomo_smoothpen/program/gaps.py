"""How far a point's value is from a bound, and the bound that multipliers give a linear program."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .candidate import SAME_VALUE, Candidate
from .program import Program

_DUAL_NOISE = 1e-7  # relative: a reduced cost that is worth less over a variable's size counts as 0
OPTIMAL = 1e-4  # a point with no larger gap is called optimal
GAP_FLOOR = 0.1  # in its units: in a gap, a smaller f counts as this


@dataclass(frozen=True)
class Gap:
    """What the user lets a point be worse than the best possible."""

    relative: float = 0.0
    absolute: float = 0.0

    @classmethod
    def of_optimal(cls, program: Program) -> "Gap":
        """With what `is_closed` adds, it comes to no more than OPTIMAL."""
        share = OPTIMAL - SAME_VALUE / GAP_FLOOR
        return cls(share, share * GAP_FLOOR * program.objective_unit)

    def is_closed(self, program: Program, f: float, bound: float) -> bool:
        """Whether the bound shows that this value will do."""
        of_user = max(self.relative * abs(f - program.baseline(f)), self.absolute)
        return f - bound <= of_user + SAME_VALUE * program.size_of(f)


class Verdict(NamedTuple):
    """What a claimed bound says of the best feasible point or, without one, of the program."""

    claim: float  # that no point has a lower f; infinite if there is no point
    gap: Gap
    is_linear: bool
    bound: float = -math.inf  # as much of the claim as is believed
    is_settled: bool = False  # whether that leaves nothing to search for

    @property
    def is_contradicted(self) -> bool:
        return self.bound == -math.inf < self.claim

    def on(self, program: Program, best: Candidate | None) -> "Verdict":
        if best is None:
            return self._replace(bound=self.claim, is_settled=self.claim == math.inf)
        bound = _unless_beyond(self.claim, best.f, OPTIMAL * program.size_of(best.f, GAP_FLOOR))
        return self._replace(bound=bound, is_settled=self.gap.is_closed(program, best.f, bound))


def gap_between(program: Program, f: float, bound: float) -> float:
    """As a share of f without its constant."""
    return (f - bound) / program.size_of(f, GAP_FLOOR)


def believed(program: Program, best: Candidate | None, bound: float) -> float:
    """A linear program's bound, or −∞ if this feasible point shows it to be wrong."""
    if best is None:
        return bound
    return _unless_beyond(bound, best.f, SAME_VALUE * program.size_of(best.f))


def _unless_beyond(bound: float, f: float, tolerance: float) -> float:
    return -math.inf if bound - f > tolerance else min(bound, f)


@np.errstate(all="ignore")
def dual_bound(program: Program, point: Candidate) -> float:
    """The least that a linear f can be, by weak duality from the point's multipliers."""
    if not program.has_objective:
        return point.f
    if point.multipliers is None or not program.has_cheap_jacobian:
        return -math.inf
    jacobian, duals = program.derivatives, point.multipliers.rows
    limits = np.where(duals > 0, program.lower, program.upper)
    duals = duals * np.isfinite(limits)
    parts = np.r_[1.0, -duals][jacobian.rows] * jacobian.entries(point.x)
    costs = np.bincount(jacobian.columns, parts, program.variables)
    room = np.abs(np.where(costs > 0, program.x_lower, program.x_upper) - point.x)
    # A solver leaves each reduced cost a little off 0, which no missing bound may magnify.
    reach, size = program.reach(point.x), program.size_of(point.f)
    is_noise = np.abs(costs) * reach <= _DUAL_NOISE * size
    gains = np.abs(costs) * np.where(is_noise, np.minimum(room, reach), room)
    return float(point.f - gains.sum() - np.nansum(duals * (point.rows - limits)))

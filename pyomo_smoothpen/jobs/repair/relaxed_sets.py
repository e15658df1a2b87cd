"""The sets of rows that a repair weighs against each other."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...program import Array, Candidate, Mask, Program
from ...program.scaling.scales import scales_of
from ...search.local import subproblems
from ...search.starts import samplers
from ...search.starts.sampling import Sampling

_LOOSE_BOUNDS = 1e3  # a row's scale is at most this many times what it is near the model's values
_SQUARE = (0.8, 1.5)  # a nearly square program has this many equalities for each variable
_ALTERNATIVES = 3  # the most further sets
_ALTERNATIVE_ATTEMPTS = 5  # the most searches for further sets
_DIGITS = 12  # of a total weight, which the order of adding does not change


@dataclass(frozen=True)
class RelaxedSet:
    """A point that meets every row but those given up."""

    point: Candidate
    given_up: Mask
    weight: float
    equalities: int

    @property
    def rank(self) -> tuple[float, int]:
        """An equality is more often a law of nature than a choice, so it loses a tie."""
        return self.weight, self.equalities

    def contains(self, other: "RelaxedSet") -> bool:
        return not (other.given_up & ~self.given_up).any()


@dataclass(frozen=True)
class Stakes:
    """A program without objective, whose weights mark the rows that may be given up."""

    program: Program
    is_equality: Mask  # a fixed value is none
    is_fixed_value: Mask
    tolerance: float

    @cached_property
    def is_open(self) -> Mask:
        """The rows that may be given up, and that some point might meet or miss."""
        return (self.program.weights > 0) & ~self.program.is_constant

    @property
    def is_linear(self) -> bool:
        return bool(self.program.is_linear_row.all()) and self.program.has_cheap_jacobian

    @property
    def is_nearly_square(self) -> bool:
        """And nonlinear, so that a cold barrier or a sample lands far off."""
        least, most = (share * self.program.variables for share in _SQUARE)
        return least <= self.program.equalities <= most and not self.is_linear

    @cached_property
    def spared(self) -> list[Mask]:
        """Kinds of rows that are worth holding hard while others give way, the most first."""
        kinds = [self.is_equality | self.is_fixed_value] * bool(self.is_fixed_value.any())
        kinds.append(self.is_equality)
        return [rows for rows in kinds if rows[self.is_open].any() and not rows[self.is_open].all()]

    def at(self, point: Candidate) -> RelaxedSet | None:
        """What this point gives up, or None if it violates a hard row."""
        given_up, weights = point.infeasibilities > self.tolerance, self.program.weights
        if (given_up & (weights == 0)).any():
            return None
        weight = float(f"{weights[given_up].sum():.{_DIGITS}g}")
        return RelaxedSet(point, given_up, weight, int((given_up & self.is_equality).sum()))

    def movable(self, relaxed: RelaxedSet) -> list[int]:
        """Its rows that some other point might meet."""
        return np.flatnonzero(relaxed.given_up & ~self.program.is_constant).tolist()

    def is_unbeatable(self, relaxed: RelaxedSet) -> bool:
        """Whether only a point that gives up nothing could be better."""
        rows, weights = self.movable(relaxed), self.program.weights
        if len(rows) != 1:
            return not rows
        weight = weights[rows[0]]
        wins_tie = ~self.is_equality & self.is_equality[rows[0]] & (weights == weight)
        return not (wins_tie | (weights < weight))[self.is_open].any()


@dataclass(frozen=True)
class Survey:
    """What samples show of a program."""

    scales: Array  # of each row
    reach: float  # the size of the samples, in the solver's variables
    worst: Array  # each row's largest violation
    is_defined: Mask  # whether each row has a value anywhere

    @classmethod
    def of(cls, stakes: Stakes, sampling: Sampling) -> "Survey":
        """A fixed value is its own scale, since its variable's bounds say little of it."""
        program = stakes.program
        samples = np.vstack([samplers.Unit().batch(sampling), samplers.Even().batch(sampling)])
        rows = program.evaluate(samples)[1]
        most = _LOOSE_BOUNDS * scales_of(rows[: sampling.batch_size])
        has_value = stakes.is_fixed_value & (program.lower != 0)
        return cls(
            np.where(has_value, np.abs(program.lower), np.minimum(scales_of(rows), most)),
            max(1.0, subproblems.size_of(samples, program.x_factor)),
            np.nan_to_num(program.violations(rows), posinf=0.0).max(axis=0),
            np.asarray(np.isfinite(rows).any(axis=0)),
        )


def with_alternatives(
    stakes: Stakes, best: RelaxedSet, meeting: Callable[[Mask], RelaxedSet | None]
) -> list[RelaxedSet]:
    """The set and a few that could stand in for it, the best first.

    `meeting` looks for a set without the given rows. Each search insists on one member of the set,
    and later ones also on a row that has taken that member's place.
    """
    sets, rows = [best], np.arange(len(best.given_up))
    insisted = deque([row] for row in stakes.movable(best))
    for _ in range(_ALTERNATIVE_ATTEMPTS):
        if not insisted or len(sets) > _ALTERNATIVES or not stakes.movable(sets[0]):
            break
        kept = insisted.popleft()
        if (other := meeting(np.isin(rows, kept))) is not None:
            sets = _irreducible([*sets, other])
            insisted.extend([*kept, row] for row in stakes.movable(other) if not best.given_up[row])
    return sets


def _irreducible(sets: Iterable[RelaxedSet]) -> list[RelaxedSet]:
    """The best first, and none that holds all of a better one."""
    kept: list[RelaxedSet] = []
    for relaxed in sorted(sets, key=lambda each: each.rank):
        if not any(relaxed.contains(better) for better in kept):
            kept.append(relaxed)
    return kept

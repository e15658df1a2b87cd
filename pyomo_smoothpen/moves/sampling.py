"""What samplers draw with: a finite box, Sobol sequences, and a cheap ranking of many points."""

import sys
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import tuning
from ..budget import Budget
from ..model.hints import Hints
from ..program.program import Program
from ..program.tape import Array
from ..smoothing import Smoothing, searchable_order
from .region import tightened_box
from .scales import scales_of


@dataclass
class SobolPosition:
    scramble: int  # which of the seed's independent scramblings the sequence has
    drawn: int = 0


@dataclass
class SamplingState:
    seed: int
    # By sampler. None for one that draws uniformly instead.
    sequences: dict[str, SobolPosition | None] = field(default_factory=dict)
    screened: list[Array] = field(default_factory=list)  # starts left from a batch, the best last


class Box(NamedTuple):
    lower: Array
    upper: Array
    centre: Array  # the point in it that is nearest the user's


class Sampling:
    def __init__(
        self,
        program: Program,
        hints: Hints,
        k: float,
        rng: np.random.Generator,
        budget: Budget,
        state: SamplingState,
    ) -> None:
        self.program, self.hints, self.rng, self.state = program, hints, rng, state
        self.batch_size = _batch_size(program)
        self._k, self._budget = searchable_order(k), budget
        self._sobol: dict[str, Any] = {}

    @cached_property
    def box(self) -> Box:
        program, hints = self.program, self.hints
        lower, upper = tightened_box(program, self._budget)
        given = ~np.isnan(hints.box_lower)
        lower = np.where(given, program.clip(hints.box_lower), lower)
        upper = np.where(given, program.clip(hints.box_upper), upper)
        centre = np.clip(completed(program, hints.start), lower, upper)
        reach = np.maximum(tuning.OPEN_RANGE / program.x_factor, tuning.OPEN_SIZES * np.abs(centre))
        lower = np.where(lower * program.x_factor < -tuning.OPEN_BOUND, centre - reach, lower)
        return Box(
            lower,
            np.where(upper * program.x_factor > tuning.OPEN_BOUND, centre + reach, upper),
            centre,
        )

    def next_in_cube(self, sampler: str) -> Array:
        """The next point of that sampler's own sequence in the unit cube."""
        sequences, dimensions = self.state.sequences, self.program.variables
        if sampler not in sequences:
            begun = sum(position is not None for position in sequences.values())
            sequences[sampler] = SobolPosition(begun) if self._can_afford_sobol() else None
        position = sequences[sampler]
        if position is None:
            return self.rng.random(dimensions)
        if sampler not in self._sobol:
            from scipy.stats import qmc

            seed = np.random.SeedSequence(self.state.seed, spawn_key=(position.scramble,))
            self._sobol[sampler] = qmc.Sobol(dimensions, rng=np.random.default_rng(seed))
            if position.drawn:
                self._sobol[sampler].fast_forward(position.drawn)
        position.drawn += 1
        return np.asarray(self._sobol[sampler].random(1)[0])

    def _can_afford_sobol(self) -> bool:
        # Importing scipy.stats takes about a second, which a short time limit cannot spare.
        has_time = self._budget.remaining > tuning.SOBOL_IMPORT_SECONDS
        is_loaded = "scipy.stats" in sys.modules
        return self.program.variables <= tuning.SOBOL_DIMENSIONS and (is_loaded or has_time)

    def merits(self, points: Array) -> Array:
        """φ in scales and with a wide band, where hard rows are penalised too."""
        program = self.program
        f, rows = program.evaluate(points)
        residuals = program.sides.residuals(rows)
        p = Smoothing.of_width(tuning.SCREENING_BAND, self._k, 1.0, 1)
        weights = np.where(program.side_weights > 0, program.side_weights, 1.0)
        penalties = (p(residuals / scales_of(residuals)) * weights).sum(axis=1)
        merits = f / scales_of(f[:, None]) + penalties
        return np.where(np.isnan(merits) | np.isnan(rows).any(axis=1), np.inf, merits)


def completed(program: Program, x: Array) -> Array:
    """A point within the bounds, with 0 for a missing value as in a direct solve."""
    return program.clip(np.nan_to_num(x))


def defined_near(program: Program, x: Array, rng: np.random.Generator) -> Array:
    """x itself, or a point close by if a function or its slope is undefined at x."""
    reach = np.minimum(np.abs(x) + 1 / program.x_factor, program.x_upper - program.x_lower)
    inward = np.where(x + reach / 2 > program.x_upper, -1.0, 1.0)
    # Ipopt moves off the bounds by itself, so test where it will really begin.
    on_bound = (x == program.x_lower) | (x == program.x_upper)
    pushed = x + tuning.BOUND_PUSH * reach * inward * on_bound
    wobble = tuning.WOBBLE * reach * ~on_bound
    if _defined(program, np.array([pushed, pushed + wobble, pushed - wobble])).all():
        return x
    count = min(_batch_size(program), tuning.ESCAPE_STEPS)
    radii = np.geomspace(*tuning.ESCAPE_RADII, count)[:, None]
    steps = radii * reach * rng.uniform(*tuning.ESCAPE_JITTER, (count, len(x)))
    signs = rng.choice([-1.0, 1.0], steps.shape)
    trials = np.stack([x + inward * steps, x + signs * steps], axis=1).reshape(-1, len(x))
    trials = program.clip(trials)
    defined = _defined(program, trials)
    return trials[defined.argmax()] if defined.any() else x


def _batch_size(program: Program) -> int:
    return int(np.clip(tuning.BATCH_NUMBERS // program.tape.nodes, *tuning.BATCH_POINTS))


def _defined(program: Program, points: Array) -> Array:
    f, rows = program.evaluate(points)
    return np.asarray(np.isfinite(f) & np.isfinite(rows).all(axis=1))

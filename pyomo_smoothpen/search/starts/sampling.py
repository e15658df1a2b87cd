"""What samplers draw with: a finite box, and even sequences in it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...model.hints import Hints
from ...penalty.smoothing import Smoothing
from ...program import Array, Program
from ...program.definitions import Definitions
from ...program.program import OPEN_RANGE
from ...program.tape import Indices
from ...solvers.ipopt.problem import BOUND_PUSH
from .region import tightened_box

_OPEN_BOUND = 1e15  # a bound beyond it leaves that side of the box open
_OPEN_SIZES = 3  # on a side with no bound, samples reach at least this many times the model's value
_EVEN_DIMENSIONS = 8  # in more dimensions, an even sequence covers no better than uniform samples
_BATCH_NUMBERS = 200_000  # the node values in a batch of points that are evaluated at once
_BATCH_POINTS = (4, 256)  # the fewest and the most points in a batch
_DEAR_BATCH_POINTS = 12  # the most where each takes calls of black boxes
_WOBBLE = 1e-9  # a function that is undefined this close to a start has no slope there
_ESCAPE_RADII = (1e-2, 1e2)  # the distances between which to look for a point where all is defined
_ESCAPE_STEPS = 32  # at how many distances to look for such a point
_ESCAPE_JITTER = (0.5, 1)  # the range of the share to which each such step is shortened
_ROOT_ITERATIONS = 60


@dataclass
class Position:
    scramble: int  # which of the seed's independent shifts the sequence has
    drawn: int = 0


@dataclass
class SamplingState:
    seed: int
    sequences: dict[str, Position | None] = field(default_factory=dict)  # by sampler


class Box(NamedTuple):
    lower: Array
    upper: Array
    centre: Array  # the point in it that is nearest the user's


class Sampling:
    def __init__(
        self,
        program: Program,
        hints: Hints,
        stage: Callable[[], Smoothing],
        rng: np.random.Generator,
        state: SamplingState,
    ) -> None:
        self.program, self.hints, self.rng, self.state = program, hints, rng, state
        self.batch_size = _batch_size(program)
        self.stage = stage

    @cached_property
    def box(self) -> Box:
        program, hints = self.program, self.hints
        lower, upper = tightened_box(program)
        given = ~np.isnan(hints.box_lower)
        lower = np.where(given, program.clip(hints.box_lower), lower)
        upper = np.where(given, program.clip(hints.box_upper), upper)
        centre = np.clip(completed(program, hints.start), lower, upper)
        reach = np.maximum(OPEN_RANGE / program.x_factor, _OPEN_SIZES * np.abs(centre))
        lower = np.where(lower * program.x_factor < -_OPEN_BOUND, centre - reach, lower)
        return Box(
            lower,
            np.where(upper * program.x_factor > _OPEN_BOUND, centre + reach, upper),
            centre,
        )

    @cached_property
    def definitions(self) -> Definitions:
        return Definitions(self.program)

    @cached_property
    def free(self) -> Indices:
        """The variables that a sample decides, since the others are then worked out."""
        return self.definitions.free

    def deciding(self, columns: Indices) -> "Sampling":
        own = copy(self)
        own.free, own.box = columns, self.box
        return own

    def next_in_cube(self, sampler: str) -> Array:
        """The next point of that sampler's own sequence, which is even in the free variables."""
        cube, free = self.rng.random(self.program.variables), self.free
        if len(free) <= _EVEN_DIMENSIONS:
            sequences = self.state.sequences
            position = sequences[sampler] = sequences.get(sampler) or Position(len(sequences))
            seed = np.random.SeedSequence(self.state.seed, spawn_key=(position.scramble,))
            shift = np.random.default_rng(seed).random(len(free))
            cube[free] = (shift + position.drawn * _golden_steps(len(free))) % 1
            position.drawn += 1
        return cube


def completed(program: Program, x: Array) -> Array:
    """A point within the bounds, with 0 for a missing value as in a direct solve."""
    return program.clip(np.nan_to_num(x))


def defined_near(program: Program, x: Array, rng: np.random.Generator) -> Array:
    """x itself, or a point close by if a function or its slope is undefined at x."""
    reach = program.reach(x)
    inward = np.where(x + reach / 2 > program.x_upper, -1.0, 1.0)
    # Ipopt moves off the bounds by itself, so test where it will really begin.
    on_bound = (x == program.x_lower) | (x == program.x_upper)
    pushed = x + BOUND_PUSH * reach * inward * on_bound
    wobble = _WOBBLE * reach * ~(on_bound | program.is_argument)  # differences need only one side
    wobble[program.decades.columns] = 0.0  # a tiny value is no singularity there
    if _defined(program, np.array([pushed, pushed + wobble, pushed - wobble])).all():
        return x
    count = min(_batch_size(program), _ESCAPE_STEPS)
    radii = np.geomspace(*_ESCAPE_RADII, count)[:, None]
    steps = radii * reach * rng.uniform(*_ESCAPE_JITTER, (count, len(x)))
    signs = rng.choice([-1.0, 1.0], steps.shape)
    trials = np.stack([x + inward * steps, x + signs * steps], axis=1).reshape(-1, len(x))
    trials = program.clip(trials)
    defined = _defined(program, trials)
    return trials[defined.argmax()] if defined.any() else x


def jostled(program: Program, x: Array, rng: np.random.Generator) -> Array:
    """A point near x that shares none of its symmetries."""
    return program.clip(x + program.reach(x) * rng.uniform(-1, 1, len(x)))


@cache
def _golden_steps(dimensions: int) -> Array:
    """Those of Roberts's R sequence. Sobol's take longer to import than a small search runs."""
    ratio = 2.0
    for _ in range(_ROOT_ITERATIONS):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return np.asarray(ratio ** -np.arange(1.0, dimensions + 1))


def _batch_size(program: Program) -> int:
    count = int(np.clip(_BATCH_NUMBERS // program.tape.nodes, *_BATCH_POINTS))
    return min(count, _DEAR_BATCH_POINTS) if program.sites else count


def _defined(program: Program, points: Array) -> Array:
    f, rows = program.evaluate(points)
    return np.asarray(np.isfinite(f) & np.isfinite(rows).all(axis=1))

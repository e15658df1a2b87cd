"""The samplers: where starts come from. `mix` lists those in use."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ...program import Array, Program
from ..sizes import has_many_inequalities, is_costly
from .sampling import Sampling

_NEAR_DECADES = (-1.5, -0.3)  # the range of log₁₀ of a `near` sample's reach, in sizes
_UNIT_DECADES = (0, 1)  # the range of log₁₀ of a `unit` sample's reach, in sizes
_CORNER_LOWER_SHARE = (0.4, 0.95)  # the share of a `corner` sample's variables at the lower bound
_LOG_KNEE = 1e-2  # a `log` sample is even within this share of the range
_LOG_KNEE_MOST = 1e-1  # in a variable's units: the widest part in which a `log` sample is even
_HOP_FROM_BEST = 0.5  # the chance that a hop begins at the best optimum, or else at the next
_HOP_SHARE = 0.5  # the most of the variables that a hop resamples
_SHAKE_DECADES = (-1.3, 0)  # the range of log₁₀ of a shake's size, in the values' sizes
_SHAKE_FLOOR = 1e-2  # in a variable's units: the size that a shake takes a value of 0 to have
_FEW_WIDE_RANGES = 8  # with more, tiny bounds are mostly there to keep functions defined
LEAST_WIDTH = 1e-12  # stands in for a range of 0


class Sampler(ABC):
    name: ClassVar[str]  # a run's origin
    switch: ClassVar[str | None] = None  # its name in the option `moves`; None if always in use
    needs_optima: ClassVar[bool] = False
    searches: ClassVar[tuple[str, ...]] = ("default", "penalty", "paper")  # those that use it
    usual_share: ClassVar[float] = 1.0

    def share(self, program: Program) -> float:
        """Its prior share of the effort, or 0 if it does not suit the program."""
        return self.usual_share

    @abstractmethod
    def draw(self, sampling: Sampling, optima: list[Array]) -> Array:
        """One start. `optima` have distinct values, and come best first."""


class CubeSampler(Sampler):
    """It maps the unit cube into the box."""

    @abstractmethod
    def place(self, sampling: Sampling, cube: Array) -> Array:
        """One point of the cube, or a matrix of them, in the model's variables."""

    def draw(self, sampling: Sampling, optima: list[Array]) -> Array:
        return self.place(sampling, sampling.next_in_cube(self.name))

    def batch(self, sampling: Sampling) -> Array:
        """As many uniform points as are cheap to evaluate at once."""
        shape = (sampling.batch_size, sampling.program.variables)
        return sampling.definitions.completed(self.place(sampling, sampling.rng.random(shape)))


class Even(CubeSampler):
    name, usual_share = "box", 4

    def place(self, sampling: Sampling, cube: Array) -> Array:
        lower, upper, _ = sampling.box
        return lower + cube * (upper - lower)


class WithinBounds(CubeSampler):
    """In the box as it was before tightening, so that it reaches infeasible points too."""

    name = "bounds"

    def place(self, sampling: Sampling, cube: Array) -> Array:
        program, box = sampling.program, sampling.box
        lower = np.where(np.isfinite(program.x_lower), program.x_lower, box.lower)
        upper = np.where(np.isfinite(program.x_upper), program.x_upper, box.upper)
        return lower + cube * (upper - lower)


class Near(CubeSampler):
    """Close to the model's values. A variable that has none is taken to be 1."""

    name, usual_share = "near", 0.6

    def place(self, sampling: Sampling, cube: Array) -> Array:
        lower, upper, centre = sampling.box
        one = np.clip(1 / sampling.program.x_factor, lower, upper)
        middle = np.where(np.isnan(sampling.hints.start), one, centre)
        return _around(sampling, middle, _NEAR_DECADES, cube)


class Unit(CubeSampler):
    """Within a few times the size of the model's values."""

    name = "unit"

    def place(self, sampling: Sampling, cube: Array) -> Array:
        return _around(sampling, sampling.box.centre, _UNIT_DECADES, cube)


def _around(sampling: Sampling, middle: Array, decades: tuple[float, float], cube: Array) -> Array:
    size = np.maximum(np.abs(middle), 1 / sampling.program.x_factor)
    reach = 10 ** sampling.rng.uniform(*decades) * size
    lower = np.maximum(sampling.box.lower, middle - reach)
    upper = np.minimum(sampling.box.upper, middle + reach)
    return lower + cube * (upper - lower)


class Logarithmic(CubeSampler):
    """Even in the magnitude of the distance from the model's values."""

    name, usual_share = "log", 0.5

    def place(self, sampling: Sampling, cube: Array) -> Array:
        lower, upper, centre = sampling.box
        most = _LOG_KNEE_MOST * (1 / sampling.program.x_factor)
        knee = np.clip(_LOG_KNEE * (upper - lower), LEAST_WIDTH * most, most)
        low, high = np.arcsinh((lower - centre) / knee), np.arcsinh((upper - centre) / knee)
        return np.clip(centre + knee * np.sinh(low + cube * (high - low)), lower, upper)


class AllDecades(CubeSampler):
    """Even in the logarithm of each variable whose range spans many decades."""

    name = "decades"

    def share(self, program: Program) -> float:
        count = len(program.decades.columns)
        return 0 if not count else 5 if count <= _FEW_WIDE_RANGES else 0.5

    def place(self, sampling: Sampling, cube: Array) -> Array:
        (columns, *ends), (lower, upper, _) = sampling.program.decades, sampling.box
        near, far = (np.clip(each, lower[columns], upper[columns]) for each in ends)
        x = Even().place(sampling, cube)
        spread = near * (far / near) ** cube[..., columns]
        x[..., columns] = np.where(np.isfinite(spread), spread, x[..., columns])
        return x


class Corner(CubeSampler):
    name, usual_share = "corner", 1.5

    def place(self, sampling: Sampling, cube: Array) -> Array:
        lower, upper, _ = sampling.box
        return np.where(cube < sampling.rng.uniform(*_CORNER_LOWER_SHARE), lower, upper)


def _one_of(sampling: Sampling, *samplers: CubeSampler) -> CubeSampler:
    return samplers[sampling.rng.integers(len(samplers))]


class Hop(Sampler):
    """A good optimum, with some of its variables sampled afresh."""

    name = switch = "hop"
    needs_optima, searches = True, ("default", "penalty")

    def share(self, program: Program) -> float:
        return 5 if is_costly(program) or program.is_overdetermined else 2.5

    def draw(self, sampling: Sampling, optima: list[Array]) -> Array:
        rank = min(int(sampling.rng.geometric(_HOP_FROM_BEST)), len(optima))
        return self.leave(sampling, optima[rank - 1], optima)

    def leave(self, sampling: Sampling, x: Array, optima: list[Array]) -> Array:
        rng, n = sampling.rng, len(x)
        free = sampling.free
        count = int(np.ceil(max(2, _HOP_SHARE * len(free)) ** rng.random()))
        chosen = rng.choice(free, min(count, len(free)), replace=False)
        fresh = _one_of(sampling, Even(), Logarithmic(), Corner()).place(sampling, rng.random(n))
        x = x.copy()
        x[chosen] = fresh[chosen]
        return x


class Shake(Hop):
    """A good optimum, with all of its variables perturbed."""

    name = "shake"

    def share(self, program: Program) -> float:
        return 6 if has_many_inequalities(program) else 2

    def leave(self, sampling: Sampling, x: Array, optima: list[Array]) -> Array:
        rng, box = sampling.rng, sampling.box
        factor = sampling.program.x_factor
        usual = (np.abs(x * factor).mean() + _SHAKE_FLOOR) / factor
        reach = np.minimum(box.upper - box.lower, np.abs(x) + usual)
        step = 10 ** rng.uniform(*_SHAKE_DECADES) * reach * rng.normal(size=len(x))
        return sampling.program.clip(x + step)

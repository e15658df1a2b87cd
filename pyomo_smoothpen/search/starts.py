"""Start points: samples at several scales, screened samples, hops and filled-function escapes."""

import sys
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..budget import Budget
from ..problem.hints import Hints
from ..problem.program import Program
from ..problem.tape import Array
from ..smoothing import Smoothing
from .forms import spread_of
from .region import tightened_box

SAMPLES = ("near", "unit", "box", "log", "corner")
HOPS = ("hop", "shake", "cross")
_SOBOL_DIMENSIONS = 1000
_OPEN_RANGE = 100.0
_SCREENED_NUMBERS = 200_000


def completed(program: Program, x: Array) -> Array:
    """A point within the bounds, with 0 for a missing value as in a direct solve."""
    return program.clip(np.nan_to_num(x))


def _batch_size(program: Program) -> int:
    return int(np.clip(_SCREENED_NUMBERS // program.tape.nodes, 4, 256))


def _defined(program: Program, points: Array) -> Array:
    f, rows = program.evaluate(points)
    return np.asarray(np.isfinite(f) & np.isfinite(rows).all(axis=1))


def defined_near(program: Program, x: Array, rng: np.random.Generator) -> Array:
    """x itself, or a point close by if a function or its slope is undefined at x."""
    reach = np.minimum(np.abs(x) + 1, program.x_upper - program.x_lower)
    inward = np.where(x + reach / 2 > program.x_upper, -1.0, 1.0)
    # Ipopt moves off the bounds by itself, so test where it will really begin.
    on_bound = (x == program.x_lower) | (x == program.x_upper)
    pushed = x + 1e-2 * reach * inward * on_bound
    wobble = 1e-9 * reach * ~on_bound
    if _defined(program, np.array([pushed, pushed + wobble, pushed - wobble])).all():
        return x
    radii = np.geomspace(1e-2, 1e2, min(_batch_size(program), 32))[:, None]
    steps = radii * reach * rng.uniform(0.5, 1, (len(radii), len(x)))
    signs = rng.choice([-1.0, 1.0], steps.shape)
    trials = np.stack([x + inward * steps, x + signs * steps], axis=1).reshape(-1, len(x))
    trials = program.clip(trials)
    defined = _defined(program, trials)
    return trials[defined.argmax()] if defined.any() else x


class Starts:
    def __init__(
        self, program: Program, hints: Hints, k: float, rng: np.random.Generator, budget: Budget
    ) -> None:
        self._program, self._hints, self._rng, self._budget = program, hints, rng, budget
        self._k = max(k, 0.25)
        self._batch = _batch_size(program)
        self._cubes: dict[str, Iterator[Array]] = {}
        self._screened: list[Array] = []
        self.home = completed(program, hints.start)

    def draw(self, origin: str, optima: list[Array]) -> Array:
        """A start of that kind. Hops begin at one of the `optima`, which come best first."""
        if origin == "screen":
            return self._best_of_batch()
        if origin == "filled":
            return self._escape(optima[0])
        if origin in HOPS:
            return self._hop(origin, optima)
        if origin not in self._cubes:
            self._cubes[origin] = self._cube_points()
        return self._scaled(origin, next(self._cubes[origin]))

    def batch(self, origin: str) -> Array:
        return self._scaled(origin, self._rng.random((self._batch, len(self.home))))

    @cached_property
    def _box(self) -> tuple[Array, Array, Array]:
        """The finite box to sample, and the point in it that is nearest the user's."""
        program, hints = self._program, self._hints
        lower, upper = tightened_box(program, self._budget)
        given = ~np.isnan(hints.box_lower)
        lower = np.where(given, program.clip(hints.box_lower), lower)
        upper = np.where(given, program.clip(hints.box_upper), upper)
        centre = np.clip(self.home, lower, upper)
        reach = np.maximum(_OPEN_RANGE / program.x_scale, 3 * np.abs(centre))
        lower = np.where(lower < -1e15, centre - reach, lower)
        return lower, np.where(upper > 1e15, centre + reach, upper), centre

    def _scaled(self, origin: str, cube: Array) -> Array:
        """Points of the unit cube as points of the model."""
        lower, upper, centre = self._box
        unit = 1 / self._program.x_scale
        if origin == "bounds":  # not tightened, so that it reaches infeasible points too
            program = self._program
            lower = np.where(np.isfinite(program.x_lower), program.x_lower, lower)
            upper = np.where(np.isfinite(program.x_upper), program.x_upper, upper)
        elif origin == "corner":
            return np.where(cube < self._rng.uniform(0.4, 0.95), lower, upper)
        if origin == "near":
            middle = np.where(np.isnan(self._hints.start), np.clip(unit, lower, upper), centre)
            reach = 10 ** self._rng.uniform(-1.5, -0.3) * np.maximum(np.abs(middle), unit)
            lower, upper = np.maximum(lower, middle - reach), np.minimum(upper, middle + reach)
        elif origin == "unit":
            reach = 10 ** self._rng.uniform(0, 1) * np.maximum(np.abs(centre), unit)
            lower, upper = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        elif origin == "log":
            knee = np.clip(1e-2 * (upper - lower), 1e-12, 1e-1 * unit)
            low, high = np.arcsinh((lower - centre) / knee), np.arcsinh((upper - centre) / knee)
            return np.clip(centre + knee * np.sinh(low + cube * (high - low)), lower, upper)
        return lower + cube * (upper - lower)

    def _cube_points(self) -> Iterator[Array]:
        dimensions = len(self.home)
        # Importing scipy.stats takes about a second, which a short time limit cannot spare.
        affordable = "scipy.stats" in sys.modules or self._budget.remaining > 3
        if dimensions <= _SOBOL_DIMENSIONS and affordable:
            from scipy.stats import qmc

            sobol = qmc.Sobol(dimensions, rng=self._rng.spawn(1)[0])
            while True:
                yield from sobol.random(16)
        while True:
            yield self._rng.random(dimensions)

    def _merits(self, points: Array) -> Array:
        """φ in spreads and with a wide band, where hard rows are penalised too."""
        f, rows = self._program.evaluate(points)
        sides = self._program.sides
        residuals = sides.residuals(rows)
        terms = Smoothing.of_width(0.1, self._k, 1.0, 1)(residuals / spread_of(residuals))
        weights = np.where(self._program.side_weights > 0, self._program.side_weights, 1.0)
        merits = f / spread_of(f[:, None]) + (terms * weights).sum(axis=1)
        return np.where(np.isnan(merits) | np.isnan(rows).any(axis=1), np.inf, merits)

    def _best_of_batch(self) -> Array:
        if not self._screened:
            points = self.batch(str(self._rng.choice(["unit", "box", "box", "log"])))
            self._screened = list(points[np.argsort(self._merits(points))[:3][::-1]])
        return self._screened.pop()

    def _escape(self, x: Array) -> Array:
        """Minimise the filled function (φ − φ(x) + a) / ‖· − x‖² along rays from x.

        It has a pole at x, falls with distance, and is negative only where φ is lower.
        """
        lower, upper, _ = self._box
        rays = max(1, self._batch // 8)
        ends = self.batch("box")[:rays]
        moved = self._rng.random(ends.shape) < max(1 / len(x), self._rng.random() ** 2)
        moved[np.arange(rays), self._rng.integers(len(x), size=rays)] = True
        steps = (np.linspace(0.125, 1, 8)[:, None, None] * (ends - x) * moved).reshape(-1, len(x))
        merits = self._merits(np.vstack([x, x + steps]))
        distance = ((steps / np.maximum(upper - lower, 1e-12)) ** 2).sum(axis=1)
        filled = (merits[1:] - merits[0] + 0.01) / np.maximum(distance, 1e-12)
        return np.asarray(x + steps[np.nan_to_num(filled, nan=np.inf).argmin()])

    def _hop(self, origin: str, optima: list[Array]) -> Array:
        rng, n = self._rng, len(self.home)
        x = optima[min(int(rng.geometric(0.5)), len(optima)) - 1]
        lower, upper, _ = self._box
        if origin == "shake":
            reach = np.minimum(upper - lower, np.abs(x) + np.abs(x).mean() + 1e-2)
            return self._program.clip(x + 10 ** rng.uniform(-1.3, 0) * reach * rng.normal(size=n))
        if origin == "cross" and len(optima) > 1:
            other = optima[rng.integers(len(optima))]
            if other is not x:
                return np.where(rng.random(n) < 0.5, x, other)
        count = int(np.ceil(max(2, n / 2) ** rng.random()))
        chosen = rng.choice(n, min(count, n), replace=False)
        fresh = self._scaled(str(rng.choice(["box", "log", "corner"])), rng.random(n))
        x = x.copy()
        x[chosen] = fresh[chosen]
        return x

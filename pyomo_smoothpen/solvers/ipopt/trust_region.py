"""A solve of a problem with black boxes: Ipopt on their surrogates, in a trust region that moves.

A step costs one gradient if it is taken, and one value if not. It is judged by a filter, as in
Fletcher and Leyffer's SQP. All is in Ipopt's own variables and functions, whatever the form.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...budget import Budget
from ...program import Array
from ..interface import Callback, Status
from .problem import Answer, Arguments, IpoptProblem, Preset
from .region import Region
from .surrogates import Fit, Surrogates

_MOST_STEPS = 80  # of one solve
_STEPS_PER_VARIABLE = 5  # so many more are allowed for each variable in the region
_FIRST_RADIUS = 0.5  # in the variables' spans
# The presets that stay near their start have radii of their own.
_FIRST_RADII: dict[Preset, float] = {"warm": 0.05, "interior": 1e-2, "polish": 1e-3, "confirm": 1}
_WIDENING = 3.0  # the factor on a radius that has held a step which went as hoped
_SHRINKING = 0.4  # the share of a rejected step that the next may take
_PLAIN_REJECTIONS = 2  # after so many in a row, the curvature is to blame as well as the radius
_ENOUGH = 0.05  # a step must bring this share of what was hoped for
_AS_HOPED = 0.6  # a step went as hoped if it brought this share
_MARGIN = 1e-4  # a point must beat each one in the filter by this share of that one's violation
_WORST_VIOLATION = 10.0  # no step may lead to this many times the least so far, or times 1
_LEAST_MENDING = 1e-5  # rows cannot be met if a step can mend only a smaller share of the violation
_PUSH = 1e-2  # how far a start is moved off its bounds, as by Ipopt
_LATER_ITERATIONS = 100  # of Ipopt in a later step, unless an earlier one has needed half as many
_ITERATIONS_PER_STEP = 15  # so many of Ipopt's on the surrogates count as one more of the solve
_SHORT_STEP = 1e-3  # in the variables' sizes: a longer step is made even for a small share of f
_NOISE_MARGIN = 10  # a gain is none unless it is this many times the noise


class _Tolerances(NamedTuple):
    gain: float  # the least that is worth a step, in sizes of f
    violation: float
    step: float  # in the variables' sizes: a region that allows less has collapsed
    slope: float  # in sizes of f for each span: a region that withholds more has no optimum


_FINE, _ROUGH = _Tolerances(1e-8, 1e-8, 1e-9, 1e-3), _Tolerances(1e-4, 1e-3, 1e-3, 1e-2)


class _Point(NamedTuple):
    x: Array
    f: float
    violation: float  # the sum of all; infinite where anything is undefined


Run = Callable[[IpoptProblem, Arguments], Answer]
Functions = Callable[[Array, Array], tuple[float, Array]]  # f and the rows, from x and p


class TrustRegion:
    """`here` is the point so far, `hoped` what the surrogates say of a step, `there` the truth."""

    def __init__(
        self,
        surrogates: Surrogates,
        problem: IpoptProblem,
        arguments: Arguments,
        run: Run,
        functions: Functions,
    ) -> None:
        self._program, self._problem, self._arguments = surrogates.program, problem, arguments
        self._fit, self._run, self._functions = Fit(surrogates), run, functions
        radius = _FIRST_RADII.get(problem.preset, _FIRST_RADIUS)
        self._region = Region(surrogates, problem, arguments, radius)
        # A relaxation has a kink at each whole number, and only proposes.
        self._least = _ROUGH if problem.rough or surrogates.relaxed else _FINE
        self._is_undefined_at_bounds, self._rejections, self._extra_iterations = False, 0, 0
        self._duals: tuple[Array, Array] | None = None
        self._here = self._start()
        self._filter = [_ceiling(self._here)]

    def solve(self, budget: Budget, callback: Callback) -> Answer:
        if math.isinf(self._here.violation):
            return Answer(self._here.x, "stopped" if budget.spent else "failed")
        usual = _MOST_STEPS + _STEPS_PER_VARIABLE * len(self._region.columns)
        status: Status | None = None
        count, most, centre = 0, min(max(self._problem.max_iter, 1), usual), None
        while status is None and count < most:
            if status := callback(count, self._here.x, self._here.f):
                break
            if centre is not self._here and not budget.spent:
                self._fit.move_to(self._region.unscaled((centre := self._here).x))
            count, status = count + 1, "stopped" if budget.spent else self._step()
        return Answer(
            self._here.x, status or "iterations", count + self._extra_iterations, self._duals
        )

    def _start(self) -> _Point:
        lower, upper = self._arguments["lbx"], self._arguments["ubx"]
        x = np.clip(self._arguments["x0"], lower, upper)
        push = _PUSH * np.minimum(np.maximum(np.abs(x), 1.0), upper - lower)
        stays = self._problem.preset in _FIRST_RADII
        if stays and math.isfinite((point := self._true(x)).violation):
            return point
        return self._true(np.clip(x, lower + push, upper - push))

    def _step(self) -> Status | None:
        """Returns the status if the solve is over, as do the methods that it ends in."""
        here, answer = self._here, self._solve_surrogates()
        if answer.x is None:
            return answer.status
        if answer.status == "diverged":
            self._here = here._replace(x=answer.x)
        self._duals = answer.duals
        if answer.status in ("diverged", "stopped") or self._problem.max_iter == 0:
            return answer.status
        hoped = self._measured(answer.x, self._fit.coefficients)
        if answer.status != "converged" and hoped.violation > self._least.violation:
            return self._restore(hoped, answer.status)
        self._region.stays_inside = self._is_undefined_at_bounds
        if self._is_feasible(here, hoped):
            if self._is_settled(hoped):
                return self._conclude(hoped, answer.status)
            if hoped.f > here.f:  # Ipopt has found a worse optimum of the surrogates
                return self._shrink(hoped, _SHRINKING**2)
        return self._advance(hoped)

    def _solve_surrogates(self) -> Answer:
        x, p = self._here.x, np.r_[self._arguments["p"], self._fit.coefficients]
        arguments = self._arguments | self._region.bounds(x) | {"x0": x, "p": p}
        answer = self._run(self._problem, arguments)
        self._problem = _after(self._problem, answer)
        self._extra_iterations += answer.iterations // _ITERATIONS_PER_STEP
        return answer

    def _advance(self, hoped: _Point) -> Status | None:
        here, there = self._here, self._true(hoped.x)
        gain, entries = here.f - hoped.f, [*self._filter, (here.f, here.violation)]
        is_for_f = gain > _MARGIN * here.violation**2
        is_new = all(
            there.violation < (1 - _MARGIN) * v or there.f < f - _MARGIN * v for f, v in entries
        )
        is_mended = max(there.violation, self._least.violation) < (1 - _AS_HOPED) * here.violation
        if not is_new or (is_for_f and here.f - there.f < _ENOUGH * gain and not is_mended):
            return self._reject(there)
        if not is_for_f or there.f > here.f:
            self._filter = entries
        self._accept(there, abs(there.f - hoped.f) <= (1 - _AS_HOPED) * abs(gain))
        return None

    def _restore(self, hoped: _Point, status: Status) -> Status | None:
        """The rows cannot be met within the region, so Ipopt has come as near as it could."""
        here, region, mending = self._here, self._region, self._here.violation - hoped.violation
        if region.retreats_from_bounds(here.x, hoped.x):  # a corner may meet them, and lead nowhere
            return None
        if not mending > _LEAST_MENDING * here.violation:
            if here.violation <= self._least.violation or status != "infeasible":
                return self._shrink(hoped, _SHRINKING**2)
            if region.has_shrunk or region.radius >= 1:
                return status
            region.radius *= _WIDENING**2
            return None
        there = self._true(hoped.x)
        share = (here.violation - there.violation) / mending
        if share < _ENOUGH:
            return self._reject(there)
        self._accept(there, share > _AS_HOPED)
        return None

    def _accept(self, there: _Point, went_as_hoped: bool) -> None:
        if went_as_hoped:
            self._region.widen(_WIDENING, self._here.x, there.x)
        self._here, self._rejections = there, 0
        self._filter[0] = min(self._filter[0], _ceiling(there))

    def _reject(self, there: _Point) -> Status | None:
        self._rejections += 1
        if math.isfinite(there.violation) and self._rejections > _PLAIN_REJECTIONS:
            self._fit.bend_towards(self._region.unscaled(there.x))
        if math.isinf(there.violation) and self._region.retreats_from_bounds(self._here.x, there.x):
            self._is_undefined_at_bounds = True  # it may be only there, as a logarithm is
            return None
        return self._shrink(there, _SHRINKING)

    def _shrink(self, end: _Point, factor: float) -> Status | None:
        self._region.shrink(factor, self._here.x, end.x)
        if self._region.reach(self._here.x) > self._least.step:
            return None
        # Where noise or a kink leaves no step, the other variables may still meet the rows.
        self._region.radius = 0.0
        if self._here.violation > self._least.violation:
            x = self._solve_surrogates().x
            there = self._here if x is None else self._true(x)
            self._here = min(self._here, there, key=lambda each: each.violation)
        return "failed"

    def _is_feasible(self, point: _Point, hoped: _Point) -> bool:
        """Ipopt relaxes the limits a little, so no step will do better than its own end."""
        return point.violation <= self._least.violation + 2 * hoped.violation

    def _is_settled(self, hoped: _Point) -> bool:
        distance = self._region.distance(self._here.x, hoped.x)
        size = self._size_of_f() if distance < _SHORT_STEP else 1.0
        least = size * max(self._least.gain, _NOISE_MARGIN * self._fit.noise)
        return abs(self._here.f - hoped.f) <= least or distance < self._least.step

    def _conclude(self, hoped: _Point, status: Status) -> Status:
        """Make the last step too, unless it does harm. It is no optimum if the region holds it."""
        assert self._duals is not None
        here, there = self._here, self._true(hoped.x)
        most = self._size_of_f() * max(self._least.slope, self._fit.noise ** (1 / 3))
        worst = max(here.f, hoped.f) + abs(here.f - hoped.f)
        if self._is_feasible(there, hoped) and there.f <= worst:
            self._here = there
        return "failed" if self._region.withheld(hoped.x, self._duals[1]) > most else status

    def _size_of_f(self) -> float:
        factor = self._problem.objective_factor
        return max(factor and factor * self._program.size_of(self._here.f / factor), 1.0)

    def _true(self, x: Array) -> _Point:
        return self._measured(x, self._fit.true_at(self._region.unscaled(x)))

    def _measured(self, x: Array, coefficients: Array) -> _Point:
        arguments = self._arguments
        f, rows = self._functions(x, np.r_[arguments["p"], coefficients])
        beyond = np.maximum(np.maximum(rows - arguments["ubg"], arguments["lbg"] - rows), 0.0)
        is_defined = math.isfinite(f + beyond.sum())
        return _Point(x, f, float(beyond.sum())) if is_defined else _Point(x, math.inf, math.inf)


def _ceiling(point: _Point) -> tuple[float, float]:
    """The filter's first entry. Without it, steps could trade the rows for f again and again."""
    return -math.inf, _WORST_VIOLATION * max(point.violation, 1.0)


def _after(problem: IpoptProblem, answer: Answer) -> IpoptProblem:
    """The settings of the next step, which stays near this one's end."""
    is_quick = 2 * answer.iterations < _LATER_ITERATIONS
    return replace(
        problem,
        preset=problem.preset if problem.preset in _FIRST_RADII else "warm",
        max_iter=min(problem.max_iter, _LATER_ITERATIONS) if is_quick else problem.max_iter,
        multipliers=None,
    )

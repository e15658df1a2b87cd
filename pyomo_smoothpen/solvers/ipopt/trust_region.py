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
from .surrogates import Fit, Surrogates

_MOST_STEPS = (100, 5)  # of one solve: so many, and so many more for each variable in the region
_FIRST_RADIUS = 0.5  # in the variables' spans
_FIRST_RADII: dict[Preset, float] = {"warm": 0.05, "interior": 1e-2, "polish": 1e-3, "confirm": 1}
_MOST_RADIUS = 4.0  # in spans, which grow with a variable that has no range
_LEAST_STEP = 1e-9  # in the variables' sizes: a trust region that allows less has collapsed
_WIDENING = 3.0  # the factor on a radius that has held a step which went as hoped
_SHRINKING = 0.4  # the share of a rejected step that the next may take
_BINDING = 0.9  # a radius has held a step that takes this share of it
_ENOUGH = 0.05  # a step must bring this share of what was hoped for
_AS_HOPED = 0.6  # a step went as hoped if it brought this share
_MARGIN = 1e-4  # a point must beat each one in the filter by this share of that one's violation
_WORST_VIOLATION = 10.0  # in those of the start, and at least 1: no step may lead to a larger one
_LEAST_MENDING = 1e-3  # rows cannot be met if a step can mend only a smaller share of the violation
_PUSH = 1e-2  # how far a start is moved off its bounds, as by Ipopt
_TO_BOUNDS = 0.9  # the share of the way to a bound that a step goes which stays inside
_LATER_ITERATIONS = 100  # of Ipopt in a later step, unless an earlier one has needed half as many
_GAINS = (1e-8, 1e-4)  # the least gain that is worth a step, in sizes of f: usually, and if rough
_VIOLATIONS = (1e-8, 1e-3)  # a smaller one is none: usually, and if rough
_LEAST_SLOPE = 1e-4  # in sizes of f for each span: with more at its edge, a region holds no optimum
_SHORT_STEP = 1e-3  # in the variables' sizes: a longer step is made even for a small share of f
_NOISE_MARGIN = 10  # a gain is none unless it is this many times the noise


class _Point(NamedTuple):
    x: Array
    f: float
    violation: float  # the sum of all; infinite where anything is undefined


Run = Callable[[IpoptProblem, Arguments], Answer]
Functions = Callable[[Array, Array], tuple[float, Array]]  # f and the rows, from x and p


class TrustRegion:
    def __init__(
        self,
        surrogates: Surrogates,
        problem: IpoptProblem,
        arguments: Arguments,
        run: Run,
        functions: Functions,
    ) -> None:
        self._program, self._problem, self._arguments = surrogates.program, problem, arguments
        self._fit, self._columns = Fit(surrogates), np.flatnonzero(surrogates.is_argument)
        self._run, self._functions = run, functions
        self._radius = _FIRST_RADII.get(problem.preset, _FIRST_RADIUS)
        self._has_shrunk = self._stays_inside = self._fears_bounds = False
        self._duals: tuple[Array, Array] | None = None
        self._here = self._start()
        self._filter = [(-math.inf, _WORST_VIOLATION * max(self._here.violation, 1.0))]

    def solve(self, budget: Budget, callback: Callback) -> Answer:
        if math.isinf(self._here.violation):
            return Answer(self._here.x, "stopped" if budget.spent else "failed")
        status: Status | None = None
        most = min(max(self._problem.max_iter, 1), np.dot(_MOST_STEPS, [1, len(self._columns)]))
        count, centre = 0, None
        while status is None and count < most:
            status = callback(count, self._here.x, self._here.f)
            if status is None and centre is not self._here and not budget.spent:
                self._fit.move_to(self._unscaled((centre := self._here).x))
            if status is None:
                count += 1
                status = "stopped" if budget.spent else self._step()
        return Answer(self._here.x, status or "iterations", count, self._duals)

    def _start(self) -> _Point:
        lower, upper = self._arguments["lbx"], self._arguments["ubx"]
        x = np.clip(self._arguments["x0"], lower, upper)
        push = _PUSH * np.minimum(np.maximum(np.abs(x), 1.0), upper - lower)
        stays = self._problem.preset in _FIRST_RADII
        if stays and math.isfinite((point := self._true(x)).violation):
            return point
        return self._true(np.clip(x, lower + push, upper - push))

    def _step(self) -> Status | None:
        """Returns the status if the solve is over."""
        here, coefficients = self._here, self._fit.coefficients
        answer = self._run(self._problem, self._within_region(coefficients))
        self._problem = _after(self._problem, answer)
        if answer.x is None:
            return answer.status
        if answer.status == "diverged":
            self._here = here._replace(x=answer.x)
        if answer.status in ("diverged", "stopped") or self._problem.max_iter == 0:
            self._duals = answer.duals
            return answer.status
        hoped = self._measured(answer.x, coefficients)
        if answer.status != "converged" and hoped.violation > self._least_violation:
            return self._restore(hoped, answer.status)
        self._duals, self._stays_inside = answer.duals, self._fears_bounds
        if here.violation <= self._least_violation + 2 * hoped.violation:
            if self._is_settled(hoped):
                return self._conclude(hoped, answer.status)
            if hoped.f > here.f:  # Ipopt has found a worse optimum of the surrogates
                return self._shrink(hoped, _SHRINKING**2)
        return self._advance(hoped)

    def _advance(self, hoped: _Point) -> Status | None:
        here, there = self._here, self._true(hoped.x)
        gain, is_for_f = here.f - hoped.f, here.f - hoped.f > _MARGIN * here.violation**2
        entries = [*self._filter, (here.f, here.violation)]
        is_new = all(
            there.violation < (1 - _MARGIN) * v or there.f < f - _MARGIN * v for f, v in entries
        )
        is_mended = there.violation < (1 - _AS_HOPED) * here.violation > self._least_violation
        if not is_new or (is_for_f and here.f - there.f < _ENOUGH * gain and not is_mended):
            return self._reject(hoped, there)
        if not is_for_f or there.f > here.f:
            self._filter = entries
        self._accept(there, abs(there.f - hoped.f) <= (1 - _AS_HOPED) * abs(gain))
        return None

    def _restore(self, hoped: _Point, status: Status) -> Status | None:
        """The rows cannot be met within the region, so Ipopt has come as near as it could."""
        here, mending = self._here, self._here.violation - hoped.violation
        if self._touches_bound(
            hoped
        ):  # rows are often met in a corner from which no step leads out
            self._stays_inside = True
            return None
        if not mending > _LEAST_MENDING * here.violation:
            if here.violation <= self._least_violation or status != "infeasible":
                return self._shrink(hoped, _SHRINKING**2)
            if self._has_shrunk or self._radius >= 1:
                return status
            self._radius *= _WIDENING**2
            return None
        there = self._true(hoped.x)
        share = (here.violation - there.violation) / mending
        if share < _ENOUGH:
            return self._reject(hoped, there)
        self._accept(there, share > _AS_HOPED)
        return None

    def _accept(self, there: _Point, went_as_hoped: bool) -> None:
        if went_as_hoped and self._length(there) >= _BINDING * self._radius:
            self._radius = min(_WIDENING * self._radius, _MOST_RADIUS)
        self._here = there

    def _reject(self, hoped: _Point, there: _Point) -> Status | None:
        if math.isfinite(there.violation):
            self._fit.bend_towards(self._unscaled(there.x))
        elif self._touches_bound(hoped):  # as a logarithm is, it may be undefined only there
            self._stays_inside = self._fears_bounds = True
            return None
        return self._shrink(hoped, _SHRINKING)

    def _shrink(self, hoped: _Point, factor: float) -> Status | None:
        self._radius, self._has_shrunk = factor * min(self._length(hoped), self._radius), True
        reach = self._radius * self._spans() / self._sizes()
        return None if reach.max(initial=0.0) > _LEAST_STEP else self._held()

    def _held(self) -> Status:
        """Where noise or a kink leaves no step, the other variables may still meet the rows."""
        self._radius = 0.0
        if self._here.violation > self._least_violation:
            answer = self._run(self._problem, self._within_region(self._fit.coefficients))
            there = self._here if answer.x is None else self._true(answer.x)
            self._here = min(self._here, there, key=lambda each: each.violation)
        return "failed"

    def _is_settled(self, hoped: _Point) -> bool:
        least = max(_GAINS[self._problem.rough], _NOISE_MARGIN * self._fit.noise)
        step = np.abs(hoped.x - self._here.x)[self._columns] / self._sizes()
        size = self._size_of_f() if step.max(initial=0.0) < _SHORT_STEP else 1.0
        return abs(self._here.f - hoped.f) <= least * size or step.max(initial=0.0) < _LEAST_STEP

    def _conclude(self, hoped: _Point, status: Status) -> Status:
        """Make the last step too, unless it does harm. A region that holds it hides a slope."""
        here, length = self._here, self._length(hoped)
        least = max(_LEAST_SLOPE, _GAINS[self._problem.rough] ** 0.5, self._fit.noise**0.4)
        is_held = length >= _BINDING * self._radius
        is_held &= here.f - hoped.f > least * length * self._size_of_f()
        there, harmless = self._true(hoped.x), self._least_violation + 2 * hoped.violation
        if there.violation <= harmless and there.f <= max(here.f, hoped.f) + abs(here.f - hoped.f):
            self._here = there
        return "failed" if is_held else status

    @property
    def _least_violation(self) -> float:
        return _VIOLATIONS[self._problem.rough]

    def _size_of_f(self) -> float:
        factor = self._problem.objective_factor
        return max(factor and factor * self._program.size_of(self._here.f / factor), 1.0)

    def _spans(self) -> Array:
        spans = self._program.spans(self._unscaled(self._here.x)) * self._problem.x_factor
        return np.asarray(spans[self._columns])

    def _sizes(self) -> Array:
        floor = np.minimum(self._problem.x_factor, 1.0)[self._columns]
        return np.asarray(np.minimum(np.abs(self._here.x[self._columns]) + floor, self._spans()))

    def _length(self, point: _Point) -> float:
        """That of the step to it, in spans."""
        return float((np.abs(point.x - self._here.x)[self._columns] / self._spans()).max(initial=0))

    def _touches_bound(self, point: _Point) -> bool:
        lower, upper = self._arguments["lbx"], self._arguments["ubx"]
        room, was = (np.minimum(x - lower, upper - x) for x in (point.x, self._here.x))
        return not self._stays_inside and any((room < (1 - _TO_BOUNDS) * was)[self._columns])

    def _within_region(self, coefficients: Array) -> Arguments:
        arguments, columns, reach = self._arguments, self._columns, self._radius * self._spans()
        lower, upper = arguments["lbx"].copy(), arguments["ubx"].copy()
        x = np.clip(self._here.x, lower, upper)[columns]
        for ends, sign in ((lower, -1), (upper, 1)):
            own = x + _TO_BOUNDS * (ends[columns] - x) if self._stays_inside else ends[columns]
            ends[columns] = np.where(sign * (own - x) <= reach, own, x + sign * reach)
        p = np.r_[arguments["p"], coefficients]
        return arguments | {"x0": self._here.x, "lbx": lower, "ubx": upper, "p": p}

    def _unscaled(self, x: Array) -> Array:
        problem = self._problem
        return np.clip(x[: len(problem.x0)] / problem.x_factor, problem.x_lower, problem.x_upper)

    def _true(self, x: Array) -> _Point:
        return self._measured(x, self._fit.true_at(self._unscaled(x)))

    def _measured(self, x: Array, coefficients: Array) -> _Point:
        arguments = self._arguments
        f, rows = self._functions(x, np.r_[arguments["p"], coefficients])
        beyond = np.maximum(np.maximum(rows - arguments["ubg"], arguments["lbg"] - rows), 0.0)
        is_defined = math.isfinite(f + beyond.sum())
        return _Point(x, f, float(beyond.sum())) if is_defined else _Point(x, math.inf, math.inf)


def _after(problem: IpoptProblem, answer: Answer) -> IpoptProblem:
    """The settings of the next step, which stays near this one's end."""
    is_quick = 2 * answer.iterations < _LATER_ITERATIONS
    return replace(
        problem,
        preset=problem.preset if problem.preset in _FIRST_RADII else "warm",
        max_iter=min(problem.max_iter, _LATER_ITERATIONS) if is_quick else problem.max_iter,
        call=None,
        multipliers=None,
    )

"""A descent in the decisions alone, by Levenberg and Marquardt's method.

It minimises f under the parabola of the penalty's band, on which Gauss and Newton's curvature is
exact. The squares in f give theirs in the same way, and BFGS supplies what those lack.
"""

import math
from typing import NamedTuple

import numpy as np

from ...program import Array, Candidate
from ...program.candidate import NEW_VALUE
from ...program.structure.simulation import Simulator
from ...program.structure.states import blocks_of
from ...program.tape import Indices
from ..local import End, LocalSearch, Report, probed
from ..sizes import POLISH_ITERATIONS, is_costly

_WEIGHTS = (1e-1, 1e2, 1e6, 1e10, 1e14)  # in turn: of a scaled violation's square, in sizes of f
_STEPS = 200  # at one weight
_LONGEST_STEP = 0.15  # in the box's widths
_FIRST_DAMPING = 1e-3  # relative to the largest curvature
_SLOW = 1e-2  # relative: after a smaller gain, the curvature is updated and no longer replaced
_LEAST_GAIN = 1e-7  # relative
_WATCHED_STEPS = 10
_HOPE = 30  # it gives up once the incumbent is this many times further than those steps have gained


class _Point(NamedTuple):
    x: Array
    f: float
    excess: Array  # scaled, of each variable and then of each row

    def value(self, weight: float) -> float:
        value = self.f + weight * float(self.excess @ self.excess) / 2
        return value if math.isfinite(value) else math.inf


def shoot(local: LocalSearch) -> Report:
    plan, workspace = local.plan.structure, local.workspace.itemised
    assert plan is not None
    blocks, decisions = workspace.once(blocks_of, plan.decisions), np.array(plan.decisions)
    assert blocks is not None
    simulator = Simulator(workspace.program, blocks, decisions)
    descent = _Descent(local, simulator, (plan.box[1] - plan.box[0])[decisions])
    start = descent.best_of(np.array(plan.samples))
    end = start and descent.run(start)
    local.tally.forms.append("simulate")
    local.tally.add_effort(simulator.effort)
    if end is None:
        return Report(status="stopped" if local.budget.spent else "failed")
    if (
        end.excess.any()
        and descent.feasible
        and (is_costly(local.program) or descent.is_behind(end))
    ):
        end = descent.feasible
    return _finished(local, workspace.original(end.x), descent.is_behind(end))


def _finished(local: LocalSearch, point: Candidate, is_behind: bool) -> Report:
    """By Ipopt, if it may be a new best."""
    if local.is_known(point.x, point.f):
        return Report(point, "known")
    if is_behind or local.budget.spent:
        return Report(point, "stopped" if local.budget.spent else "iterations")
    local.workspace.hand_over(point)
    local = local.under(max_iter=POLISH_ITERATIONS, soft_equalities=False)
    finish = local.settle(point.x, "polish" if local.is_feasible(point) else "warm")
    return probed(local, local.better_of(End(point, "iterations"), finish))


class _Descent:
    def __init__(self, local: LocalSearch, simulator: Simulator, widths: Array) -> None:
        self._local, self._simulator, self._program = local, simulator, simulator.program
        program, self._decisions = simulator.program, simulator.decisions
        self._widths = np.where(widths > 0, widths, 1 / program.x_factor[self._decisions])
        self._limited = np.r_[np.arange(program.variables), program.outputs[1:]]
        self._limits = np.r_[program.x_lower, program.lower], np.r_[program.x_upper, program.upper]
        self._factors = np.r_[program.x_factor, program.row_factor]
        self._noise = local.tolerance * np.r_[program.x_unit / 1e4, program.row_unit / 10]
        self._level = _WEIGHTS[0]
        self.feasible: _Point | None = None  # the best that it has passed
        self._squares, self._bases = _squares_in_objective(simulator)

    def best_of(self, samples: Array) -> _Point | None:
        """A sample whose states cannot be found is passed over."""
        x, points = self._program.clip(self._local.plan.x0), []
        for sample in samples:
            x[self._decisions] = sample
            # A first feasible point is worth more than the turn.
            is_awaited = self.feasible is None and math.isinf(self._local.plan.incumbent)
            budget = self._local.budget.whole if is_awaited else self._local.budget
            if not budget.spent and (point := self._at(x, False, with_slopes=False)):
                points.append(point)
        best = min(points, key=lambda each: each.value(self._weight(each)), default=None)
        return best and self._at(best.x)

    def run(self, here: _Point) -> _Point:
        """The weight rises while the end is outside a limit, and might be the best within it."""
        for self._level in _WEIGHTS:
            here = self._descend(here)
            if self.is_behind(here) or not here.excess.any() or self._at(here.x) is None:
                break
        return here

    def is_behind(self, point: _Point) -> bool:
        value, best = point.value(self._weight(point)), self._local.plan.incumbent
        return math.isfinite(best) and not self._program.value_gap(value, best) < -NEW_VALUE

    def _descend(self, here: _Point) -> _Point:
        gradient, curvature = self._model(here)
        damping, slopes = _FIRST_DAMPING * float(np.max(curvature)), self._simulator.slopes.copy()
        values: list[float] = []
        for _ in range(_STEPS):
            weight, size = self._weight(here), self._program.size_of(here.f)
            values.append(here.value(weight))
            if self._local.budget.spent or self._is_hopeless(values):
                break
            step, damping = self._step(here, gradient, curvature, damping)
            hoped = -step @ (gradient + curvature @ step / 2)
            if not abs(hoped) > _LEAST_GAIN * size * 1e-3:
                break
            there = self._at(self._program.clip(here.x + slopes @ (step * self._widths)))
            gain = values[-1] - (math.inf if there is None else there.value(weight))
            if there is None or not gain > 0:
                damping *= 6
                continue
            damping *= float(np.maximum(1 / 4, 1 - (2 * gain / abs(hoped) - 1) ** 3))
            new_gradient, squares = self._model(there)
            if gain > _SLOW * size and len(self._squares):
                curvature = squares
            else:
                curvature = _updated(curvature, step, new_gradient - gradient)
            here, gradient, slopes = there, new_gradient, self._simulator.slopes.copy()
            self._local.tally.iterations += 1
        return here

    def _weight(self, point: _Point) -> float:
        return self._level * self._program.size_of(point.f)

    def _at(self, x: Array, is_near: bool = True, with_slopes: bool = True) -> _Point | None:
        simulator, program = self._simulator, self._program
        if not simulator.run(x, is_near, with_slopes):
            return None
        values = simulator.values[self._limited]
        excess = values - np.clip(values, *self._limits)
        excess = np.where(np.abs(excess) <= self._noise, 0.0, excess * self._factors)
        point = _Point(values[: len(x)], float(simulator.values[program.outputs[0]]), excess)
        if math.isinf(point.value(1.0)):
            return None
        if not excess.any() and (self.feasible is None or point.f < self.feasible.f):
            self.feasible = point
        return point

    def _model(self, point: _Point) -> tuple[Array, Array]:
        """The gradient and the curvature at the simulator's last point, in the box's widths."""
        simulator, broken = self._simulator, np.flatnonzero(point.excess)
        slopes, adjoints = simulator.derivatives(np.r_[self._limited[broken], self._bases])
        pulls = self._weight(point) * self._factors[broken]
        gradient = adjoints[: len(point.x)] @ simulator.slopes
        gradient += (pulls * point.excess[broken]) @ slopes[: len(broken)]
        weights = np.r_[pulls * self._factors[broken], 2 * adjoints[self._squares].clip(0)]
        slopes *= self._widths
        return np.nan_to_num(gradient * self._widths), np.nan_to_num(slopes.T * weights @ slopes)

    def _step(
        self, here: _Point, gradient: Array, curvature: Array, damping: float
    ) -> tuple[Array, float]:
        """Within the bounds. The damping rises until the step is short enough."""
        program, own = self._program, self._decisions
        least, most = (
            (ends - here.x)[own] / self._widths for ends in (program.x_lower, program.x_upper)
        )
        is_free = np.where(gradient > 0, least < 0, most > 0)
        sizes, axes = np.linalg.eigh(curvature[np.ix_(is_free, is_free)])
        along, step = axes.T @ gradient[is_free], np.zeros(len(own))
        damping = max(damping, 1e-14 * np.abs(gradient).max(), 1e-300)
        while True:
            step[is_free] = -axes @ (along / (sizes.clip(0) + damping))
            if not np.abs(step).max() > _LONGEST_STEP:
                return np.clip(step, least, most), damping
            damping *= 2

    def _is_hopeless(self, values: list[float]) -> bool:
        if len(values) <= _WATCHED_STEPS:
            return False
        gained, size = values[-1 - _WATCHED_STEPS] - values[-1], self._program.size_of(values[-1])
        behind = values[-1] - self._local.plan.incumbent
        return gained < _LEAST_GAIN * size or _HOPE * gained < behind


def _squares_in_objective(simulator: Simulator) -> tuple[Indices, Indices]:
    """Those nodes, and what they square."""
    tape, none = simulator.program.tape, np.empty((2, 0), np.intp)
    is_own = tape.under(tape.marking(simulator.program.outputs[0]))
    layers = (each for each in tape.layers if each.operation == "square")
    pairs = np.hstack([none, *([np.arange(e.start, e.stop), e.operands[0]] for e in layers)])
    return pairs[0, is_own[pairs[0]]], pairs[1, is_own[pairs[0]]]


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """By BFGS, unless the step has seen no curvature."""
    along, bent = step @ change, curvature @ step
    if not along > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
        return curvature
    lost = np.outer(bent, bent) / (step @ bent) if step @ bent > 0 else 0.0
    return np.asarray(np.nan_to_num(curvature + np.outer(change, change) / along - lost))

"""One search, from a start to the best point that meets the rows.

See Luteberget and Sartor's Feasibility Jump, and CP-SAT's ViolationLS.
"""

from dataclasses import dataclass

import numpy as np

from ....budget import Budget
from ....program import Array, Candidate
from ....solvers import Callback, Outcome, Solver
from .arrays import STEP, WORK, Room, Rules, Walk
from .steps import advance
from .table import Layout

# No one setting suits all models, so each search draws its own. These are ranges of log₁₀.
_GROWTH_DECADES = (-2.5, -1.3)  # of the share by which a row's weight grows
_GREED_DECADES = (-2.5, -1.0)  # and that of the merit
_WEIGHT_DECADES = (-0.5, 0.7)  # of a row's first weight, with 1 for the merit
_TENURE_DECADES = (-1.5, 0.1)  # of the longest tenure, in what the choices allow
_AIM_DECADES = (-3.0, -1.0)
_FOCUS_CHANCE = 0.5  # that it weighs only the variables of violated rows, while there are any
_SEEKING_WEIGHT = 1e-4  # of the merit, where any feasible point will do
_MOST_CHANGES = 20_000  # that one step weighs
_TOLERANCE = 1e-9  # in its unit: a row holds if it is violated by less
_STEPS_PER_VARIABLE = 300  # the most steps of one search
_WORK_PER_CALL = 3_000_000  # after this, the clock gets a look
_LEAST_WORK_OF_STEP = 50
_EFFORTS = (1.0, 1e-6)  # of setting out, and of a unit of work


@dataclass(frozen=True)
class TabuSearch(Solver[Array]):
    layout: Layout
    seed: int
    most_effort: float
    is_seeking: bool = False  # whether it ends soon after its first feasible point

    def solve(self, problem: Array, budget: Budget, callback: Callback | None = None) -> Outcome:
        layout, merit, rng = self.layout, self.layout.merit, np.random.default_rng(self.seed)
        x, table = merit.start(problem), layout.table
        nodes = merit.program.tape.values(x[:, None])[:, 0].copy()
        at, rules, room = self._setting_out(x, nodes, rng), self._rules(rng), self._room()
        sweeps = layout.sweeps._replace(
            values=nodes, coefficients=layout.sweeps.coefficients.copy()
        )
        most_work = self.most_effort / _EFFORTS[1] if np.isfinite(at.values).all() else 0
        most_steps = _STEPS_PER_VARIABLE * len(table.movable)
        while at.counts[WORK] < most_work and at.counts[STEP] < most_steps and not budget.spent:
            work = at.counts[WORK] + min(_WORK_PER_CALL, _LEAST_WORK_OF_STEP * most_steps)
            advance(table, sweeps, at, room, rules, int(work))
            if self.is_seeking and np.isfinite(at.least[0]):
                break
        steps, effort = int(at.counts[STEP]), float(np.dot(_EFFORTS, (1, at.counts[WORK])))
        if np.isinf(at.least[0]):
            return Outcome(problem, "infeasible", steps, effort=effort)
        at.best_x[merit.followers] = problem[merit.followers]
        end = merit.reduction.invert(Candidate.at(merit.program, at.best_x))
        return Outcome(end.x, "iterations", steps, effort=effort)

    def _setting_out(self, x: Array, nodes: Array, rng: np.random.Generator) -> Walk:
        layout, merit, program = self.layout, self.layout.merit, self.layout.merit.program
        outputs, counted = nodes[program.outputs], merit.shares != 0
        values = np.r_[merit.shares[counted] @ outputs[counted], outputs[1 + merit.rows]]
        reach = np.where(program.is_integer, 1.0, program.reach(x))
        units = self._units(x, reach * merit.moves)
        lower = np.r_[-np.inf, merit.lower] - _TOLERANCE * units
        upper = np.r_[np.inf, merit.upper] + _TOLERANCE * units
        weights = np.r_[1.0, np.full(len(merit.rows), 10 ** rng.uniform(*_WEIGHT_DECADES))] / units
        weights[0] *= _SEEKING_WEIGHT if self.is_seeking else 1.0
        broken = np.flatnonzero((values < lower) | (values > upper))
        violated, positions = np.zeros(len(values), np.intp), np.full(len(values), -1, np.intp)
        violated[: len(broken)], positions[broken] = broken, np.arange(len(broken))
        counts = np.array([len(broken), 0, rng.integers(2**62), 0], np.intp)
        of_rows = values, lower, upper, units, weights, violated, positions
        of_variables = np.zeros(2 * len(x), np.intp), reach, x.copy()
        return Walk(x, layout.slopes(x), *of_rows, *of_variables, np.array([np.inf]), counts)

    def _units(self, x: Array, reach: Array) -> Array:
        """The most that one step changes a row by, and what it usually changes the merit by.

        A big-M does not count.
        """
        merit, jacobian = self.layout.merit, self.layout.plain.derivatives
        slopes = jacobian.tangents(x)[1] * reach[jacobian.columns]
        largest = np.zeros(jacobian.outputs)
        np.maximum.at(largest, jacobian.rows, np.abs(slopes))
        gains = np.abs(np.bincount(jacobian.columns, slopes * merit.shares[jacobian.rows]))
        largest[0] = np.median(gains[gains > 0]) if gains.any() else 0.0
        own = 1 / np.r_[merit.program.objective_factor, merit.program.row_factor]
        return np.asarray(np.where(largest > 0, largest, own)[np.r_[0, 1 + merit.rows]])

    def _rules(self, rng: np.random.Generator) -> Rules:
        """Where equalities choose one of several, only so many variables are on."""
        merit = self.layout.merit
        choices = int((merit.lower == merit.upper).sum()) or int(merit.moves.sum())
        ranges = _GROWTH_DECADES, _GREED_DECADES, _TENURE_DECADES, _AIM_DECADES
        growth, greed, tenure, aim = (10 ** rng.uniform(*each) for each in ranges)
        is_focused = self.is_seeking or rng.random() < _FOCUS_CHANCE
        return Rules(1 + growth, 1 + greed, 3 + tenure * choices**0.75, aim, is_focused)

    def _room(self) -> Room:
        table, count = self.layout.table, self.layout.count
        longest = int(np.diff(table.cone_starts).max())
        firsts, pairs = np.zeros((2, _MOST_CHANGES), np.intp)
        sizes, touched = np.zeros(_MOST_CHANGES), np.zeros(2 * count, np.intp)
        return Room(firsts, pairs, sizes, np.zeros(count), touched, np.zeros(2 * longest))

"""Minimising weighted violations, in each row's own scale: by Ipopt, or by linear programs.

A row of weight 0 is hard. So multiplying a row changes nothing.
"""

from dataclasses import replace

import numpy as np

from ...budget import Budget
from ...program import Array, Candidate, Mask
from ...program.scaling.scales import SCALED_TOLERANCE
from ...search.local import Tally, Workspace, subproblems
from ...search.sizes import is_costly
from ...solvers import Outcome
from ...solvers.highs.linear_penalty import LinearPenalty
from ...solvers.ipopt.problem import IpoptProblem, Preset
from .relaxed_sets import Survey

# A descent by linear programs has one for each of these widths of the band, in mean violations.
_COLD_BANDS = (2, 2, 1, 1, 0.5, 0.5, 0.25, 0.25, 0.12, 0.12)
_WARM_BANDS = (0.1, 0.03)  # the widths for a descent that is to stay near its start
_CLOSING_PROGRAMS = 4  # the most linear programs that follow with no band
_LIGHTENING_POWER = 4  # the power of the slope of p, which by itself lets far rows pull too hard
_BOX_RADIUS = 1e5  # of the box that stands in for missing bounds, in sizes of the samples
_BOX_MARGIN = 2  # the box for missing bounds reaches at least this many times as far as the start
_LEAST_SLOPE = 1e-6  # HiGHS would take a smaller one for 0
_ITERATIONS = 200  # of each solve


class Minimiser:
    """Each method returns None if time had run out, or if the hard rows cannot hold."""

    def __init__(self, workspace: Workspace, survey: Survey, budget: Budget, tally: Tally) -> None:
        self._program = workspace.program
        self._ipopt = workspace.ipopt
        self.retries_failures = not is_costly(workspace.program)
        self._survey, self.budget, self._tally = survey, budget, tally

    def violations(self, point: Candidate) -> Array:
        return self._program.violations(point.rows) / self._survey.scales

    def elastic(
        self, x: Array, weights: Array, ignored: Mask | bool = False, preset: Preset = "warm"
    ) -> Candidate | None:
        """The ℓ1 penalty."""
        base = self._base(x, preset, ignored)
        return self._solve(subproblems.elastic(self._program, base, self._by_side(weights)))

    def lower_order(self, x: Array, weights: Array, k: float, preset: Preset) -> Candidate | None:
        """The penalty of order k, which prefers a few large violations to many small ones.

        A cold barrier smooths the penalty at first, so it settles on fewer rows than a warm one.
        """
        base = self._base(x, preset)
        return self._solve(subproblems.power(self._program, base, k, self._by_side(weights)))

    def polished(self, x: Array, ignored: Mask) -> Candidate | None:
        """A point nearby that meets all other rows closely."""
        return self._solve(self._base(x, "polish", ignored))

    def plainly(self, x: Array, weights: Array, ignored: Mask) -> Candidate | None:
        """The ℓ1 penalty under Ipopt's own scaling and barrier, for which flowsheets are made."""
        base = self._base(x, "cold", ignored)
        base = replace(
            base, row_factor=np.where(weights > 0, base.row_factor, 1.0), x_factor=np.ones(len(x))
        )
        if not weights.any():
            return self._solve(
                replace(base, x_lower=self._program.x_lower, x_upper=self._program.x_upper)
            )
        return self._solve(subproblems.elastic(self._program, base, self._by_side(weights)))

    def _by_side(self, weights: Array) -> Array:
        """The weights of the rows as those of their sides, scaled to a median of 1."""
        usual = np.median(weights[weights > 0]) if weights.any() else 1.0
        return np.asarray(weights / usual)[self._program.sides.row]

    def _base(self, x: Array, preset: Preset, ignored: Mask | bool = False) -> IpoptProblem:
        base = subproblems.direct(self._program, x, preset, _ITERATIONS)
        radius = max(
            _BOX_RADIUS * self._survey.reach,
            _BOX_MARGIN * subproblems.size_of(x, self._program.x_factor),
        )
        return replace(
            subproblems.boxed(base, radius),
            lower=np.where(ignored, -np.inf, base.lower),
            upper=np.where(ignored, np.inf, base.upper),
            row_factor=1 / self._survey.scales,
            x_factor=subproblems.x_factor_near(self._program, x),
        )

    def _solve(self, problem: IpoptProblem) -> Candidate | None:
        if self.budget.spent:
            return None
        outcome = self._tally.solve("repair", self._ipopt, problem, self.budget)
        return Candidate.at(self._program, outcome.x, outcome.status == "converged")


class LinearMinimiser(Minimiser):
    """For linear rows. It leaves to Ipopt only what HiGHS fails at."""

    _penalty: LinearPenalty | None = None

    def elastic(
        self, x: Array, weights: Array, ignored: Mask | bool = False, preset: Preset = "warm"
    ) -> Candidate | None:
        least = self._minimum(x, weights, ignored, 0.0)
        if least.status == "failed":
            return super().elastic(x, weights, ignored, preset)
        return Candidate.at(self._program, least.x, True) if least.status == "converged" else None

    def lower_order(self, x: Array, weights: Array, k: float, preset: Preset) -> Candidate | None:
        """Linear programs on the penalty's tangents, with a band that narrows to nothing.

        Without the band, the rows that a vertex stands on would hold the descent there.
        """
        point: Candidate | None = None
        violations = np.nan_to_num(self.violations(Candidate.at(self._program, x)), posinf=0.0)
        usual = violations.sum() / max((violations > SCALED_TOLERANCE).sum(), 1) or 1.0
        bands = usual * np.array(_COLD_BANDS if preset == "cold" else _WARM_BANDS)
        for width in [*bands, *[0.0] * _CLOSING_PROGRAMS]:
            gamma = width or bands[-1] / 2
            slopes = (1 + violations / gamma) ** (_LIGHTENING_POWER * (k - 1))
            least = self._minimum(x, weights * np.maximum(slopes, _LEAST_SLOPE), False, width)
            if least.status != "converged":
                return None
            point = Candidate.at(self._program, least.x, True)
            last, violations = violations, np.nan_to_num(self.violations(point), posinf=0.0)
            if width == 0 and np.allclose(last, violations):
                break
        return point

    def _minimum(self, x: Array, weights: Array, ignored: Mask | bool, width: float) -> Outcome:
        if self.budget.spent:
            return Outcome(x, "stopped", 0)
        program, sides = self._program, self._program.sides
        self._penalty = self._penalty or LinearPenalty(program, self._survey.scales, x)
        is_hard = ((weights == 0) & ~np.asarray(ignored))[sides.row]
        costs = np.where(is_hard, np.inf, self._by_side(weights))
        margins = width * ~(is_hard | sides.is_equality)
        return self._tally.solve("repair", self._penalty, (costs, margins), self.budget)

"""One mixed-integer linear program on HiGHS, with its work limited by a count where possible."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import highspy
import numpy as np

from ...budget import Budget
from ...program import Array
from ..interface import Callback, Outcome, Solver
from .wrapper import Highs, LinearProgram, with_own_scheduler

_STEEPEST_ENTRY = 1e14  # the largest coefficient that HiGHS is given
MILP_CALLBACKS = 400  # the usual limit on HiGHS's callbacks in one program
_STALLED_SECONDS = 10.0  # with no time limit, a usual program that takes this long has stalled
_STALLED_ENTRIES = 10_000  # a program with more nonzeros may take longer in proportion
# The effort of a program, a nonzero, a callback, a pivot, and a pivot for each nonzero.
_EFFORTS = (30, 8e-3, 0.1, 0.055, 2.5e-5)

# HiGHS's own thresholds.
_LEAST_ENTRY, _DUAL_TOLERANCE, _TOLERANCE, _INFINITE_COST = 1e-9, 1e-7, 1e-6, 1e20
_WIDEST_ROW = 1e8  # its largest number over its least, beyond which HiGHS's verdicts go wrong
_FAR_BOUND = 1e7  # with bounds beyond this, HiGHS has called feasible programs infeasible
# Substitutions can take a larger entry beyond what its simplex method accepts. It then crashes.
_STEEPEST_PRESOLVED = 1e10
NO_SUB_MILPS = {
    f"mip_heuristic_run_{each}": False for each in ("rins", "rens", "root_reduced_cost")
}
_NO_PRESOLVE = NO_SUB_MILPS | {"presolve": "off", "mip_allow_restart": False}  # each presolves too
_SECOND_OPINION = {"presolve": "off", "objective_target": -math.inf}
_FAR = 1e9  # how far a scaled column without a bound is taken to reach


@dataclass(frozen=True)
class BranchAndCut(Solver[LinearProgram]):
    options: dict[str, Any]
    most_callbacks: float  # HiGHS makes one at each node, and at each round of cuts
    start: Array | None = None
    cutoff: float = math.inf  # only points of a lower value are proposed

    def solve(
        self, problem: LinearProgram, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        highs, callbacks = Highs({"mip_improving_solution_save": True} | self.options), 0
        matrix, none = problem.matrix.tocsc(copy=True), np.empty(0)
        is_finite = np.isfinite(np.r_[matrix.data, problem.costs]).all()
        matrix.data = matrix.data.clip(-_STEEPEST_ENTRY, _STEEPEST_ENTRY)
        if not (highs.load(problem._replace(matrix=matrix)) and is_finite):
            return Outcome(none, "failed", 0, effort=_effort(matrix.nnz, 0, 0))
        if np.abs(matrix.data).max(initial=0.0) > _STEEPEST_PRESOLVED:
            highs.set(**_NO_PRESOLVE)
        if self.start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = self.start
            highs.api.setSolution(solution)

        def count(event: Any) -> None:
            nonlocal callbacks
            callbacks += 1
            if callbacks > self.most_callbacks or budget.spent:
                event.interrupt()

        highs.api.cbMipInterrupt.subscribe(count)
        status = with_own_scheduler(partial(highs.run, self._seconds(matrix.nnz, budget)))
        info = highs.api.getInfo()
        bounds = dict.fromkeys(("converged", "iterations"), info.mip_dual_bound)
        if not np.any(problem.is_integer):
            bounds = {"converged": info.objective_function_value}
        proposals = tuple(x for value, x in _solutions(highs.api) if value < self.cutoff)
        return Outcome(
            proposals[0] if proposals else none,
            "stopped" if budget.spent else status,
            highs.pivots,
            effort=_effort(matrix.nnz, callbacks, highs.pivots),
            proposals=proposals,
            bound=(bounds | {"infeasible": math.inf}).get(status, -math.inf),
        )

    def checked(self, first: Outcome, problem: LinearProgram, budget: Budget) -> Outcome:
        """An "infeasible" counts only if a run without presolve and without far bounds agrees."""
        if first.status != "infeasible":
            return first
        lower = np.where(problem.x_lower < -_FAR_BOUND, -np.inf, problem.x_lower)
        upper = np.where(problem.x_upper > _FAR_BOUND, np.inf, problem.x_upper)
        # Without costs, nothing can run off where a bound was.
        bare = problem._replace(costs=0 * problem.costs, x_lower=lower, x_upper=upper)
        second = BranchAndCut(self.options | _SECOND_OPINION, self.most_callbacks).solve(
            bare, budget
        )
        proposals = first.proposals + second.proposals
        is_agreed = second.status == "infeasible" and not proposals
        return replace(
            first,
            status="infeasible" if is_agreed else "failed",
            effort=(first.effort or 0.0) + (second.effort or 0.0),
            proposals=proposals,
            bound=math.inf if is_agreed else -math.inf,
        )

    def _seconds(self, entries: int, budget: Budget) -> float:
        """HiGHS never calls back while its simplex method cycles, so there is always a limit."""
        seconds = min(self.options.get("time_limit", math.inf), budget.remaining)
        size = max(1.0, entries / _STALLED_ENTRIES)
        patience = max(1.0, self.most_callbacks / MILP_CALLBACKS)
        return _STALLED_SECONDS * size * patience if math.isinf(seconds) else seconds


def _solutions(api: Any) -> list[tuple[float, Array]]:
    """Each with its value, the best first."""
    saved = [(each.objective, np.array(each.col_value)) for each in api.getSavedMipSolutions()]
    info = api.getInfo()
    if saved or info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
        return saved[::-1]
    return [(info.objective_function_value, np.array(api.getSolution().col_value))]


def _effort(entries: int, callbacks: int, pivots: int) -> float:
    return float(np.dot(_EFFORTS, (1, entries, callbacks, pivots, pivots * entries)))


def is_seen_whole(milp: LinearProgram) -> bool:
    """Whether no coefficient that matters is too large for HiGHS, or so small that it is lost."""
    entries = milp.matrix.tocoo()
    lower, upper = (ends.clip(-_FAR, _FAR) for ends in (milp.x_lower, milp.x_upper))
    sizes, costs = np.abs(entries.data), np.abs(milp.costs)
    lost = (sizes * np.maximum(-lower, upper)[entries.col])[sizes <= _LEAST_ENTRY]
    unseen = (costs * np.where(milp.costs < 0, upper, -lower))[costs <= _DUAL_TOLERANCE]
    is_steep = sizes.max(initial=0.0) > _STEEPEST_ENTRY or costs.max() >= _INFINITE_COST
    is_small = (np.r_[lost, unseen] > _TOLERANCE).any()
    return not (is_steep or is_small or _has_wide_row(milp))


def _has_wide_row(milp: LinearProgram) -> bool:
    """A big-M is exempt, since the point that it lets through contradicts the verdict."""
    entries, most = milp.matrix.tocoo(), np.full(len(milp.lower), np.inf)
    sizes = np.abs(entries.data)
    np.minimum.at(most, entries.row, _WIDEST_ROW * sizes)
    is_wide = (sizes > most[entries.row]) & ~np.asarray(milp.is_integer)[entries.col]
    return bool(is_wide.any() or ((milp.lower == milp.upper) & (np.abs(milp.lower) > most)).any())

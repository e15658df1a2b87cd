"""A linear model goes to HiGHS whole. Its verdict counts if a point of the model bears it out."""

import math
from sys import float_info

import numpy as np

from ...program import Candidate
from ...program.candidate import NEW_VALUE
from ...program.gaps import Verdict, believed
from ...program.implied_bounds import Bounds, LinearRows, propagated
from ...solvers import Outcome
from ..local import LocalSearch, Report, Task, Tier
from ..planner import Planner
from .integer_search import IntegerMove, IntegerSearch
from .milp.big_m import BigMs
from .milp.step import Whole

_LINEAR_PATIENCE = 100  # with no time limit, a linear model gets this many usual limits on HiGHS
_CUTOFF_MARGIN = 1e-4  # how much worse than the incumbent, relatively, the implied bounds allow

# In sizes of its row: the largest big-M under which HiGHS's points are seldom a fraction off.
_SAFE_BIG_M = 1e4
_READABLE_BIG_M = 1e12  # in sizes of its row: the largest big-M that HiGHS can take at all


class SolveLinear(IntegerMove):
    """Big-Ms are first cut down for the sake of a good point, whose value may then bound them."""

    name, tier = "highs", Tier.FOLLOW_UP

    def share(self, planner: Planner) -> float:
        return planner.program.is_linear

    def is_ready(self, planner: Planner) -> bool:
        """Whether HiGHS has yet to see the best point."""
        last, f = planner.memory(self).get("f"), planner.incumbent
        is_new = last is None or planner.program.value_gap(f, last) < -NEW_VALUE
        return is_new and not planner.is_pending(self.name)

    def next_task(self, planner: Planner) -> Task:
        x = (planner.optima() or planner.search.users_points)[0]
        return planner.task(self, "best", x, preset="warm")

    def learn(self, planner: Planner, task: Task, report: Report) -> None:
        """A solve that the clock cut short is made again, if a later call brings more time."""
        if not (report.integer and report.integer.was_slow and planner.options.time_limit):
            planner.memory(self)["f"] = min(planner.incumbent, float_info.max)

    def run(self, local: LocalSearch) -> Report:
        return super().run(local.under(most_work=None))

    def search(self, search: IntegerSearch) -> None:
        local, program, lifting = search.local, search.program, search.lifting
        if search.plan.is_given or not search.is_stuck:
            search.complete(search.x0)
        patience = _LINEAR_PATIENCE if math.isinf(local.budget.remaining) else 1e9
        if BigMs(lifting, lifting.program.tape.values(search.x0[:, None])[:, 0]):
            _solve(search, 1.0, _SAFE_BIG_M)
        outcome = _solve(search, patience, _SAFE_BIG_M)
        verdict = Verdict(search.report.bound, search.plan.gap, True).on(program, search.best)
        if not verdict.is_settled and outcome.status in ("converged", "infeasible", "failed"):
            _solve(search, patience, _READABLE_BIG_M, is_strict=True)


def _solve(
    search: IntegerSearch, patience: float, big_m: float, is_strict: bool = False
) -> Outcome:
    """From the best point so far. The report gets any bound that no point contradicts."""
    start, plan, report = search.best, search.plan, search.report
    x, bounds = (search.x0, search.bounds) if start is None else (start.x, _as_good(search, start))
    if search.is_over or (start is not None and start.f <= plan.target):
        return Outcome(x, "stopped", 0)
    whole = Whole(plan.gap, plan.target, big_m, is_strict)
    outcome, _ = search.step(x, bounds, patience, whole=whole, is_warm=start is not None)
    report.bound = max(
        believed(search.program, search.best, b) for b in (report.bound, outcome.bound)
    )
    return outcome


def _as_good(search: IntegerSearch, point: Candidate) -> Bounds:
    """The bounds of all points that are as good as this one."""
    program, lifting = search.program, search.lifting
    costs, rows = lifting.outputs[[0]].tocoo(), lifting.linear_rows
    most = point.f - lifting.constants[lifting.program.outputs[0]]
    with_cutoff = LinearRows(
        np.r_[rows.rows, np.full(costs.nnz, len(rows.lower))],
        np.r_[rows.columns, costs.col],
        np.r_[rows.slopes, costs.data],
        np.r_[rows.lower, -np.inf],
        np.r_[rows.upper, most + _CUTOFF_MARGIN * program.size_of(point.f)],
    )
    sizes = 1 / program.x_factor
    narrowed = propagated(with_cutoff, search.bounds, program.is_integer, sizes, closed=0.0)
    return narrowed or search.bounds

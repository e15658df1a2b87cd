"""A step in all variables at once, by one mixed-integer linear program."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ....budget import Budget
from ....program import Array, Program
from ....program.gaps import Gap
from ....program.implied_bounds import Bounds
from ....program.scaling.factors import power_of_two
from ....solvers import Callback, Outcome, Solver, Subproblem
from ....solvers.highs.duals import MOST_OBJECTIVE_SIZES
from ....solvers.highs.milp import MILP_CALLBACKS, NO_SUB_MILPS, BranchAndCut, is_seen_whole
from ...sizes import effort_per_iteration, is_heavy
from .lifting import Lifting
from .master import Master
from .missed_rows import cuts_of_misses
from .trust_region import OPEN_MILP_SPANS, random_cover, trust_region, whole_region

_CUTS = 400  # how many samples for cuts all convex parts share
_CUTS_PER_PART = (2, 24)  # the least and the most samples for one convex part
_CUT_ROOM = 3  # with the visited points, a part may have this many cuts for each sample
_CUT_POINTS = 40  # how many of the visited points may give a cut
_CUT_ERRORS = (1e-5, 2e-3)  # the relative error worth a cut at a visited point, and at a sample
_MISSING_POINTS = 16  # at how many visited points the rows that are not convex get cuts
_CHORD_SHARES = (0.02, 0.7)  # how far into its range the chord of a steep root ends
_OBJECTIVE_SIZE = 1e3  # the size that the objective is scaled to
_OBJECTIVE_SHARE_OF_SCALE = 1e-2  # the objective's size counts as at least this share of its scale
_LEAST_GAIN = 1e-8  # a point that promises a smaller share of f is not followed up
_GAP = 2e-5  # the relative gap at which HiGHS stops
_ROUGH_GAP = 1e-3  # the relative gap at which HiGHS stops on a mere approximation
_USUAL_ENTRIES = 3000  # a program with more nonzeros gets fewer callbacks in proportion
_LEAST_CALLBACKS_SHARE = 0.25  # the largest program gets this share of the usual callbacks
_SHARE_OF_TIME = 0.06  # the usual limit on HiGHS, in what is left of a time limit
_MOST_SHARE_OF_TIME = 0.7  # no patience gives HiGHS more of what is left of a time limit
_SIZE_PER_SECOND = 50_000  # this much size entitles HiGHS to a second, however little is left
_LEAST_SECONDS = (0.2, 2.0)  # the range of that time
_WHOLE_SHARES_OF_TIME = (0.95, 0.8)  # HiGHS's, of a linear model and of a heavy one
_WHOLE_GAP = 1e-7  # in units of f: where HiGHS stops on a linear model
_STRICT_OPTIONS = {"mip_feasibility_tolerance": 1e-9}  # after a verdict that did not hold
_BIG_M_DECADES = (3, 5)  # the range of log₁₀ of a step's largest big-M, in sizes of its row
# HiGHS's defaults aim at a proof. These reach good points in a tenth of a second more often.
_QUICK_OPTIONS = {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
}
_FEW_CUTS = {"mip_pool_soft_limit": 1, "mip_pool_age_limit": 1, "mip_lp_age_limit": 1}
_FEW_CUTS_CHANCE = 0.7  # the chance that HiGHS keeps hardly any cuts
_SUB_MILP_CHANCE = 0.1  # the chance that HiGHS may run its own RINS and RENS


class Whole(NamedTuple):
    """A linear model as it stands, to be solved for a verdict."""

    gap: Gap
    target: float  # the value at which it may stop
    big_m: float  # the largest, in sizes of its row
    is_strict: bool  # whether HiGHS's tolerance on whole numbers is tightened


@dataclass(frozen=True)
class MilpStep(Solver[Subproblem]):
    """Its `proposals` are the points that HiGHS has found."""

    lifting: Lifting
    seed: int
    patience: float  # multiplies the usual limits on HiGHS
    covers: bool = False  # whether the trust region binds only one factor of each product
    radius: float = math.inf  # of the trust region, in spans
    weight: float = math.inf  # of the rows that are only approximated, in scaled units
    visited: tuple[Array, ...] = ()  # where convex parts get cuts
    feasible: tuple[Array, ...] | None = None  # if given, other rows get cuts that spare these
    no_goods: tuple[Array, ...] = ()  # points whose binary values may not recur
    is_warm: bool = False  # whether the start is feasible, and only a better point is of use
    whole: Whole | None = None

    def solve(
        self, problem: Subproblem, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        outcome, x = self._take(problem, budget), problem.x0
        if outcome.status != "diverged":
            return outcome
        # A point far out shows which way f falls, where "unbounded or infeasible" shows nothing.
        reach = OPEN_MILP_SPANS * self.lifting.program.spans(x)
        lower = np.where(np.isinf(problem.x_lower), x - reach, problem.x_lower)
        upper = np.where(np.isinf(problem.x_upper), x + reach, problem.x_upper)
        outcome = self._take(replace(problem, x_lower=lower, x_upper=upper), budget)
        return replace(outcome, status="diverged", bound=-math.inf)

    def _take(self, sub: Subproblem, budget: Budget) -> Outcome:
        program, rng = self.lifting.program, np.random.default_rng(self.seed)
        centre = program.tape.values(sub.x0[:, None])[:, 0]
        master = self._master(sub, centre, rng)
        if master is None:
            effort = effort_per_iteration(program)
            return Outcome(sub.x0, "infeasible", 0, effort=effort)
        f = float(np.nan_to_num(centre[program.outputs[0]], posinf=0, neginf=0))
        factor, baseline = self._objective_factor(sub, f), program.baseline(f)
        milp = master.milp(factor, baseline)
        start = master.column_values() if self.is_warm else None
        options: dict[str, Any] = {"random_seed": self.seed % 2**31}
        if self.whole is None:
            options |= self._options(rng, budget)
        else:
            options |= _options_of_whole(program, self.whole, factor, baseline, budget)
        ease = np.clip(_USUAL_ENTRIES / max(milp.matrix.nnz, 1), _LEAST_CALLBACKS_SHARE, 1)
        least_gain = factor * _LEAST_GAIN * program.size_of(f)
        cutoff = math.inf if start is None else float(milp.costs @ start) + milp.offset - least_gain
        callbacks = ease * int(self.patience * MILP_CALLBACKS)
        solver = BranchAndCut(options, callbacks, start, cutoff)
        outcome = solver.solve(milp, budget)
        if self.whole is not None:
            outcome = solver.checked(outcome, milp, budget)
        is_exact = self.whole is not None and not master.is_restricted and is_seen_whole(milp)
        bound = outcome.bound / factor + baseline if is_exact else -math.inf
        proposals = tuple(map(master.variables, outcome.proposals))
        return replace(outcome, x=(*proposals, sub.x0)[0], proposals=proposals, bound=bound)

    def _objective_factor(self, sub: Subproblem, f: float) -> float:
        """A verdict is reached in the user's units, which no start can make too coarse."""
        program = self.lifting.program
        if self.whole is not None:
            return float(power_of_two(1 / program.objective_unit))
        size, of_scale = program.size_of(f), _OBJECTIVE_SHARE_OF_SCALE / sub.objective_factor
        size = min(max(size, of_scale), MOST_OBJECTIVE_SIZES * size)
        return float(power_of_two(_OBJECTIVE_SIZE / size))

    def _master(self, sub: Subproblem, centre: Array, rng: np.random.Generator) -> Master | None:
        lifting, program = self.lifting, self.lifting.program
        bounded = (
            random_cover(lifting, rng) if self.covers else lifting.variables_under(lifting.is_local)
        )
        radii = np.where(bounded & ~program.is_binary, self.radius, np.inf)
        own = Bounds(sub.x_lower, sub.x_upper)
        box = (
            whole_region(lifting, own) if self.whole else trust_region(lifting, own, centre, radii)
        )
        if box is None:
            return None
        weights = self.weight * np.where(program.weights > 0, program.weights, 1.0)
        costs = np.where(
            lifting.is_local_row, weights * sub.row_factor / sub.objective_factor, np.inf
        )
        big_m = self.whole.big_m if self.whole else 10 ** rng.uniform(*_BIG_M_DECADES)
        master = Master(lifting, box, centre, costs, big_m)
        master.add_nodes(rng.uniform(*_CHORD_SHARES))
        if lifting.parts.count:
            each = int(np.clip(_CUTS // lifting.parts.count, *_CUTS_PER_PART))
            points, errors = _cut_points(sub.x0, self.visited, box, each, rng)
            nodes = lifting.steady_rows.narrowed(*box)
            master.add_cuts(lifting.parts.cuts(points, errors, _CUT_ROOM * each, nodes))
        if self.feasible is not None and self.visited and lifting.is_local_row.any():
            feasible = np.array(self.feasible).reshape(-1, program.variables)
            missed = np.array(self.visited[:_MISSING_POINTS])
            master.add_side_cuts(cuts_of_misses(lifting, missed, feasible))
        if self.no_goods:
            master.add_no_good_cuts(np.array(self.no_goods))
        return master

    def _options(self, rng: np.random.Generator, budget: Budget) -> dict[str, Any]:
        options: dict[str, Any] = dict(_QUICK_OPTIONS)
        options["mip_rel_gap"] = _ROUGH_GAP if self.lifting.is_local.any() else _GAP
        share = min(self.patience * _SHARE_OF_TIME, _MOST_SHARE_OF_TIME)
        least = float(np.clip(self.lifting.program.size / _SIZE_PER_SECOND, *_LEAST_SECONDS))
        options["time_limit"] = max(share * budget.remaining, least)
        # Its feasibility jump takes a third of a small program's time, and ignores the costs.
        options["mip_heuristic_run_feasibility_jump"] = not self.lifting.program.has_objective
        options |= _FEW_CUTS if rng.random() < _FEW_CUTS_CHANCE else {}
        return options | ({} if rng.random() < _SUB_MILP_CHANCE else NO_SUB_MILPS)


def _cut_points(
    x: Array, recent: tuple[Array, ...], box: Bounds, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The centre and the points visited, in turn with samples at all distances from the centre.

    Each comes with the error that is worth a cut there.
    """
    lower, upper = (np.where(np.isinf(ends[: len(x)]), x, ends[: len(x)]) for ends in box)
    near = np.clip(x, lower, upper)
    # With few samples, none may be lost on a bound that is near, nor all stay close by.
    is_below = rng.random((count, len(x))) * (upper - lower) < near - lower
    corners = np.where(is_below, lower, upper)
    distances = (rng.permutation(count) + rng.random(count)) / count
    shares = distances[:, None] ** 2 * rng.uniform(0.5, 1, corners.shape)
    visited = np.array([x, *recent[:_CUT_POINTS]])
    order = np.argsort(np.r_[np.arange(len(visited)), 2 * np.arange(1, count + 1) + 0.5])
    errors = np.repeat(_CUT_ERRORS, [len(visited), count])
    return np.vstack([visited, near + shares * (corners - near)])[order], errors[order]


def _options_of_whole(
    program: Program, whole: Whole, factor: float, baseline: float, budget: Budget
) -> dict[str, Any]:
    options = {
        "time_limit": _WHOLE_SHARES_OF_TIME[is_heavy(program)] * budget.remaining,
        "objective_target": factor * (whole.target - baseline),
        "mip_rel_gap": whole.gap.relative,
        "mip_abs_gap": max(factor * whole.gap.absolute, _WHOLE_GAP),
    }
    return options | (_STRICT_OPTIONS if whole.is_strict else {})

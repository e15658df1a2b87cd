"""Under a time limit, what keeps a slow call of Ipopt from leaving the search no time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import tuning
from ..program.candidate import Candidate
from ..program.program import Program
from ..program.projection import is_almost_feasible
from ..program.tape import Array
from ..solvers.interface import Outcome, Status
from ..solvers.subproblem import Subproblem
from .local_search import LocalSearch

# Whether another method gets from this iterate to a better point. It must not use Ipopt.
Rival = Callable[[Candidate], bool]


def timed_call(local: LocalSearch, plain: Subproblem, rival: Rival) -> Outcome:
    if _is_badly_scaled(local.program):
        share = tuning.BADLY_SCALED_SHARE_OF_TIME * local.budget.remaining
        return local.solve("direct", replace(plain, max_seconds=max(share, 1e-3)))
    if local.settings.executable is None:
        return _watched(local, plain, rival)
    return _in_two_tries(local, plain)


def _watched(local: LocalSearch, plain: Subproblem, rival: Rival) -> Outcome:
    """The rival runs while Ipopt waits, so a call that it does not overtake loses no progress."""
    program, seconds = local.program, local.budget.remaining
    is_hope_left, is_favoured = True, program.favours_linear_steps

    def watch(iteration: int, x: Array, _: float) -> Status | None:
        nonlocal is_hope_left, is_favoured
        used = 1 - local.budget.remaining / seconds
        is_long = iteration >= tuning.RIVAL_ITERATIONS and used > tuning.RIVAL_SHARE_OF_TIME
        if is_favoured and used > tuning.FAVOURED_RIVAL_SHARE_OF_TIME:
            is_hope_left = is_favoured = False
            if rival(Candidate.at(program, program.clip(x))):
                return "iterations"
        elif is_hope_left and is_long and iteration % tuning.RIVAL_INTERVAL == 0:
            point = Candidate.at(program, program.clip(x))
            is_hope_left = is_almost_feasible(program, point)
            if not is_hope_left and rival(point):
                return "iterations"
        is_late = used > tuning.HOPELESS_SHARE_OF_TIME
        return "iterations" if is_late and iteration > tuning.HOPELESS_ITERATIONS else None

    return local.solve("direct", plain, watch)


def _in_two_tries(local: LocalSearch, plain: Subproblem) -> Outcome:
    """A program cannot be watched, nor take a solve up where it stopped."""
    seconds, hopeless = local.budget.remaining, tuning.HOPELESS_ITERATIONS
    outcome = local.solve("direct", replace(plain, max_iter=hopeless))
    if (outcome.status, outcome.iterations) != ("iterations", hopeless):
        return outcome
    used = seconds - local.budget.remaining
    affordable = int(hopeless * (tuning.HOPELESS_SHARE_OF_TIME * seconds - used) / used)
    if affordable <= hopeless:
        return outcome
    return local.solve("direct", replace(plain, max_iter=min(affordable, plain.max_iter)))


def _is_badly_scaled(program: Program) -> bool:
    """Whether the units are so uneven that little is to be expected of Ipopt without our scales."""
    return bool(np.ptp(np.log10(np.r_[1.0, program.x_factor])) > tuning.BADLY_SCALED_DECADES)

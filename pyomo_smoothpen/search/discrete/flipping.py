"""The moves that change a known point with no linear program to guide them."""

from collections.abc import Sequence

import numpy as np

from ...program import Array, Indices, Mask, Program
from ...program.implied_bounds import Bounds, propagated
from ..policy import Policy
from .integer_search import IntegerMove, IntegerSearch
from .milp.lifting import Lifting
from .tabu.tabu import TabuSearch

_SINGLE_FLIP_CHANCE = 0.6  # the chance that a flip changes no further variable
_FLIP_ATTEMPTS = 10  # the attempts to find a new assignment that meets the linear rows
_MENDING_BLOCKS = 30  # the most blocks of variables that one attempt fixes
SWEEP_BLOCK = 10  # how many assignments one sweep completes
_BYSTANDER_SHARE = 0.1  # `tabu` needs no more continuous variables than this for each integer one
_KICK_ROOTS = (0.05, 0.8)  # the range of the root of the share of the variables that a kick changes
_SIZE_PER_PROPAGATION_EFFORT = 5000  # this much size makes a propagation cost one unit of effort


class Flip(IntegerMove):
    """Change a few integer variables, and as few others as the linear rows then demand."""

    name = "flip"

    def search(self, search: IntegerSearch) -> None:
        program, rng = search.program, search.rng
        x, integers = program.rounded(search.x0), np.array(program.integers)
        seen = {each[integers].tobytes() for each in (x, *search.plan.visited)}
        for _ in range(_FLIP_ATTEMPTS):
            count = min(rng.geometric(_SINGLE_FLIP_CHANCE), len(integers))
            chosen = np.isin(np.arange(len(x)), rng.choice(integers, count, replace=False))
            mended = _mended(search, _flipped(program, x, chosen, rng), chosen)
            if mended is not None and mended[integers].tobytes() not in seen:
                search.complete(mended)
                return


def _flipped(program: Program, x: Array, chosen: Mask, rng: np.random.Generator) -> Array:
    steps = np.where(x == program.x_upper, -1, rng.choice([-1, 1], len(x)))
    return program.clip(x + chosen * np.where(x == program.x_lower, 1, steps))


class _Domains:
    """Integer variables are fixed in turn, each time with all that the linear rows then imply."""

    def __init__(self, program: Program, lifting: Lifting) -> None:
        self._program, self._linear = program, lifting.linear_rows
        self.bounds = Bounds(program.x_lower, program.x_upper)

    def fix(self, columns: Sequence[int] | Indices, x: Array) -> bool:
        """Fix them as near to x as they can be, unless the linear rows then cannot hold."""
        program, (lower, upper) = self._program, (ends.copy() for ends in self.bounds)
        lower[columns] = upper[columns] = np.clip(x, lower, upper)[columns]
        bounds = Bounds(lower, upper)
        narrowed = propagated(self._linear, bounds, program.is_integer, 1 / program.x_factor)
        self.bounds = narrowed or self.bounds
        return narrowed is not None


def _mended(search: IntegerSearch, x: Array, changed: Mask) -> Array | None:
    """Fix the changed variables, and then the others in blocks, of which a bad one is halved."""
    program = search.program
    domains, order = _Domains(program, search.lifting), np.array(program.integers)
    is_on = x != program.clip(np.zeros(len(x)))
    order = order[np.argsort(search.rng.random(len(order)) - is_on[order])]
    block = np.flatnonzero(changed)
    for attempt in range(_MENDING_BLOCKS):
        search.local.tally.add_effort(program.size / _SIZE_PER_PROPAGATION_EFFORT)
        if domains.fix(block, x):
            block = order = order[np.less(*domains.bounds)[order]]
            if not len(order):
                return np.where(program.is_integer, domains.bounds.lower + 0.0, x)
        elif attempt == 0 or len(block) == 1:
            break
        else:
            block = block[: len(block) // 2]
    return None


class Tabu(IntegerMove):
    """A kick, and then a tabu search over flips and exchanges."""

    name = "tabu"

    def suits(self, lifting: Lifting) -> bool:
        program, flips = lifting.program, lifting.flips
        if lifting.switches or flips.bystanders > _BYSTANDER_SHARE * len(program.integers):
            return False
        return Policy(program).evaluates_flips or flips.hessian is not None

    def search(self, search: IntegerSearch) -> None:
        program, rng = search.program, search.rng
        share = rng.uniform(*_KICK_ROOTS) ** 2
        chosen = program.is_integer & (rng.random(program.variables) < share)
        x = _flipped(program, program.rounded(search.x0), chosen, rng)
        local, solver = search.local, TabuSearch(search.lifting.flips, int(rng.integers(2**63)))
        search.complete(local.tally.solve(self.name, solver, x, local.budget).x)


class Sweep(IntegerMove):
    """The next block of all the assignments that there are."""

    name = "sweep"

    def suits(self, lifting: Lifting) -> bool:
        return len(lifting.assignments) > 0

    def search(self, search: IntegerSearch) -> None:
        assignments, x = search.lifting.assignments, search.x0.copy()
        first = search.plan.swept % len(assignments)
        for assignment in assignments[first : first + SWEEP_BLOCK]:
            if not search.is_over:
                x[search.program.is_integer] = assignment
                search.complete(x.copy())


class Resample(IntegerMove):
    """A known assignment, with another start for the continuous variables."""

    name, begins_at = "resample", "both"

    def suits(self, lifting: Lifting) -> bool:
        return bool((lifting.variables_under(lifting.is_local) & ~lifting.program.is_integer).any())

    def search(self, search: IntegerSearch) -> None:
        search.complete(search.x0)


class Finish(Resample):
    """The same from a stage's best point, if no solve has converged there."""

    name, is_start = "finish", False

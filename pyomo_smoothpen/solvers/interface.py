"""The one interface of all local solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from ..budget import Budget
from ..program.candidate import Multipliers
from ..program.tape import Array
from .subproblem import Subproblem

Status = Literal["converged", "known", "iterations", "infeasible", "diverged", "stopped", "failed"]
# Whether an iterate, given as x and f, has reached an optimum that was found before.
IsKnown = Callable[[Array, float], bool]


@dataclass(frozen=True)
class Outcome:
    """Where a solve ended. The status says why it stopped, not how good the point is."""

    x: Array
    status: Status
    iterations: int
    multipliers: Multipliers | None = None
    fault: str | None = None  # why the solver gave no answer, if not for a numerical reason
    work: float | None = None  # in Ipopt iterations on the whole program, if its own were not those


class LocalSolver(Protocol):
    def solve(
        self, subproblem: Subproblem, budget: Budget, is_known: IsKnown | None = None
    ) -> Outcome:
        """One local solve. It may end early once `is_known` holds."""

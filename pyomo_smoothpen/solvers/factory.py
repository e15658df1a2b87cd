"""From a program and Ipopt's settings to a local solver."""

import threading
from dataclasses import replace

from ..budget import Budget
from ..program.program import Program
from ..program.reductions import Unscaled
from .interface import IsKnown, LocalSolver, Outcome
from .ipopt_settings import IpoptSettings
from .subproblem import Subproblem


def build_solver(program: Program, settings: IpoptSettings) -> LocalSolver:
    # Each engine's libraries load only if it is used.
    if settings.executable is None:
        from .embedded import EmbeddedIpopt

        return EmbeddedIpopt(program, settings)
    from .executable import ExecutableIpopt

    return ExecutableIpopt(program, settings)


class LazySolver:
    """Builds a solver at the first subproblem that needs it. Several threads may share it."""

    def __init__(self, program: Program, settings: IpoptSettings) -> None:
        self._program, self._settings = program, settings
        self._built: dict[bool, LocalSolver] = {}
        self._building = threading.Lock()

    def solve(
        self, subproblem: Subproblem, budget: Budget, is_known: IsKnown | None = None
    ) -> Outcome:
        program = self._program
        unscaled = program.is_scaled and not self._settings.applies_factors(subproblem)
        if unscaled:
            program = Unscaled(program).program
            subproblem = replace(subproblem, objective_factor=1.0, row_factor=program.row_factor)
        with self._building:
            if unscaled not in self._built:
                self._built[unscaled] = build_solver(program, self._settings)
        return self._built[unscaled].solve(subproblem, budget, is_known)

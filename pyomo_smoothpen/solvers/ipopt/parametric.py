"""One set of derivatives for all the programs of a template, whose symbols are parameters."""

import threading
from dataclasses import replace

from ...budget import Budget
from ...program import Array, Program
from ...program.reductions.simplification import needs_simplifying
from ..interface import Callback, Outcome, Solver
from .engine import Engine
from .forms import Form, form_of
from .problem import IpoptProblem
from .solver import Ipopt


class Shared:
    """It builds them when they are first needed. Several threads may share it."""

    def __init__(self, template: Program, engine: Engine) -> None:
        self._template, self._engine, self._lock = template, engine, threading.Lock()
        self._built: Solver[IpoptProblem] | None = None

    def ipopt(self, program: Program, symbols: Array) -> Ipopt:
        """For the program that the template gives at these values."""
        is_plain = not (self._template.tape.is_opaque or needs_simplifying(program))
        if is_plain and self._engine.executable is None:
            return _AtValues(program, self._engine, self, symbols)
        return Ipopt(program, self._engine)

    def solver(self, symbols: int) -> Solver[IpoptProblem]:
        from .embedded import EmbeddedIpopt  # it loads CasADi

        with self._lock:
            self._built = self._built or EmbeddedIpopt(self._template, self._engine, symbols)
            return self._built


class _AtValues(Ipopt):
    def __init__(self, program: Program, engine: Engine, shared: Shared, symbols: Array) -> None:
        super().__init__(program, engine)
        self._shared, self._symbols = shared, symbols

    def solve(
        self, problem: IpoptProblem, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        # The other forms hold the program's limits, and the user's call its constants.
        if form_of(problem) is not Form or problem.call is not None:
            return super().solve(problem, budget, callback)
        solver = self._shared.solver(len(self._symbols))
        return solver.solve(replace(problem, symbols=self._symbols), budget, callback)

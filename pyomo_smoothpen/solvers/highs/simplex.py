"""A series of linear programs with one pattern, each warm-started from the last."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ...budget import Budget
from ...program import Array, Indices, Multipliers
from ..interface import Callback, Outcome, Solver
from .wrapper import Highs, LinearProgram

# Presolve would discard the basis, and exact edge weights cost more to set up than they save.
_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,  # rows are scaled down, so 1e-7 can exceed our tolerance
}
_EQUILIBRATION = 2
USUAL_PIVOTS = 11_000  # a series usually gets this many, and one more for each variable and row


class Simplex(Solver[LinearProgram]):
    def __init__(self, rows: Indices, columns: Indices, count: int, most_pivots: int) -> None:
        """The pattern of the matrix, with `count` columns, and the pivots for the whole series."""
        self._order = np.lexsort((rows, columns))
        self._starts = np.searchsorted(columns[self._order], np.arange(count + 1)).astype(np.int32)
        self._rows = rows[self._order].astype(np.int32)
        self._highs, self._most_pivots = Highs(_OPTIONS), most_pivots
        self._basis: Any = None
        self.pivots = 0

    def matrix(self, entries: Array) -> Any:
        """From those of the pattern. SciPy takes longer to import than a small search runs."""
        return SimpleNamespace(indptr=self._starts, indices=self._rows, data=entries[self._order])

    def allow(self, pivots: int) -> None:
        """So many more for the rest of the series."""
        self._most_pivots = self.pivots + pivots

    def solve(
        self, problem: LinearProgram, budget: Budget, callback: Callback | None = None
    ) -> Outcome:
        highs, before = self._highs, self.pivots
        if not (highs.load(problem) and self._reaches_optimum(budget)):
            return Outcome(np.empty(0), "failed", self.pivots - before)
        self._basis, solution = highs.api.getBasis(), highs.api.getSolution()
        x, value = np.array(solution.col_value), highs.api.getObjectiveValue()
        multipliers = Multipliers(np.array(solution.row_dual), np.array(solution.col_dual))
        return Outcome(x, "converged", self.pivots - before, multipliers, value=value)

    def _reaches_optimum(self, budget: Budget) -> bool:
        if self._basis is not None:
            self._highs.api.setBasis(self._basis)
        if self._run(budget):
            return True
        if budget.spent or self.pivots >= self._most_pivots:
            return False
        # Most failures are numerical, and do not recur with scaling and from a new basis.
        self._highs.api.clearSolver()
        self._highs.set(simplex_scale_strategy=_EQUILIBRATION)
        return self._run(budget)

    def _run(self, budget: Budget) -> bool:
        self._highs.set(simplex_iteration_limit=max(self._most_pivots - self.pivots, 0))
        status = self._highs.run(budget.remaining)
        self.pivots += self._highs.pivots
        return status == "converged"

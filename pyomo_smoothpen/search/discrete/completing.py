"""The moves that complete given assignments, with no search for better ones."""

import math
from typing import Any

import numpy as np

from ...program import Candidate
from ..local import Report, Task
from ..planner import Planner
from .integer_search import IntegerMove, IntegerSearch, lifting_of
from .milp.assignments import is_table
from .milp.lifting import Lifting

_SWEEP_BLOCK = 10  # how many assignments one sweep completes
_SWEPT_PATIENCE = 0.4  # the share of the patience that is left once every assignment has been tried


class Sweep(IntegerMove):
    """The next block of all the assignments that there are."""

    name = "sweep"

    def suits(self, lifting: Lifting) -> bool:
        return len(lifting.assignments) > 0

    def share(self, planner: Planner) -> float:
        """No other move can spare a call in a table, since it has no shape to go by."""
        return 300 if is_table(planner.program) else 3

    def is_ready(self, planner: Planner) -> bool:
        return self.terms(planner)["swept"] < len(lifting_of(planner).assignments)

    def terms(self, planner: Planner) -> dict[str, Any]:
        pending = sum(isinstance(task.move, Sweep) for task in planner.state.pending)
        return {"swept": _SWEEP_BLOCK * (int(planner.memory(self).get("blocks", 0)) + pending)}

    def learn(self, planner: Planner, task: Task, report: Report) -> None:
        planner.memory(self)["blocks"] = planner.memory(self).get("blocks", 0) + 1

    def patience(self, planner: Planner) -> float:
        swept = _SWEEP_BLOCK * planner.memory(self).get("blocks", 0)
        return math.inf if swept < len(lifting_of(planner).assignments) else _SWEPT_PATIENCE

    def search(self, search: IntegerSearch) -> None:
        program, assignments = search.program, search.lifting.assignments
        block = assignments[search.plan.swept % len(assignments) :][:_SWEEP_BLOCK]
        points = np.tile(search.x0, (len(block), 1))
        points[:, program.is_integer] = block
        if is_table(program):  # there is nothing to solve for
            points = np.array([min((Candidate.at(program, x) for x in points), key=search.rank).x])
        for x in points:
            if not search.must_end:  # no other run comes back to these
                search.complete(x)


class Finish(IntegerMove):
    """The completion of a stage's best point, if no solve has converged there."""

    name, is_start = "finish", False

    def search(self, search: IntegerSearch) -> None:
        search.complete(search.x0)


class AdoptWhole(IntegerMove):
    """Completes the assignment of a point that another solver has found."""

    name = "adopt"

    def search(self, search: IntegerSearch) -> None:
        search.complete(search.x0)
        search.keep(search.x0)  # the descent may have left a narrow well

"""The constraints that the transformation has made soft, in a model that is solved as it stands."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ..model.problem import Problem, read
from ..penalty.application import applications, set_aside
from ..program import Array
from ..results.record import SoftViolation, some_names


@dataclass(frozen=True)
class Penalised:
    stated: Problem  # the model without its penalties
    rows: list[int]  # the penalised ones there

    @classmethod
    def of(cls, problem: Problem, heartbeat: Callable[[], None]) -> "Penalised | None":
        blocks = applications(problem.model, active=True)
        soft = {id(each) for block in blocks for each in block.record.sources if not each.active}
        if not soft:
            return None
        with ExitStack() as stack:
            for block in reversed(blocks):
                stack.enter_context(set_aside(block))
            stated = read(problem.model, heartbeat=heartbeat, boxes=problem.boxes).scaled()
        return cls(stated, [row for row, each in enumerate(stated.constraints) if id(each) in soft])

    def violated(self, problem: Problem, x: Array, tolerance: float) -> tuple[SoftViolation, ...]:
        """At a point of the transformed problem, the worst first."""
        stated, program = self.stated, self.stated.program
        with problem.holding(x), np.errstate(all="ignore"):
            point = stated.measure(
                np.array([v.value for v in stated.variables], float), False, None
            )
        columns = program.violations(point.rows), point.rows, program.lower, program.upper
        found = [
            SoftViolation(stated.constraints[row].name, *(float(each[row]) for each in columns))
            for row in self.rows
            if point.infeasibilities[row] > tolerance
        ]
        return tuple(sorted(found, key=lambda each: -each.amount))


def caveat(violated: tuple[SoftViolation, ...]) -> str:
    """The sentences that follow a message about such a point, if any."""
    if not violated:
        return ""
    kind = "constraint" if len(violated) == 1 else "constraints"
    amount = f" by up to {violated[0].amount:.3g}" if np.isfinite(violated[0].amount) else ""
    return (
        f" The model is transformed, and the point violates the penalised {kind} "
        f"{some_names(violated)}{amount}. To enforce the {kind}, call token.solve() on the token "
        "from apply_to or get_token."
    )

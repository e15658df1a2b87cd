"""A transformed model: the limits that a job enforces, and those that were made soft."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from .. import validation
from ..errors import some_names
from ..model.checks import check_structure
from ..model.problem import Problem, read
from ..options import Options
from ..penalty.application import applications, enforced_in, set_aside, weights_of
from ..program import Array
from ..results.record import SoftViolation


@contextmanager
def as_stated(model: Any, options: Options, own: BlockData | None = None) -> Iterator[Options]:
    """The model without the penalties that are not soft, nor its `own`.

    It gives the options with those penalties in them.
    """
    check_structure(model)
    blocks = [each for each in enforced_in(model) if each is not own] + [own] * (own is not None)
    with set_aside(blocks):
        yield _with_penalties(options, blocks) if blocks else options


def _with_penalties(options: Options, blocks: list[Any]) -> Options:
    """The latest transformation gives whatever the caller has left at its default."""
    record, q = blocks[-1].record, first_q(blocks[-1], options.checkpoint)
    weights = ComponentMap(pair for block in blocks for pair in weights_of(block).items())
    theirs = {"k": record.k, "smoothing": record.variant, "targets": list(weights)}
    theirs["weights"] = ComponentMap(pair for pair in weights.items() if pair[1] != 1)
    if q > 1 and (q <= options.q_max or options.q_max == Options.q_max):
        theirs |= {"q_start": q, "q_max": max(q, options.q_max)}
    return replace(options, **{n: value for n, value in theirs.items() if options.is_default(n)})


def first_q(block: BlockData, checkpoint: Any) -> float:
    """A saved search goes on with its own schedule, to whose end it has since moved the token."""
    if checkpoint is None:
        return float(block.q.value)
    from ..search.checkpoint.checkpoint import saved_options

    saved = saved_options(validation.path("checkpoint", checkpoint))
    return validation.positive("q_start", saved.get("q_start", block.q.value))


@dataclass(frozen=True)
class Penalised:
    """The constraints that are soft in a model which is solved as it stands."""

    stated: Problem  # the model without its penalties
    rows: list[int]  # the penalised ones there

    @classmethod
    def of(cls, problem: Problem, heartbeat: Callable[[], None]) -> "Penalised | None":
        blocks = applications(problem.model, active=True)
        soft = {id(each) for block in blocks for each in block.record.sources if not each.active}
        if not soft:
            return None
        with set_aside(blocks):
            stated = read(problem.model, heartbeat=heartbeat, boxes=problem.boxes).scaled()
        return cls(stated, [row for row, each in enumerate(stated.constraints) if id(each) in soft])

    def violated(self, problem: Problem, x: Array, tolerance: float) -> ComponentMap:
        """From each to its SoftViolation at a point of the transformed problem, the worst first."""
        stated, program = self.stated, self.stated.program
        with problem.holding(x), np.errstate(all="ignore"):
            point = stated.measure(
                np.array([v.value for v in stated.variables], float), False, None
            )
        columns = program.violations(point.rows), point.rows, program.lower, program.upper
        rows = [row for row in self.rows if point.infeasibilities[row] > tolerance]
        return ComponentMap(
            (
                own := stated.constraints[row],
                SoftViolation(own.name, *(float(c[row]) for c in columns)),
            )
            for row in sorted(rows, key=lambda row: -columns[0][row])
        )


def caveat(violated: tuple[SoftViolation, ...]) -> str:
    """The sentences that follow a message about such a point, if any."""
    if not violated:
        return ""
    kind = "constraint" if len(violated) == 1 else "constraints"
    amount = f" by up to {violated[0].amount:.3g}" if np.isfinite(violated[0].amount) else ""
    return (
        f" The point violates the soft {kind} {some_names(violated)}{amount}. To enforce the "
        f"{kind}, transform without soft=True, or call token.solve()."
    )

"""What the runs on one program share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

from ...program import Program
from ...program.recall import Recall
from ...program.reductions.chain import Chain, Reduction
from ...program.reductions.relaxation import Relaxed
from ...solvers.ipopt.engine import Engine
from ...solvers.ipopt.solver import Ipopt
from ..policy import Policy

T = TypeVar("T")


class Workspace:
    """Its `program` is what the reductions leave. Several threads may use it at once."""

    def __init__(
        self, program: Program, engine: Engine, *reductions: Callable[[Program], Reduction | None]
    ) -> None:
        self.engine, self.reduction = engine, Chain(program, *reductions)
        self.program = self.reduction.program
        self.policy, self.ipopt = Policy(self.program), Ipopt(self.program, engine)
        self._built: dict[Any, Any] = {}

    @cached_property
    def presolved(self) -> "Workspace":
        """With the reductions that make a search faster. It is this one, if they find nothing."""
        presolve = Chain(self.program, *self.policy.presolve)
        if presolve.program is self.program:
            return self
        return Workspace(
            self.reduction.original, self.engine, lambda _: self.reduction, lambda _: presolve
        )

    @cached_property
    def relaxation(self) -> "Workspace":
        return Workspace(self.program, self.engine, Relaxed, *self.policy.presolve_of_relaxation)

    @cached_property
    def recall(self) -> Recall:
        """Of the program as it was given."""
        return Recall(self.reduction.original)

    def once(self, build: Callable[[Program], T]) -> T:
        if build not in self._built:
            self._built[build] = build(self.program)
        return cast(T, self._built[build])

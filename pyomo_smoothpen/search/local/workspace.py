"""What the runs on one program share."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar, cast

from ...program import Array, Candidate, Program
from ...program.recall import Recall
from ...program.reductions.chain import Chain, Reduction
from ...program.reductions.defined_costs import without_defined_costs, without_totals
from ...program.reductions.eliminations import with_only_integers, without_pairs, without_products
from ...program.reductions.relaxation import Relaxed
from ...solvers.ipopt.engine import Engine
from ...solvers.ipopt.parametric import Shared
from ...solvers.ipopt.solver import Ipopt
from ..sizes import effort_per_iteration, is_costly, is_slow

T = TypeVar("T")
_PRESOLVE = without_defined_costs, without_pairs, without_products
_INTEGER_PRESOLVE = (with_only_integers,)  # HiGHS presolves the rows of a MILP itself


class Workspace:
    """Its `program` is what the reductions leave. Several threads may use it at once."""

    def __init__(
        self, program: Program, engine: Engine, *reductions: Callable[[Program], Reduction | None]
    ) -> None:
        self.engine, self.reduction = engine, Chain(program, *reductions)
        self.program = self.reduction.program
        self.ipopt = Ipopt(self.program, engine)
        self.effort_per_iteration = effort_per_iteration(self.program)
        # They are told where a run stands, if the run might be killed before it can report.
        self.outlets: list[Callable[[Candidate], None]] = []
        self._built: dict[Any, Any] = {}

    @cached_property
    def presolved(self) -> "Workspace":
        """With the reductions that make a search faster. It is this one, if they find nothing."""
        if not is_costly(self.program) or self.program.sites:
            return self
        presolve = Chain(self.program, *(_INTEGER_PRESOLVE if self.program.integers else _PRESOLVE))
        if presolve.program is self.program:
            return self
        presolved = Workspace(
            self.reduction.original, self.engine, lambda _: self.reduction, lambda _: presolve
        )
        presolved.outlets = self.outlets
        return presolved

    @cached_property
    def shared(self) -> Shared:
        """For a program that is a template."""
        return Shared(self.program, self.engine)

    @cached_property
    def relaxation(self) -> "Workspace":
        program = self.program
        presolves = is_slow(program) and not program.sites
        return Workspace(program, self.engine, Relaxed, *[without_pairs] * presolves)

    @cached_property
    def itemised(self) -> "Workspace":
        """With each total's terms in f itself, since its equality would tie all parts together."""
        return Workspace(self.program, self.engine, without_totals)

    def original(self, x: Array) -> Candidate:
        return self.reduction.invert(Candidate.at(self.program, x))

    def hand_over(self, point: Candidate) -> None:
        for outlet in self.outlets:
            outlet(self.reduction.invert(point))

    @cached_property
    def recall(self) -> Recall:
        """Of the program as it was given."""
        return Recall(self.reduction.original)

    def once(self, build: Callable[..., T], *more: Hashable) -> T:
        """What it builds from the program and these."""
        if (key := (build, *more)) not in self._built:
            self._built[key] = build(self.program, *more)
        return cast(T, self._built[key])

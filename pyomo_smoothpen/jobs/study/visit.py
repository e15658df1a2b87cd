"""One piece of work on one case, which any worker can do."""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

from ...budget import Budget
from ...program import Array
from ...search.driver import Findings, algorithm_sp, run_search
from ...search.local import Report, Tally, Workspace
from ...search.multistart import Brief, Multistart
from ...search.state import State
from ...search.warm import from_warm_starts


@dataclass(frozen=True)
class Visited(Report):
    state: State | None = None
    findings: Findings | None = None


@dataclass(frozen=True, eq=False)
class Visit:
    """A search that goes on from the state, or else the brief's warm starts."""

    case: int
    brief: Brief  # its budget gives only the deadline
    state: State
    is_search: bool
    symbols: Array | None = None  # at which the worker's program is the case's

    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report:
        shared, program = workspace.shared, self.brief.program
        ipopt = None if self.symbols is None else shared.ipopt(program, self.symbols)
        algorithm = algorithm_sp if self.is_search else partial(from_warm_starts, ipopt=ipopt)
        return Visited(state=self.state, findings=self.made(budget, algorithm))

    def made(
        self,
        budget: Budget,
        algorithm: Callable[[Multistart], Findings] = from_warm_starts,
        check: Callable[[State, Brief], None] = lambda *_: None,
    ) -> Findings:
        """`check` may refuse the state, for the program as it is searched."""
        state, seconds = self.state, self.brief.budget.deadline - time.time()
        if self.is_search:
            seconds = min(seconds, self.brief.options.time_limit or seconds)
        brief = replace(self.brief, budget=budget.part(seconds))
        findings = run_search(brief, lambda *_: None, algorithm, _Keeper(state, check))
        state.starts -= len(state.pending)
        state.pending.clear()
        state.seconds, state.calls = brief.budget.elapsed, 0  # the study counts the calls
        # Later visits change the state's own.
        return replace(findings, steps=[*findings.steps], optima=[*map(copy, findings.optima)])


@dataclass(frozen=True)
class _Keeper:
    """It gives a search its state, which the study saves."""

    kept: State
    check: Callable[[State, Brief], None]

    def state(self, brief: Brief) -> State:
        self.check(self.kept, brief)
        return self.kept

    def save_if_due(self, state: State) -> None:
        pass

    def close(self, state: State) -> None:
        pass

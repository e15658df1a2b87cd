"""A move, and a task: that move applied to one start."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ...budget import Budget
from .local_search import LocalSearch
from .plan import Plan, Report, Tally
from .salvage import salvaged, with_best_call
from .workspace import Workspace

_MOST_RESERVE = 0.1  # of the time that is left: the most that is kept back for salvaging an end


class Move(ABC):
    """Whatever takes a point to another by local solves. It is pickled to the workers."""

    name: ClassVar[str]  # in options and checkpoints
    is_start: ClassVar[bool] = True  # whether it counts towards `starts`, and teaches the bandits

    @property
    def label(self) -> str:
        """What a result calls it."""
        return self.name

    @abstractmethod
    def run(self, local: LocalSearch) -> Report:
        """Make the solves, from `local.plan.x0`."""


@dataclass(frozen=True, eq=False)
class Task:
    move: Move
    origin: str  # of its start
    plan: Plan

    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report:
        workspace = workspace.presolved if self.plan.presolves else workspace
        plan = self.plan.applied(workspace.reduction)
        local = LocalSearch(workspace, plan, budget, tally)
        reserve = min(workspace.policy.salvaging_seconds, _MOST_RESERVE * budget.remaining)
        report = self.move.run(local.within(min(plan.turn, budget.remaining - reserve)))
        report = salvaged(local, report).inverted(workspace.reduction)
        return with_best_call(local, report) if local.program.sites else report

"""A move, and a task: that move applied to one start."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

from ...budget import Budget
from .local_search import LocalSearch
from .plan import Plan, Report, Tally
from .salvage import salvaged, salvaging_seconds, with_best_call
from .workspace import Workspace

_MOST_RESERVE = 0.1  # of the time that is left: the most that is kept back for salvaging an end


class Tier(IntEnum):
    """How urgent a task is. Checkpoints hold the numbers."""

    OPENING = 1  # all are planned as a stage begins, whatever the budget
    FIRST_POINT = 2
    FOLLOW_UP = 3
    IMPROVING = 4
    CLOSING = 5  # one at a time, once a stage has had its starts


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
    tier: Tier = Tier.IMPROVING

    def run(self, workspace: Workspace, budget: Budget, tally: Tally) -> Report:
        workspace = workspace.presolved if self.plan.presolves else workspace
        plan = self.plan.applied(workspace.reduction)
        local = LocalSearch(workspace, plan, budget, tally)
        reserve = min(salvaging_seconds(workspace.program), _MOST_RESERVE * budget.remaining)
        report = self.move.run(local.within(min(plan.turn, budget.remaining - reserve)))
        report = salvaged(local, report).inverted(workspace.reduction)
        return with_best_call(local, report) if local.program.sites else report

"""One run: its plan, the steps that moves are composed of, and its report."""

from .local_search import LocalSearch
from .plan import End, Plan, Report, Tally
from .task import Move, Task, Tier
from .unboundedness import probed
from .workspace import Workspace

__all__ = [
    "End",
    "LocalSearch",
    "Move",
    "Plan",
    "Report",
    "Tally",
    "Task",
    "Tier",
    "Workspace",
    "probed",
]

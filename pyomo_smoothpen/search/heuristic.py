"""What the scheduler asks of anything that wants a part of the search's time."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from ..program import Candidate
from .local import Report, Task, Tier

if TYPE_CHECKING:
    from .planner import Planner


class Heuristic(ABC):
    """It keeps nothing itself, or a resumed search would differ. See `Planner.memory`."""

    name: ClassVar[str]
    tier: ClassVar[Tier] = Tier.IMPROVING
    searches: ClassVar[tuple[str, ...]] = ("default", "penalty", "paper")  # those that use it
    adds_starts: ClassVar[bool] = True  # whether its tasks count towards the option `starts`

    def share(self, planner: "Planner") -> float:
        """Its prior share of its tier's effort, or 0 if it does not suit the model."""
        return 1.0

    def is_ready(self, planner: "Planner") -> bool:
        """It is asked often, so it changes nothing and draws no random number."""
        return True

    @abstractmethod
    def next_task(self, planner: "Planner") -> Task | None:
        """None if it had nothing for a worker to do. It must then be less ready than before."""

    def learn(self, planner: "Planner", task: Task, report: Report) -> None:  # noqa: B027
        """From each start that a move of its name has made."""

    def see(self, planner: "Planner", end: Candidate) -> None:  # noqa: B027
        """The end of any start."""

    def patience(self, planner: "Planner") -> float:
        """A factor on the runs without gain after which a search with no budget ends."""
        return 1.0

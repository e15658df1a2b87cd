"""What a search remembers of its proof, and what can keep it from one."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

_MARK_SPACING = 1.02  # the history has a new entry once the time has grown by this factor


class Hitch(NamedTuple):
    text: str
    output: int | None = None  # f's or a row's, if the text goes on from that one's name


@dataclass(frozen=True)
class Mark:
    seconds: float
    bound: float


@dataclass
class Proof:
    """As it is claimed. A verdict believes it only while no point contradicts it."""

    history: list[Mark] = field(default_factory=list)  # the bound rises from each to the next
    # Whether SCIP has called the program infeasible. That alone proves nothing, but can be refuted.
    has_denied_points: bool = False

    def claim(self, has_point: bool) -> float:
        return math.inf if self.has_denied_points and has_point else self.bound

    @property
    def bound(self) -> float:
        return self.history[-1].bound if self.history else -math.inf

    def raise_to(self, bound: float, seconds: float) -> None:
        if bound > self.bound:
            if len(self.history) > 1 and seconds < _MARK_SPACING * self.history[-2].seconds:
                self.history.pop()
            self.history.append(Mark(seconds, bound))

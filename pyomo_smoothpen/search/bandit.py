"""A share of the effort for each alternative, by what it has paid so far."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

_MEMORY = 0.98  # what each play leaves of an arm's record
_PRIOR_PLAYS = 5  # usual plays credited to each arm, so that none is written off too soon
_UNTRIED_PLAYS = 0.3  # the same, for guessing what a play of it costs
_FIRST_EFFORT = 30  # the usual effort of a play, before there has been any
_FIRST_REWARD = 0.05  # the usual reward before any play, where a new incumbent earns 1


@dataclass
class Arm:
    """An alternative's record, in which recent plays count most."""

    reward: float = 0.0
    effort: float = 0.0
    plays: float = 0.0


class Bandit:
    """A prior is a share of the effort and not of the plays, since those differ widely in cost."""

    def __init__(
        self, priors: Mapping[str, float], rng: np.random.Generator, arms: dict[str, Arm]
    ) -> None:
        """It keeps its records in `arms`."""
        self._priors, self._rng = priors, rng
        self._arms = {name: arms.setdefault(name, Arm()) for name in priors}

    def choose(self, among: Iterable[str] | None = None) -> str:
        arms = {name: self._arms[name] for name in among or self._arms}
        plays = sum(arm.plays for arm in arms.values()) + 1
        effort = (sum(arm.effort for arm in arms.values()) + _FIRST_EFFORT) / plays
        reward = (sum(arm.reward for arm in arms.values()) + _FIRST_REWARD) / plays

        def odds(name: str, arm: Arm) -> float:
            rate = (arm.reward + _PRIOR_PLAYS * reward) / (arm.effort + _PRIOR_PLAYS * effort)
            cost = (arm.effort + _UNTRIED_PLAYS * effort) / (arm.plays + _UNTRIED_PLAYS)
            return self._priors[name] * rate / cost

        totals = np.cumsum([odds(name, arm) for name, arm in arms.items()])
        return list(arms)[totals.searchsorted(self._rng.random() * totals[-1])]

    def credit(self, name: str, reward: float, effort: float) -> None:
        if name in self._arms:
            arm = self._arms[name]
            arm.reward = _MEMORY * arm.reward + reward
            arm.effort = _MEMORY * arm.effort + effort
            arm.plays = _MEMORY * arm.plays + 1

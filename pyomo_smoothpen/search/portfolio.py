"""The adaptive mix: a share of the work for each alternative, by what it has paid so far."""

from dataclasses import dataclass

import numpy as np

_MEMORY = 0.98


@dataclass
class _Arm:
    prior: float
    reward: float = 0.0
    work: float = 0.0
    plays: float = 0.0


class Portfolio:
    """Work is counted in Ipopt iterations, not seconds, so that a seed fixes every choice."""

    def __init__(self, priors: dict[str, float], rng: np.random.Generator) -> None:
        self._arms = {name: _Arm(prior) for name, prior in priors.items()}
        self._rng = rng

    def choose(self, without: tuple[str, ...] = ()) -> str:
        arms = {name: arm for name, arm in self._arms.items() if name not in without}
        plays = sum(arm.plays for arm in arms.values()) + 1
        usual_work = (sum(arm.work for arm in arms.values()) + 30) / plays
        usual_reward = (sum(arm.reward for arm in arms.values()) + 0.05) / plays
        # Each arm is credited with a few usual plays, so none is written off on little evidence.
        odds = np.array(
            [
                arm.prior * (arm.reward + 3 * usual_reward) / (arm.work + 3 * usual_work)
                for arm in arms.values()
            ]
        )
        return list(arms)[self._rng.choice(len(arms), p=odds / odds.sum())]

    def credit(self, name: str, reward: float, work: float) -> None:
        if name in self._arms:
            arm = self._arms[name]
            arm.reward = _MEMORY * arm.reward + reward
            arm.work = _MEMORY * arm.work + work
            arm.plays = _MEMORY * arm.plays + 1

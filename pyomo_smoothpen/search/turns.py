"""The most seconds that one run may take. They are infinite without a time limit."""

import math

from .multistart import Multistart

_LEAST_SECONDS = 0.5  # a run may take this long, under any time limit
_SHORT = 0.07  # the share of a time limit that a start may take, while there is no optimum
_LONG = 0.2  # the same, once there is one
_OF_DESCENT = 0.1  # the share that a descent of a stage's own φ may take
_GROWTH = 0.6  # a start may take this share of the time that has passed
_PROMISED = 0.55  # half of a time limit for Ipopt's call, and some for its polish


def turn_of_start(search: Multistart) -> float:
    """Turns grow, so that even slow runs get done."""
    budget, starts, state = search.brief.budget, search.brief.options.starts, search.state
    left = math.inf if starts is None else starts - state.starts + len(state.pending)
    usual = _share(search, _LONG if state.pool.optima else _SHORT)
    even = budget.remaining / max(left, 1) if math.isfinite(usual) else 0.0
    return max(usual, _GROWTH * budget.elapsed, even)


def turn_of_descent(search: Multistart) -> float:
    return _share(search, _OF_DESCENT)


def short_turn(search: Multistart) -> float:
    return _share(search, _SHORT)


def promised_turn(search: Multistart) -> float:
    """Of the start from the model's values. It has none if the user has asked for that solve."""
    brief = search.brief
    if brief.options.starts == 1 or "max_iter" in brief.engine.user_options:
        return math.inf
    return max(_share(search, _PROMISED), turn_of_start(search))


def _share(search: Multistart, share: float) -> float:
    return max(_LEAST_SECONDS, share * (search.brief.options.time_limit or math.inf))

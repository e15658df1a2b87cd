"""How the search and SCIP share the time."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ...options import PROOF_SECONDS
from ..multistart import Multistart

_HEAD_START = 1.0  # seconds: SCIP waits so long for a search that would not yet end by itself
_HEAD_START_SHARE = 0.1  # the head start is at most this share of a time limit
_SHARE = 0.5  # SCIP's, of the time so far
_LEAST_TURN = 0.1  # seconds: SCIP is not woken for less


class Sharing:
    def __init__(self, search: Multistart) -> None:
        self._search, options = search, search.brief.options
        self._limit = options.time_limit or math.inf
        self._began, self._turn_began = time.monotonic(), math.inf
        self._earlier_turns = 0.0
        self.is_side_by_side = options.executor is not None or (options.workers or 1) > 1

    @property
    def used(self) -> float:
        """SCIP's seconds so far."""
        return self._earlier_turns + max(time.monotonic() - self._turn_began, 0.0)

    @property
    def seconds_left(self) -> float:
        if math.isinf(self._limit):
            return PROOF_SECONDS - self.used
        return self._search.stopping.seconds_for_starts()

    @contextmanager
    def timing(self) -> Iterator[None]:
        """A turn. Side by side, the first never ends."""
        self._turn_began = min(self._turn_began, time.monotonic())
        try:
            yield
        finally:
            if not self.is_side_by_side:
                self._earlier_turns, self._turn_began = self.used, math.inf

    def turn(self) -> float | None:
        """How long the search should now wait for SCIP, or None if it should not even look."""
        search, elapsed = self._search, time.monotonic() - self._began
        if search.brief.options.is_unbudgeted or not search.state.steps:
            return None
        # A false bound is found out only by a better point, so the search has its say first.
        is_early = elapsed < min(_HEAD_START, _HEAD_START_SHARE * self._limit)
        if is_early and not self.used and not search.stopping.has_seen_enough():
            return None
        if self.is_side_by_side:
            return 0.0
        owed = min((_SHARE * max(elapsed, 1.0) - self.used) / (1 - _SHARE), self.seconds_left)
        return owed if owed > _LEAST_TURN else None

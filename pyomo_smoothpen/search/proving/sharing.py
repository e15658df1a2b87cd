"""How the search and SCIP share the time."""

import math
import time
from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from ...options import PROOF_SECONDS
from ...program.gaps import gap_between
from ..multistart import Multistart
from ..workers.cores import usable_cores

_FIRST_TURN = 1.0  # the most seconds for the search's head start, and then for SCIP's first turn
_FIRST_TURN_SHARE = 0.1  # neither takes more of a time limit
_OPEN_SHARE = 0.4  # SCIP's share of the time so far, while there is no point or no bound
_CLOSING_SHARE = 0.5  # its share while the gap is closing
_CONFIRMED_SHARE = 0.9  # the same, once the search has little left to find
_CONFIRMING_HITS = 5  # a better value seldom comes after so many starts have ended at the best one
_HOPELESS_SHARE = 0.1  # its share if a gap that is not closing is as large as the objective
_STALLED_SHARES = (0.15, 0.35)  # of a smaller one, without and with integer variables
_CLOSING = 0.95  # a gap is closing if the later half of SCIP's time has cut it to this share
_WIDE_CLOSING = 0.6  # the same, for a gap that is as large as the objective
_TURN_SECONDS = (0.1, 0.25)  # the least that SCIP is woken for, and the most before a new look


class Sharing:
    def __init__(self, search: Multistart) -> None:
        self._search, options = search, search.brief.options
        self._limit = options.time_limit or math.inf
        self._first_turn = min(_FIRST_TURN, _FIRST_TURN_SHARE * self._limit)
        self._began, self._turn_began = time.monotonic(), math.inf
        self._earlier_turns = 0.0
        self._bounds = [(0.0, -math.inf)]  # at the end of each turn, by SCIP's seconds

    @cached_property
    def is_side_by_side(self) -> bool:
        brief = self._search.brief
        if brief.options.executor is not None or (brief.options.workers or 1) > 1:
            return True
        return brief.may_take_cores and usable_cores() > 1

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
        yield
        if not self.is_side_by_side:
            self._earlier_turns, self._turn_began = self.used, math.inf
            self._bounds.append((self.used, self._search.state.proof.bound))

    def turn(self, is_urgent: bool) -> float | None:
        """How long the search should now wait for SCIP, or None if it should not even look."""
        search, elapsed = self._search, time.monotonic() - self._began
        if search.brief.options.is_unbudgeted or not search.state.steps or self.seconds_left <= 0:
            return None
        # A false bound is found out only by a better point, so the search has its say first.
        is_early = not self.used and elapsed < self._first_turn
        if is_early and not search.stopping.has_seen_enough():
            return None
        if self.is_side_by_side:
            return 0.0
        share, (least, most) = self._share(), _TURN_SECONDS
        by_share = (share * elapsed - self.used) / (1 - share)
        owed = max(by_share, self._first_turn - self.used)
        if is_urgent or not self.used:
            owed = most
        return min(owed, most, self.seconds_left) if owed > least else None

    def _share(self) -> float:
        brief, pool = self._search.brief, self._search.pool
        best, now = pool.incumbent, self._bounds[-1][1]
        if best is None or now == -math.inf:
            return _OPEN_SHARE
        _, before = self._bounds[bisect(self._bounds, (self.used / 2, math.inf)) - 1]
        is_wide = gap_between(brief.program, best.f, now) >= 1
        if best.f - now < (_WIDE_CLOSING if is_wide else _CLOSING) * (best.f - before):
            is_confirmed = pool.hits_of_best_value() >= _CONFIRMING_HITS
            return _CONFIRMED_SHARE if is_confirmed else _CLOSING_SHARE
        return _HOPELESS_SHARE if is_wide else _STALLED_SHARES[bool(brief.program.integers)]

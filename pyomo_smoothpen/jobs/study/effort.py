"""Which case is searched next, and for how long."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...budget import Budget
from ...options import Options
from ...program.candidate import NEW_VALUE
from .case import Case
from .layout import Layout

_IDLE_SEARCHES = 2  # for each dimension: so many in a row without a gain are enough
_FIRST_CHOICE = 1e-9  # a tie goes to the middle, which is nearest to all and seldom infeasible
_COVERED = 0.04  # a jump this near to a case that has been searched calls for no other search
_CHECK_SHARE = 0.15  # of the longest search's starts: what a case gets that has a point already
_CHECK_STARTS = 5  # the least of those
_DOUBT = 3.0  # a case in doubt gets this much more of the effort, at first
_STARTS = {False: 12, True: 40}  # of one search within a budget, without and with discrete choices
_SLICES = (3, 30)  # a search has a third of a case's share of the time, and at least 1/30 of all
_SHARING_SHARE = 1 / 3  # of a time limit: after this, the bounds begin in any case


class Effort:
    def __init__(self, cases: list[Case], options: Options, budget: Budget) -> None:
        self._cases, self.options, self._budget = cases, options, budget
        self.idle = 0  # the searches since any case last gained
        self.is_thrifty = options.is_unbudgeted  # whether it ends once they have stopped gaining
        self._calls = 0  # of Python functions, by the last search

    def arrange(self, layout: Layout) -> None:
        self._layout, count = layout, len(self._cases)
        self._crowding = _FIRST_CHOICE * layout.distances(0.5)  # of the searches around each case
        self._nearest = np.full(count, np.inf)  # the distance of one that has been searched
        for i, case in enumerate(self._cases):
            for _ in range(case.state.searches):
                self._cover(i)

    def _cover(self, i: int) -> None:
        distances = self._layout.distances(self._layout.places[i])
        self._crowding += (distances + self._layout.spacing) ** -2
        self._nearest = np.minimum(self._nearest, distances)

    def note_search(self, calls: int) -> None:
        """Calls alone are no budget, once a search has asked only for remembered answers."""
        options, self.idle = self.options, self.idle + 1
        self.is_thrifty |= calls == self._calls and not (options.starts or options.time_limit)
        self._calls = calls

    def end_searches(self) -> None:
        """But for those that give a bound."""
        self.is_thrifty, self.idle = True, self._patience

    def next_search(self) -> tuple[int, Options] | None:
        """It counts as made. A case that is not set up yet may turn out to be undefined."""
        cases = self._cases
        free = [i for i, case in enumerate(cases) if not (case.is_out or case.is_closed)]
        doubtful = self._doubtful()
        new = [i for i in free if not cases[i].state.searches]
        due = [i for i in new if i in doubtful or cases[i].state.is_due or not cases[i].is_visited]
        has_seen_enough = self.idle + sum(c.is_out for c in cases) >= self._patience
        unproven = [i for i in free if self._needs_bound(cases[i])]
        if unproven and (self._is_late or (has_seen_enough and not due) or not new):
            return self._proof(unproven)
        among = (due if has_seen_enough else new) if self.is_thrifty else free
        if not among or self._starts_left < 1:
            return None

        def weight(i: int) -> float:
            state = cases[i].state
            is_in_doubt = i in doubtful or state.is_beaten or cases[i].best is None
            return 1 + is_in_doubt * _DOUBT / (1 + state.searches)

        self._cover(chosen := min(among, key=lambda i: self._crowding[i] / weight(i)))
        return chosen, self._for_search(cases[chosen])

    @property
    def _patience(self) -> int:
        return _IDLE_SEARCHES * min(self._layout.dimensions, 3)

    @property
    def _is_late(self) -> bool:
        seconds = self.options.time_limit
        return seconds is not None and self._budget.elapsed > _SHARING_SHARE * seconds

    def _doubtful(self) -> set[int]:
        f = np.array([case.f for case in self._cases])
        noise = NEW_VALUE * np.abs(f[np.isfinite(f)]).max(initial=0.0)
        found = self._layout.at_breaks(f, noise)
        # Between two assignments of the integer variables, a third is often the best.
        own = [case.assignment for case in self._cases]
        pairs = (pair for line in self._layout.lines for pair in pairwise(line))
        found |= {i for a, b in pairs if own[a] and own[b] and own[a] != own[b] for i in (a, b)}
        return {i for i in found if not 0 < self._nearest[i] < _COVERED}

    def _needs_bound(self, case: Case) -> bool:
        if case.setup is None or (case.state.proofs and self.options.time_limit is None):
            return False
        verdict = case.findings.verdict
        return case.setup.needs_bound(self.options, verdict is not None and verdict.is_linear)

    def _proof(self, unproven: list[int]) -> tuple[int, Options]:
        """SCIP's tree is lost between two searches, so each has all of its share at once."""
        cases, options = self._cases, self.options
        chosen = min(unproven, key=lambda i: cases[i].state.proofs)
        level = sum(cases[i].state.proofs == cases[chosen].state.proofs for i in unproven)
        cases[chosen].state.proofs += 1
        seconds = options.time_limit and self._budget.remaining / level
        starts = options.starts and self._starts(cases[chosen])
        return chosen, replace(options, time_limit=seconds, starts=starts, max_calls=None)

    def _for_search(self, case: Case) -> Options:
        options, cases = replace(self.options, prove=False, max_calls=None), self._cases
        if self.options.is_unbudgeted:
            made = max(each.starts for each in cases if not each.is_out)
            if case.best is None or case.state.is_due or not made:
                return options
            starts = min(made, max(_CHECK_STARTS, math.ceil(_CHECK_SHARE * made)))
            return replace(options, starts=case.starts + starts)
        seconds = options.time_limit
        if seconds is not None:
            per_case, most = _SLICES
            is_stuck = all(each.best is None for each in cases)  # a first point may take long
            searches = sum(each.state.searches for each in (cases if is_stuck else [case]))
            seconds *= (1 + searches) / min(per_case * len(cases), most)
            seconds = min(seconds, self._budget.remaining)
        return replace(options, time_limit=seconds, starts=self._starts(case))

    def _starts(self, case: Case) -> int:
        """In all, after its next search."""
        usual = _STARTS[case.setup is not None and case.setup.problem.is_mixed]
        if self.options.starts is not None:
            even = self.options.starts // min(len(self._cases), self._patience + 1)
            usual = int(max(1, min(usual, even, self._starts_left)))
        return case.starts + usual

    @property
    def _starts_left(self) -> float:
        if self.options.starts is None:
            return math.inf
        return self.options.starts - sum(case.starts for case in self._cases)

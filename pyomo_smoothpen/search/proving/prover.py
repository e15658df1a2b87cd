"""What `prove=True` adds to a search: turns for a bound, and starts from its points."""

import math
from typing import Protocol

from ...program import Array
from ...program.candidate import NEW_VALUE
from ..local import Task
from ..multistart import Multistart
from ..policy import FIRST_ITERATIONS
from ..proof import Hitch
from ..selection import Selection
from .sharing import Sharing

ORIGIN = "proof"  # of a start from a point that SCIP or HiGHS has found


class Bounding(Protocol):
    """It raises the state's bound as it works."""

    found: tuple[float, Array] | None  # the f and x of its own best point
    hitch: Hitch | None
    is_over: bool

    @property
    def shows_infeasibility(self) -> bool:
        """Which is believed once the search has looked in vain."""

    @property
    def is_nearly_done(self) -> bool:
        """Whether it is about to end the search, which therefore waits."""

    def work(self, seconds: float) -> None: ...

    def close(self) -> None: ...


class Prover:
    """Without `prove`, it does nothing. It must be closed."""

    def __init__(self, search: Multistart, selection: Selection) -> None:
        self._search, self._selection, self._program = search, selection, search.brief.program
        self._sharing = Sharing(search)
        self._adopted = math.inf  # the f of the last point that has had its start
        self._bounding = self._choose_bounding() if search.brief.options.prove else None

    def _choose_bounding(self) -> Bounding | None:
        if not self._program.is_linear:
            from .by_scip import ScipBounding

            return ScipBounding(self._search, self._sharing, self._is_adopting)
        if self._program.integers:  # the search's own `highs` move gives the bound
            return None
        from .by_highs import HighsBounding  # it loads SciPy and HiGHS

        return HighsBounding(self._search)

    @property
    def hitch(self) -> Hitch | None:
        return None if self._bounding is None else self._bounding.hitch

    def has_more(self) -> bool:
        return self._wanted() is not None

    def take_turn(self) -> None:
        """Between two starts, for as long as one is due."""
        while bounding := self._wanted():
            if (seconds := self._sharing.turn(bounding.is_nearly_done)) is None:
                break
            self._work(bounding, seconds)
            if self._sharing.is_side_by_side or self._is_adopting():
                break
        if self._shows_infeasibility() and self._search.stopping.has_seen_enough():
            self._claim_infeasibility()

    def use_rest(self) -> None:
        """Once the search has made all its starts."""
        while True:
            if (task := self.next_start()) is not None:
                self._search.make_start(task)
            elif (bounding := self._wanted()) and self._sharing.seconds_left > 0:
                self._work(bounding, self._sharing.seconds_left)
            else:
                break
        self.close()
        if self._shows_infeasibility():
            self._claim_infeasibility()

    def next_start(self) -> Task | None:
        """The finish of a point that looks better than our incumbent."""
        if (news := self._news()) is None:
            return None
        (self._adopted, x), selection = news, self._selection
        return selection.task(selection.adopting, ORIGIN, x, FIRST_ITERATIONS, preset="warm")

    def close(self) -> None:
        if self._bounding is not None:
            self._bounding.close()

    def _wanted(self) -> Bounding | None:
        if self._bounding is None or self._bounding.is_over:
            return None
        verdict = self._search.stopping.verdict()
        if verdict is not None and (verdict.is_settled or verdict.is_contradicted):
            self.close()
            return None
        return self._bounding

    def _work(self, bounding: Bounding, seconds: float) -> None:
        with self._sharing.timing():
            bounding.work(seconds)
        self._search.attend("proof")

    def _news(self) -> tuple[float, Array] | None:
        if self._bounding is None or (found := self._bounding.found) is None:
            return None
        best = self._search.pool.incumbent
        least = min(self._adopted, math.inf if best is None else best.f)
        is_new = math.isinf(least) or self._program.value_gap(found[0], least) < -NEW_VALUE
        return found if is_new else None

    def _is_adopting(self) -> bool:
        is_out = any(task.origin == ORIGIN for task in self._search.state.pending)
        return is_out or self._news() is not None

    def _shows_infeasibility(self) -> bool:
        return self._bounding is not None and self._bounding.shows_infeasibility

    def _claim_infeasibility(self) -> None:
        self._search.state.proof.raise_to(math.inf, self._search.brief.budget.elapsed)

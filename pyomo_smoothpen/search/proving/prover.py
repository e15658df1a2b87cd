"""What `prove=True` adds to a search: turns for a bound, and starts from its points."""

import math
from typing import Protocol

from ...program import Array
from ...program.candidate import NEW_VALUE
from ..heuristic import Heuristic
from ..local import Task, Tier
from ..planner import Planner
from ..proof import Hitch
from ..sizes import FIRST_ITERATIONS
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

    def __init__(self, planner: Planner) -> None:
        self._planner, self._search, self._program = planner, planner.search, planner.program
        self._sharing = Sharing(planner.search)
        self._adopted = math.inf  # the f of the last point that has had its start
        self._bounding = self._choose_bounding() if planner.options.prove else None
        self._looked_at = -1  # the count of starts when a bounding beside the search was last heard
        self.heuristics = [] if self._bounding is None else [_Turns(self), _Rest(self)]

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

    def is_due(self) -> bool:
        """Between two starts: whether it has a point to finish, or is owed time."""
        return self._news() is not None or self._turn() is not None or self._may_deny_points()

    def take_turn(self) -> Task | None:
        if self._news() is None and (seconds := self._turn()) is not None:
            self._looked_at = self._search.state.starts
            self._work(seconds)
        if self._may_deny_points():
            self._claim_infeasibility()
        return self._adoption()

    def use_rest(self) -> Task | None:
        """Once the search has made all its starts. It is over if it has no task."""
        while self._news() is None and self._wanted() and self._sharing.seconds_left > 0:
            self._work(self._sharing.seconds_left)
        if (task := self._adoption()) is None:
            self.close()
            if self._shows_infeasibility():
                self._claim_infeasibility()
        return task

    def _turn(self) -> float | None:
        has_looked = self._sharing.is_side_by_side and self._looked_at == self._search.state.starts
        if has_looked or self._is_adopting() or (bounding := self._wanted()) is None:
            return None
        return self._sharing.turn(bounding.is_nearly_done)

    def _adoption(self) -> Task | None:
        """The finish of a point that looks better than our incumbent."""
        if (news := self._news()) is None:
            return None
        (self._adopted, x), planner = news, self._planner
        move = planner.mix.adopting
        return planner.task(move, ORIGIN, x, max_iter=FIRST_ITERATIONS, preset="warm")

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

    def _work(self, seconds: float) -> None:
        assert self._bounding is not None
        with self._sharing.timing():
            self._bounding.work(seconds)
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

    def _may_deny_points(self) -> bool:
        is_new = self._shows_infeasibility() and self._search.state.proof.bound < math.inf
        return is_new and self._search.stopping.has_seen_enough()

    def _claim_infeasibility(self) -> None:
        self._search.state.proof.raise_to(math.inf, self._search.brief.budget.elapsed)


class _Turns(Heuristic):
    name, tier = "proof", Tier.FOLLOW_UP

    def __init__(self, prover: Prover) -> None:
        self._prover = prover

    def is_ready(self, planner: Planner) -> bool:
        return self._prover.is_due()

    def next_task(self, planner: Planner) -> Task | None:
        return self._prover.take_turn()


class _Rest(Heuristic):
    name, tier = "rest of the proof", Tier.CLOSING

    def __init__(self, prover: Prover) -> None:
        self._prover, self._is_over = prover, False

    def is_ready(self, planner: Planner) -> bool:
        return not self._is_over and planner.state.stage.index == len(planner.search.schedule) - 1

    def next_task(self, planner: Planner) -> Task | None:
        task = self._prover.use_rest()
        self._is_over = task is None
        return task

"""SCIP's runs on one program, and how much of what they say is believed.

SCIP is sometimes wrong. So a verdict that would end the search waits for a second run, which has
other settings, other forms and no point of ours. That must agree with "infeasible". A bound that
closes the gap is claimed only once that run has had its moment, and stands unless it finds a better
point or calls the program infeasible.
"""

import math
from collections.abc import Callable

from ...budget import POLL_SECONDS
from ...errors import EngineError
from ...program import Array, Candidate
from ...program.gaps import GAP_FLOOR, OPTIMAL
from ...solvers.scip.obstacles import Obstacle
from ...solvers.scip.settings import FOR_BOUNDS, RETRIES, SECOND_OPINION, Settings
from ...solvers.scip.terms import OPERATIONS, OTHER_FORMS
from ...solvers.scip.translation import Translation
from ..multistart import Multistart
from ..proof import Hitch
from .scip_process import ScipProcess
from .sharing import Sharing

_SECOND_OPINION_SECONDS = 1.0  # the most for the run that looks for a fault in a proof
_MARGIN = 1.5 * OPTIMAL
# Why a run that has ended in this way has settled nothing.
_REASONS = {
    "infeasible": "SCIP calls the model infeasible, but that has not been confirmed",
    "optimal": "SCIP's best point owes its value to SCIP's tolerances",
    **dict.fromkeys(("unbounded", "inforunbd"), "SCIP finds no limit to the objective"),
}


class _OutOfTime(Exception):
    pass


class ScipBounding:
    def __init__(
        self, search: Multistart, sharing: Sharing, is_adopting: Callable[[], bool]
    ) -> None:
        """`is_adopting` says whether `found` is still to be finished by the search."""
        self._search, self._sharing, self._is_adopting = search, sharing, is_adopting
        self._program, self._budget = search.brief.program, search.brief.budget
        self._scip: ScipProcess | None = None
        self._retries, self._denials = dict(RETRIES), 0
        self._offered: Candidate | None = None
        self._held = -math.inf  # the best bound, which closes no gap before its second opinion
        self._is_second_opinion = False
        self.found: tuple[float, Array] | None = None
        self.hitch: Hitch | None = None
        self.is_over = False

    @property
    def shows_infeasibility(self) -> bool:
        return self._denials > 1

    @property
    def is_nearly_done(self) -> bool:
        return self._closes_gap(self._held)

    def work(self, seconds: float) -> None:
        """One step. It returns early with a point to finish."""
        scip = self._scip
        if scip is None:
            self._start({} if self._search.pool.incumbent is None else FOR_BOUNDS)
        elif self._is_second_opinion:
            self._hear_second_opinion(scip, seconds)
        elif self._closes_gap(self._held):
            if not self._is_adopting():
                self._is_second_opinion = True
                self._start(SECOND_OPINION)
        elif scip.status is None:
            self._wait(scip, seconds, lambda: self._closes_gap(self._held))
        else:
            self._follow_up(scip)

    def close(self) -> None:
        self.is_over = True
        is_unchecked = self.is_nearly_done and self._held > self._search.state.proof.bound
        if is_unchecked and self.hitch is None:
            self.hitch = Hitch("SCIP had closed the gap, but the check of that was cut short")
        if self._scip is not None:
            self._scip.close()
            self._scip = None

    def _start(self, settings: Settings) -> None:
        """Each run has a translation of its own, in the units of the latest incumbent."""

        def heartbeat() -> None:
            if self._budget.spent:
                raise _OutOfTime

        if self._scip is not None:
            self._scip.close()
        best, self._scip, self._offered = self._search.pool.incumbent, None, None
        try:
            forms = OTHER_FORMS if self._is_second_opinion else OPERATIONS
            f = best.f if best else 0.0
            translation = Translation(self._program, f, heartbeat, bool(best), forms)
            self._scip = ScipProcess(translation, settings)
        except Obstacle as obstacle:
            self.hitch = Hitch(str(obstacle), obstacle.output)
        except (OSError, EngineError) as error:
            self.hitch = Hitch(f"SCIP could not be started ({error})")
        except _OutOfTime:
            pass
        if self._scip is None:
            self.close()
        elif not self._sharing.is_side_by_side:
            self._scip.pause()

    def _wait(self, scip: ScipProcess, seconds: float, is_done: Callable[[], bool]) -> None:
        turn = self._budget.turn(seconds)
        scip.resume()
        try:
            while True:
                scip.has_news.clear()
                has_ended = scip.status is not None
                self._exchange(scip)
                self._search.attend("proof")
                if has_ended or turn.spent or is_done() or self._is_adopting():
                    return
                scip.has_news.wait(min(POLL_SECONDS, turn.remaining))
        finally:
            if not self._sharing.is_side_by_side:
                scip.pause()

    def _exchange(self, scip: ScipProcess) -> None:
        bound = scip.bound  # read first, since the point that it closes on comes before it
        self.found, best = scip.best or self.found, self._search.pool.incumbent
        if self._is_second_opinion:
            return
        if best is not None and best is not self._offered:
            self._offered = best
            scip.offer(best.x)
        self._held = max(self._held, bound)
        if math.isfinite(bound) and not self._closes_gap(bound):
            # Lowered, so that no point which is found later is called optimal on it.
            self._claim(bound - _MARGIN * self._program.size_of(bound, GAP_FLOOR))

    def _closes_gap(self, bound: float) -> bool:
        """On our incumbent, or on a better point that is about to be finished."""
        best = self._search.pool.incumbent
        f = math.inf if best is None else best.f
        if self.found is not None and self._is_adopting():
            f = self.found[0]
        return math.isfinite(f) and self._search.stopping.gap.is_closed(self._program, f, bound)

    def _hear_second_opinion(self, scip: ScipProcess, seconds: float) -> None:
        def is_done() -> bool:
            return scip.seconds >= _SECOND_OPINION_SECONDS or self._closes_gap(scip.bound)

        self._wait(scip, seconds, is_done)
        status = scip.status
        self._search.state.proof.has_denied_points |= status == "infeasible"
        is_over = status is not None or is_done()
        self._exchange(scip)
        if not is_over or self._is_adopting():
            return
        if status != "failed":
            self._claim(self._held)
        elif status in self._retries:
            return self._start(self._retries.pop(status))
        self.close()

    def _follow_up(self, ended: ScipProcess) -> None:
        """Its last point comes first, since that may close the gap."""
        self._exchange(ended)
        if self._is_adopting() or self._closes_gap(self._held):
            return
        status = str(ended.status)
        self._denials += status == "infeasible"
        self._search.state.proof.has_denied_points |= status == "infeasible"
        if status == "infeasible" or status not in self._retries:
            self.hitch = Hitch(_REASONS.get(status, f"SCIP failed ({ended.error or status})"))
        if status in self._retries:
            self._start(self._retries.pop(status))
        else:
            self.close()

    def _claim(self, bound: float) -> None:
        self._search.state.proof.raise_to(bound, self._budget.elapsed)

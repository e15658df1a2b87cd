"""What `prove=True` adds to a search: turns for SCIP, points for each side, and the bound."""

import math
from typing import TYPE_CHECKING

from ...budget import POLL_SECONDS, Budget
from ...program import Array, Candidate
from ...program.candidate import NEW_VALUE
from ...solvers.scip.obstacles import Obstacle
from ...solvers.scip.settings import RETRIES, Settings, settings_for
from ..local import Task
from ..multistart import Multistart
from ..policy import FIRST_ITERATIONS
from ..proof import Hitch
from ..selection import Selection
from .sharing import Sharing

if TYPE_CHECKING:
    from .scip_process import ScipProcess

ORIGIN = "proof"  # of a start from a point that SCIP or HiGHS has found
_BLIND_SECONDS = 0.3  # SCIP gets no point of ours for so long, so that a quick proof is all its own
# Why a run of SCIP that has ended in this way has settled nothing.
_REASONS = {
    "infeasible": "SCIP calls the model infeasible, but that has not been confirmed",
    "optimal": "SCIP's best point owes its value to SCIP's tolerances",
    **dict.fromkeys(("unbounded", "inforunbd"), "SCIP finds no limit to the objective"),
}


class _OutOfTime(Exception):
    pass


class Prover:
    """Without `prove`, it does nothing. It must be closed."""

    def __init__(self, search: Multistart, selection: Selection) -> None:
        self._search, self._selection, self._program = search, selection, search.brief.program
        self._budget, self._sharing = search.brief.budget, Sharing(search)
        self._scip: ScipProcess | None = None
        self._retries = dict(RETRIES)
        # The search's own `highs` move bounds a linear program that has integer variables.
        is_own = self._program.is_linear and bool(self._program.integers)
        self._is_over = is_own or not search.brief.options.prove
        self._infeasible_verdicts = 0
        self._offered: Candidate | None = None
        self._found: tuple[float, Array] | None = None  # the f and x of the other side's best
        self._adopted = math.inf  # the last such f that has had its start
        self.hitch: Hitch | None = None

    def take_turn(self) -> None:
        """Between two starts, for as long as one is due."""
        while self._is_wanted() and (seconds := self._sharing.turn()) is not None:
            self._run(seconds)
            if self._sharing.is_side_by_side or self._is_adopting():
                break
        if self._infeasible_verdicts:
            self._weigh_infeasibility(self._search.stopping.has_seen_enough())

    def use_rest(self) -> None:
        """Once the search has made all its starts."""
        search = self._search
        while True:
            if (task := self.next_start()) is not None:
                search.state.starts += 1
                search.submit(task)
                search.wait()
            elif self._is_wanted() and self._sharing.seconds_left > 0:
                self._run(self._sharing.seconds_left)
            else:
                return self._weigh_infeasibility(has_searched=True)

    def next_start(self) -> Task | None:
        """The finish of a point that looks better than our incumbent."""
        if (news := self._news()) is None:
            return None
        (self._adopted, x), selection = news, self._selection
        return selection.task(selection.adopting, ORIGIN, x, FIRST_ITERATIONS, preset="warm")

    def close(self) -> None:
        if self._scip is not None:
            self._scip.close()
            self._scip = None

    def _is_wanted(self) -> bool:
        if not self._is_over and (verdict := self._search.stopping.verdict()):
            is_refuted = self._infeasible_verdicts and self._search.pool.incumbent is not None
            if verdict.is_settled or verdict.is_contradicted or is_refuted:
                self._give_up()
        return not self._is_over

    def _give_up(self, hitch: Hitch | None = None) -> None:
        self._is_over, self.hitch = True, hitch or self.hitch
        self.close()

    def _news(self) -> tuple[float, Array] | None:
        if self._found is None:
            return None
        best = self._search.pool.incumbent
        least = min(self._adopted, math.inf if best is None else best.f)
        is_new = math.isinf(least) or self._program.value_gap(self._found[0], least) < -NEW_VALUE
        return self._found if is_new else None

    def _is_adopting(self) -> bool:
        is_out = any(task.origin == ORIGIN for task in self._search.state.pending)
        return is_out or self._news() is not None

    def _run(self, seconds: float) -> None:
        with self._sharing.timing():
            if self._program.is_linear:
                self._ask_highs()
            elif self._scip is None:
                self._start({})
            elif self._scip.status is None:
                self._wait_for(self._scip, self._budget.turn(seconds))
            else:
                self._follow_up(self._scip)
        self._search.attend("proof")

    def _ask_highs(self) -> None:
        from .linear import solve_linear  # it loads SciPy and HiGHS

        budget = self._budget.turn(self._sharing.seconds_left)
        outcome = solve_linear(self._search.brief, self._search.users_points[0], budget)
        self._claim(outcome.bound)
        if outcome.proposals:
            self._found = Candidate.at(self._program, outcome.x).f, outcome.x
        self._give_up()

    def _start(self, retry: Settings) -> None:
        from ...solvers.scip.translation import Translation
        from .scip_process import ScipProcess

        def heartbeat() -> None:
            if self._budget.spent:
                raise _OutOfTime

        best, self._offered = self._search.pool.incumbent, None
        try:
            translation = Translation(self._program, 0.0 if best is None else best.f, heartbeat)
            self._scip = ScipProcess(translation, settings_for(best is not None, retry))
            self._rest(self._scip)
        except Obstacle as obstacle:
            self._give_up(Hitch(str(obstacle), obstacle.output))
        except OSError as error:
            self._give_up(Hitch(f"SCIP could not be started ({error})"))
        except _OutOfTime:
            self._give_up()

    def _wait_for(self, scip: "ScipProcess", turn: Budget) -> None:
        """Until the turn is over, or SCIP is, or it has a point for us."""
        scip.resume()
        try:
            while True:
                scip.has_news.clear()
                self._exchange(scip)
                self._search.attend("proof")
                if scip.status is not None or self._news() is not None or turn.spent:
                    return self._exchange(scip)
                scip.has_news.wait(min(POLL_SECONDS, turn.remaining))
        finally:
            self._rest(scip)

    def _rest(self, scip: "ScipProcess") -> None:
        if not self._sharing.is_side_by_side:
            scip.pause()

    def _exchange(self, scip: "ScipProcess") -> None:
        best = self._search.pool.incumbent
        if best is not None and best is not self._offered and self._sharing.used > _BLIND_SECONDS:
            self._offered = best
            scip.offer(best.x)
        self._found = scip.best or self._found
        self._claim(scip.bound)

    def _follow_up(self, ended: "ScipProcess") -> None:
        """Its last point comes first, since that may close the gap."""
        self._exchange(ended)
        if self._is_adopting() or not self._is_wanted():
            return None
        status = str(ended.status)
        self._infeasible_verdicts += status == "infeasible"
        self.hitch = Hitch(_REASONS.get(status, f"SCIP failed ({ended.error or status})"))
        self.close()
        if status in self._retries and self._is_wanted():
            return self._start(self._retries.pop(status))
        return self._give_up()

    def _weigh_infeasibility(self, has_searched: bool) -> None:
        """It takes two runs of SCIP and a search in vain. One verdict is enough to be refuted."""
        verdicts, has_point = self._infeasible_verdicts, self._search.pool.incumbent is not None
        if (verdicts and has_point) or (verdicts > 1 and has_searched):
            self._claim(math.inf)

    def _claim(self, bound: float) -> None:
        self._search.state.proof.raise_to(bound, self._budget.elapsed)

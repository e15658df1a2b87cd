"""What `prove=True` adds to a search: turns for SCIP, points for each side, and the bound."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...budget import POLL_SECONDS, Budget
from ...program import Array, Candidate
from ...program.candidate import NEW_VALUE
from ...solvers.scip.obstacles import Obstacle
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

_SETTINGS: dict[str, Any] = {"misc/catchctrlc": False}
# After a run that has ended in one of these ways, and has settled nothing, one more is made.
_RETRIES: dict[str | None, dict[str, Any]] = {
    # A second opinion, without the steps whose rounding is most often to blame.
    "infeasible": {"presolving/maxrounds": 0, "propagating/obbt/freq": -1},
    # Its own best point has lived on its tolerance, as one does under a large big-M.
    "optimal": {"numerics/feastol": 1e-9},
    None: {"randomization/randomseedshift": 1, "lp/scaling": 2},  # it has broken down
}


class _OutOfTime(Exception):
    pass


class Prover:
    """Without `prove`, it does nothing. It must be closed."""

    def __init__(self, search: Multistart, selection: Selection) -> None:
        self._search, self._selection, self._program = search, selection, search.brief.program
        self._proof, self._sharing = search.state.proof, Sharing(search)
        self._scip: ScipProcess | None = None
        self._retries = dict(_RETRIES)
        # The search's own `highs` move bounds a linear program that has integer variables.
        is_own = self._program.is_linear and bool(self._program.integers)
        self._is_over = is_own or not search.brief.options.prove
        self._infeasible_verdicts = 0
        self._offered: Candidate | None = None
        self._found: tuple[float, Array] | None = None  # the f and x that await their finish
        self._adopted = math.inf  # the last such f
        self.hitch: Hitch | None = None

    def take_turn(self) -> None:
        """Between two starts, if one is due."""
        if self._is_wanted() and (seconds := self._sharing.turn()) is not None:
            self._run(seconds)
        self._conclude_infeasibility(self._search.stopping.has_seen_enough)

    def use_rest(self) -> None:
        """Once the search has made all its starts."""
        search = self._search
        while True:
            if (task := self.next_start()) is not None:
                search.state.starts += 1
                search.submit(task)
                search.wait()
            elif self._is_wanted() and self._sharing.seconds_left > 0:
                self._run(self._sharing.seconds_left, until_point=True)
            else:
                return self._conclude_infeasibility(lambda: True)

    def next_start(self) -> Task | None:
        """The finish of a point that looks better than our incumbent."""
        if self._found is None or not self._is_news(self._found[0]):
            return None
        (self._adopted, x), selection = self._found, self._selection
        return selection.task(selection.adopting, ORIGIN, x, FIRST_ITERATIONS, preset="warm")

    def close(self) -> None:
        if self._scip is not None:
            self._scip.close()
            self._scip = None

    def _is_wanted(self) -> bool:
        if self._is_over:
            return False
        verdict = self._search.stopping.verdict()
        assert verdict is not None
        is_refuted = self._infeasible_verdicts and self._search.pool.incumbent is not None
        if verdict.is_settled or verdict.is_contradicted or is_refuted:
            self._give_up()
        return not self._is_over

    def _is_news(self, f: float) -> bool:
        best = self._search.pool.incumbent
        least = min(self._adopted, math.inf if best is None else best.f)
        return math.isinf(least) or self._program.value_gap(f, least) < -NEW_VALUE

    def _give_up(self, hitch: Hitch | None = None) -> None:
        self._is_over, self.hitch = True, hitch or self.hitch
        self.close()

    def _run(self, seconds: float, until_point: bool = False) -> None:
        search = self._search
        with self._sharing.timing():
            if self._program.is_linear:
                self._ask_highs(search.brief.budget.turn(self._sharing.seconds_left))
            else:
                self._run_scip(search.brief.budget.turn(seconds), until_point)
        search.attend("scip")

    def _ask_highs(self, budget: Budget) -> None:
        from .linear import solve_linear  # it loads SciPy and HiGHS

        outcome = solve_linear(self._search.brief, self._search.users_points[0], budget)
        self._proof.raise_to(outcome.bound, self._search.brief.budget.elapsed)
        if outcome.proposals:
            self._found = Candidate.at(self._program, outcome.x).f, outcome.x
        self._give_up()

    def _run_scip(self, turn: Budget, until_point: bool) -> None:
        if self._scip is not None and self._scip.has_ended:
            self._read(self._scip)
            if self._has_point_to_finish():
                return
            self._retry(self._scip)
        elif self._scip is None:
            self._start({})
        if (scip := self._scip) is None:
            return
        scip.resume()
        try:
            while True:
                scip.has_news.clear()
                has_ended = scip.has_ended
                self._offer(scip)
                self._read(scip)
                self._search.attend("scip")
                is_urgent = self._has_point_to_finish() and (until_point or self._would_settle())
                if has_ended or is_urgent or turn.spent:
                    return
                scip.has_news.wait(min(POLL_SECONDS, turn.remaining))
        finally:
            if not self._sharing.is_side_by_side:
                scip.pause()

    def _start(self, settings: dict[str, Any]) -> None:
        from ...solvers.scip.translation import Translation
        from .scip_process import ScipProcess

        def heartbeat() -> None:
            if self._search.brief.budget.spent:
                raise _OutOfTime

        best, self._offered = self._search.pool.incumbent, None
        f = self._program.baseline(0.0) if best is None else best.f
        try:
            self._scip = ScipProcess(Translation(self._program, f, heartbeat), _SETTINGS | settings)
        except Obstacle as obstacle:
            self._give_up(Hitch(str(obstacle), obstacle.output))
        except OSError as error:
            self._give_up(Hitch(f"SCIP could not be started ({error})"))
        except _OutOfTime:
            self._give_up()

    def _retry(self, ended: "ScipProcess") -> None:
        self._infeasible_verdicts += ended.status == "infeasible"
        self.hitch = Hitch(_reason(ended))
        self.close()
        if ended.status in self._retries and self._is_wanted():
            self._start(self._retries.pop(ended.status))
        else:
            self._give_up()

    def _offer(self, scip: "ScipProcess") -> None:
        best = self._search.pool.incumbent
        if best is not None and best is not self._offered and self._sharing.used > _BLIND_SECONDS:
            self._offered = best
            scip.offer(best.x)

    def _read(self, scip: "ScipProcess") -> None:
        self._found = scip.best or self._found
        self._proof.raise_to(scip.bound, self._search.brief.budget.elapsed)

    def _has_point_to_finish(self) -> bool:
        return self._found is not None and self._is_news(self._found[0])

    def _would_settle(self) -> bool:
        assert self._found is not None
        return self._search.stopping.gap.is_closed(self._program, self._found[0], self._proof.bound)

    def _conclude_infeasibility(self, has_searched: Callable[[], bool]) -> None:
        """It takes two runs of SCIP and a search in vain. One verdict is enough to be refuted."""
        verdicts, has_point = self._infeasible_verdicts, self._search.pool.incumbent is not None
        if (verdicts and has_point) or (verdicts > 1 and has_searched()):
            self._proof.raise_to(math.inf, self._search.brief.budget.elapsed)


def _reason(ended: "ScipProcess") -> str:
    if ended.error is not None:
        return f"SCIP failed ({ended.error})"
    if ended.status == "infeasible":
        return "SCIP calls the model infeasible, but a second run has not confirmed that"
    if ended.status == "optimal":
        return "SCIP's best point owes its value to SCIP's tolerances, and fails our test"
    return "SCIP finds no limit to the objective. Bound the variables"

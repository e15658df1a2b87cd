"""When a stage makes no more starts, and when a search ends."""

import math

from ..budget import Budget
from ..options import Options
from ..program import Candidate, Program
from ..program.gaps import Gap, Verdict, believed, dual_bound
from .policy import Policy
from .pool import Pool
from .state import State

_FIRST_STAGE_SHARE = 0.6  # of the starts or the time; later stages share the rest evenly
_FRESH_STARTS_PER_STAGE = 2  # the least in a stage that has no budget, unless the search is tired
_RESERVED_RUNS = 3  # time for this many runs is kept back for a stage's closing descents
_RESERVED_SHARE = 0.05  # the most of a time limit that is kept back for closing descents
_TIMED_RUNS = 20  # the recent runs that say how long one takes
_LEAST_TURN_SECONDS = 0.5  # a run may take this long, under any time limit
_FIRST_TURN = 0.07  # the share of a time limit that a run may take, while there is no optimum
_LATER_TURN = 0.2  # the share of a time limit that a run may take, once there is an optimum
_CLOSING_TURN = 0.1  # the share of a time limit that a closing descent may take
_TURN_GROWTH = 0.6  # a run may take this share of the time that has passed
_PATIENCE = 8  # with no budget, a search ends after this many runs without a new incumbent
_PATIENCE_PER_VALUE = 6  # the runs that each further distinct value adds to the patience
_PATIENCE_PER_FAILURE = 2  # the runs that each infeasible end adds to the patience
_MOST_PATIENCE = 100  # the most runs without a new incumbent
_TIRING_IDLE_EFFORT = 300  # a search is tired after this much effort without a new incumbent
_TIRING_EFFORT = 1000  # a search is tired after this much effort in all
_CEILING_EFFORT = 2400  # the ceiling: with no budget, no start begins after this much effort
_CEILING_WORK = 150  # the least work that the ceiling allows
INFEASIBLE_CEILINGS = 1.6  # the ceiling is this much higher while nothing is feasible
_RUN_SHARE_OF_CEILING = 0.5  # the most of the ceiling that one run may take
_LEAST_RUNS = 3  # no search is tired before this many runs
_MOST_INFEASIBLE_RUNS = 60  # a search that has found nothing feasible ends after this many runs
_MOST_INFEASIBLE_EFFORT = 3000  # a search with nothing feasible ends after this much effort
_LEAST_INFEASIBLE_RUNS = 6  # effort ends no such search before this many runs


class Stop(Exception):
    """Ends the search at once, with the reason."""


class Stopping:
    def __init__(
        self,
        program: Program,
        options: Options,
        budget: Budget,
        state: State,
        pool: Pool,
        target: float,
    ) -> None:
        self._program, self._options, self._budget = program, options, budget
        self._state, self._pool, self._target = state, pool, target
        self._is_unbudgeted = options.is_unbudgeted
        self._effort_per_iteration = Policy(program).effort_per_iteration
        is_asked = program.is_linear or (options.rel_gap, options.abs_gap) != (None, None)
        asked = Gap(options.rel_gap or 0.0, options.abs_gap or 0.0)
        self.gap = asked if is_asked else Gap.of_optimal(program)
        self._last_call = 0, state.starts  # the count of calls, and that of starts when it rose

    def check(self) -> None:
        """Raise Stop if there is a reason to."""
        state = self._state
        if state.steps and state.steps[-1].status == "unbounded":
            raise Stop("unbounded")
        if state.announced is not None and state.announced <= self._target:
            raise Stop("target")
        if self._options.prove and state.steps and self._is_solved():
            raise Stop(self._reason_from_proof())
        if self._budget.spent:
            raise self.out_of_budget()

    def out_of_budget(self) -> Stop:
        if self._budget.interrupted:
            return Stop("interrupted")
        return Stop("time_limit" if self._budget.has_calls else "max_calls")

    def reason_after_last_stage(self) -> str:
        if self._options.prove and (verdict := self.verdict()) and verdict.is_settled:
            return self._reason_from_proof()
        return self._reason_from_budget()

    def _reason_from_proof(self) -> str:
        return "infeasible" if self._pool.incumbent is None else "gap"

    def _is_solved(self) -> bool:
        verdict = self.verdict()
        return verdict is not None and verdict.is_settled

    def _reason_from_budget(self) -> str:
        if self._options.starts is not None and self._state.starts >= self._options.starts:
            return "starts"
        if self._options.max_calls is not None and not self._has_run_dry():
            return "max_calls" if self.seconds_for_starts() > 0 else "time_limit"
        return "no_improvement" if self._options.time_limit is None else "time_limit"

    def allows_start(self, share: float) -> bool:
        """Whether less than this share of the starts, of the calls and of the time is used."""
        starts = self._options.starts
        if starts is not None and self._state.starts >= math.ceil(round(share * starts, 9)):
            return False
        calls = self._options.max_calls
        if calls and (self._budget.calls_left <= (1 - share) * calls or self._has_run_dry()):
            return False
        return self.seconds_for_starts(share) > 0

    def _has_run_dry(self) -> bool:
        """Whether calls are the only budget, and starts ask for nothing but remembered answers."""
        calls, options = self._program.ledger.calls, self._options
        if calls != self._last_call[0]:
            self._last_call = calls, self._state.starts
        is_only_budget = options.starts is None and options.time_limit is None
        return is_only_budget and self._state.starts - self._last_call[1] >= _MOST_PATIENCE

    def seconds_for_starts(self, share: float = 1.0) -> float:
        """What is left of this share of the time, less a reserve for the closing descents."""
        if (seconds := self._options.time_limit) is None:
            return math.inf
        recent = [step.seconds for step in self._state.steps[-_TIMED_RUNS:]]
        closing_runs = _RESERVED_RUNS * sum(recent) / max(len(recent), 1)
        reserve = min(closing_runs, _RESERVED_SHARE * seconds)
        return self._budget.remaining - (1 - share) * seconds - reserve

    def allows_more(self) -> bool:
        """Whether the last stage would go on exploring."""
        return not self.has_seen_enough() if self._is_unbudgeted else self.allows_start(1.0)

    def least_fresh_starts(self) -> int:
        return 1 if self._is_tired() else _FRESH_STARTS_PER_STAGE

    def has_stalled(self) -> bool:
        """Whether a stage that has no budget should end for want of progress."""
        state = self._state
        has_tried = state.starts - len(state.pending) >= state.stage.least_starts
        return self._is_unbudgeted and (self.has_seen_enough() if has_tried else self._is_done())

    def most_work_of_run(self) -> float | None:
        if not self._is_unbudgeted:
            return None
        return max(_RUN_SHARE_OF_CEILING * self._ceiling, _CEILING_WORK)

    @property
    def first_turn(self) -> float:
        """In seconds. It is infinite without a time limit."""
        return self._turn_of(_FIRST_TURN)

    def turn(self, is_start: bool = True) -> float:
        """The most seconds for the next run. Turns grow, so that even slow runs get done."""
        if not is_start:
            return self._turn_of(_CLOSING_TURN)
        budget, starts, state = self._budget, self._options.starts, self._state
        left = math.inf if starts is None else starts - state.starts + len(state.pending) + 1
        usual = self._turn_of(_LATER_TURN if state.pool.optima else _FIRST_TURN)
        even = budget.remaining / max(left, 1) if math.isfinite(usual) else 0.0
        return max(usual, _TURN_GROWTH * budget.elapsed, even)

    def _turn_of(self, share: float) -> float:
        return max(_LEAST_TURN_SECONDS, share * (self._options.time_limit or math.inf))

    def has_only_answer(self) -> bool:
        """Whether there is no budget, and a feasible point of a flat f."""
        pool, program = self._state.pool, self._program
        point = pool.optima[0].point if pool.optima else pool.unfinished
        if not self._is_unbudgeted or point is None or not self._state.steps:
            return False
        return not program.has_objective

    def has_linear_optimum(self) -> bool:
        """Whether there is no budget, and an optimum that must be the best."""
        return self._is_unbudgeted and self._program.is_linear and bool(self._state.pool.optima)

    def verdict(self) -> Verdict | None:
        """A linear program always has one, and any other once a proof has been asked for."""
        program, best, proof = self._program, self._pool.incumbent, self._state.proof
        if not (program.is_linear or self._options.prove or proof.history):
            return None
        claim = proof.claim(has_point=best is not None)
        if program.is_linear:
            claim = max(claim, believed(program, best, self._bound(best)))
        elif best is not None and not program.has_objective:
            claim = best.f
        return Verdict(claim, self.gap, program.is_linear).on(program, best)

    def _bound(self, best: Candidate | None) -> float:
        if best is None:
            return -math.inf if self._program.variables else math.inf
        return dual_bound(self._program, best)

    def is_past_ceiling(self) -> bool:
        return self._is_unbudgeted and self._state.experience.work > self._ceiling

    @property
    def _ceiling(self) -> float:
        usual = max(_CEILING_EFFORT / self._effort_per_iteration, _CEILING_WORK)
        return usual * (1 if self._state.experience.values else INFEASIBLE_CEILINGS)

    def _is_done(self) -> bool:
        """Whether even a new stage should make no start."""
        return self.has_linear_optimum() or self.has_only_answer() or self.is_past_ceiling()

    def has_seen_enough(self) -> bool:
        """Whether a search that has no budget would end here."""
        seen = self._state.experience
        if self._is_done():
            return True
        if not seen.values:
            effort = seen.work * self._effort_per_iteration
            is_spent = effort > _MOST_INFEASIBLE_EFFORT
            most = _LEAST_INFEASIBLE_RUNS if is_spent else _MOST_INFEASIBLE_RUNS
            return seen.runs >= most
        # Patience grows with the signs of a hard model: many optima, failed starts, wide ranges.
        patience = _PATIENCE + _PATIENCE_PER_VALUE * (len(seen.values) - 1)
        patience += _PATIENCE_PER_FAILURE * seen.failures + self._program.decades.most
        return seen.idle_runs >= min(patience, _MOST_PATIENCE) or self._is_tired()

    def _is_tired(self) -> bool:
        seen = self._state.experience
        is_much = (
            seen.idle_work * self._effort_per_iteration > _TIRING_IDLE_EFFORT
            or seen.work * self._effort_per_iteration > _TIRING_EFFORT
        )
        return is_much and seen.runs >= _LEAST_RUNS and bool(seen.values)


def share_of_budget(stage: int, stages: int) -> float:
    """How much of the whole budget may be used by the end of this stage."""
    later = stages - 1
    return 1 - (1 - _FIRST_STAGE_SHARE) * (later - stage) / max(later, 1)

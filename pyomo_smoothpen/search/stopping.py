"""When a stage makes no more starts, and when a search ends."""

import math
from typing import NamedTuple

from ..budget import Budget
from ..options import Options
from ..program import Candidate, Program
from ..program.gaps import Gap, Verdict, believed, dual_bound
from .pool import Pool
from .sizes import effort_per_iteration
from .state import State

_FIRST_STAGE_SHARE = 0.6  # of the starts or the time; later stages share the rest evenly
_FRESH_STARTS_PER_STAGE = 2  # the least in a stage that has no budget, unless the search is tired
_RESERVED_RUNS = 3  # time for this many runs is kept back for a stage's closing descents
_RESERVED_SHARE = 0.05  # the most of a time limit that is kept back for closing descents
_TIMED_RUNS = 20  # the recent runs that say how long one takes
_MOST_PATIENCE = 100  # the most runs without a new incumbent
_INFEASIBLE_CEILINGS = 1.6  # the ceiling is this much higher while nothing is feasible
_RUN_SHARE_OF_CEILING = 0.5  # the most of the ceiling that one run may take
_LEAST_WORK_OF_RUN = 150  # what one run may take in any case
_LEAST_RUNS = 3  # no search is tired before this many runs
_LEAST_INFEASIBLE_RUNS = 6  # effort ends no search that has found nothing before this many runs
_RUNS_AFTER_INFEASIBLE = 4  # they look for the least bad point, once a verdict says there is none


class _Limits(NamedTuple):
    """What ends a search that has no budget."""

    idle_runs: int  # without a new incumbent
    per_value: int  # what each further distinct value adds to those
    per_failure: int  # what each infeasible end adds to them
    idle_effort: float  # without a new incumbent
    effort: float  # in all, once something is feasible
    infeasible_runs: int
    infeasible_effort: float
    ceiling: float  # the effort after which no start begins
    least_ceiling: float  # the same in work, if that is more


_CONTINUOUS = _Limits(8, 6, 2, 300, 1000, 60, 3000, 2400, 150)
_INTEGER = _Limits(60, 0, 0, 2000, math.inf, 150, math.inf, 5000, 1000)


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
        self._is_unbudgeted, self._stages = options.is_unbudgeted, len(options.stages())
        self._limits = _INTEGER if program.integers else _CONTINUOUS
        self._effort_per_iteration = effort_per_iteration(program)
        is_asked = program.is_linear or (options.rel_gap, options.abs_gap) != (None, None)
        asked = Gap(options.rel_gap or 0.0, options.abs_gap or 0.0)
        self.gap = asked if is_asked else Gap.of_optimal(program)
        self.patience = 1.0  # the heuristics' factor on the runs that may pass without gain
        self._last_call = 0, state.starts  # the count of calls, and that of starts when it rose

    def check(self) -> None:
        """Raise Stop if there is a reason to."""
        self.check_goals()
        if self._budget.spent:
            raise self.out_of_budget()

    def check_goals(self) -> None:
        state = self._state
        if state.steps and state.steps[-1].status == "unbounded":
            raise Stop("unbounded")
        if state.announced is not None and state.announced <= self._target:
            raise Stop("target")
        if self._options.prove and state.steps and self._is_solved():
            raise Stop(self._reason_from_proof())

    def out_of_budget(self) -> Stop:
        if self._budget.interrupted:
            return Stop("interrupted")
        return Stop("time_limit" if self._budget.has_calls else "max_calls")

    def reason_after_last_stage(self) -> str:
        options = self._options
        if options.prove and (verdict := self.verdict()) and verdict.is_settled:
            return self._reason_from_proof()
        if self._has_best_assignment():
            return "no_improvement"
        if options.starts is not None and self._state.starts >= options.starts:
            return "starts"
        if options.max_calls is not None and not self._has_run_dry():
            return "max_calls" if self.seconds_for_starts() > 0 else "time_limit"
        return "no_improvement" if options.time_limit is None else "time_limit"

    def _reason_from_proof(self) -> str:
        return "infeasible" if self._pool.incumbent is None else "gap"

    def _is_solved(self) -> bool:
        seen = self._state.experience
        if self._program.integers and not (seen.values or seen.runs > _RUNS_AFTER_INFEASIBLE):
            return False
        verdict = self.verdict()
        return verdict is not None and verdict.is_settled

    def _has_best_assignment(self) -> bool:
        """That ends a search whatever its budget, as no other point can be better."""
        return bool(self._program.integers) and self._is_solved()

    def allows_start_in_stage(self) -> bool:
        later, index = self._stages - 1, self._state.stage.index
        return self.allows_start(1 - (1 - _FIRST_STAGE_SHARE) * (later - index) / max(later, 1))

    def allows_start(self, share: float) -> bool:
        """Whether less than this share of the starts, of the calls and of the time is used."""
        starts = self._options.starts
        if starts is not None and self._state.starts >= math.ceil(round(share * starts, 9)):
            return False
        calls = self._options.max_calls
        if calls and (self._budget.calls_left <= (1 - share) * calls or self._has_run_dry()):
            return False
        return self.seconds_for_starts(share) > 0 and not self._has_best_assignment()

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
        """Whether the last stage would go on making starts."""
        return not self.has_seen_enough() if self._is_unbudgeted else self.allows_start(1.0)

    def begin_stage(self) -> None:
        fresh = 1 if self._is_tired() else _FRESH_STARTS_PER_STAGE
        self._state.stage.least_starts = self._state.starts + fresh

    def has_stalled(self) -> bool:
        """Whether a stage that has no budget should end for want of progress."""
        state = self._state
        has_tried = state.starts - len(state.pending) >= state.stage.least_starts
        return self._is_unbudgeted and (self.has_seen_enough() if has_tried else self._is_done())

    def most_work_of_run(self) -> float | None:
        if not self._is_unbudgeted:
            return None
        return max(_RUN_SHARE_OF_CEILING * self._ceiling, _LEAST_WORK_OF_RUN)

    def has_only_answer(self) -> bool:
        """Whether there is no budget, and a feasible point of a flat f."""
        if not self._is_unbudgeted or self._program.has_objective or not self._state.steps:
            return False
        return self._pool.incumbent is not None

    def has_linear_optimum(self) -> bool:
        """Whether there is no budget, and an optimum that must be the best."""
        if self._program.integers:
            return self._is_solved()
        return self._is_unbudgeted and self._program.is_linear and bool(self._pool.optima)

    def verdict(self) -> Verdict | None:
        """A linear program always has one, and any other once a proof has been asked for."""
        program, proof = self._program, self._state.proof
        if not (program.is_linear or self._options.prove or proof.history):
            return None
        best = self._pool.incumbent
        claim = proof.claim(has_point=best is not None)
        if program.is_linear:
            claim = max(claim, believed(program, best, self._linear_bound(best)))
        elif best is not None and not program.has_objective:
            claim = best.f
        return Verdict(claim, self.gap, program.is_linear).on(program, best)

    def _linear_bound(self, best: Candidate | None) -> float:
        program = self._program
        if program.integers and (best is None or program.has_objective):
            return self._state.integer.bound
        if best is None:
            return -math.inf if program.variables else math.inf
        return dual_bound(program, best)

    def is_past_ceiling(self) -> bool:
        return self._is_unbudgeted and self._state.experience.work > self._ceiling

    @property
    def _ceiling(self) -> float:
        usual = max(self._limits.ceiling / self._effort_per_iteration, self._limits.least_ceiling)
        return usual * (1 if self._state.experience.values else _INFEASIBLE_CEILINGS)

    def _is_done(self) -> bool:
        """Whether even a new stage should make no start."""
        return self.has_linear_optimum() or self.has_only_answer() or self.is_past_ceiling()

    def has_seen_enough(self) -> bool:
        """Whether a search that has no budget would end here."""
        seen, limits = self._state.experience, self._limits
        if self._is_done() or math.isinf(self.patience):
            return self._is_done()
        if not seen.values:
            is_spent = seen.work * self._effort_per_iteration > limits.infeasible_effort
            most = _LEAST_INFEASIBLE_RUNS if is_spent else limits.infeasible_runs
            return seen.runs >= self.patience * most
        # Patience grows with the signs of a hard model: many optima, failed starts, wide ranges.
        most = limits.idle_runs + limits.per_value * (len(seen.values) - 1)
        most += limits.per_failure * seen.failures + self._program.decades.most
        return seen.idle_runs >= self.patience * min(most, _MOST_PATIENCE) or self._is_tired()

    def _is_tired(self) -> bool:
        seen, rate = self._state.experience, self._effort_per_iteration
        is_much = (
            seen.idle_work * rate > self._limits.idle_effort
            or seen.work * rate > self._limits.effort
        )
        return is_much and seen.runs >= _LEAST_RUNS and bool(seen.values)

"""Which integer move comes next, from which point, and how large its neighbourhood is."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...program import Array, Candidate
from ...program.candidate import NEW_VALUE
from ...program.gaps import believed
from ..bandit import SharingBandit
from ..experience import REWARD_FOR_OLD_VALUE
from ..local import Move, Report, Task
from ..local.plan import IntegerPlan, IntegerReport
from ..mix import SEARCHES, asked_among
from ..multistart import Multistart
from ..policy import EFFORT_PER_SECOND
from ..selection import USER, USERS_ORIGINS, Selection
from ..starts.samplers import Near
from .branching import Branch
from .first_point import Propagate
from .flipping import SWEEP_BLOCK, AdoptWhole, Finish, Flip, Resample, Sweep, Tabu
from .integer_search import COMPLETION_TURNS, IntegerMove
from .linear_models import SolveLinear
from .milp.lifting import Lifting
from .milp_moves import Cover, Envelope, Follow, Outer, Tangent
from .rounding import Relax
from .structures import is_switch
from .switching import Fullest, Switch
from .windows import Window

_PATIENCE_GROWTH = 2.0  # the factor on HiGHS's limit after each program that it starved, if stuck
_MOST_PATIENCE = 12.0  # starved programs raise HiGHS's limit to at most this many usual ones
_PATIENT_EFFORT = 1200  # after this effort with no new incumbent, HiGHS's limit grows as its root
_STEP_FROM_BEST = 0.6  # the chance that a move begins at the best optimum, or else at the next
_STALE_EFFORT = 700  # after this effort with no new incumbent, moves may begin on the trail
_TRAIL_CHANCE = 0.65  # the chance that they then do
_STUCK_ODDS = (3, 2)  # with nothing feasible: the odds of the least bad point, and of the relaxed
_RECENT_POINTS = 3  # with nothing feasible: how many visited points have odds of 1 each
_STUCK_SHUNS = ("flip", "resample", "envelope")  # these seldom help while nothing is feasible
_SHUNNING_CHANCE = 0.7  # the chance that the moves which seldom help are left out
_VISITED = 80  # the most visited points that are remembered
_VISITED_NUMBERS = 400_000  # the most numbers in all the visited points together
# Each move's prior share of the effort. One that is not listed has 1.
_SHARES = {"outer": 4, "tabu": 4, "sweep": 3, "branch": 3, "window": 1.5}
_SHARES |= {"resample": 0.4, "propagate": 0.3, "flip": 0.25}
_CONVEX_SHARES = {"relax": 0.5}  # the shares that differ where `outer` is in use
_QUADRATIC_SHARES = {"tabu": 10}  # those that differ where it is compiled
# Those that differ where `switch` is in use.
_SWITCHED_SHARES = {"switch": 6, "follow": 2, "relax": 0.5, "resample": 0.15}
_FEW_SWITCHES = 30  # with more, a neighbouring structure is less likely to be a better one
_FOLLOWING_RUNS = 2  # `follow` goes on from the opening until so many runs in a row gain nothing
_COMPLETION_PRIORS = {"direct": 10, "slp": 10, "gradient": 0.1}  # the descents' prior shares
_DIRECT_PRIORS = {"direct": 100, "gradient": 0.1}  # those where `outer` or `switch` is in use
_FREEDOM_GROWTH = 1.15  # the factor on a neighbourhood's size after HiGHS has exhausted one
_FREEDOM_SHRINKING = 0.6  # the factor on a neighbourhood's size after HiGHS has not
_FIRST_FREEDOM = 0.5  # the share that is free at first, if the whole program is too slow
_EFFORT_PER_RUN = 3  # what any run costs besides its solves

_MOVES = (
    *(Relax(), Outer(), Tangent(), Cover(), Envelope(), Flip(), Tabu(), Sweep(), Resample()),
    *(Propagate(), Branch(), Window(), Switch(), Follow()),
)
MOVES = {each.name: each for each in _MOVES}
# With those that open a search, close a stage or adopt a point, which a checkpoint may name too.
ALL_MOVES = (*_MOVES, SolveLinear(), Fullest(), Finish(), AdoptWhole())


class IntegerSelection(Selection):
    """The mix's descents serve here for the relaxation, and for the continuous variables."""

    closing, adopting = Finish(), AdoptWhole()

    def __init__(self, search: Multistart) -> None:
        super().__init__(search)
        state, lifting = search.state, Lifting(self._presolved)
        self._memory, self._rng = state.integer, state.rng
        asked = asked_among(MOVES, search.brief.options, SEARCHES[search.brief.options.search])
        self._moves = {name: MOVES[name] for name in asked if MOVES[name].suits(lifting)}
        self._moves = self._moves or {Relax.name: Relax()}
        self._to_sweep = len(lifting.assignments) if Sweep.name in self._moves else 0
        if not self._to_sweep or self._memory.unswept is None:
            self._memory.unswept = self._to_sweep or None
        # Whole programs of the kind that suits a tabu search take HiGHS long.
        is_slow = Tabu().suits(lifting) and not self._policy.takes_whole_milps
        self._first_freedom = _FIRST_FREEDOM if is_slow else 1.0
        self._walks_fast = Tabu.name in self._moves and lifting.flips.hessian is not None
        is_local = bool(lifting.is_local.any())
        shares = _SHARES | ({} if is_local else _CONVEX_SHARES)
        shares |= _QUADRATIC_SHARES if self._walks_fast else {}
        if walks_structures := lifting.has_nonconvex_structures:
            shares |= _SWITCHED_SHARES
            shares[Switch.name] *= min(1, _FEW_SWITCHES / is_switch(self._program).sum()) ** 2
        self._integer_moves = SharingBandit(
            {name: shares.get(name, 1) for name in self._moves},
            state.rng,
            state.bandits.setdefault("integer", {}),
        )
        priors = _COMPLETION_PRIORS if is_local and not walks_structures else _DIRECT_PRIORS
        self._descents = self._bandit("descents", priors, self.mix.descents)

    @property
    def first(self) -> Move:
        return (
            SolveLinear() if self._program.is_linear and not self._search.state.steps else Relax()
        )

    @property
    def opening(self) -> Move:
        return (not self._search.state.steps and self._cheap_opening) or self.first

    @property
    def _cheap_opening(self) -> Move | None:
        if self._search.brief.options.starts == 1:
            return None
        if Switch.name in self._moves:
            return Fullest()
        return Propagate() if self._policy.gets_first_aid and self._propagates else None

    @property
    def _propagates(self) -> bool:
        return Propagate.name in self._moves and not self._program.is_linear

    def aids(self) -> Iterator[tuple[Move, str, Array]]:
        """Of `propagate` and a thorough opening, whichever has not come first.

        Where `follow` is in use, it takes the place of the thorough one.
        """
        best, own = self._search.pool.incumbent, self._search.users_points[0]
        if self._cheap_opening is None:
            if best is None and self._propagates:
                yield Propagate(), Near.name, own
        elif self._walks_fast and best is not None:
            yield Tabu(), "best", best.x
        elif Follow.name not in self._moves:
            yield Relax(), USER, own

    def next_start(self) -> Task:
        if self._is_verdict_due():
            x = (self._one_optimum_per_value() or self._search.users_points)[0]
            return self.task(SolveLinear(), "best", x, self._seen.max_iter, preset="warm")
        if (ahead := self._point_to_follow()) is not None:
            return self.task(Follow(), "best", ahead.x, self._seen.max_iter, preset="warm")
        move = self._moves[self._integer_moves.choose(without=self._idle_moves())]
        optima = self._one_optimum_per_value()
        origin, x, preset = "best", self._known_point(optima), "warm"
        if move.begins_at != "known":
            origin = self._origin(may_hop=bool(optima))
            sample = self.mix.samplers[origin].draw(self._search.sampling, optima)
            x = np.where(self._program.is_integer & (move.begins_at == "both"), x, sample)
            preset = self._presets.choose()
        choices: dict[str, Any] = {"preset": preset, "descent": self._descents.choose()}
        trail = self._memory.trail.point
        is_stale = move.begins_at == "known" and self._idle_effort > _STALE_EFFORT
        if trail is not None and is_stale and self._rng.random() < _TRAIL_CHANCE:
            x, choices["incumbent"] = trail.x, trail.f
        return self.task(move, origin, x, self._seen.max_iter, **choices)

    def _point_to_follow(self) -> Candidate | None:
        """The best one, for as long as following it has paid from the opening on."""
        search, seen = self._search, self._seen
        if Follow.name not in self._moves or seen.idle_runs >= _FOLLOWING_RUNS + (not seen.values):
            return None
        steps = (step for step in search.state.steps if step.origin not in USERS_ORIGINS)
        has_strayed = any(step.move != Follow.name for step in steps)
        return None if has_strayed else search.pool.incumbent or search.pool.least_bad

    @property
    def _idle_effort(self) -> float:
        return self._seen.idle_work * self._policy.effort_per_iteration

    def _is_verdict_due(self) -> bool:
        """Whether HiGHS has yet to see the best point of a linear program."""
        search, seen_at = self._search, self._memory.bounded_at
        is_out = any(isinstance(task.move, SolveLinear) for task in search.state.pending)
        if not self._program.is_linear or is_out:
            return False
        return seen_at is None or self._program.value_gap(self._incumbent, seen_at) < -NEW_VALUE

    @property
    def _swept(self) -> int:
        pending = sum(isinstance(task.move, Sweep) for task in self._search.state.pending)
        return self._to_sweep - (self._memory.unswept or 0) + SWEEP_BLOCK * pending

    def _idle_moves(self) -> set[str]:
        idle = {Sweep.name} if self._swept >= self._to_sweep else set()
        idle.add(Propagate.name if self._seen.values else Window.name)  # one seeks, one improves
        if not self._seen.values and self._rng.random() < _SHUNNING_CHANCE:
            idle.update(_STUCK_SHUNS)
        return idle if self._moves.keys() - idle else set()

    def _has_users_integers(self, x: Array) -> bool:
        hints, is_integer = self._search.brief.hints, self._program.is_integer
        pairs = zip((hints.start, *hints.points), self._search.users_points, strict=True)
        return any(own is x and not np.isnan(given[is_integer]).any() for given, own in pairs)

    def task(
        self,
        move: Move,
        origin: str,
        x: Array,
        max_iter: int,
        turn: float | None = None,
        **choices: Any,
    ) -> Task:
        """Only its steps have turns. `choices` may also name the `descent` that they use."""
        search, memory, is_fresh = self._search, self._memory, origin == USER
        if is_fresh:  # a poor point from `propagate` must not make it try less hard
            choices["incumbent"] = math.inf
        # The opening's one completion is a large model's best chance of a point.
        turn = turn / COMPLETION_TURNS if turn and isinstance(move, Fullest) else None
        integer = IntegerPlan(
            choices.pop("descent", self.mix.first.name),
            () if is_fresh else tuple(memory.visited),
            None if memory.relaxed is None else memory.relaxed.x,
            self._freedom(move),
            max(memory.patience, math.sqrt(self._idle_effort / _PATIENT_EFFORT)),
            origin in USERS_ORIGINS and self._has_users_integers(x),
            search.brief.target,
            self._swept,
            math.inf if self._program.is_linear else turn or search.stopping.turn(),
            search.stopping.gap,
        )
        plan = self._plan(x, max_iter, known=self._known(), integer=integer, **choices)
        # An assignment is judged by one finish, which must therefore have the last stage's band.
        return Task(move, origin, replace(plan, smoothing=search.schedule[-1]))

    def _freedom(self, move: Move) -> float:
        """A move that has none yet learns from the others. A window's is of another kind."""
        known = self._memory.freedom
        if move.name == Window.name:
            return known.get(move.name, _FIRST_FREEDOM)
        others = (share for name, share in known.items() if name != Window.name)
        return known.get(move.name, min(others, default=self._first_freedom))

    def _known_point(self, optima: list[Array]) -> Array:
        """One of the best optima or, if there is none, a point that comes near to feasible."""
        if optima:
            return optima[min(int(self._rng.geometric(_STEP_FROM_BEST)), len(optima)) - 1]
        memory = self._memory
        favoured = zip((self._search.pool.least_bad, memory.relaxed), _STUCK_ODDS, strict=True)
        points = [each.x for each, odds in favoured if each for _ in range(odds)]
        points += memory.visited[:_RECENT_POINTS] or self._search.users_points
        return points[self._rng.integers(len(points))]

    def learn(self, task: Task, report: Report, end: Candidate | None) -> None:
        assert task.plan.integer is not None
        rate, is_timed = self._policy.effort_per_iteration, self._search.brief.options.time_limit
        # HiGHS's own counts say little of its time, so a clock is the better judge where it may be.
        effort = EFFORT_PER_SECOND * report.seconds if is_timed else rate * report.tally.work
        effort += _EFFORT_PER_RUN
        self._seen.add_run(effort / rate)
        reward = 0.0 if end is None else self._reward(report, end)
        self._integer_moves.credit(task.move.name, reward, effort)
        self._descents.credit(task.plan.integer.descent, reward, effort)
        self._samplers.credit(task.origin, reward, effort)
        self._mind_trail(task, end, reward)
        self._remember(task.move.name, task.plan.integer, report.integer or IntegerReport())

    def _mind_trail(self, task: Task, end: Candidate | None, reward: float) -> None:
        trail, tolerance = self._memory.trail, self._search.brief.options.tolerance
        end = end if end is not None and end.infeasibility <= tolerance else None
        is_sampled = isinstance(task.move, IntegerMove) and task.move.begins_at == "sample"
        if trail.begins(task.plan.x0):
            trail.follow(self._program, end, self._incumbent)
        elif end is not None and is_sampled and REWARD_FOR_OLD_VALUE < reward < 1:
            trail.offer(end)

    def _remember(self, move: str, plan: IntegerPlan, report: IntegerReport) -> None:
        memory, tolerance = self._memory, self._search.brief.options.tolerance
        most = min(_VISITED, _VISITED_NUMBERS // self._program.variables + 2)
        memory.visited = [*report.visited, *memory.visited][:most]
        relaxed = filter(None, (memory.relaxed, report.relaxed))
        memory.relaxed = min(
            relaxed, key=lambda end: (max(end.infeasibility, tolerance), end.f), default=None
        )
        memory.is_settled |= report.is_settled
        best = self._search.pool.incumbent
        memory.bound = max(believed(self._program, best, b) for b in (memory.bound, report.bound))
        # A solve that the clock cut short is made again, if a later call brings more time.
        if move == SolveLinear.name and not (
            report.was_slow and self._search.brief.options.time_limit
        ):
            memory.bounded_at = self._incumbent
        if move == Sweep.name and memory.unswept:
            memory.unswept = max(memory.unswept - SWEEP_BLOCK, 0)
        if report.was_starved:
            memory.patience = min(_PATIENCE_GROWTH * memory.patience, _MOST_PATIENCE)
        if self._seen.values:
            memory.patience = 1.0
        if report.was_exhausted is not None:
            factor = _FREEDOM_GROWTH if report.was_exhausted else _FREEDOM_SHRINKING
            memory.freedom[move] = min(factor * plan.freedom, 1.0)
        elif report.was_slow and not memory.freedom:
            memory.freedom[move] = _FIRST_FREEDOM

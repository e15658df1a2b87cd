"""What the heuristics share: a view of the search, the choice of starts, and making tasks."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..program import Array, Candidate
from ..program.candidate import NEW_VALUE
from .bandit import Bandit
from .experience import REWARD_FOR_OLD_VALUE
from .heuristic import Heuristic
from .local import Move, Report, Task
from .local.plan import IntegerPlan
from .multistart import Multistart
from .sizes import EFFORT_PER_SECOND, FIRST_ITERATIONS, is_costly
from .starts.sampling import Sampling, defined_near
from .turns import turn_of_descent, turn_of_start

if TYPE_CHECKING:
    from .mix import Mix

USERS_ORIGINS = USER, GIVEN = "user", "given"  # the model's own values, and `start_points`
_WORK_PER_SOLVE = 5  # what starting a solve costs, in Ipopt iterations
_EFFORT_PER_RUN = 3  # what a run with integer variables costs besides its solves
_AMPLE_GAIN = 0.01  # against the clock, the other runs should know of such a gain at once
_HOP_OPTIMA = 10  # how many optima, of distinct values, hops may begin at
_EARLY_RUNS = 5  # hops pay once there is a choice of optima, so the first runs look far afield
_EARLY_EFFORT = 150  # no run counts as early after this much effort
_LOADING_EFFORT = 500  # about what loading Numba takes
# The prior shares of the barrier's presets, and of the two kinds of finish.
_PRESETS = {"cold": 0.8, "adaptive": 1.0, "central": 0.6, "warm": 1.2}
_EQUALITIES = {"hard": 1.0, "soft": 0.5}
# Without its defined variables a program is faster, but may be harder to make feasible.
_FORMS = {"presolved": 1.0, "as written": 0.3}


class Planner:
    def __init__(self, search: Multistart, mix: "Mix") -> None:
        self.search, self.mix, self.state = search, mix, search.state
        self.program, self.options = search.brief.program, search.brief.options
        self.pool, self.seen, self.rng = search.pool, search.state.experience, search.state.rng
        self.workspace = search.workspace  # of the program that most tasks work on
        self.presolves = self.workspace is not search.worker.workspace
        self.earlier_runs = len(self.state.steps)  # those of earlier calls with this checkpoint
        tried = {x.tobytes() for x in np.add(self.state.given, 0.0)}  # adding makes −0 into 0
        self.untried = deque(x for x in search.users_points if (x + 0.0).tobytes() not in tried)
        shares = {name: each.share(self.program) for name, each in mix.samplers.items()}
        self._samplers = self.bandit("samplers", shares)
        self.presets = self.bandit("presets", _PRESETS)
        self.equalities = self.bandit("equalities", _EQUALITIES)
        self.forms = self.bandit("forms", _FORMS)
        self.completions = self.bandit("descents", mix.completions)

    def bandit(self, name: str, priors: Mapping[str, float]) -> Bandit:
        return Bandit(priors, self.rng, self.state.bandits.setdefault(name, {}))

    def memory(self, heuristic: Heuristic | Move) -> dict[str, float]:
        """Finite numbers of its own, which a checkpoint keeps."""
        return self.state.memory.setdefault(heuristic.name, {})

    def tasks_of(self, heuristic: Heuristic) -> int:
        """How many it has planned outside the improving tier."""
        return int(self.state.memory.get(heuristic.name, {}).get("tasks", 0))

    def is_pending(self, move: str) -> bool:
        return any(task.move.label == move for task in self.state.pending)

    @property
    def incumbent(self) -> float:
        point = self.pool.incumbent
        return math.inf if point is None else point.f

    @property
    def idle_effort(self) -> float:
        """Since the last new best value."""
        return self.seen.idle_work * self.search.effort_per_iteration

    @property
    def is_early(self) -> bool:
        effort = self.seen.work * self.search.effort_per_iteration
        return self.seen.runs < _EARLY_RUNS and effort < _EARLY_EFFORT

    @property
    def may_load_compiler(self) -> bool:
        """Whether the search is long enough to repay loading Numba."""
        effort = self.seen.work * self.search.effort_per_iteration
        return is_costly(self.program) or effort > _LOADING_EFFORT

    @cached_property
    def must_soften(self) -> bool:
        return self.mix.may_soften and self.program.is_overdetermined

    def optima(self) -> list[Array]:
        """One for each of the best values."""
        points = [entry.point for entry in self.pool.ranked()]
        return [
            point.x
            for i, point in enumerate(points)
            if i == 0 or self.program.value_gap(point.f, points[i - 1].f) > NEW_VALUE
        ][:_HOP_OPTIMA]

    def sample(self, may_hop: bool = True) -> tuple[str, Array]:
        """A start, after the name of its sampler."""
        name, (x,) = self.samples(self.search.sampling, 1, may_hop)
        return name, x

    def samples(self, sampling: Sampling, count: int, may_hop: bool) -> tuple[str, list[Array]]:
        optima, samplers = self.optima() if may_hop else [], self.mix.samplers
        name = self._samplers.choose(
            [n for n in samplers if optima or not samplers[n].needs_optima]
        )
        return name, [samplers[name].draw(sampling, optima) for _ in range(count)]

    def task(
        self,
        move: Move,
        origin: str,
        x: Array,
        turn: float | None = None,
        integer: Mapping[str, Any] | None = None,
        **choices: Any,
    ) -> Task:
        """`choices` are fields of its Plan, and `integer` those of its IntegerPlan."""
        search = self.search
        usual: dict[str, Any] = {
            "max_iter": self.seen.max_iter,
            "finish": self.mix.finish,
            "incumbent": self.incumbent,
            "most_work": search.stopping.most_work_of_run(),
            "presolves": self.presolves,
        }
        if move.is_start or self.program.integers:
            usual["known"] = search.known()
        if self.program.integers:  # only its steps have turns
            usual["integer"] = replace(self._integer_plan(origin, x), **integer or {})
            plan = search.plan(x, **usual | choices)
            # An assignment is judged by one finish, which must therefore have the last band.
            return Task(move, origin, replace(plan, smoothing=search.schedule[-1]))
        usual["turn"] = turn or (turn_of_start if move.is_start else turn_of_descent)(search)
        usual["soft_equalities"] = self.must_soften
        x = defined_near(self.program, x, self.rng) if move.is_start else x
        return Task(move, origin, search.plan(x, **usual | choices))

    def _integer_plan(self, origin: str, x: Array) -> IntegerPlan:
        search, seen = self.search, self.state.integer
        is_only_run = self.program.is_linear or self.options.starts == 1
        return IntegerPlan(
            self.mix.steadiest.name,
            () if origin == USER else tuple(seen.visited),
            None if seen.relaxed is None else seen.relaxed.x,
            patience=seen.patience_after(self.idle_effort),
            is_given=origin in USERS_ORIGINS and search.has_users_integers(x),
            target=search.brief.target,
            turn=math.inf if is_only_run else turn_of_start(search),
            ample_gain=_AMPLE_GAIN if self.options.starts is None else None,
            gap=search.stopping.gap,
        )

    def learn(self, task: Task, report: Report, end: Candidate | None) -> tuple[float, float]:
        """Note a start in all that the heuristics share. Returns its reward and its effort."""
        plan, effort = task.plan, self._effort(task, report)
        self.seen.add_run(effort / self.search.effort_per_iteration)
        is_feasible = end is not None and end.infeasibility <= self.options.tolerance
        if plan.integer is not None and end is None:
            reward = 0.0
        elif plan.integer is None and report.status == "unpromising":
            reward = REWARD_FOR_OLD_VALUE
        elif end is not None and is_feasible:
            reward = self.seen.add_feasible(self.program, end, report.iterations)
        else:
            reward = self.seen.add_infeasible(end)
        self.seen.cut_call |= report.cut_call
        self._samplers.credit(task.origin, reward, effort)
        if plan.integer is not None:
            self.completions.credit(plan.integer.descent, reward, effort)
            self.state.integer.note(
                self.program, self.options.tolerance, report, self.pool.incumbent
            )
            return reward, effort
        self.presets.credit(plan.preset, reward, effort)
        self.forms.credit("presolved" if plan.presolves else "as written", reward, effort)
        if task.move.label != "direct":
            self.equalities.credit("soft" if plan.soft_equalities else "hard", reward, effort)
        return reward, effort

    def _effort(self, task: Task, report: Report) -> float:
        """Counts say little of HiGHS's time, or of fill-in. So a clock judges where it may."""
        rate, tally = self.search.effort_per_iteration, report.tally
        if self.options.time_limit and (self.program.integers or is_costly(self.program)):
            return EFFORT_PER_SECOND * report.seconds + _EFFORT_PER_RUN
        if self.program.integers:
            return rate * tally.work + _EFFORT_PER_RUN
        # The user's point may take any number of iterations, at no cost to the rest of the search.
        most = FIRST_ITERATIONS if task.origin == USER else math.inf
        return rate * (min(tally.work, most) + _WORK_PER_SOLVE * len(tally.forms) + 1)

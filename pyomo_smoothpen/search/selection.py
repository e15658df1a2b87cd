"""Which start and which move come next. Bandits learn that from the runs so far."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ..program import Array, Candidate
from ..program.candidate import NEW_VALUE
from ..program.reductions.chain import Chain
from .bandit import Bandit
from .continuous.adoption import Adopt
from .continuous.cheap_descents import Slp
from .continuous.descents import Direct, RoughDescent
from .continuous.stage import StageDescent
from .experience import REWARD_FOR_OLD_VALUE
from .local import Move, Plan, Report, Task
from .local.plan import KNOWN_OPTIMA, KnownOptimum
from .mix import Mix
from .multistart import Multistart
from .policy import EFFORT_PER_SECOND, FIRST_ITERATIONS, Policy
from .starts.samplers import Even, Near
from .starts.sampling import defined_near

_WORK_PER_SOLVE = 5  # what starting a solve costs, in Ipopt iterations
_HOP_OPTIMA = 10  # how many optima, of distinct values, hops may begin at
# The prior shares of the barrier's presets.
_PRESET_PRIORS = {"cold": 0.8, "adaptive": 1.0, "central": 0.6, "warm": 1.2}
_EQUALITY_PRIORS = {"hard": 1.0, "soft": 0.5}  # the prior shares of the two kinds of finish
# Without its defined variables a program is faster, but may be harder to make feasible.
_FORM_PRIORS = {"presolved": 1.0, "as written": 0.3}
_EARLY_RUNS = 5  # hops pay once there is a choice of optima, so the first runs look far afield
_EARLY_EFFORT = 150  # no run counts as early after this much effort
_STUCK_RUNS_PER_DIRECT = 3  # while no point meets the equalities, only each third run may be direct
USERS_ORIGINS = USER, GIVEN = "user", "given"  # the model's own values, and `start_points`


class Selection:
    closing: Move = StageDescent()  # the move that ends a stage
    adopting: Move = Adopt()  # the move from a point that the proof has found

    def __init__(self, search: Multistart) -> None:
        self._search, self._program = search, search.brief.program
        self._seen, self._policy = search.state.experience, search.brief.policy
        self.mix = mix = Mix.of(self._program, search.brief.options)
        steps = () if search.brief.options.search == "paper" else self._policy.presolve
        self._presolved = Chain(self._program, *steps).program
        self._presolves, structure = self._presolved is not self._program, Policy(self._presolved)
        self._favours_slp = structure.favours_slp and Slp.name in mix.descents
        self._resumes = structure.resumes_incumbent
        priors, bandit = structure.priors(bool(search.sampling.definitions)), self._bandit
        self._forms = bandit("forms", _FORM_PRIORS, _FORM_PRIORS)
        self._descents = bandit("descents", priors, mix.descents)
        self._samplers = bandit("samplers", priors, mix.samplers)
        self._presets = bandit("presets", _PRESET_PRIORS, _PRESET_PRIORS)
        self._equalities = bandit("equalities", _EQUALITY_PRIORS, _EQUALITY_PRIORS)

    def _bandit(self, name: str, priors: Mapping[str, float], arms: Mapping[str, object]) -> Bandit:
        state = self._search.state
        records = state.bandits.setdefault(name, {})
        return Bandit({arm: priors.get(arm, 1) for arm in arms}, state.rng, records)

    @property
    def first(self) -> Move:
        """The move from a point of the user's."""
        return self.mix.first

    @property
    def opening(self) -> Move:
        """The move from the model's own values, if Ipopt's own call is not made."""
        return Slp() if self._policy.gets_first_aid and self._favours_slp else self.first

    def aids(self) -> Iterator[tuple[Move, str, Array]]:
        """Linear programs from where Ipopt stood, Ipopt on a better form, and then gradients."""
        search, mix, steps = self._search, self.mix, self._search.state.steps
        has_ended = steps and steps[0].status not in ("stopped", "iterations")
        is_slow = self._seen.cut_call or (self._policy.gets_first_aid and not has_ended)
        leader, own = search.pool.leader(0), search.users_points[0]
        if search.pool.optima or not is_slow or leader is None:
            return
        yield from ((move, "best", leader.x) for move in mix.first_aid[:1])
        if self._favours_slp:  # where nothing flows, a linear program may see no way to gain
            lower, upper, _ = search.sampling.box
            yield Slp(), Even.name, (lower + upper) / 2
        elif mix.opens_with_call and (self._presolves or not self._policy.solves_as_called):
            yield self.first, Near.name, own
        if search.pool.incumbent is None:
            yield from ((move, Near.name, own) for move in mix.first_aid[1:])

    def next_start(self) -> Task:
        mix, seen, optima = self.mix, self._seen, self._one_optimum_per_value()
        if (best := self._unfinished_incumbent()) is not None:
            seen.resumed_at = best.f
            return self.task(self.first, "best", best.x, FIRST_ITERATIONS, preset="warm")
        effort = seen.work * self._policy.effort_per_iteration
        is_early = seen.runs < _EARLY_RUNS and effort < _EARLY_EFFORT
        origin = self._origin(may_hop=bool(optima) and not is_early)
        # Until something is feasible, direct solves give way to moves that loosen the equalities.
        is_stuck = mix.may_soften and not seen.values and seen.runs > 0
        gives_way = is_stuck and seen.runs % _STUCK_RUNS_PER_DIRECT > 0
        without = [Direct.name] if gives_way else []
        if is_early and seen.values and Direct.name in mix.descents:
            # Most models need no more than the derivatives that are built already.
            without = [
                name for name, each in mix.descents.items() if isinstance(each, RoughDescent)
            ]
        descent = self._descents.choose(without)
        may_soften = mix.may_soften and descent != Direct.name
        soft = self._must_soften or (
            may_soften and (is_stuck or self._equalities.choose() == "soft")
        )
        preset = self._presets.choose()
        if self._is_worth_a_plain_start():
            origin, descent, preset, soft = Even.name, Direct.name, "cold", False
        sampling = self._search.sampling
        x = sampling.definitions.completed(mix.samplers[origin].draw(sampling, optima)[None])[0]
        move = mix.descents[descent]
        choices: dict[str, Any] = {"preset": preset, "soft_equalities": soft}
        if self._presolves:
            choices["presolves"] = self._forms.choose() == "presolved"
        return self.task(move, origin, x, seen.max_iter, **choices)

    def _unfinished_incumbent(self) -> Candidate | None:
        """One that a solve was cut short at, for as long as going on from there has paid."""
        best, last = self._search.pool.incumbent, self._seen.resumed_at
        if best is None or best.converged or not self._resumes or not self._search.state.steps:
            return None
        has_paid = last is None or self._program.value_gap(best.f, last) < -NEW_VALUE
        return best if has_paid else None

    def _origin(self, may_hop: bool) -> str:
        hops = [name for name, sampler in self.mix.samplers.items() if sampler.needs_optima]
        return self._samplers.choose(without=() if may_hop else hops)

    def task(
        self,
        move: Move,
        origin: str,
        x: Array,
        max_iter: int,
        turn: float | None = None,
        **choices: Any,
    ) -> Task:
        """`turn` takes the place of the usual one. `choices` are further fields of its plan."""
        if move.is_start:
            x = defined_near(self._program, x, self._search.state.rng)
            choices["known"] = self._known()
        choices.setdefault("soft_equalities", self._must_soften)
        turn = turn or self._search.stopping.turn(move.is_start)
        return Task(move, origin, self._plan(x, max_iter, turn=turn, **choices))

    def _plan(self, x: Array, max_iter: int, **choices: Any) -> Plan:
        most_work = self._search.stopping.most_work_of_run()
        usual = {"finish": self.mix.finish, "incumbent": self._incumbent, "most_work": most_work}
        return self._search.plan(x, max_iter, **usual | {"presolves": self._presolves} | choices)

    def learn(self, task: Task, report: Report, end: Candidate | None) -> None:
        # The user's point may take any number of iterations, at no cost to the rest of the search.
        most = FIRST_ITERATIONS if task.origin == USER else math.inf
        work = min(report.tally.work, most) + _WORK_PER_SOLVE * len(report.tally.forms) + 1
        if self._policy.is_timed_by_clock and self._search.brief.options.time_limit:
            work = EFFORT_PER_SECOND * report.seconds / self._policy.effort_per_iteration + 1
        self._seen.add_run(work)
        is_skipped = report.status == "unpromising"
        reward = REWARD_FOR_OLD_VALUE if is_skipped else self._reward(report, end)
        self._seen.cut_call |= report.cut_call
        # After a call that was cut short, whatever has been found is not Ipopt's doing.
        self._descents.credit(task.move.label, 0.0 if report.cut_call else reward, work)
        self._samplers.credit(task.origin, reward, work)
        self._presets.credit(task.plan.preset, reward, work)
        self._forms.credit("presolved" if task.plan.presolves else "as written", reward, work)
        if task.move.label != Direct.name:
            self._equalities.credit("soft" if task.plan.soft_equalities else "hard", reward, work)

    def _reward(self, report: Report, end: Candidate | None) -> float:
        """It also notes the end in the experience."""
        if end is not None and end.infeasibility <= self._search.brief.options.tolerance:
            return self._seen.add_feasible(self._program, end, report.iterations)
        return self._seen.add_infeasible(end)

    def _is_worth_a_plain_start(self) -> bool:
        """The plain multistart's first start is made as soon as Ipopt has done well."""
        has_converged = bool(self._seen.successes) and Direct.name in self.mix.descents
        is_due = has_converged and self._policy.tries_plain_start
        return is_due and not self._search.state.has_planned(Direct.name, Even.name)

    @property
    def _incumbent(self) -> float:
        point = self._search.pool.incumbent
        return math.inf if point is None else point.f

    @property
    def _must_soften(self) -> bool:
        return self.mix.may_soften and self._program.is_overdetermined

    def _known(self) -> tuple[KnownOptimum, ...]:
        if not self._policy.sends_known_optima:
            return ()
        best = self._search.pool.optima[:KNOWN_OPTIMA]
        return tuple(KnownOptimum(entry.point.x, entry.point.f) for entry in best)

    def _one_optimum_per_value(self) -> list[Array]:
        points = [entry.point for entry in self._search.pool.ranked()]
        return [
            point.x
            for i, point in enumerate(points)
            if i == 0 or self._program.value_gap(point.f, points[i - 1].f) > NEW_VALUE
        ][:_HOP_OPTIMA]

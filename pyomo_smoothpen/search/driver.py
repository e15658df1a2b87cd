"""Algorithm (SP): for each (q, ε), look for the global minimiser of φ from many starts.

The state says which phases of the stage have begun, so a search can go on from any saved one.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import get_args

from ..program import Candidate, Program
from ..program.gaps import Verdict
from ..program.reductions.chain import Chain, Reduction
from ..solvers.scip.obstacles import is_scip_installed, missing_scip
from .finishing import Finishing
from .local import Task
from .multistart import Brief, Multistart, Observer, Saver
from .opening.users_starts import UsersStarts
from .pool import Entry, without_twins
from .proof import Hitch, Proof
from .proving.prover import Prover
from .resuming import drop_surplus, extend
from .selection import Selection
from .state import Phase, StageEnd, State, Step
from .stopping import Stopping, share_of_budget

_PHASES = get_args(Phase)


@dataclass(frozen=True)
class Findings:
    stop_reason: str
    steps: list[Step] = field(default_factory=list)
    stages: list[StageEnd] = field(default_factory=list)
    optima: list[Entry] = field(default_factory=list)
    least_bad: Candidate | None = None
    verdict: Verdict | None = None
    proof: Proof = field(default_factory=Proof)
    hitch: Hitch | None = None

    @classmethod
    def of(cls, search: Multistart, reason: str, stages: list[StageEnd]) -> "Findings":
        if reason == "unbounded":
            return cls(reason, search.state.steps, stages)
        state, pool, verdict = search.state, search.pool, search.stopping.verdict()
        return cls(reason, state.steps, stages, pool.ranked(), pool.least_bad, verdict, state.proof)

    @property
    def incumbent(self) -> Candidate | None:
        return self.optima[0].point if self.optima else None

    def inverted(self, reduction: Reduction) -> "Findings":
        optima = [replace(entry, point=reduction.invert(entry.point)) for entry in self.optima]
        return replace(
            self,
            stages=[replace(end, point=reduction.invert(end.point)) for end in self.stages],
            optima=without_twins(reduction.original, optima),
            least_bad=self.least_bad and reduction.invert(self.least_bad),
        )


def algorithm_sp(search: Multistart) -> Findings:
    state, stages = search.state, len(search.schedule)
    selection = _rules_for(search.brief.program)[0](search)
    users, finishing = UsersStarts(search, selection), Finishing(search, selection)
    prover = Prover(search, selection)

    def run() -> None:
        with closing(prover):
            run_stages()

    def run_stages() -> None:
        extend(search, users, prover)
        while (index := state.stage.index) < stages:
            if index == 0:
                phase("begin", users.untried, wait=search.can_wait)
                while phase("aid", list, wait=search.can_wait) and (aid := users.first_aid()):
                    search.submit(aid)
                phase("call", users.after_trial, wait=search.can_wait)
            else:
                phase("begin", finishing.from_previous_minimiser)
            if phase("explore", set_least_starts, wait=False):
                search.explore(next_start, share_of_budget(index, stages), prover.take_turn)
                if index == stages - 1:
                    prover.use_rest()
            phase("retry", users.with_more_iterations)
            phase("best", finishing.from_incumbent)
            phase("leader", finishing.from_least_phi)
            phase("screen", finishing.from_outside)
            finishing.close_stage()

    def phase(name: Phase, tasks: Callable[[], list[Task]], wait: bool = True) -> bool:
        """Submit the phase's tasks unless it has come, and say whether it is the current one."""
        if not set(state.stage.phases) & set(_PHASES[_PHASES.index(name) :]):
            state.stage.phases.append(name)
            search.submit(*tasks())
        is_current = state.stage.phases[-1] == name
        if is_current and wait:
            search.wait()
        return is_current

    def next_start() -> Task:
        return prover.next_start() or selection.next_start()

    def set_least_starts() -> list[Task]:
        state.stage.least_starts = state.starts + search.stopping.least_fresh_starts()
        return []

    drop_surplus(search)
    reason = search.run(run, selection.learn)
    last = {"unbounded": -1, "no_variables": stages}.get(reason, state.stage.index)
    findings = Findings.of(search, reason, state.stage_ends + finishing.ends_up_to(last))
    return replace(findings, hitch=prover.hitch)


def run_search(
    brief: Brief,
    observer: Observer,
    algorithm: Callable[[Multistart], Findings] = algorithm_sp,
    saver: Saver | None = None,
    on_move: Callable[[str], None] = lambda _: None,
) -> Findings:
    """A program with special ordered sets or logic is searched in a form with more binaries."""
    binaries = _with_binaries(brief)
    if binaries.program is brief.program:
        return _search(brief, observer, algorithm, saver, on_move)

    def observe(search: Multistart, better: Candidate | None) -> str | None:
        return observer(search, better and binaries.invert(better))

    start, *points = map(binaries.apply, (brief.hints.start, *brief.hints.points))
    hints = brief.hints.from_points(start, points)
    reduced = replace(brief, program=binaries.program, hints=hints, sets=())
    return _search(reduced, observe, algorithm, saver, on_move).inverted(binaries)


def refuse_unprovable(brief: Brief) -> None:
    """HiGHS bounds a program that is linear in the form that is searched. Any other needs SCIP."""
    if not (is_scip_installed() or _with_binaries(brief).program.is_linear):
        raise missing_scip()


def _with_binaries(brief: Brief) -> Reduction:
    if not (brief.sets or brief.program.integers):
        return Chain(brief.program)
    from .discrete.logic import with_gates_as_binaries, with_idle_integers_at_0  # it loads SciPy
    from .discrete.special_sets import SetsAsBinaries

    sets = [partial(SetsAsBinaries, sets=brief.sets)] if brief.sets else []
    return Chain(brief.program, *sets, with_idle_integers_at_0, with_gates_as_binaries)


def _search(
    brief: Brief,
    observer: Observer,
    algorithm: Callable[[Multistart], Findings],
    saver: Saver | None,
    on_move: Callable[[str], None],
) -> Findings:
    state = State.seeded(brief.options.seed) if saver is None else saver.state(brief)
    brief.budget.began -= state.seconds  # the clock goes on from where a saved search left it
    brief.program.ledger.earlier_calls += state.calls
    _, stopping = _rules_for(brief.program)
    return algorithm(Multistart(brief, state, stopping, observer, saver, on_move))


def _rules_for(program: Program) -> tuple[type[Selection], type[Stopping]]:
    if not program.integers:
        return Selection, Stopping
    from .discrete.selection import IntegerSelection  # it loads SciPy and HiGHS
    from .discrete.stopping import IntegerStopping

    return IntegerSelection, IntegerStopping

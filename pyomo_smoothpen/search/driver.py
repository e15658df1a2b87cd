"""Algorithm (SP): for each (q, ε), look for the global minimiser of φ from many starts.

The state says how far the stage has come, so a search can go on from any saved one.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

from ..program import Candidate
from ..program.gaps import Verdict
from ..program.reductions.chain import Chain, Reduction
from ..solvers.scip.obstacles import is_scip_installed, missing_scip
from .multistart import Brief, Multistart, Observer, Saver
from .planner import Planner
from .pool import Entry, without_twins
from .proof import Hitch, Proof
from .proving.prover import Prover
from .resuming import drop_surplus, has_ended, reopen_last_stage
from .scheduler import Scheduler, mix_of
from .state import StageEnd, StageProgress, State, Step
from .structure.findings import Structure
from .structure.heuristics import STRUCTURAL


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
    decisions: tuple[int, ...] = ()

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
            decisions=tuple(i for i in self.decisions if i < reduction.original.variables),
        )


def algorithm_sp(search: Multistart) -> Findings:
    state, stages = search.state, len(search.schedule)
    planner = Planner(search, mix_of(search))
    prover, structure = Prover(planner), Structure(search)
    scheduler = Scheduler(planner, [*(each(structure) for each in STRUCTURAL), *prover.heuristics])

    def run() -> None:
        with closing(prover):
            if has_ended(search) and (
                scheduler.has_opening() or prover.has_more() or search.stopping.allows_more()
            ):
                reopen_last_stage(search)
            while (index := state.stage.index) < stages:
                scheduler.run_stage()
                state.stage_ends += ends_up_to(search, index)
                state.stage = StageProgress(index + 1)

    drop_surplus(search)
    reason = search.run(run, scheduler.learn)
    last = {"unbounded": -1, "no_variables": stages}.get(reason, state.stage.index)
    findings = Findings.of(search, reason, state.stage_ends + ends_up_to(search, last))
    return replace(findings, hitch=prover.hitch, decisions=structure.taken())


def ends_up_to(search: Multistart, last: int) -> list[StageEnd]:
    """The points of least φ for the stages that are not closed, as things stand."""
    pool, schedule = search.pool, search.schedule[: last + 1]
    return [
        StageEnd(schedule[index], leader, pool.phi(leader, index))
        for index in range(len(search.state.stage_ends), len(schedule))
        if (leader := pool.leader(index)) is not None
    ]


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
    warm = [replace(each, x=binaries.apply(each.x)) for each in brief.warm_starts]
    reduced = replace(brief, program=binaries.program, hints=hints, sets=(), warm_starts=warm)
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
    return algorithm(Multistart(brief, state, observer, saver, on_move))

"""Cases that share their optima: each new one is tried at the neighbours, as a warm start.

While there are such points to try, those come first. Then all cases are held against each other's
best points, and only then is one of them searched.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...budget import Budget
from ...errors import OptionError
from ...model.checks import ValuesError
from ...options import Options
from ...program import Array, Candidate
from ...program.candidate import NEW_VALUE, SAME_VALUE, distances
from ...search.driver import Findings
from ...search.local import Report
from ...search.multistart import WarmStart
from ...search.state import State
from ...search.workers import open_runner
from ...search.workers.children import Children
from ...search.workers.cores import IdleCores
from ...search.workers.runners import Runner
from ..setup import OutOfTime, Setup
from ..solve.job import may_take_cores
from .case import Case, CaseState
from .cases import Values
from .effort import Effort
from .family import Family, carried
from .layout import Layout
from .visit import Visit, Visited

if TYPE_CHECKING:
    from ...search.checkpoint.checkpoint import Checkpoint

NEIGHBOUR, OTHER = "neighbour", "other case"  # the origins of warm starts
_SHARED_OPTIMA = 4  # the best of each case
_OTHER_BRANCH = 0.25  # relative: a warm start that ends so far away may be news to its source
_LOOKAHEAD = 4  # without a clock, so many visits are planned ahead, whatever the workers
_SEEDS_APART = 100_003
_SECONDS_PER_RESULT = 1e-3  # kept for each case's result, besides a share of the reading time
_RESULT_SHARE = 0.5
_MOST_RESERVE = 0.4  # of a time limit
# A visit may be pickled, and has these options as arrays.
_WITHOUT_COMPONENTS: dict[str, Any] = dict.fromkeys(
    ("start_points", "sample_box", "decisions", "targets", "weights", "show")
)


@dataclass
class SweepState:
    cases: list[CaseState] = field(default_factory=list)
    idle: int = 0


class Sweep:
    def __init__(
        self,
        family: Family,
        options: Options,
        budget: Budget,
        observe: Callable[["Sweep", bool], None],
        checkpoint: "Checkpoint | None" = None,
    ) -> None:
        """`observe` is called after each visit, and is told whether that has gained."""
        self.family, self.options, self.budget = family, options, budget
        self._observe, self._checkpoint = observe, checkpoint
        self.cases: list[Case] = []
        self.effort = Effort(self.cases, options, budget)
        self._offered: dict[int, None] = {}  # the cases that have offers, the oldest first
        self._bests: list[tuple[int, Candidate]] = []  # each case's, as they were found
        self._width = 1  # how many optima are shared; few, until every case has an answer
        self._reserve = _MOST_RESERVE * (options.time_limit or 0.0)  # what may still be kept back
        self._runner: Runner

    def add(self, values: Values, state: CaseState | None = None) -> Case:
        self.cases.append(Case(values, state or CaseState([*map(float, values)])))
        return self.cases[-1]

    def arrange(self, layout: Layout) -> None:
        """After cases have been added. They get the optima of their new neighbours."""
        self.layout = layout
        self.effort.arrange(layout)
        for i, case in enumerate(self.cases):
            if case.state.search is not None and self.set_up(i) and case.state.offers:
                self._offered[i] = None
        for i, case in enumerate(self.cases):
            points = [entry.point for entry in case.findings.optima[: self._width]]
            for j in self._near(i) if points and case.is_visited else ():
                for point in () if self.cases[j].is_visited else points:
                    self.offer(j, WarmStart(point.x, NEIGHBOUR, point.multipliers), case)

    def set_up(self, i: int) -> Setup | None:
        """None if the case is undefined, or if there is no time to read it."""
        case = self.cases[i]
        is_late = self.budget.spent and self.family.is_read and case.state.search is None
        if case.setup is not None or case.fault or is_late:
            return case.setup
        try:
            case.setup, case.symbols = self.family.setup(case.values)
        except ValuesError as error:
            case.fault = str(error)
            return None
        except OutOfTime:
            return None
        except OptionError:
            if self.budget.has_calls or not self.family.is_read:
                raise
            return None  # max_calls was enough for other cases
        kept = _SECONDS_PER_RESULT + _RESULT_SHARE * self.family.first.reading_seconds
        self.budget.deadline -= min(kept, self._reserve)
        self._reserve = max(self._reserve - kept, 0.0)
        state, checkpoint = case.state, self._checkpoint
        shapes = {each.x.shape for each in state.offers} | {each.x.shape for each in state.shared}
        if checkpoint and shapes - {case.setup.problem.start.shape}:
            checkpoint.refuse()
        check = checkpoint.check if checkpoint and state.search else lambda *_: None
        state.search = state.search or State.seeded(self.options.seed + _SEEDS_APART * i)
        case.findings = self._visit(i, self.options, []).made(self.budget, check=check)
        case.starts = state.search.starts
        self._bests += [(i, case.best)] if case.best else []
        return case.setup

    def offer(self, i: int, start: WarmStart, source: Case) -> None:
        if (setup := self.set_up(i)) and source.setup and not self.cases[i].state.is_unbounded:
            self.cases[i].state.offers.append(carried(start, source.setup.problem, setup.problem))
            self._offered[i] = None

    @contextmanager
    def working(self, children: Children | None) -> Iterator[None]:
        """With its workers. Some case must have been set up."""
        first, worker = self.family.first, self.family.worker()
        self.options = self.effort.options = options = first.fitting(self.options)
        self.effort.is_thrifty = options.is_unbudgeted
        cores = IdleCores(options) if may_take_cores(first, options) else None
        self._runner = (
            Runner(worker, self.budget)  # each search sends the Python functions by itself
            if first.problem.boxes
            else open_runner(
                worker, self.budget, options.workers, options.executor, children, cores
            )
        )
        ledger = first.problem.boxes.ledger
        with closing(self._runner), ledger.watching(self.budget), np.errstate(all="ignore"):
            yield

    def run(self) -> None:
        """Until there is nothing left to do, or the budget is spent."""
        is_repeatable = self.options.time_limit is None

        def lookahead() -> int:
            return _LOOKAHEAD if is_repeatable else self._runner.lookahead

        for visit, report in self._runner.dispatch(self._next_visit, lookahead, is_repeatable):
            self._observe(self, self._absorb(visit, report))
            if self._checkpoint is not None:
                self._checkpoint.save_if_due(self.state)
        self._runner.discard()
        for case in self.cases:
            case.is_out = False

    def conclude(self) -> None:
        """The points that are left untried count as they stand."""
        self._compare()
        for i in self._offered:
            visit = self._visit(i, self.options, self.cases[i].state.offers)
            self._note(self.cases[i], visit.made(self.budget.part(0.0)))
        if self._checkpoint is not None:
            self._checkpoint.close(self.state)

    @property
    def state(self) -> SweepState:
        return SweepState([case.state for case in self.cases], self.effort.idle)

    def _next_visit(self) -> Visit | None:
        while not self.budget.spent:
            if not self._offered and not any(e.brief.warm_starts for e in self._runner.pending):
                self._catch_up()
            for i in (i for i in self._offered if not self.cases[i].is_out):
                del self._offered[i]
                offers, self.cases[i].state.offers = self.cases[i].state.offers, []
                return self._sent(self._visit(i, self.options, offers))
            # A search is dear, so it waits for what may make it needless.
            if self._runner.pending and not self.options.time_limit and self._is_sharing():
                return None
            if (chosen := self.effort.next_search()) is None:
                return None
            if self.set_up(chosen[0]) is not None:
                return self._sent(self._visit(*chosen, None))
            if not self.cases[chosen[0]].fault:
                return None
        return None

    def _is_sharing(self) -> bool:
        is_answered = all(case.is_visited or case.is_closed for case in self.cases)
        return not (is_answered and all(each.is_search for each in self._runner.pending))

    def _visit(self, i: int, options: Options, starts: Sequence[WarmStart] | None) -> Visit:
        """Without any warm starts, it is a search."""
        case = self.cases[i]
        assert case.setup is not None and case.state.search is not None
        if starts is not None or not case.setup.problem.boxes:
            options = replace(options, workers=None, executor=None)
        options = replace(options, **_WITHOUT_COMPONENTS)
        brief = case.setup.brief(options, Budget(self.budget.deadline))
        brief = replace(brief, warm_starts=starts or ())
        return Visit(i, brief, case.state.search, starts is None, case.symbols)

    def _sent(self, visit: Visit) -> Visit:
        case = self.cases[visit.case]
        case.is_out = True
        if visit.is_search:
            case.starts = visit.brief.options.starts or case.starts
        if self.options.executor is None:
            return visit
        return replace(visit, state=copy.deepcopy(visit.state))  # its threads may outlast us

    def _absorb(self, visit: Visit, report: Report) -> bool:
        """Returns whether the case has gained."""
        i, case, first = visit.case, self.cases[visit.case], self.family.first
        case.is_out, had_answer, before = False, case.is_visited, case.best
        case.state.searches += visit.is_search
        if visit.is_search:
            self.effort.note_search(first.problem.boxes.ledger.calls)
        if not (isinstance(report, Visited) and report.state and report.findings):
            first.problem.boxes.ledger.raise_failure()
            first.defects.note(report.defect)
            return False
        case.state.search, case.starts = report.state, max(case.starts, report.state.starts)
        self._note(case, report.findings)
        best, program = case.best, visit.brief.program
        gain = -program.value_gap(best.f, before.f) if best and before else float(best is not None)
        if best is not None and gain > SAME_VALUE:
            self._bests.append((i, best))
        is_gain = gain > NEW_VALUE and (had_answer or visit.is_search)
        self.effort.idle *= not is_gain
        case.state.is_beaten = not visit.is_search and (is_gain or case.state.is_beaten)
        self._share(i, visit.brief.warm_starts)
        return gain > NEW_VALUE

    def _note(self, case: Case, findings: Findings) -> None:
        case.state.is_unbounded |= findings.stop_reason == "unbounded"
        old = case.findings  # only a search gives these two
        hitch, decisions = findings.hitch or old.hitch, findings.decisions or old.decisions
        case.findings = replace(findings, hitch=hitch, decisions=decisions)

    def _share(self, i: int, tried: Sequence[WarmStart] = ()) -> None:
        case = self.cases[i]
        points = case.unshared(self._width)
        least_bad = None if case.best else case.findings.least_bad
        for j in self._near(i) if points or least_bad else ():
            other = self.cases[j]
            news = [each for each in points if not _has_come_from(other, case, each, tried)]
            if least_bad and not other.is_visited and j not in self._offered:
                news = [least_bad]  # so that every case has a start
            for point in news:
                self.offer(j, WarmStart(point.x, NEIGHBOUR, point.multipliers), case)

    def _near(self, i: int) -> Iterable[int]:
        """The nearest case in each direction that can have a point."""
        for ray in self.layout.rays(i):
            usable = (j for j in ray if self.set_up(j) and not self.cases[j].state.is_unbounded)
            if (j := next(usable, None)) is not None:
                yield j

    def _catch_up(self) -> None:
        if self._width < _SHARED_OPTIMA and any(case.is_visited for case in self.cases):
            self._width = _SHARED_OPTIMA
            for i in (i for i, case in enumerate(self.cases) if case.is_visited):
                self._share(i)
        if not self._offered:
            self._compare()

    def _compare(self) -> None:
        """Offer each case the best point of any other that is feasible for it, and better."""
        latest = {i: place for place, (i, _) in enumerate(self._bests)}
        stacks: dict[tuple[int, int], Array] = {}
        for i, case in enumerate(self.cases):
            is_current = case.compared == len(self._bests)
            if case.setup is None or is_current or case.is_out or case.state.is_unbounded:
                continue
            key = case.compared, id(case.setup.problem.variables)
            if key not in stacks:
                news = (self._bests[place] for place in latest.values() if place >= case.compared)
                stacks[key] = np.array([self._in_columns(case.setup, *each) for each in news])
            case.compared = len(self._bests)
            if (x := case.better_among(stacks[key])) is not None:
                self.offer(i, WarmStart(x, OTHER), case)

    def _in_columns(self, setup: Setup, source: int, point: Candidate) -> Array:
        theirs = self.cases[source].setup
        assert theirs is not None
        return carried(WarmStart(point.x, OTHER), theirs.problem, setup.problem).x


def _has_come_from(source: Case, case: Case, point: Candidate, tried: Sequence[WarmStart]) -> bool:
    """Whether this optimum is where one of the source's has led, and would only lead back."""
    assert case.setup is not None
    theirs = {each.x.tobytes() for each in source.state.shared}
    starts = [each.x for each in tried if each.x.tobytes() in theirs]
    program = case.setup.problem.program
    return bool(starts) and distances(program, point.x, np.array(starts)).min() < _OTHER_BRANCH

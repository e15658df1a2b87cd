"""When the structural moves run, and from where."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ...program import Array, Candidate
from ..heuristic import Heuristic
from ..local import Move, Report, Task, Tier
from ..local.plan import StructurePlan
from ..planner import Planner
from ..setbacks import Setbacks
from ..sizes import is_costly
from ..starts.samplers import Even
from ..turns import promised_turn, short_turn
from .findings import Structure
from .moves import Design, ImproveParts, Simulate

if TYPE_CHECKING:
    from ...program.structure.parts import Parts

_EFFORT_BEFORE_LOOKING = 200  # a search that takes less would spend as much on loading SciPy
_IDLE_SHARE = 0.1  # of the work: the most for a heuristic that has stopped gaining
_LEAST_PARTS_FOR_DESIGN = 4
_PRICE_DECADES = 0.3  # how far a linking row's price may stray from its multiplier
_LEADING_RUNS = (12, 50)  # in a row with no gain, once it has led: without and with a time limit
_TRIES = 4  # so many more while nothing is feasible
_LEVEL = 1e-3  # relative: a nearer value is as good
_FAILURES = Setbacks(Simulate.name, share=0.02)  # its runs in which no states were found
_SAMPLES = 32  # the most that one run screens


class _Structural(Heuristic):
    searches: ClassVar[tuple[str, ...]] = ("default",)
    move: ClassVar[Move]
    weight: ClassVar[float]  # its share, in that of all other moves together

    def __init__(self, structure: Structure) -> None:
        self._structure = structure

    def may_suit(self) -> bool:
        return self._structure.may_have_parts

    def share(self, planner: Planner) -> float:
        asked = planner.options.moves
        if not self.may_suit() or (asked and self.move.name not in asked):
            return 0
        return self.weight * sum(each.share(planner) for each in planner.mix.moves.values())

    def task(
        self,
        planner: Planner,
        origin: str,
        x: Array,
        plan: StructurePlan,
        turn: float | None = None,
    ) -> Task:
        memory = planner.memory(self.move)
        count, memory["count"] = int(memory.get("count", 0)), memory.get("count", 0) + 1
        structure = replace(plan, count=count, box=planner.search.sampling.box[:2])
        return planner.task(
            self.move, origin, x, turn, structure=structure, presolves=False, preset="warm"
        )


class _OnParts(_Structural):
    def parts(self, planner: Planner) -> "Parts | None":
        program, effort = planner.program, planner.seen.work * planner.search.effort_per_iteration
        is_due = effort > _EFFORT_BEFORE_LOOKING or program.integers or is_costly(program)
        is_asked = planner.options.moves or planner.options.decisions is not None
        return self._structure.parts if is_due or is_asked else None

    @property
    def setbacks(self) -> Setbacks:
        return Setbacks(self.move.name, _IDLE_SHARE)

    def learn(self, planner: Planner, task: Task, report: Report) -> None:
        self.setbacks.note(planner, has_paid=planner.seen.idle_runs == 0)

    def next_task(self, planner: Planner) -> Task | None:
        best = planner.pool.incumbent or planner.pool.least_bad
        if best is None or (parts := self.parts(planner)) is None:
            return None
        columns, rows = parts.links
        plan = StructurePlan(columns, rows, self.prices(planner, rows))
        return self.task(planner, "best", best.x, plan)

    def prices(self, planner: Planner, rows: tuple[int, ...]) -> tuple[float, ...] | None:
        """Of the linking rows, if a run is to have them in f."""
        return None


class SearchParts(_OnParts):
    """It also keeps each part's best from any run."""

    name, move, weight = ImproveParts.name, ImproveParts(), 3

    def is_ready(self, planner: Planner) -> bool:
        parts = self.parts(planner)
        return parts is not None and self.setbacks.allow_run(
            planner, ImproveParts.slices(parts) + 1
        )

    def prices(self, planner: Planner, rows: tuple[int, ...]) -> tuple[float, ...] | None:
        """The penalty's slopes in the linking rows, which at an optimum are their multipliers."""
        if not (rows and planner.pool.optima) or planner.rng.random() < 0.5:
            return None
        workspace, best = planner.search.worker.workspace.itemised, planner.pool.optima[0].point
        from ...solvers.highs.duals import stationarity  # it loads HiGHS

        found = stationarity(workspace.program, Candidate.at(workspace.program, best.x))
        if found is None:
            return None
        factors = 10 ** planner.rng.uniform(-_PRICE_DECADES, _PRICE_DECADES, len(rows))
        return tuple((-found.multipliers.rows[[*rows]] * factors).tolist())

    def see(self, planner: Planner, end: Candidate) -> None:
        state, best = planner.state, planner.pool.incumbent or planner.pool.least_bad
        has_begun = any(each.name in state.memory for each in (self.move, TryDesigns.move))
        if best is None or not has_begun or (parts := self.parts(planner)) is None:
            return
        from .crossover import best_of_each  # it loads SciPy

        others = [end.x] if state.assembled is None else [end.x, state.assembled]
        search, whole = planner.search, planner.search.worker.workspace
        x = best_of_each(parts, best.x, others, planner.options.tolerance, search.smoothing)
        state.assembled = x
        if (x != best.x).any():
            planner.pool.add(whole.original(whole.itemised.original(x).x), state.stage.index, False)


class TryDesigns(_OnParts):
    name, move, weight = Design.name, Design(), 1.5

    def is_ready(self, planner: Planner) -> bool:
        parts = self.parts(planner)
        if parts is None or parts.count < _LEAST_PARTS_FOR_DESIGN or not parts.links.columns:
            return False
        return self.setbacks.allow_run(planner, 1)


class FirstDesign(TryDesigns):
    """Where the parts are scenarios of one plant, nothing else gets near a design as soon."""

    name, tier = "first design", Tier.FIRST_POINT

    def is_ready(self, planner: Planner) -> bool:
        parts = None if planner.tasks_of(self) else self.parts(planner)
        return parts is not None and parts.are_scenarios and super().is_ready(planner)


class SampleDecisions(_Structural):
    name, move, weight = Simulate.name, Simulate(), 10

    def may_suit(self) -> bool:
        return self._structure.may_have_states

    def spare_seconds(self, planner: Planner) -> float:
        return planner.search.brief.budget.remaining

    def is_ready(self, planner: Planner) -> bool:
        is_worth_it = _FAILURES.allow_run(planner, _TRIES) or not planner.seen.values
        if not (self._structure.decisions and is_worth_it):
            return False
        from ...program.structure.simulation import can_simulate  # it loads Numba

        program = planner.search.worker.workspace.itemised.program
        return can_simulate(program, self.spare_seconds(planner))

    def next_task(self, planner: Planner) -> Task | None:
        if not self.is_ready(planner):
            return None
        decisions = np.array(self._structure.decisions)
        count = int(_SAMPLES ** planner.rng.random())
        sampling = planner.search.sampling.deciding(decisions)
        origin, points = planner.samples(sampling, count, may_hop=not planner.is_early)
        return self.screening(planner, origin, points)

    def learn(self, planner: Planner, task: Task, report: Report) -> None:
        memory, end = planner.memory(self.move), report.nearby or report.point
        _FAILURES.note(planner, has_paid=end is not None)
        if end is None or end.infeasibility > planner.options.tolerance:
            return
        if planner.program.value_gap(end.f, planner.incumbent) < _LEVEL:
            memory["has led"] = 1
        if planner.program.value_gap(end.f, task.plan.incumbent) < -_LEVEL:
            memory["gained at"] = memory["count"]

    def screening(
        self, planner: Planner, origin: str, points: list[Array], turn: float | None = None
    ) -> Task:
        decisions = self._structure.decisions
        samples = tuple(tuple(each[[*decisions]].tolist()) for each in points)
        x = (planner.optima() or planner.search.users_points)[0]
        return self.task(planner, origin, x, StructurePlan(decisions, samples=samples), turn)


class FirstSimulations(SampleDecisions):
    """One in any case. More follow at once while they lead, since any other run takes as many."""

    name, tier = "first simulations", Tier.FIRST_POINT

    def is_ready(self, planner: Planner) -> bool:
        memory, is_stuck = planner.state.memory.get(self.move.name, {}), not planner.seen.values
        most = _LEADING_RUNS[planner.options.time_limit is not None] if "has led" in memory else 1
        is_due = memory.get("count", 0) - memory.get("gained at", 0) < most + _TRIES * is_stuck
        return is_due and super().is_ready(planner)

    def next_task(self, planner: Planner) -> Task | None:
        if planner.memory(self.move):
            return super().next_task(planner)
        search = planner.search
        sampling = search.sampling.deciding(np.array(self._structure.decisions))
        points = [search.users_points[0], *(Even().draw(sampling, []) for _ in range(_SAMPLES))]
        return self.screening(planner, Even.name, points, short_turn(search))


class SimulationBeforeOpening(FirstSimulations):
    """From states that do not fit, Ipopt may take minutes to a first point."""

    name, tier = "simulation before the opening", Tier.OPENING

    def spare_seconds(self, planner: Planner) -> float:
        search = planner.search
        is_timed = planner.options.time_limit is not None
        return search.brief.budget.remaining - (promised_turn(search) if is_timed else 0)

    def is_ready(self, planner: Planner) -> bool:
        starts = planner.options.starts
        if planner.state.starts or (starts or np.inf) <= len(planner.search.users_points):
            return False
        is_due = is_costly(planner.program) and self.spare_seconds(planner) > 0
        return is_due and super().is_ready(planner)


# A search of a part does without these.
STRUCTURAL: list[type[_Structural]] = [
    SimulationBeforeOpening,
    FirstSimulations,
    SampleDecisions,
    FirstDesign,
    TryDesigns,
    SearchParts,
]

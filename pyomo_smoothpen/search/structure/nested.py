"""A short search or one solve of a piece of the program, within one run and at its cost."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import Defects
from ...model.hints import Hints
from ...options import Options
from ...program import Array, Candidate, Program
from ...program.structure.parts import Subprogram
from ..continuous.adoption import Adopt
from ..local import LocalSearch, Report, Tally, Task, Workspace
from ..local.plan import IntegerPlan
from ..multistart import Brief, Multistart
from ..planner import Planner
from ..scheduler import Scheduler, mix_of
from ..state import State


class _Nested(Multistart):
    def _lookahead(self) -> int:
        return 1  # it has no workers to keep busy


def ends_of_search(
    local: LocalSearch, piece: Subprogram, points: Sequence[Array], box: Array, starts: int
) -> list[Candidate]:
    """The best first. The points and the box have the columns that the piece is cut from."""
    program, columns, tally = piece.program, piece.columns, local.tally
    start, *others = (program.clip(each[columns]) for each in points)
    hints = Hints(start, others, box[0, columns], box[1, columns], np.ones(len(columns)))
    one_stage = {"q_start": Options.q_max, "epsilon_start": Options.epsilon}
    options = Options(starts, tolerance=local.tolerance, **one_stage)  # type: ignore[arg-type]
    budget = local.budget.turn(math.inf if local.plan.integer is None else local.plan.integer.turn)
    brief = Brief(program, local.workspace.engine, options, hints, budget, Defects())
    search = _Nested(brief, State.seeded(int(local.rng.integers(2**31))))
    scheduler = Scheduler(Planner(search, mix_of(search)))
    ends: list[Candidate] = []

    def learn(task: Task, report: Report, end: Candidate | None) -> None:
        scheduler.learn(task, report, end)
        ends.extend(filter(None, [end, *(report.integer.others if report.integer else ())]))
        tally.iterations += report.tally.iterations

    search.run(scheduler.run_stage, learn)
    tally.forms.append("search")
    tally.add_effort(search.state.experience.work * search.effort_per_iteration)
    return [*filter(None, [search.pool.incumbent or search.pool.least_bad]), *ends]


def solved_once(local: LocalSearch, program: Program, x: Array) -> Array:
    """Where one local solve of this piece leads from x."""
    workspace = Workspace(program, local.workspace.engine)
    plan = replace(local.plan, x0=x, known=(), incumbent=math.inf, most_work=None, probes=False)
    if plan.integer is not None:
        plan = replace(plan, integer=IntegerPlan(plan.integer.descent))
    inner = LocalSearch(workspace, plan, local.budget, Tally(workspace.effort_per_iteration))
    point = adopted(inner).point
    local.tally.absorb(inner.tally)
    return x if point is None else point.x


def adopted(local: LocalSearch) -> Report:
    """One local solve, with any integer variables held. If that does harm, the start stays."""
    if not local.program.integers:
        return Adopt().run(local)
    from ..discrete.completing import AdoptWhole

    return AdoptWhole().run(local)

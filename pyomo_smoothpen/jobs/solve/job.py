"""solve(): read a model, search it, and measure the answer on the model itself."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo.environ import ConcreteModel

from ...budget import Budget
from ...errors import OptionError
from ...model.problem import Problem
from ...options import Options
from ...program import Candidate
from ...results import Improvement, Point, Result
from ...results.views import cells
from ...results.views.progress import Progress
from ...results.views.readings import standing_of
from ...search.driver import Findings, algorithm_sp, run_search
from ...search.multistart import Multistart
from ...search.state import State
from ...search.workers import started_early
from ...search.workers.children import Children
from ...search.workers.cores import has_the_machine
from ..setup import OutOfTime, Setup
from .result import result_of, run_of

if TYPE_CHECKING:
    from ...search.checkpoint.checkpoint import Checkpoint

_MEASURING_RESERVE = 0.5  # kept for measuring the answer, as a share of the reading time

Algorithm = Callable[[Multistart], Findings]


def solve_model(model: Any, options: Options, budget: Budget) -> Result:
    with started_early(options.workers, options.executor) as children:
        return _solve(model, options, budget, children)


def _solve(model: Any, options: Options, budget: Budget, children: Children) -> Result:
    checkpoint = None
    if options.checkpoint is not None:
        from ...search.checkpoint.checkpoint import Checkpoint  # it loads msgspec

        checkpoint = Checkpoint(options.checkpoint, options)
    try:
        setup = Setup.of(model, options, budget, checkpoint.adopt if checkpoint else None)
    except OutOfTime:
        return unread(model, options, budget)
    return solve_setup(setup, options, budget, children, checkpoint)


def unread(model: Any, options: Options, budget: Budget) -> Result:
    """For a model that there was no time to read."""
    nothing = Setup.of(ConcreteModel(model.name), Options())
    return result_of(nothing, Findings("time_limit"), options, budget)


def solve_setup(
    setup: Setup,
    options: Options,
    budget: Budget,
    children: Children | None,
    checkpoint: "Checkpoint | None" = None,
    algorithm: Algorithm = algorithm_sp,
) -> Result:
    options = setup.fitting(options)
    if options.search == "paper" and setup.problem.is_mixed:
        _refuse_discrete_choices(setup.problem)
    if options.search == "default":
        setup = setup.with_plain_call(budget)
    label, takes_cores = cells.method_name(options.search), may_take_cores(setup, options)
    result = search(setup, options, budget, algorithm, label, checkpoint, children, takes_cores)
    if result.stop_reason != "interrupted":
        setup.problem.boxes.ledger.report_failure(result.feasible)
    if checkpoint is not None and checkpoint.failure:
        result = replace(result, message=f"{result.message} {checkpoint.failure}")
    if options.load and result.feasible:
        result.load()
    return result


def may_take_cores(setup: Setup, options: Options) -> bool:
    """The user's functions may not bear being copied, and several logs would run together."""
    is_left_to_us = options.time_limit and options.workers is None and options.executor is None
    is_logged = {"print_level", "output_file"} & setup.engine.user_options.keys()
    is_barred = is_logged or setup.problem.program.sites
    return bool(is_left_to_us and not is_barred and has_the_machine())


def _refuse_discrete_choices(problem: Problem) -> None:
    variables = [problem.variables[column] for column in problem.program.integers]
    first, *_ = *variables, *(problem.constraints[each.row] for each in problem.special_sets)
    raise OptionError(
        f"search='paper' is for continuous models, and {first.name!r} is a discrete choice. "
        "Fix the discrete choices, or pass search='default' or search='penalty'."
    )


def search(
    setup: Setup,
    options: Options,
    budget: Budget,
    algorithm: Algorithm,
    label: str,
    checkpoint: "Checkpoint | None" = None,
    children: Children | None = None,
    takes_cores: bool = False,
) -> Result:
    """One search, which leaves the model as it is. Its progress is shown under the label."""
    sense = setup.problem.sense
    budget.deadline -= _MEASURING_RESERVE * setup.reading_seconds
    target = -math.inf if options.target is None else sense * options.target
    brief = replace(
        setup.brief(options, budget, target), children=children, may_take_cores=takes_cores
    )

    def observe(multistart: Multistart, better: Candidate | None) -> str | None:
        state = multistart.state
        verdict = multistart.stopping.verdict() if options.prove else None
        step, f = state.steps[-1], state.announced
        best = "none yet" if f is None else cells.objective(setup.outline, sense * f)
        text = f"stage {step.stage}, run {len(state.steps)}, best {best}"
        if f is not None and verdict and verdict.bound > -math.inf:  # a bar has no room for both
            standing = cells.standing(setup.outline, f, verdict.bound, verdict.is_settled)
            text = f"best {best}, {standing}"
        progress.show(
            text,
            _share_done(state, options, budget),
            None if better is None else f"{step.move}, {step.finished_at:.1f} s",
        )
        if better is None or options.callback is None:
            return None
        point = Point(setup.outline, better.x, better.multipliers)
        news = Improvement(sense * better.f, better.violation, point, run_of(setup, step))
        with budget.in_users_code():
            return "callback" if options.callback(news) else None

    with Progress(label, options.progress, not options.is_unbudgeted) as progress:
        findings = run_search(brief, observe, algorithm, checkpoint, progress.name)
    result = result_of(setup, findings, options, budget)
    if options.prove and (phrase := standing_of(result)):
        best = cells.objective(setup.outline, result.objective)
        progress.show(f"best {best}, {phrase}", 1.0, f"{result.seconds:.1f} s")
    return result


def _share_done(state: State, options: Options, budget: Budget) -> float:
    return max(
        (state.starts - len(state.pending)) / options.starts if options.starts else 0.0,
        1 - budget.remaining / options.time_limit if options.time_limit else 0.0,
        1 - budget.calls_left / options.max_calls if options.max_calls else 0.0,
    )

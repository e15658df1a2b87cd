"""The public jobs. Their bodies are imported at the first call, to keep our import fast.

`python -m tools.update_api` writes the parameters and their descriptions, from options.py.
"""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Literal, Never

from pyomo.common.dependencies import attempt_import

from .options import Job, MoveName, Options

if TYPE_CHECKING:
    from . import results
else:  # so that typing.get_type_hints() works too
    results, _ = attempt_import(f"{__package__}.results", defer_import=True)


def solve(
    model: Any,
    *,
    starts: int | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    target: float | None = None,
    prove: bool = False,
    rel_gap: float | None = None,
    abs_gap: float | None = None,
    callback: "Callable[[results.Improvement], bool | None] | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    tolerance: float = 1e-6,
    search: Literal["default", "penalty", "paper"] = "default",
    moves: Collection[MoveName] | None = None,
    start_points: Iterable[Mapping[Any, float]] | None = None,
    sample_box: Mapping[Any, tuple[float, float]] | None = None,
    decisions: Any = None,
    k: float = 0.5,
    smoothing: Literal["fixed_width", "fixed_height"] = "fixed_width",
    q_start: float = 1e2,
    q_max: float = 1e8,
    epsilon_start: float = 0.01,
    epsilon: float = 1e-4,
    targets: Any = None,
    weights: Mapping[Any, float] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    engine: Literal["embedded", "executable"] = "embedded",
    executable: str | os.PathLike[str] | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    load: bool = True,
    show: Any = None,
    progress: bool = False,
    **unknown: Never,
) -> "results.Result":
    """Search a model for its best feasible point, with Algorithm (SP).

    Each stage of the schedule makes starts, ranks their ends by its φ = f + q Σ p(g), and
    descends φ from the best. Only with search="paper" does each start descend φ itself.
    Bad input raises a SmoothPenError, and leaves the model as it was.

    Parameters
    ----------
    model
        A ConcreteModel, an instance of an abstract one, or a block.
    starts
        Number of starts, over all stages. The model's own values are the first. Without this,
        time_limit or max_calls, the search ends when it has stopped improving.
    time_limit
        Seconds for this call, reading the model included. Given alone, it is used up.
    max_calls
        The most calls of the model's Python functions. Given alone, they are used up. It has no
        effect on a model without any.
    target
        Stop at this objective value or a better one. It has nothing to do with targets.
    prove
        Whether to bound the objective too, and stop once the point is proven optimal. A
        nonlinear model needs the prove extra. SCIP then shares the time_limit, or gets 10 s if
        there is none.
    rel_gap
        Stop once no point can be better by this share of the objective. A nonlinear model needs
        prove=True for that, and then has 1e-4 if neither gap is given.
    abs_gap
        The same as an amount of the objective. Either gap is enough.
    callback
        Is called with each feasible point that is better than all before. It returns True to
        end the search.
    checkpoint
        A file that the search is saved to, and goes on from if it exists. Then starts counts
        the earlier starts too, and time_limit only this call.
    seed
        Seed of the random starts. Without time_limit it fixes the whole run, unless HiGHS
        stalls on a model with integer variables, or SCIP takes part.
    tolerance
        The largest violation that counts as feasible. A row that is small by nature is held to
        this share of its own size, and none to less than its rounding error.
    search
        Which descents the starts make. 'default' mixes direct solves with penalty descents at
        weights of ours. 'penalty' has only the latter. With 'paper', each start descends the
        stage's own φ, and the model must be continuous. If there is nothing to penalise, any
        descent is a direct solve.
    moves
        The descents, the optional samplers, and the integer and structural moves to use. If it
        names no descent, the usual ones all stay in use, and so it is with the integer moves.
    start_points
        Further points to start from. Each maps variables, or their names, to values, and takes
        the model's own for the rest.
    sample_box
        From variables, or their names, to (low, high). It guides the sampling of starts, and
        binds nothing.
    decisions
        The few variables that the others follow from, or that link the model's parts. By
        default they are found from its structure.
    k
        Order of the penalty, between 0 and 1.
    smoothing
        Which of the paper's two smoothings to use.
    q_start
        Penalty weight of the first stage.
    q_max
        Penalty weight of the last stage.
    epsilon_start
        Smoothing accuracy of the first stage.
    epsilon
        Smoothing accuracy of the last stage.
    targets
        The constraints or blocks whose inequalities are penalised, by default all. The others
        stay hard.
    weights
        From constraints or blocks to the factors of their penalties, by default 1.
    workers
        Number of processes. By default, a search that has a time_limit takes the idle cores.
        With an executor, it is how many tasks that can run at once.
    executor
        Runs the starts, in place of processes of our own.
    engine
        Which Ipopt runs: that of the casadi wheel, or an ipopt program.
    executable
        Path of an ipopt program. It implies engine='executable'.
    ipopt_options
        Options for Ipopt, which override ours.
    load
        Whether to write the best feasible point into the model.
    show
        The Vars, Expressions or expressions that the reports lead with, or their names. A
        mapping gives each a name.
    progress
        Whether to show progress on standard error.
    **unknown
        Any other keyword is refused, with the nearest known name.
    """
    options = _checked("solve", locals())
    budget = options.budget()
    from .jobs.solve import driving

    return driving.solve(model, options, budget)


def compare(
    model: Any,
    *,
    starts: int | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    prove: bool = False,
    seed: int = 0,
    tolerance: float = 1e-6,
    start_points: Iterable[Mapping[Any, float]] | None = None,
    sample_box: Mapping[Any, tuple[float, float]] | None = None,
    decisions: Any = None,
    k: float = 0.5,
    smoothing: Literal["fixed_width", "fixed_height"] = "fixed_width",
    q_start: float = 1e2,
    q_max: float = 1e8,
    epsilon_start: float = 0.01,
    epsilon: float = 1e-4,
    targets: Any = None,
    weights: Mapping[Any, float] | None = None,
    solvers: Iterable[str] = (),
    workers: int | None = None,
    executor: Executor | None = None,
    engine: Literal["embedded", "executable"] = "embedded",
    executable: str | os.PathLike[str] | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    show: Any = None,
    progress: bool = False,
    **unknown: Never,
) -> "results.Comparison":
    """Run one direct solve, a direct multistart, the penalty-only search and the default search.

    The last three get the same `starts`, `time_limit` and `seed`. The model is left unchanged.

    Parameters
    ----------
    model
        A ConcreteModel, an instance of an abstract one, or a block.
    starts
        Number of starts for each search. Without this, time_limit or max_calls, it is 32.
    time_limit
        Seconds for each method.
    max_calls
        The most calls of the model's Python functions, for each method.
    prove
        Whether to bound the objective afterwards, to say how good the best point is. A
        nonlinear model needs the prove extra. That takes one more time_limit, or 10 s at most
        if there is none.
    seed
        Seed of the random starts. Without time_limit it fixes the whole run, unless HiGHS
        stalls on a model with integer variables, or SCIP takes part.
    tolerance
        The largest violation that counts as feasible. A row that is small by nature is held to
        this share of its own size, and none to less than its rounding error.
    start_points
        Further points to start from. Each maps variables, or their names, to values, and takes
        the model's own for the rest.
    sample_box
        From variables, or their names, to (low, high). It guides the sampling of starts, and
        binds nothing.
    decisions
        The few variables that the others follow from, or that link the model's parts. By
        default they are found from its structure.
    k
        Order of the penalty, between 0 and 1.
    smoothing
        Which of the paper's two smoothings to use.
    q_start
        Penalty weight of the first stage.
    q_max
        Penalty weight of the last stage.
    epsilon_start
        Smoothing accuracy of the first stage.
    epsilon
        Smoothing accuracy of the last stage.
    targets
        The constraints or blocks whose inequalities are penalised, by default all. The others
        stay hard.
    weights
        From constraints or blocks to the factors of their penalties, by default 1.
    solvers
        Names of further Pyomo solvers. Each runs on a copy of the model.
    workers
        Number of processes. With an executor, it is how many tasks that can run at once.
    executor
        Runs the starts, in place of processes of our own.
    engine
        Which Ipopt runs: that of the casadi wheel, or an ipopt program.
    executable
        Path of an ipopt program. It implies engine='executable'.
    ipopt_options
        Options for Ipopt, which override ours.
    show
        The Vars, Expressions or expressions that the reports lead with, or their names. A
        mapping gives each a name.
    progress
        Whether to show progress on standard error.
    **unknown
        Any other keyword is refused, with the nearest known name.
    """
    options = _checked("compare", locals())
    from .jobs.compare.job import compare_methods

    return compare_methods(model, options)


def repair(
    model: Any,
    *,
    starts: int | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    prove: bool = False,
    seed: int = 0,
    tolerance: float = 1e-6,
    start_points: Iterable[Mapping[Any, float]] | None = None,
    sample_box: Mapping[Any, tuple[float, float]] | None = None,
    k: float = 0.5,
    targets: Any = None,
    weights: Mapping[Any, float] | None = None,
    equalities: bool | None = None,
    bounds: Any = False,
    fixed: Any = None,
    workers: int | None = None,
    engine: Literal["embedded", "executable"] = "embedded",
    executable: str | os.PathLike[str] | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    load: bool = False,
    show: Any = None,
    progress: bool = False,
    **unknown: Never,
) -> "results.Repair":
    """Find few constraints, by weight, whose removal makes the model feasible.

    The objective is then optimised with the given-up limits moved no further than needed.

    Parameters
    ----------
    model
        A ConcreteModel, an instance of an abstract one, or a block.
    starts
        Number of descents from fresh points, and of swaps. The default is 4 to 32, by the
        model's size.
    time_limit
        The most seconds to take, reading the model included.
    max_calls
        The most calls of the model's Python functions.
    prove
        Whether to try to prove that the model as stated is infeasible. A nonlinear model needs
        the prove extra. SCIP then shares the time_limit, or gets 10 s if there is none.
    seed
        Seed of the random starts. Without time_limit it fixes the whole run, unless HiGHS
        stalls on a model with integer variables, or SCIP takes part.
    tolerance
        The largest violation that counts as feasible. A row that is small by nature is held to
        this share of its own size, and none to less than its rounding error.
    start_points
        Further points to start from. Each maps variables, or their names, to values, and takes
        the model's own for the rest.
    sample_box
        From variables, or their names, to (low, high). It guides the sampling of starts, and
        binds nothing.
    k
        Order of the penalty, between 0 and 1.
    targets
        The constraints, blocks or fixed variables that may be given up, by default all
        constraints.
    weights
        From constraints, blocks or variables to what giving each up costs, by default 1.
    equalities
        Whether equalities may be given up. By default they may, but a flowsheet's balances go
        only if nothing else will do.
    bounds
        Whether the variables' bounds may be given up. A list names the variables.
    fixed
        Whether the values of fixed variables may be given up. A list names the variables, or
        blocks that hold them. By default only a flowsheet's may, if equalities and targets are
        not given.
    workers
        Number of processes.
    engine
        Which Ipopt runs: that of the casadi wheel, or an ipopt program.
    executable
        Path of an ipopt program. It implies engine='executable'.
    ipopt_options
        Options for Ipopt, which override ours.
    load
        Whether to write the repaired point into the model.
    show
        The Vars, Expressions or expressions that the reports lead with, or their names. A
        mapping gives each a name.
    progress
        Whether to show progress on standard error.
    **unknown
        Any other keyword is refused, with the nearest known name.
    """
    options = _checked("repair", locals())
    budget = options.budget()
    from .jobs.repair.job import repair_model

    return repair_model(model, options, budget)


def sweep(
    model: Any,
    cases: Any,
    *,
    starts: int | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    prove: bool = False,
    rel_gap: float | None = None,
    abs_gap: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    tolerance: float = 1e-6,
    moves: Collection[MoveName] | None = None,
    start_points: Iterable[Mapping[Any, float]] | None = None,
    sample_box: Mapping[Any, tuple[float, float]] | None = None,
    decisions: Any = None,
    k: float = 0.5,
    smoothing: Literal["fixed_width", "fixed_height"] = "fixed_width",
    q_start: float = 1e2,
    q_max: float = 1e8,
    epsilon_start: float = 0.01,
    epsilon: float = 1e-4,
    targets: Any = None,
    weights: Mapping[Any, float] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    engine: Literal["embedded", "executable"] = "embedded",
    executable: str | os.PathLike[str] | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    show: Any = None,
    progress: bool = False,
    **unknown: Never,
) -> "results.Study":
    """Solve a model for many values of its mutable Params and fixed Vars.

    The model is read once, and left as it was. Each case's good optima are tried at its
    neighbours, and no case ends worse than another's point that is feasible for it.

    Parameters
    ----------
    model
        A ConcreteModel, an instance of an abstract one, or a block.
    cases
        From items, or their names, to their values. Several items make a grid, in which the
        last varies fastest. A list of mappings gives the cases one by one.
    starts
        Number of starts, over all cases. Those from other cases' points do not count. Without
        this, time_limit or max_calls, it ends when searches stop gaining.
    time_limit
        Seconds for the whole study. Given alone, it is used up.
    max_calls
        The most calls of the model's Python functions. Given alone, they are used up. It has no
        effect on a model without any.
    prove
        Whether to bound the objective of each case too. A nonlinear model needs the prove
        extra. The cases share the time_limit, or each gets 10 s at most.
    rel_gap
        Stop once no point can be better by this share of the objective. A nonlinear model needs
        prove=True for that, and then has 1e-4 if neither gap is given.
    abs_gap
        The same as an amount of the objective. Either gap is enough.
    checkpoint
        A file that the search is saved to, and goes on from if it exists. Then starts counts
        the earlier starts too, and time_limit only this call.
    seed
        Seed of the random starts. Without time_limit it fixes the whole run, unless HiGHS
        stalls on a model with integer variables, or SCIP takes part.
    tolerance
        The largest violation that counts as feasible. A row that is small by nature is held to
        this share of its own size, and none to less than its rounding error.
    moves
        The descents, the optional samplers, and the integer and structural moves to use. If it
        names no descent, the usual ones all stay in use, and so it is with the integer moves.
    start_points
        Further points to start from. Each maps variables, or their names, to values, and takes
        the model's own for the rest.
    sample_box
        From variables, or their names, to (low, high). It guides the sampling of starts, and
        binds nothing.
    decisions
        The few variables that the others follow from, or that link the model's parts. By
        default they are found from its structure.
    k
        Order of the penalty, between 0 and 1.
    smoothing
        Which of the paper's two smoothings to use.
    q_start
        Penalty weight of the first stage.
    q_max
        Penalty weight of the last stage.
    epsilon_start
        Smoothing accuracy of the first stage.
    epsilon
        Smoothing accuracy of the last stage.
    targets
        The constraints or blocks whose inequalities are penalised, by default all. The others
        stay hard.
    weights
        From constraints or blocks to the factors of their penalties, by default 1.
    workers
        Number of processes. By default, a search that has a time_limit takes the idle cores.
        With an executor, it is how many tasks that can run at once.
    executor
        Runs the starts, in place of processes of our own.
    engine
        Which Ipopt runs: that of the casadi wheel, or an ipopt program.
    executable
        Path of an ipopt program. It implies engine='executable'.
    ipopt_options
        Options for Ipopt, which override ours.
    show
        The Vars, Expressions or expressions that the reports lead with, or their names. A
        mapping gives each a name.
    progress
        Whether to show progress on standard error.
    **unknown
        Any other keyword is refused, with the nearest known name.
    """
    options = _checked("sweep", locals())
    budget = options.budget()
    from .jobs.study.job import sweep_model

    return sweep_model(model, cases, options, budget)


def pareto(
    model: Any,
    objectives: Any,
    points: int = 20,
    *,
    starts: int | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    prove: bool = False,
    rel_gap: float | None = None,
    abs_gap: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    tolerance: float = 1e-6,
    moves: Collection[MoveName] | None = None,
    start_points: Iterable[Mapping[Any, float]] | None = None,
    sample_box: Mapping[Any, tuple[float, float]] | None = None,
    decisions: Any = None,
    k: float = 0.5,
    smoothing: Literal["fixed_width", "fixed_height"] = "fixed_width",
    q_start: float = 1e2,
    q_max: float = 1e8,
    epsilon_start: float = 0.01,
    epsilon: float = 1e-4,
    targets: Any = None,
    weights: Mapping[Any, float] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    engine: Literal["embedded", "executable"] = "embedded",
    executable: str | os.PathLike[str] | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    show: Any = None,
    progress: bool = False,
    **unknown: Never,
) -> "results.Study":
    """Find points of which none is beaten in all objectives, spread over the whole front.

    They come in the order of the first objective, the best first. The model is left as it was.

    Parameters
    ----------
    model
        A ConcreteModel, an instance of an abstract one, or a block.
    objectives
        Two or three Objectives, or their names. Each has its own sense, and may be deactivated.
    points
        How many points to return. A front may have fewer.
    starts
        Number of starts, over all cases. Those from other cases' points do not count. Without
        this, time_limit or max_calls, it ends when searches stop gaining.
    time_limit
        Seconds for the whole study. Given alone, it is used up.
    max_calls
        The most calls of the model's Python functions. Given alone, they are used up. It has no
        effect on a model without any.
    prove
        Whether to bound the objective of each case too. A nonlinear model needs the prove
        extra. The cases share the time_limit, or each gets 10 s at most.
    rel_gap
        Stop once no point can be better by this share of the objective. A nonlinear model needs
        prove=True for that, and then has 1e-4 if neither gap is given.
    abs_gap
        The same as an amount of the objective. Either gap is enough.
    checkpoint
        A file that the search is saved to, and goes on from if it exists. Then starts counts
        the earlier starts too, and time_limit only this call.
    seed
        Seed of the random starts. Without time_limit it fixes the whole run, unless HiGHS
        stalls on a model with integer variables, or SCIP takes part.
    tolerance
        The largest violation that counts as feasible. A row that is small by nature is held to
        this share of its own size, and none to less than its rounding error.
    moves
        The descents, the optional samplers, and the integer and structural moves to use. If it
        names no descent, the usual ones all stay in use, and so it is with the integer moves.
    start_points
        Further points to start from. Each maps variables, or their names, to values, and takes
        the model's own for the rest.
    sample_box
        From variables, or their names, to (low, high). It guides the sampling of starts, and
        binds nothing.
    decisions
        The few variables that the others follow from, or that link the model's parts. By
        default they are found from its structure.
    k
        Order of the penalty, between 0 and 1.
    smoothing
        Which of the paper's two smoothings to use.
    q_start
        Penalty weight of the first stage.
    q_max
        Penalty weight of the last stage.
    epsilon_start
        Smoothing accuracy of the first stage.
    epsilon
        Smoothing accuracy of the last stage.
    targets
        The constraints or blocks whose inequalities are penalised, by default all. The others
        stay hard.
    weights
        From constraints or blocks to the factors of their penalties, by default 1.
    workers
        Number of processes. By default, a search that has a time_limit takes the idle cores.
        With an executor, it is how many tasks that can run at once.
    executor
        Runs the starts, in place of processes of our own.
    engine
        Which Ipopt runs: that of the casadi wheel, or an ipopt program.
    executable
        Path of an ipopt program. It implies engine='executable'.
    ipopt_options
        Options for Ipopt, which override ours.
    show
        The Vars, Expressions or expressions that the reports lead with, or their names. A
        mapping gives each a name.
    progress
        Whether to show progress on standard error.
    **unknown
        Any other keyword is refused, with the nearest known name.
    """
    options = _checked("pareto", locals())
    budget = options.budget()
    from .jobs.study.pareto import pareto_front

    return pareto_front(model, objectives, points, options, budget)


def _checked(job: Job, arguments: dict[str, Any]) -> Options:
    own = "model", "cases", "objectives", "points", "unknown"
    keywords = {name: value for name, value in arguments.items() if name not in own}
    return Options.checked(job, keywords | arguments["unknown"])

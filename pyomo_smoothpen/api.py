"""The three public jobs. Their bodies are imported at the first call, to keep our import fast."""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from . import validation
from .budget import Budget
from .errors import OptionError
from .options import COMPARE_OPTIONS, REPAIR_OPTIONS, Options
from .problem import selection

if TYPE_CHECKING:
    from .comparing import Comparison
    from .repairing.result import Repair
    from .results import Improvement, Result


def solve(
    model: Any,
    *,
    k: float = Options.k,
    smoothing: str = Options.smoothing,
    q_start: float = Options.q_start,
    q_max: float = Options.q_max,
    epsilon_start: float = Options.epsilon_start,
    epsilon: float = Options.epsilon,
    targets: Any = None,
    weights: Mapping[Any, float] | None = None,
    starts: int | None = None,
    seed: int = Options.seed,
    time_limit: float | None = None,
    tolerance: float = Options.tolerance,
    search: str = Options.search,
    moves: Iterable[str] | None = None,
    start_points: Iterable[Mapping[Any, float]] | None = None,
    sample_box: Mapping[Any, tuple[float, float]] | None = None,
    target: float | None = None,
    callback: "Callable[[Improvement], bool | None] | None" = None,
    workers: int | None = None,
    executor: Executor | None = None,
    engine: str = Options.engine,
    executable: str | os.PathLike[str] | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
    load: bool = Options.load,
    progress: bool = Options.progress,
    **unknown: Any,
) -> "Result":
    """Search a continuous model for its best feasible point, with Algorithm (SP).

    Each stage of the schedule looks, from many starts, for the global minimiser of
    φ = f + q Σ p(g). With neither `starts` nor `time_limit`, the search ends when it has
    stopped improving. The best feasible point goes into the model's variables unless `load`
    is False. Bad input raises a SmoothPenError. docs/solving.md describes every option.
    """
    given = dict(locals())
    del given["model"], given["unknown"]
    options = Options.checked(given | unknown)
    budget = Budget.lasting(options.time_limit)
    from .solving import solve_model

    return solve_model(model, options, budget)


def compare(model: Any, *, solvers: Iterable[str] = (), **options: Any) -> "Comparison":
    """Run one direct solve, a direct multistart, the penalty-only search and the default search.

    The last three get the same `starts` (32 if no budget is given), `time_limit` and `seed`.
    `solvers` names further Pyomo solvers. The other options are those of solve(), less
    `search`, `moves`, `target`, `callback` and `load`. The model is left unchanged.
    """
    validation.refuse_unknown(options, (*COMPARE_OPTIONS, "solvers"))
    names = selection.listed(() if solvers is None else solvers)
    if not all(isinstance(name, str) for name in names):
        raise OptionError(f"solvers must list names for SolverFactory, not {solvers!r}.")
    checked = Options.checked(options)
    from .comparing import compare_methods

    return compare_methods(model, checked, names)


def repair(
    model: Any,
    *,
    targets: Any = None,
    weights: Mapping[Any, float] | None = None,
    equalities: bool = True,
    bounds: Any = False,
    load: bool = False,
    **options: Any,
) -> "Repair":
    """Find few constraints, by weight, whose removal makes the model feasible.

    Only `targets` may be given up: by default every constraint, and no equality if
    `equalities` is False. `bounds` adds the bounds of all variables (True) or of those listed.
    The objective is then optimised with the given-up limits moved no further than needed.
    Also takes `k`, `starts`, `seed`, `time_limit`, `tolerance`, `start_points`, `sample_box`,
    `engine`, `executable`, `ipopt_options` and `progress`, as solve() does.
    """
    validation.refuse_unknown(options, (*REPAIR_OPTIONS, "equalities", "bounds"))
    equalities = validation.flag("equalities", equalities)
    checked = Options.checked({**options, "targets": targets, "weights": weights, "load": load})
    budget = Budget.lasting(checked.time_limit)
    from .repairing.job import repair_model

    return repair_model(model, checked, equalities, bounds, budget)

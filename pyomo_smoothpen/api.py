"""The three public jobs. Their bodies are imported at the first call, to keep our import fast."""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from .budget import Budget
from .options import Options

if TYPE_CHECKING:
    from .comparing import Comparison
    from .repair_result import Repair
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

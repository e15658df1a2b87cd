"""The baseline: a keep-best multistart of direct solves, with no stages and no learning."""

from collections.abc import Iterator

import numpy as np

from ...program import Array
from ...search.continuous.descents import Direct
from ...search.discrete.rounding import Round
from ...search.driver import Findings
from ...search.local import Move, Task
from ...search.local.plan import IntegerPlan
from ...search.multistart import Multistart
from ...search.opening.call import IpoptCall
from ...search.sizes import FULL_ITERATIONS
from ...search.starts.samplers import Even

_SOBOL_DIMENSIONS = 1000  # in more dimensions, Sobol points cover no better than uniform samples
_ITERATIONS = 500  # of each start


def direct_multistart(search: Multistart) -> Findings:
    """Ipopt's own call, then Ipopt as it comes from the user's points and from Sobol points.

    With integer variables, each start is relaxed, rounded, fixed and solved again.
    """
    call, (from_model, *given) = search.brief.hints.call, search.users_points
    sampling = search.sampling
    integer = IntegerPlan(Direct.name) if search.brief.program.integers else None
    move = Round() if integer else Direct()

    def task(move: Move, origin: str, x: Array) -> Task:
        max_iter = FULL_ITERATIONS if integer and origin == "user" else _ITERATIONS
        return Task(move, origin, search.plan(x, max_iter, is_baseline=True, integer=integer))

    cubes = _sobol_points(search.brief.program.variables, search.brief.options.seed)

    def next_start() -> Task | None:
        if not search.stopping.allows_start(1.0):
            return None
        search.state.starts += 1
        return task(move, "sobol", Even().place(sampling, next(cubes)))

    def run() -> None:
        search.state.starts = len(search.users_points)
        search.submit(task(IpoptCall(call()) if call else move, "user", from_model))
        search.submit(*(task(move, "given", x) for x in given))
        if search.can_wait:
            search.run_tasks()
        search.run_tasks(next_start)

    return Findings.of(search, search.run(run), stages=[])


def _sobol_points(dimensions: int, seed: int) -> Iterator[Array]:
    from scipy.stats import qmc

    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
    sobol = qmc.Sobol(dimensions, rng=rng) if dimensions <= _SOBOL_DIMENSIONS else None
    while True:
        yield rng.random(dimensions) if sobol is None else sobol.random(1)[0]

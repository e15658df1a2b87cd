"""The default search against SciPy's basinhopping, on those problems that have no constraints.

python -m benchmarks.clusters FOLDER

SciPy gets the model's function and gradient from our compiled tape, L-BFGS-B, and steps of 0.35.
"""

import time
from pathlib import Path
from statistics import fmean
from timeit import repeat
from typing import Any

import numba
import numpy as np
from scipy.optimize import Bounds, basinhopping

from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Array
from pyomo_smoothpen.program.tape.sweeps import Sweeps, backward, forward, sweeps_of
from tools.generated import cluster
from tools.judging import best_known, load

from .common import markdown, parser_of_contests
from .integral import primal_gap
from .paired import Side, score
from .search import arena

_STEP = 0.35


@numba.njit(error_model="numpy", fastmath={"reassoc"}, _nrt=False)
def _on_tape(sweeps: Sweeps, times: int) -> None:
    for _ in range(times):
        forward(sweeps)
        sweeps.adjoints[sweeps.outputs[0]] = 1.0
        backward(sweeps)


@numba.njit(error_model="numpy", fastmath={"reassoc"})
def _by_hand(x: Array, gradient: Array, times: int) -> float:
    for _ in range(times):
        energy, gradient[:] = 0.0, 0.0
        for i in range(len(x)):
            for j in range(i):
                inverse = 1 / (
                    (x[i, 0] - x[j, 0]) ** 2 + (x[i, 1] - x[j, 1]) ** 2 + (x[i, 2] - x[j, 2]) ** 2
                )
                cube = inverse**3
                energy += cube * (cube - 2)
                for k in range(3):
                    push = 12 * inverse * cube * (1 - cube) * (x[i, k] - x[j, k])
                    gradient[i, k] += push
                    gradient[j, k] -= push
    return energy


def tape_against_hand(atoms: int) -> float:
    """The ratio of their times for a cluster's energy and its gradient."""
    problem = read(cluster(atoms))
    sweeps = sweeps_of(problem.program.tape, problem.program.outputs)
    sweeps.values[: 3 * atoms] = problem.start
    x, gradient = (
        np.reshape([*problem.model.x.extract_values().values()], (-1, 3)),
        np.zeros((atoms, 3)),
    )
    runs = (lambda: _on_tape(sweeps, 100)), (lambda: _by_hand(x, gradient, 100))
    on_tape, by_hand = (min(repeat(each, number=1, repeat=20)) for each in runs)
    assert np.isclose(sweeps.values[sweeps.outputs[0]], _by_hand(x, gradient, 1))
    return on_tape / by_hand


def scipys_gap(path: Path, best: float, seed: int, seconds: float) -> float:
    problem = read(load(path))
    program, best = problem.program, problem.sense * best
    sweeps, n = sweeps_of(program.tape, program.outputs), program.variables

    def function(x: Array) -> tuple[float, Array]:
        sweeps.values[:n] = x
        _on_tape(sweeps, 1)
        return sweeps.values[program.outputs[0]], sweeps.adjoints[:n].copy()

    def is_over(_: Array, f: float, is_accepted: bool) -> bool:
        return time.perf_counter() > deadline or primal_gap(f, best) == 0

    function(problem.start)
    deadline, bounds = time.perf_counter() + seconds, Bounds(program.x_lower, program.x_upper)
    local: Any = {"method": "L-BFGS-B", "jac": True, "bounds": bounds}
    end = basinhopping(
        function, problem.start, 10**9, 1.0, _STEP, local, callback=is_over, rng=seed
    )
    return primal_gap(end.fun, best)


def our_gap(path: Path, best: float, seed: int, seconds: float) -> float:
    objective = score(Side("checkout"), path, best, seed, seconds).objective
    sense = read(load(path)).sense
    return 1.0 if objective is None else primal_gap(sense * objective, sense * best)


def main() -> None:
    given = parser_of_contests(__doc__).parse_args()
    best = {given.folder / f"{name}.py": value for name, value in best_known(given.folder).items()}
    paths = [path for path in best if not load(path).nconstraints()]
    with arena(given.jobs, []) as pool:
        runs = [
            [
                [
                    pool.submit(gap, path, best[path], seed, given.time_limit)
                    for seed in range(given.seeds)
                ]
                for gap in (our_gap, scipys_gap)
            ]
            for path in paths
        ]
        gaps = [[fmean(run.result() for run in own) for own in both] for both in runs]
    names, gaps = [*(path.stem for path in paths), "mean"], [*gaps, np.mean(gaps, axis=0)]
    rows = [[name, *(f"{each:.3%}" for each in own)] for name, own in zip(names, gaps, strict=True)]
    print(markdown(["problem", "our mean gap", "basinhopping's"], rows))
    print(
        f"On 38 atoms, the tape takes {tape_against_hand(38):.1f} times as long as Numba by hand."
    )


if __name__ == "__main__":
    main()

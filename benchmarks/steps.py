"""What one step of a descent costs on a large model, as ratios within one run.

python -m benchmarks.steps [MODEL_FILE ...]
"""

import argparse
import math
import time
from dataclasses import replace
from pathlib import Path
from timeit import repeat
from typing import Any
from unittest.mock import patch

import numpy as np

from pyomo_smoothpen import solve
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Array, Program
from pyomo_smoothpen.search.continuous.gradient.compiled import ProjectedLBfgs
from pyomo_smoothpen.search.continuous.gradient.descent import GradientDescent
from pyomo_smoothpen.search.local import subproblems
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from pyomo_smoothpen.solvers.ipopt.ordering import AMD, METIS
from pyomo_smoothpen.solvers.ipopt.solver import Ipopt
from tools.generated import pooling_network
from tools.judging import TOLERANCE, load

from .common import markdown

_ORDERINGS = {"AMD": AMD, "METIS": METIS}
_IPOPT_ITERATIONS = 8
_DESCENT_SECONDS = 2


def descent_seconds(program: Program, x: Array) -> float:
    """Of one evaluation of the penalty and its gradient, with its share of L-BFGS's own work."""
    problem, began = subproblems.boxed(subproblems.constrained(program, x)), time.perf_counter()
    outcome = GradientDescent(program, 1.0).solve(problem, Budget.lasting(_DESCENT_SECONDS))
    return (time.perf_counter() - began) / outcome.iterations


def ipopt_seconds(program: Program, x: Array, **options: Any) -> float:
    """Of an iteration. The set-up counts, since that makes the ordering; the derivatives do not."""
    ipopt = Ipopt(program, Engine(None, TOLERANCE, options))
    problem = subproblems.direct(program, x, "cold", _IPOPT_ITERATIONS)
    ipopt.solve(replace(problem, max_iter=0), Budget())
    began = time.perf_counter()
    iterations = ipopt.solve(problem, Budget()).iterations
    return (time.perf_counter() - began) / iterations if iterations else math.nan


@np.errstate(all="ignore")
def costs(model: Any) -> list[str]:
    program = read(model).scaled().program.relaxation
    x = program.clip(np.random.default_rng(0).random(program.variables))
    jacobian = program.jacobian(x)
    product = min(repeat(lambda: jacobian @ x, number=20, repeat=5)) / 20
    step = descent_seconds(program, x)
    with patch.object(ProjectedLBfgs, "suits", lambda *_: False):
        in_python = descent_seconds(program, x)
    ours = ipopt_seconds(program, x)
    others = (ipopt_seconds(program, x, mumps_pivot_order=n) / ours for n in _ORDERINGS.values())
    numbers = 1e3 * step, step / product, in_python / step, 1e3 * ours, *others
    return [
        f"{program.variables:,}",
        *("" if math.isnan(number) else f"{number:.3g}" for number in numbers),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="*", help="a pooling network, if none is named")
    paths = parser.parse_args().models
    solve(pooling_network(4, 3, 4), starts=1, moves=["gradient"])  # it loads Numba
    rows = [[path.stem, *costs(load(path))] for path in paths]
    headers = ["model", "variables", "gradient step (ms)", "in sparse products"]
    headers += ["times that, in Python", "Ipopt iteration (ms)"]
    headers += [f"times that, by {name}" for name in _ORDERINGS]
    print(markdown(headers, rows or [["pooling network", *costs(pooling_network(20, 10, 15))]]))


if __name__ == "__main__":
    main()

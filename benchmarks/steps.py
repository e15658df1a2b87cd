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

import numpy as np

from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Array, Program
from pyomo_smoothpen.program.tape.adjoint import Adjoint
from pyomo_smoothpen.search.continuous.gradient.descent import GradientDescent
from pyomo_smoothpen.search.local import subproblems
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from pyomo_smoothpen.solvers.ipopt.solver import Ipopt
from tools.generated import pooling_network
from tools.judging import TOLERANCE, load

from .common import markdown

_ORDERINGS = {"MUMPS's choice": 7, "METIS": 5}
_IPOPT_ITERATIONS = 8
_DESCENT_SECONDS = 2


def gradient_seconds(program: Program, x: Array) -> tuple[float, float, float]:
    """Of a product with the Jacobian, of values and a gradient, and of those within L-BFGS-B."""
    adjoint, jacobian = Adjoint(program.tape, program.outputs), program.jacobian(x)
    calls = lambda: jacobian @ x, lambda: adjoint.gradient(adjoint.evaluate(x))
    product, gradient = (min(repeat(call, number=20, repeat=5)) / 20 for call in calls)
    problem, began = subproblems.boxed(subproblems.constrained(program, x)), time.perf_counter()
    outcome = GradientDescent(program, 1.0).solve(problem, Budget.lasting(_DESCENT_SECONDS))
    return product, gradient, (time.perf_counter() - began) / outcome.iterations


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
    product, gradient, step = gradient_seconds(program, x)
    ours = ipopt_seconds(program, x)
    others = (ipopt_seconds(program, x, mumps_pivot_order=n) / ours for n in _ORDERINGS.values())
    numbers = 1e3 * gradient, gradient / product, 1e3 * step, 1e3 * ours, *others
    return [
        f"{program.variables:,}",
        *("" if math.isnan(number) else f"{number:.3g}" for number in numbers),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="*", help="a pooling network, if none is named")
    rows = [[path.stem, *costs(load(path))] for path in parser.parse_args().models]
    headers = ["model", "variables", "gradient (ms)", "in sparse products", "in L-BFGS-B (ms)"]
    headers += ["Ipopt iteration (ms)", *(f"times that, by {name}" for name in _ORDERINGS)]
    print(markdown(headers, rows or [["pooling network", *costs(pooling_network(20, 10, 15))]]))


if __name__ == "__main__":
    main()

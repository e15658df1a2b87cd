"""What the benchmarks share: an independent check of points, and an ipopt program."""

import math
import os
import runpy
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

from tests.asl_ipopt import NoIpopt, find_or_build

MODELS = Path(__file__).parent.parent / "models"
TOLERANCE = 1e-6


def load(path: Path) -> Any:
    return runpy.run_path(str(path))["model"]


def best_known(folder: Path) -> dict[str, float]:
    """The values in the folder's .solu file, for the models that the folder has."""
    files = sorted(folder.glob("*.solu"))
    if not files:
        raise SystemExit(f"{folder} has no .solu file. Add one with lines '=best= NAME VALUE'.")
    lines = [line.split() for file in files for line in file.read_text("utf-8-sig").splitlines()]
    return {
        words[1]: float(words[2])
        for words in lines
        if words and words[0] in ("=opt=", "=best=") and (folder / f"{words[1]}.py").exists()
    }


def is_mixed(model: Any) -> bool:
    return any(variable.is_integer() for variable in model.component_data_objects(pyo.Var))


def best_known_if_continuous(folder: Path) -> dict[str, float]:
    best = best_known(folder)
    return {name: best[name] for name in best if not is_mixed(load(folder / f"{name}.py"))}


def held_out(names: Iterable[str]) -> set[str]:
    """Every third problem, in the order of the files' names. Nothing is tuned on these."""
    return set(sorted(names, key=lambda name: f"{name}.py")[2::3])


def objective_of(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def is_as_good(model: Any, objective: float, other: float, gap: float = 1e-4) -> bool:
    sense = int(objective_of(model).sense)
    return sense * (objective - other) <= gap * max(1.0, abs(other))


def ipopt_converges(model: Any, **options: Any) -> bool:
    """Whether one plain Ipopt solve converges. If so, the model holds its point."""
    try:
        results = pyo.SolverFactory("ipopt").solve(model, options=options, load_solutions=False)
    except ApplicationError:  # the program ends abnormally where a derivative is undefined
        return False
    if pyo.check_optimal_termination(results):
        model.solutions.load_from(results)
        return True
    return False


def miss(value: float, lower: float | None, upper: float | None) -> float:
    return max(
        0.0, 0.0 if lower is None else lower - value, 0.0 if upper is None else value - upper
    )


def violation(model: Any) -> float:
    """The largest miss of a constraint, bound or integrality at the model's values, by Pyomo."""
    try:
        rows = model.component_data_objects(pyo.Constraint, active=True)
        checks = [(pyo.value(row.body), row.lb, row.ub) for row in rows]
        variables = [v for v in model.component_data_objects(pyo.Var) if v.value is not None]
        checks += [(v.value, v.lb, v.ub) for v in variables]
        checks += [(v.value - round(v.value), 0, 0) for v in variables if v.is_integer()]
        return max(
            math.inf if math.isnan(check[0]) else miss(*check)
            for check in [(0.0, None, None), *checks]
        )
    except (ValueError, ArithmeticError, TypeError):
        return math.inf


@contextmanager
def ipopt_on_path() -> Iterator[None]:
    """Make SolverFactory("ipopt") run the real Ipopt, here and in child processes."""
    try:
        program = find_or_build()
    except NoIpopt as error:
        raise SystemExit(str(error)) from None
    path = os.environ["PATH"]
    os.environ["PATH"] = str(program.parent) + os.pathsep + path
    try:
        yield
    finally:
        os.environ["PATH"] = path


def markdown(headers: list[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)

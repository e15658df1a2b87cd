"""What the benchmarks share: their flags, the split of a set, one Ipopt solve, and tables."""

import argparse
import csv
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

from tools.asl_ipopt import NoIpopt, find_or_build
from tools.judging import MODELS, best_known, load, variables_of


def parser_of_set(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, nargs="?", default=MODELS, help="models and a .solu")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"))
    return parser


def parser_of_contests(description: str | None) -> argparse.ArgumentParser:
    parser = parser_of_set(description)
    parser.add_argument("--time-limit", type=float, default=5.0)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, one core each")
    return parser


def is_mixed(model: Any) -> bool:
    return any(each.ctype is pyo.BooleanVar or each.is_integer() for each in variables_of(model))


def best_known_if_continuous(folder: Path) -> dict[str, float]:
    best = best_known(folder)
    return {name: best[name] for name in best if not is_mixed(load(folder / f"{name}.py"))}


def held_out(names: Iterable[str]) -> set[str]:
    """Every third problem, in the order of the files' names. Nothing is tuned on these."""
    return set(sorted(names, key=lambda name: f"{name}.py")[2::3])


def objective_of(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def values_of(model: Any) -> dict[str, float]:
    return {each.name: each.value for each in variables_of(model) if each.value is not None}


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


def split_by_problem(records: list[Any]) -> list[tuple[tuple[str, str], list[Any]]]:
    """Each method and problem, in order, with its records."""
    runs = defaultdict(list)
    for record in records:
        runs[record.method, record.instance].append(record)
    return sorted(runs.items())


def split_by_seed(records: list[Any]) -> list[list[Any]]:
    return [[r for r in records if r.seed == seed] for seed in sorted({r.seed for r in records})]


def shifted_mean(values: Iterable[float], shift: float) -> float:
    """The geometric one, or NaN if there are no values."""
    return math.exp(fmean([math.log(shift + each) for each in values] or [math.nan])) - shift


def words(values: Iterable[float | None], digits: int) -> str:
    return " ".join("-" if value is None else f"{value:.{digits}g}" for value in values)


def markdown(headers: list[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_csv(path: Path, headers: list[str], rows: Iterable[Iterable[object]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([headers, *rows])

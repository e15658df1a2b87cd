"""What the tests and the benchmarks both judge by: model files, their best values, and Pyomo."""

import math
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction

MODELS = Path(__file__).parent.parent / "models"
TOLERANCE = 1e-6


def load(path: Path) -> Any:
    return runpy.run_path(str(path))["model"]


def best_known(folder: Path) -> dict[str, float]:
    """The values in the folder's .solu file, for the models that the folder has.

    A later line "=unbounded= NAME" gives NaN, which no point can match.
    """
    files = sorted(folder.glob("*.solu"))
    if not files:
        raise SystemExit(f"{folder} has no .solu file. Add one with lines '=best= NAME VALUE'.")
    lines = [line.split() for file in files for line in file.read_text("utf-8-sig").splitlines()]
    return {
        words[1]: math.nan if words[0] == "=unbounded=" else float(words[2])
        for words in lines
        if words
        and words[0] in ("=opt=", "=best=", "=unbounded=")
        and (folder / f"{words[1]}.py").exists()
    }


def miss(value: float, lower: float | None, upper: float | None) -> float:
    return max(
        0.0, 0.0 if lower is None else lower - value, 0.0 if upper is None else value - upper
    )


def variables_of(model: Any, *ctypes: type) -> list[Any]:
    """Also those in disjuncts. By default, the Boolean ones too."""
    ctypes = ctypes or (pyo.Var, pyo.BooleanVar)
    return list(model.component_data_objects(ctypes, descend_into=(pyo.Block, Disjunct)))


def _rows(block: Any) -> Iterator[tuple[float, float | None, float | None]]:
    """The value and the limits of each that counts, under the chosen disjuncts."""
    for row in block.component_data_objects(pyo.Constraint, active=True):
        yield pyo.value(row.body), row.lb, row.ub
    for logic in block.component_data_objects(pyo.LogicalConstraint, active=True):
        yield float(pyo.value(logic.expr)), 1, None
    for disjunction in block.component_data_objects(Disjunction, active=True):
        chosen = [each for each in disjunction.disjuncts if each.indicator_var.value]
        yield len(chosen), 1, 1 if disjunction.xor else None
        for disjunct in chosen:
            yield from _rows(disjunct) if disjunct.active else [(1, 0, 0)]


def _used(model: Any) -> set[int]:
    """The ids of the variables that a solver would see. Others keep any value that they have."""
    kinds, blocks = (pyo.Constraint, pyo.Objective), (pyo.Block, Disjunct)
    owners = model.component_data_objects(kinds, active=True, descend_into=blocks)
    return {id(variable) for each in owners for variable in identify_variables(each.expr)}


def violation(model: Any) -> float:
    """The largest miss of a constraint, bound or integrality at the model's values, by Pyomo."""
    try:
        checks = list(_rows(model))
        variables = [v for v in variables_of(model, pyo.Var) if v.value is not None]
        outside = [v for v in variables if not miss(v.value, v.lb, v.ub) <= TOLERANCE]
        unused = {*map(id, outside)} - _used(model) if outside else set()
        checks += [(v.value, v.lb, v.ub) for v in variables if id(v) not in unused]
        checks += [(v.value - round(v.value), 0, 0) for v in variables if v.is_integer()]
        return max(
            math.inf if math.isnan(check[0]) else miss(*check)
            for check in [(0.0, None, None), *checks]
        )
    except (ValueError, ArithmeticError, TypeError):
        return math.inf

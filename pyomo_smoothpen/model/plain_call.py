"""What SolverFactory("ipopt") would hand to Ipopt, so that we can make that call too."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.core.base.suffix import active_export_suffix_generator
from pyomo.repn.plugins.nl_writer import NLWriter

from ..program import Array, Multipliers, Program
from ..program.scaling.factors import UsersFactors
from ..streams import without_pyomo_log
from .problem import Problem


@dataclass(frozen=True)
class NLFile:
    """An NL file, and the program's column or row for each of its own. −1 stands for none."""

    text: str
    columns: list[int]
    rows: list[int]
    libraries: list[str]
    sense: float  # of its objective, which the signs of the multipliers follow

    @classmethod
    def of(cls, model: Any, columns: dict[int, int], rows: dict[int, int]) -> "NLFile":
        """Write a model as Pyomo's legacy interface does. The maps take components' ids."""
        text = io.StringIO()
        # The writer's presolve would remove rows, and their duals with them.
        info = NLWriter().write(
            model, text, linear_presolve=False, scale_model=False, skip_trivial_constraints=False
        )
        return cls(
            text.getvalue(),
            [columns.get(id(variable), -1) for variable in info.variables],
            [rows[id(constraint)] for constraint in info.constraints],
            list(info.external_function_libraries),
            float(info.objectives[0].sense) if info.objectives else 1.0,
        )


@dataclass(frozen=True)
class PlainCall:
    x0: Array  # where Ipopt works out its scaling; a given value may be outside its bounds
    multipliers: Multipliers  # for Ipopt's warm start, from the model's export suffixes
    file: NLFile | None
    factors: UsersFactors

    @classmethod
    def of_rewrite(cls, program: Program, x0: Array) -> "PlainCall":
        """For a program that is not the model's own, and so has no file and no suffixes."""
        rows, columns = np.zeros(len(program.lower)), np.zeros(program.variables)
        none = UsersFactors(np.nan, rows * np.nan, columns * np.nan)
        return cls(x0, Multipliers(rows, columns), None, none)


def plain_call(problem: Problem, with_file: bool) -> PlainCall:
    suffixes = dict(active_export_suffix_generator(problem.model))

    def exported(name: str, owners: list[Any]) -> Array:
        if name not in suffixes:
            return np.zeros(len(owners))
        values = np.array([suffixes[name].get(owner) for owner in owners], dtype=float)
        return problem.sense * np.nan_to_num(values)

    multipliers = Multipliers(
        exported("dual", problem.constraints),
        exported("ipopt_zL_in", problem.variables) + exported("ipopt_zU_in", problem.variables),
    )
    file = _own_file(problem) if with_file else None
    nearest_to_0 = problem.program.clip(np.zeros(len(problem.start)))
    x0 = np.nan_to_num(np.where(np.isnan(problem.start), nearest_to_0, problem.start))
    return PlainCall(x0, multipliers, file, problem.factors)


def _own_file(problem: Problem) -> NLFile | None:
    """The model's own file: on a hard model, even the order of rows decides where Ipopt ends."""
    program = problem.program
    # ASL may misread the model's own conditions, and the writer may take for ever.
    if problem.logic_rows or program.tape.has_conditions or not program.is_walkable.all():
        return None
    rows = {id(constraint): row for row, constraint in enumerate(problem.constraints)}
    try:
        with without_pyomo_log(), problem.holding(problem.start):
            return NLFile.of(problem.model, problem.column, rows)
    except (ValueError, TypeError, KeyError, RuntimeError, ArithmeticError, PyomoException):
        return None  # then SolverFactory("ipopt") cannot solve this model either

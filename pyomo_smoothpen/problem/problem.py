"""The link between a user's model and its program: reading, measuring and writing back."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import SuffixFinder, active_import_suffix_generator
from pyomo.core.expr.visitor import evaluate_expression
from pyomo.core.staleflag import StaleFlagManager

from ..errors import ModelError
from . import checks, selection
from .program import Program
from .recorder import Recorder
from .tape import Array


@dataclass(frozen=True)
class Multipliers:
    """How the minimised objective changes with each row's limit and each variable's bound."""

    rows: Array
    bounds: Array


@dataclass(frozen=True, eq=False)
class Problem:
    model: BlockData
    variables: list[Any]
    constraints: list[Any]
    bodies: list[Any]
    objective: Any
    program: Program
    start: Array  # the user's values, NaN where there is none

    @property
    def sense(self) -> float:
        """1 when minimising, −1 when maximising. The program's f is the objective times this."""
        return _sense(self.objective)

    @cached_property
    def column(self) -> dict[int, int]:
        """The position of each variable, by its id."""
        return {id(variable): i for i, variable in enumerate(self.variables)}

    def column_of(self, variable: Any) -> int | None:
        return self.column.get(id(variable))

    @cached_property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @cached_property
    def declared_order(self) -> list[int]:
        """The variables' positions, in the order in which the model declares them."""
        declared = self.model.model().component_data_objects(pyo.Var)
        columns = [
            self.column[id(variable)] for variable in declared if id(variable) in self.column
        ]
        return list(dict.fromkeys([*columns, *range(len(self.variables))]))

    def measure(self, x: Array) -> tuple[float, Array]:
        """f and the row values, as Pyomo itself evaluates the user's expressions."""
        program = self.program
        f, rows = program.evaluate(x[None])
        values = [self.sense * float(f[0]), *rows[0].tolist()]
        expressions = [0.0 if self.objective is None else self.objective.expr, *self.bodies]
        with self.holding(x), PauseGC():
            for i in np.flatnonzero(program.is_walkable).tolist():
                values[i] = _value(expressions[i], values[i])
        return self.sense * values[0], np.array(values[1:])

    @contextmanager
    def holding(self, x: Array) -> Iterator[None]:
        """Put x into the variables for a while, leaving even their stale flags untouched."""
        saved = [variable._value for variable in self.variables]
        try:
            for variable, value in zip(self.variables, x.tolist(), strict=True):
                variable._value = value
            yield
        finally:
            for variable, value in zip(self.variables, saved, strict=True):
                variable._value = value

    def load(self, x: Array, multipliers: Multipliers | None) -> None:
        StaleFlagManager.mark_all_as_stale()
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        self.load_suffixes(multipliers)

    def import_suffixes(self) -> list[tuple[str, Any]]:
        """The model's suffixes that we can fill."""
        ours = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
        return [pair for pair in active_import_suffix_generator(self.model) if pair[0] in ours]

    def load_suffixes(self, multipliers: Multipliers | None) -> None:
        for name, suffix in self.import_suffixes():
            suffix.clear()
            suffix.update(self.suffix_values(name, multipliers))

    def suffix_values(self, name: str, multipliers: Multipliers | None) -> list[tuple[Any, float]]:
        """A suffix as Ipopt fills it: the objective's change per unit of the limit or bound."""
        if multipliers is None:
            return []
        owners, values = self.variables, multipliers.bounds
        present = np.ones(len(owners), dtype=bool)
        if name == "dual":
            owners, values = self.constraints, multipliers.rows
            present = np.ones(len(owners), dtype=bool)
        elif name == "ipopt_zL_out":
            values, present = np.maximum(values, 0), np.isfinite(self.program.x_lower)
        elif name == "ipopt_zU_out":
            values, present = np.minimum(values, 0), np.isfinite(self.program.x_upper)
        return [(owners[i], self.sense * float(values[i]) + 0.0) for i in np.flatnonzero(present)]


def read(
    model: BlockData,
    targets: Any = None,
    weights: Any = None,
    heartbeat: Callable[[], None] = lambda: None,
) -> Problem:
    """Check a model and translate it, with the current values of its Params and fixed Vars."""
    checks.check_structure(model)
    objective = checks.active_objective(model)
    with PauseGC():
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        row_weights = selection.penalty_weights(model, constraints, targets, weights)
        recorder = Recorder(heartbeat)
        expression = 0.0 if objective is None else objective.expr
        outputs = [recorder.record(objective, expression, _sense(objective))]
        bodies, row_limits = [], []
        for constraint in constraints:
            lower, body, upper = checks.bounded_body(constraint)
            row_limits.append(checks.limits(constraint, lower, upper))
            outputs.append(recorder.record(constraint, body))
            bodies.append(body)
        variables = recorder.variables
        bounds = [checks.variable_limits(variable) for variable in variables]
        tape, nodes = recorder.finish(outputs)
        scales = _scaling_factors(model, [objective, *constraints, *variables])
    lower, upper = np.array(row_limits, dtype=float).reshape(-1, 2).T.copy()
    x_lower, x_upper = np.array(bounds, dtype=float).reshape(-1, 2).T.copy()
    program = Program(
        tape,
        nodes,
        lower,
        upper,
        x_lower,
        x_upper,
        weights=np.array(row_weights, dtype=float),
        objective_scale=float(scales[0]),
        row_scale=scales[1 : len(constraints) + 1],
        x_scale=scales[len(constraints) + 1 :],
    )
    start = np.array([variable.value for variable in variables], dtype=float)
    start[np.isinf(start)] = np.nan
    return Problem(model, variables, constraints, bodies, objective, program, start)


def _sense(objective: Any) -> float:
    return 1.0 if objective is None else float(objective.sense)


def _value(expression: Any, fallback: float) -> float:
    try:
        return float(evaluate_expression(expression, exception=True))
    except (ValueError, TypeError, ArithmeticError):
        # Pyomo also evaluates the branch that an Expr_if does not take. The tape does not.
        return fallback


def _scaling_factors(model: BlockData, components: list[Any]) -> Array:
    factors = np.ones(len(components))
    suffixes = model.model().component_objects(pyo.Suffix, active=True)
    if any(suffix.local_name == "scaling_factor" for suffix in suffixes):
        finder = SuffixFinder("scaling_factor", 1.0)
        for i, component in enumerate(components):
            factor = 1.0 if component is None else pyo.value(finder.find(component))
            if factor == 0 or not math.isfinite(factor):
                raise ModelError(
                    f"The scaling_factor of {component.name!r} is {factor}. "
                    "Give it a finite value other than 0."
                )
            factors[i] = abs(factor)
    return factors

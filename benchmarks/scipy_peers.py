"""SciPy's solvers on a model whose nonlinear functions are hidden.

They get what we get: the linear rows exactly, our box for samples, no second call with arguments
that a function has had lately, and differences only in the variables that a function has.
"""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import optimize

from tools.hidden import Function

from .common import objective_of

_REMEMBERED = 4096  # the answers of each function
_UNDEFINED = 1e10  # what stands for a value that cannot be had
_STEP = 1.5e-8  # SciPy's own, for a forward difference
_SLSQP = {"ftol": 1e-8, "maxiter": 200}

Judge = Callable[[dict[str, float]], bool]  # sees an end, and says whether the search may stop


class _Over(Exception):
    pass


class Arrays:
    """The objective to minimise, and then each row."""

    def __init__(self, model: Any, hidden: dict[str, Function], seconds: float) -> None:
        self._deadline = time.perf_counter() + seconds
        self.variables = [each for each in model.component_data_objects(pyo.Var) if not each.fixed]
        columns = {variable.name: i for i, variable in enumerate(self.variables)}
        objective, rows = objective_of(model), [*model.component_data_objects(pyo.Constraint, True)]
        self.bounds = _limits(self.variables)
        self.lower, self.upper = _limits(rows)
        self._signs = np.r_[int(objective.sense), np.ones(len(rows))]
        self._matrix, self._constants = np.zeros((len(rows) + 1, len(columns))), 0 * self._signs
        self._hidden = []
        for row, owner in enumerate([objective, *rows]):
            if function := hidden.get(owner.name):
                own = [columns[name] for name in function.variables]
                self._hidden.append((row, own, lru_cache(_REMEMBERED)(_guarded(function))))
                continue
            linear = generate_standard_repn(owner.expr if row == 0 else owner.body)
            self._matrix[row, [columns[v.name] for v in linear.linear_vars]] = linear.linear_coefs
            self._constants[row] = linear.constant

    def values(self, x: Any, rows: slice) -> Any:
        if time.perf_counter() > self._deadline:
            raise _Over
        x = np.clip(x, *self.bounds)
        values = self._matrix @ x + self._constants
        for row, columns, function in self._among(rows):
            values[row] = function(*x[columns].tolist())
        return (self._signs * values)[rows]

    def slopes(self, x: Any, rows: slice) -> Any:
        x, slopes = np.clip(x, *self.bounds), self._matrix.copy()
        steps = _STEP * np.maximum(np.abs(x), 1.0)
        steps[x + steps > self.bounds[1]] *= -1
        for row, columns, function in self._among(rows):
            here = x[columns].tolist()
            for place, column in enumerate(columns):
                there = [*here[:place], here[place] + steps[column], *here[place + 1 :]]
                if self.bounds[0][column] <= there[place]:
                    slopes[row, column] = (function(*there) - function(*here)) / steps[column]
        return (self._signs[:, None] * slopes)[rows]

    def by_name(self, x: Any) -> dict[str, float]:
        values = np.clip(x, *self.bounds).tolist()
        return {each.name: value for each, value in zip(self.variables, values, strict=True)}

    def _among(self, rows: slice) -> list[Any]:
        return [each for each in self._hidden if each[0] in range(len(self._signs))[rows]]


_OBJECTIVE, _ROWS = slice(1), slice(1, None)


def _limits(owners: list[Any]) -> Any:
    limits = np.array([(each.lb, each.ub) for each in owners], dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(limits), [[-math.inf], [math.inf]], limits)


def _guarded(function: Function) -> Callable[..., float]:
    def value(*x: float) -> float:
        with suppress(ArithmeticError, ValueError, TypeError):
            if math.isfinite(found := function(*x)):
                return found
        return _UNDEFINED

    return value


def _rows_of(arrays: Arrays) -> list[Any]:
    rows = optimize.NonlinearConstraint(
        lambda x: arrays.values(x, _ROWS),
        arrays.lower,
        arrays.upper,
        jac=lambda x: arrays.slopes(x, _ROWS),
    )
    return [rows] if len(arrays.lower) else []


def _descended(arrays: Arrays, x: Any) -> Any:
    return optimize.minimize(
        lambda x: arrays.values(x, _OBJECTIVE)[0],
        x,
        jac=lambda x: arrays.slopes(x, _OBJECTIVE)[0],
        method="SLSQP",
        bounds=arrays.bounds.T,
        constraints=_rows_of(arrays),
        options=_SLSQP,
    ).x


def slsqp(arrays: Arrays, box: Any, seed: int, judge: Judge) -> None:
    """From the model's values, and then from uniform samples."""
    rng, x = np.random.default_rng(seed), box.centre
    with suppress(_Over), warnings.catch_warnings(action="ignore"):
        while not judge(arrays.by_name(_descended(arrays, x))):
            x = rng.uniform(box.lower, box.upper)


def differential_evolution(arrays: Arrays, box: Any, seed: int, judge: Judge) -> None:
    """With its defaults, again and again. SLSQP polishes each end."""
    rng = np.random.default_rng(seed)

    def callback(intermediate_result: Any) -> None:
        if judge(arrays.by_name(intermediate_result.x)):
            raise _Over

    with suppress(_Over), warnings.catch_warnings(action="ignore"):
        while True:
            end = optimize.differential_evolution(
                lambda x: arrays.values(x, _OBJECTIVE)[0],
                np.column_stack([box.lower, box.upper]),
                constraints=_rows_of(arrays),
                callback=callback,
                polish=False,
                rng=rng,
            )
            if judge(arrays.by_name(_descended(arrays, end.x))):
                return

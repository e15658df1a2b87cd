"""A program with the model's mutable Params and fixed Vars as symbols, which are pinned columns.

A limit that holds one becomes a row of its own. So a symbol's multiplier is f's slope in it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ..errors import ModelError
from ..program import Array, Indices, Mask, Multipliers, Program
from ..program.black_boxes.black_box import BlackBox
from ..program.intervals import EVERYTHING
from ..program.switches import switched
from ..program.tape.builder import Value, times
from ..program.tape.derivatives import term_sizes
from .grey_boxes import Part
from .problem import Problem
from .recorder import Recorder

_SAME = 1e-9  # of a row's terms: a larger difference is no rounding error


class Symbolic(NamedTuple):
    """Its columns and rows begin with those of the problem. Rows of logic have no limits."""

    program: Program
    symbols: list[Any]  # those that it uses, for its further columns
    hidden: dict[int, Any]  # by id: those that Python functions take, where they stay constants
    origins: Indices  # for each further row, whose limit it is: a column's, or then a row's

    def point(self, x: Array) -> Array:
        return np.r_[x, self.program.x_lower[len(x) :]]

    def multipliers(self, given: Multipliers) -> Multipliers:
        """Each goes to the side that its sign belongs to."""
        program, both = self.program, np.r_[given.bounds, given.rows]
        rows = np.r_[given.rows, both[self.origins]]
        bounds = np.r_[given.bounds, np.zeros(len(self.symbols))]
        return Multipliers(
            rows * np.isfinite(np.where(rows > 0, program.lower, program.upper)),
            bounds * np.isfinite(np.where(bounds > 0, program.x_lower, program.x_upper)),
        )


class SymbolRecorder(Recorder):
    """It reads no symbol's value from the model, where that may have changed."""

    def __init__(self, problem: Problem, is_symbol: Callable[[Any], bool]) -> None:
        super().__init__(lambda: None, None, problem.boxes)
        self._problem, self._is_symbol, self.calls = problem, is_symbol, problem.calls
        self.hidden: dict[int, Any] = {}

    def body(self, owner: Any, expression: Any) -> Value | None:
        if isinstance(owner, Part):
            return self.part(owner)
        return None if expression is None else self.value(owner, expression)

    def _leaf(self, leaf: Any) -> Value:
        if id(leaf) not in self._problem.column and not self._is_symbol(leaf):
            if getattr(leaf, "ctype", None) is pyo.Var and not leaf.fixed:
                raise _changed(self._owner)
            return super()._leaf(leaf)
        self.variables.append(leaf)
        value = self._seen[id(leaf)] = self.variable()
        return value

    def _output(self, caller: Any, box: BlackBox, arguments: Sequence[Any], index: int) -> Value:
        if id(caller) not in self.calls:
            raise _changed(self._owner)
        for argument in arguments:
            leaves = *identify_variables(argument), *identify_mutable_parameters(argument)
            self.hidden |= {id(e): e for e in leaves if self._problem.inputs.is_held(e)}
        return super()._output(caller, box, arguments, index)


def symbolic(problem: Problem, x: Array) -> Symbolic:
    """It is refused unless it agrees with the problem at x."""
    program, recorder, n = problem.program, SymbolRecorder(problem, problem.inputs.is_held), len(x)
    owners = [*problem.variables, *problem.constraints]
    bodies = [*problem.variables, *problem.bodies]
    values = [*map(recorder.body, owners, bodies)]
    f = times(problem.sense, recorder.body(problem.objective, problem.objective_expression) or 0.0)
    switches = [[values[i] for i in own] for own in chain([()] * n, program.switches.by_row())]
    ends = np.array([[*program.x_lower, *program.lower], [*program.x_upper, *program.upper]])
    ends[:, [value is None for value in values]] = EVERYTHING
    origins, further = [], []
    for place, sides, expression in problem.moving_limits:
        if np.isfinite(ends[sides, place]).all():
            ends[sides, place] = EVERYTHING[sides, 0]
            origins.append(place)
            values.append(
                recorder.sum([values[place], recorder.value(owners[place], expression, -1)])
            )
            switches.append(switches[place])
            further.append([0.0 if side in sides else EVERYTHING[side, 0] for side in (0, 1)])
    lower, upper = np.hstack([ends, np.reshape(further, (-1, 2)).T])
    rows = [*zip(values, switches, lower.tolist(), upper.tolist(), strict=True)][n:]
    nodes = [switched(recorder, value or 0.0, own, low, high) for value, own, low, high in rows]
    tape, outputs = recorder.finish([*map(recorder.node, [f, *nodes])])
    symbols, inputs = recorder.variables[n:], problem.inputs
    held = [inputs.values[inputs.place[id(each)]] for each in symbols]
    result = _padded(program, len(symbols), len(origins))
    result = replace(result, tape=tape, outputs=outputs, lower=lower[n:], upper=upper[n:])
    result = replace(result, x_lower=np.r_[lower[:n], held], x_upper=np.r_[upper[:n], held])
    is_read = np.array([value is not None for value in values[n : len(owners)]], dtype=bool)
    _check(problem, result, np.r_[x, held], is_read & program.switches.are_on(x))
    return Symbolic(result, symbols, recorder.hidden, np.array(origins, np.intp))


def _padded(program: Program, columns: int, rows: int) -> Program:
    counts = dict.fromkeys(("x_factor", "x_unit", "x_reach"), columns)
    counts |= dict.fromkeys(("weights", "row_factor", "row_unit", "least_size"), rows)
    scales: dict[str, Any] = {
        name: np.r_[getattr(program, name), np.ones(count)] for name, count in counts.items()
    }
    return replace(program, **scales)


@np.errstate(all="ignore")
def _check(problem: Problem, program: Program, x: Array, rows: Mask) -> None:
    stated, chosen = problem.program, np.flatnonzero(np.r_[True, rows])
    with stated.ledger.recalling():
        then = stated.tape.evaluate(x[: stated.variables, None], stated.outputs[chosen])[:, 0]
        now = program.tape.evaluate(x[:, None], program.outputs[chosen])[:, 0]
        sizes = term_sizes(program.tape, x)[program.outputs[chosen]]
    for i in chosen[~np.isclose(now, then, 0.0, _SAME * sizes, equal_nan=True)]:
        raise _changed([problem.objective, *problem.constraints][i])


def _changed(owner: Any) -> ModelError:
    return ModelError(
        f"{owner.name!r} has been rewritten since the solve. Solve again, and ask the new result."
    )

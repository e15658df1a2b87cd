"""A model that is read once with symbols, and then gives its problem for any values of those."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ..program import Array, Mask, Program
from ..program.switches import idle_value
from ..program.tape import Tape
from ..program.tape.operations import Trait
from ..program.tape.pruning import CONSTANT, Pruning
from . import checks
from .disjunctions import Superstructure
from .inputs import Inputs, moving_limits
from .problem import (
    Problem,
    bounds_of,
    record_objective,
    rounding,
    start_of,
    unscaled_program,
    users_factors,
)
from .recorder import Recorder
from .rows import record_row
from .selection import penalty_weights
from .symbols import SymbolRecorder


class Template:
    """Its program has the problem's rows and columns, and then a column for each symbol."""

    def __init__(self, problem: Problem, symbols: set[int]) -> None:
        """The symbols are given by their ids."""
        self._problem, n = problem, len(problem.variables)
        self._moving = sorted({each.place - n for each in problem.moving_limits if each.place >= n})
        structure = Superstructure(problem.model)
        # What a disjunct's row is while it is off must follow its limits, so that is a symbol too.
        self._idle = [row for row in self._moving if structure.ancestors(problem.constraints[row])]
        recorder = SymbolRecorder(problem, lambda leaf: id(leaf) in symbols)
        for variable in problem.variables:
            recorder.walk(variable)
        idle = {row: recorder.variable() for row in self._idle}
        outputs = [record_objective(recorder, problem.objective)]
        for row, owner in enumerate(problem.constraints):
            ancestors = structure.ancestors(owner)
            outputs.append(record_row(recorder, owner, ancestors, None, idle.get(row)).node)
        tape, nodes = recorder.finish(outputs)
        self._symbols = recorder.variables[n:]
        self._is_symbol = np.arange(tape.variables) >= n
        self._varies = tape.above(tape.marking(np.arange(n)))
        self._is_number = tape.above(tape.marking(np.arange(n, tape.variables))) & ~self._varies
        own = {*map(id, self._symbols)}
        self._constants = [each for each in _held(problem) if id(each) not in own]
        stated, bounds = problem.program, np.tile([[-np.inf], [np.inf]], tape.variables)
        limits = np.array([stated.lower, stated.upper])
        self.program = Program.unscaled(tape, nodes, limits, bounds, stated.weights)

    @classmethod
    def of(cls, problem: Problem, items: Iterable[Any]) -> "Template | None":
        """With those of these inputs as symbols that can be. The form must be as it was read.

        There is none for a model whose reading calls Python functions, or rules a disjunct out.
        """
        limits = zip(problem.bodies, problem.program.lower, problem.constraints, strict=True)
        if problem.boxes or any(b is None and low == 0 and _is_algebra(c) for b, low, c in limits):
            return None
        with PauseGC(), rounding(checks.nearly_whole(problem.model)):
            in_logic = _inputs_of_logic(problem)
            if _have_changed(problem, in_logic):
                return None
            symbols = {*map(id, items)} - {*map(id, in_logic)}
            template = cls(problem, symbols)
            # A power's slopes, and whether it is a polynomial, hang on its exponent's value.
            exponents = template._exponents()
            return cls(problem, symbols - exponents) if exponents else template

    def _exponents(self) -> set[int]:
        tape, is_exponent = self.program.tape, np.zeros(self.program.tape.nodes, dtype=bool)
        for layer in (each for each in tape.layers if each.operation == "pow"):
            is_exponent[layer.operands[1]] = True
        used = tape.under(is_exponent & ~self._varies)[: tape.variables]
        first = tape.variables - len(self._symbols)
        return {id(self._symbols[i]) for i in np.flatnonzero(used[first:])}

    def problem(self, targets: Any, weights: Any) -> Problem | None:
        """As `read` would give it now. None where that would differ in more than its numbers."""
        old, model = self._problem, self._problem.model
        variables, integers = old.variables, old.program.integers
        nearly_whole = checks.nearly_whole(model)
        with PauseGC(), rounding(nearly_whole):
            inputs = Inputs.of(model, variables, old.aims.params if old.aims else ())
            if _have_changed(old, self._constants) or not all(map(inputs.is_held, self._symbols)):
                return None
            for symbol in self._symbols:
                checks.leaf_value(symbol)
            limits = [*zip(old.program.lower.tolist(), old.program.upper.tolist(), strict=True)]
            ends: list[tuple[Any, Any]] = [(None, None)] * len(limits)
            for row in self._moving:
                lower, _, upper = checks.bounded_body(owner := old.constraints[row])
                ends[row], limits[row] = (lower, upper), checks.limits(owner, lower, upper)
            bounds = bounds_of(variables, integers)
            moving = moving_limits(variables, ends, [*bounds, *limits])
            factors = users_factors(model, old.objective, old.constraints, variables)
        penalised = np.array(penalty_weights(model, old.constraints, targets, weights), float)
        start, tape = start_of(variables), self.program.tape
        x = np.clip(np.nan_to_num(start), *np.reshape(bounds, (-1, 2)).T)
        pruning = Pruning(tape, np.r_[x, self._values(inputs, limits)], self._is_symbol)
        if not _is_defined(tape, pruning):
            return None
        folded = pruning.tape(self.program.outputs, np.arange(len(variables)))
        program = unscaled_program(*folded, limits, bounds, penalised, integers)
        read = {"inputs": inputs, "moving_limits": moving, "nearly_whole": nearly_whole}
        return replace(old, program=program, start=start, factors=factors, **read)  # type: ignore[arg-type]

    def symbols(self, problem: Problem) -> Array:
        """The values of its further columns, for one of its problems."""
        program = problem.program
        return self._values(problem.inputs, np.c_[program.lower, program.upper])

    def _values(self, inputs: Inputs, limits: Any) -> Array:
        held = (inputs.values[inputs.place[id(each)]] for each in self._symbols)
        return np.array([*(idle_value(*limits[row]) for row in self._idle), *held], dtype=float)

    def numbers(self, problem: Problem) -> Array:
        """All that may differ between two of its problems, but for their starts."""
        program, factors = problem.program, problem.factors
        values = self.program.tape.values(self._at(problem)[:, None])[self._is_number, 0]
        ends = program.lower, program.upper, program.x_lower, program.x_upper
        scales = np.nan_to_num(np.r_[factors.objective, factors.rows, factors.variables])
        return np.concatenate([values, *ends, scales])

    def differ_in_integers(self, problem: Problem, other: Problem) -> bool:
        """Whether an integer variable is fixed at another value, or has other bounds."""
        is_whole = np.array([e.is_variable_type() and e.is_integer() for e in self._symbols], bool)
        own = (
            np.r_[
                self.symbols(each)[len(self._idle) :][is_whole],
                each.program.x_lower[each.program.is_integer],
                each.program.x_upper[each.program.is_integer],
            ]
            for each in (problem, other)
        )
        return not np.array_equal(*own)

    def _at(self, problem: Problem) -> Array:
        return np.r_[np.zeros(len(problem.variables)), self.symbols(problem)]

    def has_domain_of(self, problem: Problem) -> bool:
        """A factor of 0 may have rid the problem of a function that is not defined everywhere."""
        tape = self.program.tape
        needed = Pruning(tape, self._at(problem), self._is_symbol).needed(self.program.outputs)
        is_risky = tape.where(lambda e: e.operation != "sum" and not e.has(Trait.POLYNOMIAL))
        return not (is_risky & self._varies & ~needed).any()


def _is_algebra(constraint: Any) -> bool:
    return constraint.ctype is pyo.Constraint


def _held(problem: Problem) -> list[Any]:
    return [each for each in problem.changeable if problem.inputs.is_held(each)]


def _inputs_of_logic(problem: Problem) -> list[Any]:
    """Their values decide which rows and columns there are."""
    recorder = Recorder(lambda: None, None, problem.boxes)
    for owner, low, high in zip(
        problem.constraints, problem.program.lower, problem.program.upper, strict=True
    ):
        if not _is_algebra(owner) and (np.isfinite(low) or np.isfinite(high)):
            record_row(recorder, owner, (), None)
    return [each for each in recorder.changeable if problem.inputs.is_held(each)]


def _have_changed(problem: Problem, items: list[Any]) -> bool:
    inputs = problem.inputs
    return any(each(exception=False) != inputs.values[inputs.place[id(each)]] for each in items)


def _is_defined(tape: Tape, pruning: Pruning) -> bool:
    """Whether each constant that the symbols make is a number, and none of them divides by 0."""
    is_constant: Mask = pruning.degrees == CONSTANT
    is_constant[tape.variables : tape.variables + len(tape.constants)] = False
    is_zero = is_constant & (pruning.values == 0)
    divisors = (layer.operands[1] for layer in tape.layers if layer.operation == "div")
    is_finite = np.isfinite(pruning.values[is_constant]).all()
    return bool(is_finite and not any(is_zero[each].any() for each in divisors))

"""What a repair may give up, and at what weight: rows, bounds and fixed values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr.visitor import identify_variables

from ...errors import OptionError, some_names, warn
from ...model import checks, selection
from ...model.components import VARIABLE_TYPES
from ...model.problem import Problem
from ...model.recorder import Pins
from ...model.reformulations import Reformulations, is_part_of_piecewise, keeps_disjunct_out
from ...options import Options
from ...program import Array, Mask
from ...program.reductions.rows import BoundsAsRows
from ...validation import positive

_EQUALITIES = (0.6, 1.5)  # a flowsheet has this many for each free variable
_SURPLUS = 2  # a small one may have so many more, by too many specifications
# IDAES keeps physical constants, such as Antoine coefficients, in fixed variables of these.
_PROPERTY_PACKAGES = {"PhysicalParameterBlock", "ReactionParameterBlock"}


class Negotiable:
    """Takes the variables out of the options. What is left in `options` speaks of rows alone."""

    def __init__(self, model: Any, options: Options) -> None:
        is_open = options.equalities is None and options.targets is None
        self.spares_balances = is_open and _is_flowsheet(model)
        fixed = self.spares_balances if options.fixed is None else options.fixed
        options = replace(options, equalities=options.equalities is not False, fixed=fixed)
        self._model, self.given, self._fixed = model, options, ComponentSet()
        self._reformulations = Reformulations()
        for item in _items(options.fixed):
            self._add_fixed("fixed", item)
        targets, weights = options.targets, options.weights
        if targets is not None:
            items, targets = selection.listed(targets), []
            for item in items:
                if self._is_var("targets", item):
                    self._add_fixed("targets", item)
                else:
                    targets.append(item)
        if weights is not None:
            pairs = selection.pairs("weights", weights)
            weights = ComponentMap(pair for pair in pairs if not self._is_var("weights", pair[0]))
        self.options = replace(options, targets=targets, weights=weights)
        self._bounded = ComponentSet(
            variable for item in _items(options.bounds) for variable in self._vars("bounds", item)
        )
        self._warn_of_fixed_bounds()

    @property
    def pins(self) -> Pins | None:
        """None spares the reading a walk through each constraint's limits."""
        return self._has_value_of if self.given.fixed is True or self._fixed else None

    def _has_value_of(self, variable: Any) -> bool:
        """Whether this fixed variable's value may be given up."""
        if keeps_disjunct_out(variable) or self._reformulations.own(variable):
            return False
        return variable in self._fixed or (self.given.fixed is True and not _is_physical(variable))

    def as_rows(self, problem: Problem, spares_balances: bool) -> BoundsAsRows:
        """The program in which all that may go is a row, and a row of weight 0 is hard."""
        program, options = problem.program, self.given
        is_hard = (program.lower == program.upper) & (not options.equalities)
        if spares_balances:
            is_hard = _is_balance(problem) & (program.weights == 1)
        is_hard[problem.logic_rows] = False
        is_hard |= np.array([*map(self._reformulations.own, problem.constraints)], dtype=bool)
        if options.targets is None and problem.is_mixed:  # they define a function, not a limit
            is_hard |= np.array([*map(is_part_of_piecewise, problem.constraints)], dtype=bool)
        program = replace(program, weights=np.where(is_hard, 0.0, program.weights))
        is_fixed = np.isin(np.arange(program.variables), [*problem.fixed_columns])
        outer = np.full((2, program.variables), [[-np.inf], [np.inf]])
        for column in problem.fixed_columns:
            limits = checks.whole_limits if program.is_integer[column] else checks.variable_limits
            outer[:, column] = limits(problem.variables[column])
        columns = np.flatnonzero(is_fixed | self._has_bounds_of(problem))
        return BoundsAsRows(program, columns, self._weights(problem), outer)

    def _has_bounds_of(self, problem: Problem) -> Mask:
        program, everywhere = problem.program, self.given.bounds is True
        chosen = np.array(
            [(everywhere or v in self._bounded) and self._can_widen(v) for v in problem.variables],
            dtype=bool,
        )
        chosen &= ~program.is_pinned | bool(self.given.equalities)
        if (held := np.flatnonzero(chosen & program.is_argument)).size and not everywhere:
            raise OptionError(
                f"bounds holds {problem.variables[held[0]].name!r}, but a Python function is never "
                "called beyond the bounds of its arguments. Widen them, and write the limits that "
                "may be given up as constraints."
            )
        chosen &= ~program.is_argument
        return chosen & (np.isfinite(program.x_lower) | np.isfinite(program.x_upper))

    def _can_widen(self, variable: Any) -> bool:
        return not (is_two_valued(variable) or self._reformulations.own(variable))

    def _weights(self, problem: Problem) -> Array:
        """Of each column. A block's weight is that of its fixed values, but not of its bounds."""
        entries = []
        for key, weight in selection.pairs("weights", self.given.weights or {}):
            if self._is_var("weights", key):
                entries.append((self._vars("weights", key), key, weight))
            elif selection.ctype_of(self._model, "weights", key) in checks.block_types():
                entries.append(([v for v in self._vars("weights", key) if v.fixed], key, weight))
        weights = np.ones(len(problem.variables))
        for variables, key, weight in sorted(entries, key=lambda entry: -len(entry[0])):
            columns = [problem.column[id(v)] for v in variables if id(v) in problem.column]
            weights[columns] = positive(f"weights[{getattr(key, 'name', key)!r}]", weight)
        return weights

    def _add_fixed(self, option: str, item: Any) -> None:
        variables = [variable for variable in self._vars(option, item) if variable.fixed]
        if not variables:
            kinds = "a Constraint, a Block or " * (option == "targets")
            raise OptionError(
                f"{option} holds {getattr(item, 'name', item)!r}, which is not {kinds}fixed. "
                "To let a free variable's bounds be given up, pass it in bounds=."
            )
        self._fixed.update([v for v in variables if not _is_physical(v)] or variables)

    def _warn_of_fixed_bounds(self) -> None:
        held = [v for v in self._bounded if v.fixed and not self._has_value_of(v)]
        if held:
            warn(
                f"bounds holds {some_names(held)}, but a fixed variable keeps its value whatever "
                "its bounds. To let the value be given up, pass the variable in fixed=."
            )

    def _is_var(self, option: str, item: Any) -> bool:
        return selection.ctype_of(self._model, option, item) in VARIABLE_TYPES

    def _vars(self, option: str, item: Any) -> list[Any]:
        return list(selection.members(self._model, option, item, pyo.Var))


def _is_flowsheet(model: Any) -> bool:
    """Whether its equalities determine most of its variables, and are not far more than those."""
    constraints, variables = (
        model.component_data_objects(kind, active=True, descend_into=checks.block_types())
        for kind in (pyo.Constraint, pyo.Var)
    )
    equalities = sum(each.expr is not None and each.equality for each in constraints)
    least, most = np.multiply(_EQUALITIES, sum(not each.fixed for each in variables))
    return bool(max(least, 2) <= equalities <= most + _SURPLUS)


def _is_balance(problem: Problem) -> Mask:
    """An equality of several variables, fixed ones included. Any other is a specification."""
    program = problem.program.switched_on
    has_several = program.tape.supports()[0][program.outputs[1:]] > 1
    for row in np.flatnonzero((program.lower == program.upper) & ~has_several):
        if (body := problem.bodies[row]) is not None:
            has_several[row] = sum(1 for _ in identify_variables(body)) > 1
    return np.asarray((program.lower == program.upper) & has_several)


def is_two_valued(variable: Any) -> bool:
    """A Binary or a Boolean has no further value to take."""
    return variable.ctype is pyo.BooleanVar or variable.is_binary()


def _items(given: Any) -> list[Any]:
    return [] if isinstance(given, bool | None) else selection.listed(given)


def _is_physical(variable: Any) -> bool:
    block = variable.parent_block()
    while block is not None:
        if any(kind.__name__ in _PROPERTY_PACKAGES for kind in type(block).__mro__):
            return True
        block = block.parent_block()
    return False

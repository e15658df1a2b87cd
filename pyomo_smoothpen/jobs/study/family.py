"""The problems of one model at the values of each case."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ...budget import Budget
from ...errors import some_names, warn
from ...model.calls import BlackBoxes
from ...model.plain_call import PlainCall, plain_call
from ...model.problem import Aims, Problem
from ...options import Options
from ...program import Array
from ...search.multistart import WarmStart
from ...search.workers.runners import Worker
from ..parametric import Parametric
from ..setup import Setup
from .cases import Item, Values, check_domains, set_to, settings


class Family:
    def __init__(
        self,
        model: Any,
        items: list[Item],
        options: Options,
        budget: Budget | None,
        aims: Aims | None = None,
        adopt: Callable[[Problem], Problem] | None = None,
        boxes: BlackBoxes | None = None,
    ) -> None:
        self.items, self._options = items, options
        self._read = partial(Setup.of, model, options, budget, aims=aims, boxes=boxes)
        self._adopt, self._has_aims = adopt, aims is not None
        self._unused = [] if aims else items  # by any case so far
        self._first: Setup | None = None
        self._parametric: Parametric | None = None

    @property
    def first(self) -> Setup:
        """Of the first case that was defined."""
        assert self._first is not None
        return self._first

    @property
    def is_read(self) -> bool:
        return self._first is not None

    def setup(self, values: Values) -> tuple[Setup, Array | None]:
        """With the symbols for the worker's program. An undefined case raises a ValuesError."""
        check_domains(self.items, values)
        with set_to(self.items, values):
            setup, symbols = self._setup()
            if setup.problem.suits_ipopt:  # a worker cannot ask the model for it
                call = partial(_itself, plain_call(setup.problem, with_file=False))
                setup = replace(setup, hints=replace(setup.hints, call=call))
        self._unused = _unused(self._unused, setup.problem)
        own = [] if self._has_aims else settings(self.items, values)
        setup.outline.make_case(self.first.outline, own)
        return setup, symbols

    def _setup(self) -> tuple[Setup, Array | None]:
        if self._first is None:
            self._first = self._read(self._adopt)
            members = [each for each, _ in settings(self.items, (0,) * len(self.items))]
            if all(map(self._first.problem.inputs.is_held, members)):  # no BooleanVar is
                self._parametric = Parametric.of(self._first, members)
            if self._parametric is None:
                return replace(self._first), None
        if self._parametric and (problem := self._parametric.problem(self._options)):
            return replace(self._first, problem=problem), self._parametric.symbols(problem)
        first = self._first.problem
        setup = self._read(partial(_with_columns_of, first), boxes=first.boxes)
        return replace(setup, defects=self._first.defects), None

    def warn_of_unused(self) -> None:
        if self._unused:
            warn(
                f"The model does not use {some_names(self._unused)}, so varying that changes "
                "nothing. Write the item itself into the expressions, and not its value()."
            )

    def worker(self) -> Worker:
        first, parametric = self.first, self._parametric
        program = first.problem.program if parametric is None else parametric.template.program
        return Worker(program.relaxation, first.engine)


def _unused(items: list[Item], problem: Problem) -> list[Item]:
    if not items or problem.boxes:  # the arguments of Python functions are not noted
        return []
    used = {*map(id, problem.changeable)}
    for _, _, limit in problem.moving_limits:
        used |= {*map(id, (*identify_variables(limit), *identify_mutable_parameters(limit)))}
    return [e for e in items if used.isdisjoint(id(own) for own, _ in settings([e], (0,)))]


def _itself(call: PlainCall) -> PlainCall:
    return call


def _with_columns_of(first: Problem, problem: Problem) -> Problem:
    """With the very same list, if it has the same variables, which then need no matching."""
    is_alike = [*map(id, first.variables)] == [*map(id, problem.variables)]
    return replace(problem, variables=first.variables) if is_alike else problem


def carried(start: WarmStart, source: Problem, problem: Problem) -> WarmStart:
    """In the columns of another problem, which takes its own start for any further ones."""
    if source.variables is problem.variables:
        return start
    columns = np.array([source.column.get(id(each), -1) for each in problem.variables], np.intp)
    x = np.where(columns < 0, np.nan_to_num(problem.start), np.r_[start.x, 0.0][columns])
    return WarmStart(x, start.origin)

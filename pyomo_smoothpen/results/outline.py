"""What a result keeps of its model: names and arrays, and the model itself until it is pickled."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from ..errors import ModelError, SmoothPenError
from ..model import selection
from ..model.checks import ROW_TYPES, associated_binary
from ..model.components import VARIABLE_TYPES, Components, find_all, find_each
from ..model.disjunctions import Choice
from ..model.problem import Problem
from ..model.profiles import Profile, profiles_of
from ..model.symbols import Symbolic, symbolic
from ..model.units import units_in_words
from ..program import Array, Candidate, Program
from ..program.black_boxes.outputs import Recorded, without_code
from ..program.tape import External, Layer, Tape
from ..stored import Stored

_PICKLED = (
    *("name", "sense", "variables", "constraints"),
    *("declared_order", "fixed_columns", "logic_rows"),
    *("objective", "objective_units", "variable_units", "start", "_inputs_by_name"),
)
# What a pickle from before format version 4 lacks.
_UNKNOWN: dict[str, Any] = {
    **{"logic_rows": [], "objective": "objective", "objective_units": None},
    **{"variable_units": {}, "_row_units": {}, "start": None, "_inputs_by_name": {}},
}


class Named(str):
    """Stands for a component of a model that is not here."""

    __slots__ = ()

    @property
    def name(self) -> str:
        return str(self)


class ByName(Mapping[Any, float]):
    """Stands for a ComponentMap. A key is a name, or any component of that name."""

    def __init__(self, pairs: Iterable[tuple[str, float]]) -> None:
        self._values = {Named(name): value for name, value in pairs}

    def __getitem__(self, key: Any) -> float:
        return self._values[getattr(key, "name", key)]

    def __iter__(self) -> Iterator[Named]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


def by_component(pairs: list[tuple[Any, float]]) -> Mapping[Any, float]:
    return ByName(pairs) if pairs and isinstance(pairs[0][0], Named) else ComponentMap(pairs)


class Outline(Stored):
    """Each part is taken from the model when it is first needed, since naming takes time."""

    fixed_columns: frozenset[int] = frozenset()  # those of the fixed values that a repair weighed
    choices: tuple[Choice, ...] = ()
    _row_units: dict[int, str]  # of a pickle
    _settings: Sequence[tuple[Any, Any]] = ()  # of a case: each input that it sets, with its value
    _like: "Outline | None" = None  # one with the same columns and rows, which has their names

    def __init__(self, problem: Problem) -> None:
        self._problem: Problem | None = problem
        self.fixed_columns = frozenset(problem.fixed_columns)
        self.choices = problem.choices

    def make_case(self, first: "Outline", settings: Sequence[tuple[Any, Any]]) -> None:
        """Let it be one of a study's cases, which then need not each look up their names."""
        own, theirs, self._settings = self._live, first._live, settings
        if own.variables is theirs.variables and own.constraints is theirs.constraints:
            self._like = first

    def settings_in(self, model: Any) -> Sequence[tuple[Any, Any]]:
        """The inputs that its case has set, in the solved model or one of the same names."""
        if self.is_of(model) or not self._settings:
            return self._settings
        names, values = zip(*((each.name, value) for each, value in self._settings), strict=True)
        return [*zip(find_each(model, names, pyo.Param, *VARIABLE_TYPES), values, strict=True)]

    def __getstate__(self) -> dict[str, Any]:
        choices = [(row, [d.name for d in own], columns) for row, own, columns in self.choices]
        # Not `algebra`, which may have been cached before the answers were kept.
        program = replace(self.program, tape=without_code(self.program.tape))
        limited = np.flatnonzero(program.lower < program.upper).tolist()
        parts = {"program": _plain(program), "choices": choices}
        parts["_settings"] = [(each.name, value) for each, value in self._settings]
        parts["profiles"] = [*map(tuple, self.profiles)]
        parts["_row_units"] = {row: units for row in limited if (units := self.row_units(row))}
        return {name: getattr(self, name) for name in _PICKLED} | parts

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state["program"]  # format version 2 holds a Program, with all that it had cached
        program = _program(stored if isinstance(stored, dict) else _plain(stored))
        choices = tuple(
            Choice(row, tuple(map(Named, names)), columns)
            for row, names, columns in state.get("choices", ())
        )
        profiles = [*map(Profile._make, state.get("profiles", ()))]
        parts = {"program": program, "choices": choices, "profiles": profiles, "_problem": None}
        parts["_settings"] = [(Named(name), value) for name, value in state.get("_settings", ())]
        vars(self).update(_UNKNOWN | state | parts)

    @cached_property
    def name(self) -> str:
        return str(self._live.model.name)

    @cached_property
    def sense(self) -> float:
        """1 when minimising, −1 when maximising."""
        return self._live.sense

    @cached_property
    def program(self) -> Program:
        return self._live.program

    @cached_property
    def variables(self) -> list[str]:
        """The name of each column."""
        return self._like.variables if self._like else [each.name for each in self._live.variables]

    @cached_property
    def constraints(self) -> list[str]:
        """The name of each row."""
        own = self._live.constraints
        return self._like.constraints if self._like else [each.name for each in own]

    @cached_property
    def objective(self) -> str | None:
        """Its name."""
        return None if self._live.objective is None else str(self._live.objective.name)

    @cached_property
    def objective_units(self) -> str | None:
        return units_in_words(self._live.objective_expression)

    @cached_property
    def variable_units(self) -> dict[int, str]:
        """Of the columns that have any."""
        components = [each.parent_component() for each in self._live.variables]
        distinct = {id(each): each for each in components if each.ctype is pyo.Var}
        units = {key: units_in_words(each.get_units()) for key, each in distinct.items()}
        return {i: own for i, each in enumerate(components) if (own := units.get(id(each)))}

    def row_units(self, row: int) -> str | None:
        """A pickle has only those of the inequalities, since they take long to work out."""
        if self._problem is None:
            return self._row_units.get(row)
        return units_in_words(self._problem.bodies[row])

    @cached_property
    def start(self) -> tuple[float, float] | None:
        """The objective and the infeasibility at the model's own values, if those give them."""
        program, x = self.program, self._live.start
        with program.ledger.recalling(), np.errstate(all="ignore"):
            (f,), (rows,) = program.evaluate(x[None])
            if not np.isfinite(f) or not len(x):
                return None
            point = Candidate.measured(program, x, float(f), rows, False, None)
        is_within = (program.clip(program.rounded(x)) == x).all()
        return self.sense * float(f) + 0.0, point.infeasibility if is_within else np.inf

    @cached_property
    def profiles(self) -> list[Profile]:
        """Their places are columns."""
        order, variables = self.declared_order, self._live.variables
        found = profiles_of([variables[i] for i in order])
        return [each._replace(places=tuple(order[i] for i in each.places)) for each in found]

    @cached_property
    def logic_rows(self) -> list[int]:
        return self._live.logic_rows

    def chosen(self, x: Array) -> dict[int, list[Any]]:
        """The disjuncts that x chooses, by the row of each disjunction that counts there."""
        is_on = self.program.switches.are_on(x)
        return {
            row: [each for each, i in zip(disjuncts, columns, strict=True) if i < 0 or x[i]]
            for row, disjuncts, columns in self.choices
            if is_on[row]
        }

    def columns_that_count(self, x: Array) -> list[int]:
        """All but those which only the disjuncts that x has not chosen hold."""
        program, switches = self.program, self.program.switches
        if not switches:
            return [*range(len(x))]
        tape, indicators = (
            program.tape,
            [i for each in self.choices for i in each.columns if i >= 0],
        )
        is_on = switches.are_on(x)
        is_used = tape.under(tape.marking(np.r_[program.outputs[0], switches.bodies[is_on]]))
        is_idle = tape.under(tape.marking(switches.bodies[~is_on])) & ~is_used
        is_idle[[*switches.columns, *indicators]] = False
        return np.flatnonzero(~is_idle[: len(x)]).tolist()

    @cached_property
    def declared_order(self) -> list[int]:
        """The columns, in the order in which the model declares their variables."""
        return self._like.declared_order if self._like else self._live.declared_order()

    def variable(self, column: int) -> Any:
        return self._problem.variables[column] if self._problem else Named(self.variables[column])

    def constraint(self, row: int) -> Any:
        return self._problem.constraints[row] if self._problem else Named(self.constraints[row])

    def column_of(self, variable: Any) -> int | None:
        if getattr(variable, "ctype", None) is pyo.BooleanVar:
            binary = associated_binary(variable)
            variable = variable if binary is None else binary
        if self._problem is not None:
            return self._problem.column.get(id(variable))
        return self._column_by_name.get(getattr(variable, "name", variable))

    def value_of(self, leaf: Any, x: Array) -> float | None:
        """Of a Var or a Param as it was in the solve, or of the one that had its name."""
        if getattr(leaf, "ctype", None) is pyo.BooleanVar and associated_binary(leaf) is not None:
            leaf = associated_binary(leaf)
        if self._problem is not None and self._is_own(leaf):
            inputs, column = self._problem.inputs, self._problem.column.get(id(leaf))
            held = inputs.values[inputs.place[id(leaf)]] if id(leaf) in inputs.place else None
        else:
            name = getattr(leaf, "name", leaf)
            column, held = self._column_by_name.get(name), self._inputs_by_name.get(name)
        return held if column is None else float(x[column])

    def _is_own(self, leaf: Any) -> bool:
        return not isinstance(leaf, str) and leaf.model() is self._live.model.model()

    @cached_property
    def _inputs_by_name(self) -> dict[str, float]:
        inputs = self._live.inputs
        return {each.name: value for each, value in zip(inputs.items, inputs.values, strict=True)}

    def find(self, name: str) -> Any:
        """The component of this name, if the model is here. Otherwise the name."""
        if self._problem is None:
            return name
        return selection.named(self._problem.model, "value", name)

    def symbolic(self, x: Array) -> Symbolic:
        return symbolic(self._live, x)

    def is_input(self, item: Any) -> bool:
        """Whether it was a mutable Param or a fixed Var."""
        return self._live.inputs.is_held(item)

    def was_fixed(self, component: Any) -> bool:
        return self.column_of(component) in self.fixed_columns

    def is_of(self, model: Any) -> bool:
        """Whether `model` means the one that was solved, as None does."""
        return model is None or (self._problem is not None and model is self._problem.model)

    def components_in(self, model: Any) -> Components:
        """Those of the model that was solved, or those of the same names in another."""
        if self.is_of(model):
            return self._live
        variables = find_each(model, self.variables, *VARIABLE_TYPES)
        for column, variable in enumerate(variables):
            if variable.fixed and column not in self.fixed_columns:
                raise ModelError(
                    f"Variable {variable.name!r} is fixed here, and was free in the model that "
                    "was solved. Unfix it first."
                )
        return Components(model, variables, find_all(model, self.constraints, *ROW_TYPES))

    @cached_property
    def _column_by_name(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.variables)}

    @property
    def model(self) -> Any:
        return self._live.model

    @property
    def _live(self) -> Problem:
        if self._problem is None:
            raise no_model_error()
        return self._problem


def no_model_error() -> SmoothPenError:
    return SmoothPenError(
        "This result was unpickled, and holds no model. Pass one with the same names, as in "
        "result.load(model). For sensitivity and show, ask before pickling."
    )


def _plain(part: Any) -> Any:
    """A program's fields, and those of its parts, as dicts."""
    if is_dataclass(part):
        return {field.name: _plain(getattr(part, field.name)) for field in fields(part)}
    return tuple(map(_plain, part)) if isinstance(part, tuple) else part


def _program(plain: dict[str, Any]) -> Program:
    def layer(operation: Any, **rest: Any) -> Layer:
        if not isinstance(operation, str):
            operation = (Recorded if "values" in operation else External)(**operation)
        return Layer(operation, **rest)

    layers = tuple(layer(**each) for each in plain["tape"]["layers"])
    parts: dict[str, Any] = plain | {"tape": Tape(**plain["tape"] | {"layers": layers})}
    return Program(**parts)

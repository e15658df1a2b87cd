"""The link between a user's model and its program: reading it, and measuring on it."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import SuffixFinder

from ..errors import ModelError
from ..program import Array, Candidate, Indices, Mask, Multipliers, Program
from ..program.black_boxes.outputs import operands_at
from ..program.edges import off_edges
from ..program.feasibility import infeasibilities, units_and_rounding
from ..program.program import COLUMN_SCALES, ROW_SCALES
from ..program.scaling.factors import UsersFactors, scaled, without_idle_limits
from ..program.tape import Tape
from ..program.tape.operations import Trait
from . import checks, evaluation, grey_boxes, selection, special_sets
from .calls import BlackBoxes, Call
from .components import Components
from .disjunctions import Choice, Superstructure
from .inputs import Inputs, MovingLimit, moving_limits
from .recorder import Pins, Recorder
from .rows import record_row
from .special_sets import SpecialSet


class Aims(NamedTuple):
    """What a job asks in place of the model's objective. The model need not hold any of it."""

    objective: Any
    constraints: Sequence[Any]  # besides the model's own
    params: Sequence[Any]  # the mutable ones that these use


@dataclass(frozen=True, eq=False)
class Problem(Components):
    bodies: list[Any]  # None for a row that only the tape can evaluate
    objective: Any
    program: Program
    start: Array  # the user's values, NaN where there is none
    factors: UsersFactors
    fixed_columns: tuple[int, ...] = ()  # of fixed variables, whose bounds here are their values
    nearly_whole: Sequence[Any] = ()  # fixed variables that count as rounded
    choices: tuple[Choice, ...] = ()
    boxes: BlackBoxes = field(default_factory=BlackBoxes)
    # With these and the bodies, the model can be read again as it was.
    objective_expression: Any = None
    inputs: Inputs = field(default_factory=lambda: Inputs([], [], 0))
    moving_limits: Sequence[MovingLimit] = ()
    calls: dict[int, Call] = field(default_factory=dict)
    changeable: Sequence[Any] = ()  # the named expressions, and the leaves read as constants
    aims: Aims | None = None

    def scaled(self) -> "Problem":
        """With the program's scales worked out. As it is read, they are all 1."""
        return replace(self, program=scaled(self.program, self.start, self.factors))

    def scaled_like(self, other: "Problem") -> "Problem":
        """With the scales of another reading of the same model, which lacks some columns.

        It also lacks the rows of disjuncts that it has as fixed at False.
        """
        shared = [self.column[id(variable)] for variable in other.variables]
        program, theirs = self.program, other.program
        of_objective = ("objective_factor", "objective_unit", "objective_offsets")
        scales = {name: getattr(theirs, name) for name in of_objective}
        is_unread = np.isinf(theirs.lower) & np.isinf(theirs.upper) & theirs.is_constant
        for name in ("lower", "upper", *ROW_SCALES):
            scales[name] = np.where(is_unread, getattr(program, name), getattr(theirs, name))
        for name in COLUMN_SCALES:
            scales[name] = getattr(program, name).copy()
            scales[name][shared] = getattr(theirs, name)
        return replace(self, program=replace(program, **scales))

    @property
    def sense(self) -> float:
        """1 when minimising, −1 when maximising. The program's f is the objective times this."""
        return _sense(self.objective)

    @cached_property
    def special_sets(self) -> list[SpecialSet]:
        with rounding(self.nearly_whole):
            return special_sets.special_sets(self.constraints, self.column)

    @property
    def is_mixed(self) -> bool:
        """Whether it has discrete choices."""
        return bool(self.program.integers or self.special_sets)

    @property
    def suits_ipopt(self) -> bool:
        """Whether its own program could solve this: it ignores choices, and calls no Python."""
        return not (self.is_mixed or self.program.sites)

    @cached_property
    def logic_rows(self) -> list[int]:
        """Those of disjunctions and logical constraints."""
        return [i for i, each in enumerate(self.constraints) if each.ctype in checks.LOGIC_TYPES]

    @property
    def has_fixed_variables(self) -> bool:
        """Whether the model has any that were read as numbers."""
        variables = self.model.component_data_objects(pyo.Var, descend_into=checks.block_types())
        return any(each.fixed and id(each) not in self.column for each in variables)

    def keep_answers(self, x: Array, called_at: Array | None = None) -> None:
        """Those of the Python functions there, or at a point that only rounding sets apart."""
        others = dict(operands_at(self.program.tape, x if called_at is None else called_at))
        for site, operands in operands_at(self.program.tape, x):
            site.keep(operands, others[site])

    def measured(self, point: Candidate) -> Candidate:
        """Where rounding leaves Pyomo outside a function's domain, the point moves inside."""
        x = point.x
        if nearby := [*off_edges(self.program.algebra, x)]:
            f, rows = self.program.evaluate(x[None])
            # Pyomo could trip on a branch that is not taken.
            is_due = np.isfinite(np.r_[f, rows[0]]) & ~np.r_[False, self._has_branches]
            is_defined = partial(self._is_defined, is_due & self._is_walked(x))
            x = next(filter(is_defined, (x, *nearby)), x)
            self.keep_answers(x, point.x)  # no call may be left
        return self.measure(x, point.converged, point.multipliers)

    @cached_property
    def _has_branches(self) -> Mask:
        program = self.program.switched_on
        steps = program.tape.where(lambda layer: layer.has(Trait.STEP))
        return program.tape.above(steps)[program.outputs[1:]]

    def _is_defined(self, chosen: Mask, x: Array) -> bool:
        with self.holding(x), PauseGC():
            return all(map(evaluation.is_defined, compress(self._expressions, chosen)))

    def _values(self, x: Array, fallbacks: Array) -> Array:
        """Pyomo's of the objective and of each row that counts at x."""
        values, expressions = fallbacks.copy(), self._expressions
        with self.holding(x), PauseGC():
            for i in np.flatnonzero(self._is_walked(x)).tolist():
                values[i] = evaluation.value_or(values[i], expressions[i])
        return values

    @property
    def _expressions(self) -> list[Any]:
        return [0.0 if self.objective is None else self.objective.expr, *self.bodies]

    def _is_walked(self, x: Array) -> Mask:
        has_body = np.array([True, *(body is not None for body in self.bodies)])
        return self.program.is_walkable & np.r_[True, self.program.switches.are_on(x)] & has_body

    def measure(self, x: Array, converged: bool, multipliers: Multipliers | None) -> Candidate:
        """The point with f and the rows as Pyomo itself evaluates the user's expressions.

        That would repeat the calls of Python functions, so with those the tape's values stand.
        """
        program = self.program
        f, rows = program.evaluate(x[None])
        if self.boxes:
            self.keep_answers(x)
            return Candidate.measured(program, x, float(f[0]), rows[0], converged, multipliers)
        values = self._values(x, np.r_[self.sense * f, rows[0]])
        objective, bodies = self.sense * float(values[0]), values[1:]
        point = Candidate.measured(program, x, objective, bodies, converged, multipliers)
        if not 0 < point.infeasibility < np.inf:
            return point
        # Two ways of adding up may fall on either side of what counts as a rounding error.
        agrees = np.abs(bodies - rows[0]) <= units_and_rounding(program, x)[1]
        of_tape, by_row = infeasibilities(program, x, rows[0]), point.infeasibilities
        # If each excused what the other violates, the two would hide a contradiction.
        elsewhere = of_tape[agrees & (by_row == 0)].max(initial=0.0)
        by_row = np.where(agrees & (of_tape == 0), np.minimum(by_row, elsewhere), by_row)
        return replace(point, infeasibility=float(by_row.max()), infeasibilities=by_row)

    @contextmanager
    def holding(self, x: Array) -> Iterator[None]:
        """Put x into the variables for a while, and round the fixed ones as they were read."""
        with rounding(self.nearly_whole), holding(self.variables, x.tolist()):
            linked = self.linked_booleans
            with holding([each for each, _ in linked], [binary.value for _, binary in linked]):
                yield


@contextmanager
def holding(variables: Sequence[Any], values: list[float]) -> Iterator[None]:
    """NaN stands for no value. Even the variables' stale flags stay."""
    saved = [variable._value for variable in variables]
    try:
        for variable, value in zip(variables, values, strict=True):
            variable._value = value if value == value else None
        yield
    finally:
        for variable, value in zip(variables, saved, strict=True):
            variable._value = value


def rounding(variables: Sequence[Any]) -> AbstractContextManager[None]:
    return holding(variables, [float(round(variable.value or 0)) for variable in variables])


def read(
    model: BlockData,
    targets: Any = None,
    weights: Any = None,
    heartbeat: Callable[[], None] = lambda: None,
    order: Components | None = None,
    pins: Pins | None = None,
    boxes: BlackBoxes | None = None,
    aims: Aims | None = None,
) -> Problem:
    """Check a model and translate it, with the current values of its Params and fixed Vars.

    `order` puts the columns and rows in an order other than that in which they are met.
    `pins` picks the fixed variables that get a column too. `boxes` are an earlier reading's.
    """
    checks.check_structure(model)
    objective, further, params = aims or Aims(objective_of(model), (), ())
    boxes = BlackBoxes() if boxes is None else boxes
    nearly_whole = checks.nearly_whole(model)
    with PauseGC(), rounding(nearly_whole):
        structure = Superstructure(model)
        constraints = [*structure.rows, *further] if order is None else [*order.constraints]
        row_weights = selection.penalty_weights(model, constraints, targets, weights)
        recorder = Recorder(heartbeat, pins, boxes)
        for variable in () if order is None else order.variables:
            recorder.record(variable, variable)
        outputs = [record_objective(recorder, objective)]
        rows = [record_row(recorder, each, structure.ancestors(each), pins) for each in constraints]
        tape, nodes = recorder.finish([*outputs, *(row.node for row in rows)])
        variables, integers = recorder.variables, tuple(recorder.integers)
        fixed = tuple(column for column, variable in enumerate(variables) if variable.fixed)
        bounds, limits = bounds_of(variables, integers), [(row.lower, row.upper) for row in rows]
        moving = moving_limits(variables, [row.ends for row in rows], [*bounds, *limits])
        inputs = Inputs.of(model, variables, params)
        factors = users_factors(model, objective, constraints, variables)
    penalised = np.array(row_weights, dtype=float) * [row.is_defined for row in rows]
    program = unscaled_program(tape, nodes, limits, bounds, penalised, integers)
    choices = structure.choices(Components(model, variables, constraints))
    parts = objective, program, start_of(variables), factors, fixed, nearly_whole, choices, boxes
    expression = None if objective is None else objective.expr
    written = expression, inputs, moving, recorder.calls, recorder.changeable, aims
    return Problem(model, variables, constraints, [row.body for row in rows], *parts, *written)


def bounds_of(variables: list[Any], integers: Sequence[int]) -> list[tuple[float, float]]:
    """A fixed variable has its value for both."""
    bounds = [checks.variable_limits(variable) for variable in variables]
    for column in integers:
        bounds[column] = checks.whole_limits(variables[column])
    return [
        (checks.leaf_value(variable),) * 2 if variable.fixed else own
        for variable, own in zip(variables, bounds, strict=True)
    ]


def start_of(variables: list[Any]) -> Array:
    start = np.array([variable.value for variable in variables], dtype=float)
    return np.where(np.isinf(start), np.nan, start)


def unscaled_program(
    tape: Tape, outputs: Indices, limits: Any, bounds: Any, weights: Any, integers: tuple[int, ...]
) -> Program:
    """From a pair of ends for each row, and one for each column."""
    limits, bounds = (np.array(each, float).reshape(-1, 2).T.copy() for each in (limits, bounds))
    bounds[:] = without_idle_limits(bounds[0], bounds[1], np.abs(np.clip(0, *bounds)))
    return Program.unscaled(tape, outputs, limits, bounds, weights, integers)


def objective_of(model: BlockData) -> Any:
    return checks.active_objective(model, grey_boxes.objectives_in(model))


def record_objective(recorder: Recorder, objective: Any) -> int:
    if isinstance(objective, grey_boxes.Part):
        return recorder.node(recorder.part(objective))
    return recorder.record(
        objective, 0.0 if objective is None else objective.expr, _sense(objective)
    )


def _sense(objective: Any) -> float:
    return 1.0 if objective is None else float(objective.sense)


def users_factors(
    model: BlockData, objective: Any, constraints: list[Any], variables: list[Any]
) -> UsersFactors:
    components = [objective, *constraints, *variables]
    factors = np.full(len(components), np.nan)
    if checks.grey_box_types():
        factors[:] = [getattr(each, "given_factor", np.nan) for each in components]
    suffixes = model.model().component_objects(pyo.Suffix, True, descend_into=checks.block_types())
    if any(suffix.local_name == "scaling_factor" for suffix in suffixes):
        finder = SuffixFinder("scaling_factor")
        for i, component in enumerate(components):
            if component is None or (given := finder.find(component)) is None:
                continue
            factor = pyo.value(given)
            if factor == 0 or not math.isfinite(factor):
                raise ModelError(
                    f"The scaling_factor of {component.name!r} is {factor}. "
                    "Give it a finite value other than 0."
                )
            factors[i] = abs(factor)
    return UsersFactors(float(factors[0]), *np.split(factors[1:], [len(constraints)]))

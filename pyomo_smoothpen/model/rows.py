"""Each kind of component that becomes a row, recorded with its limits and its switches."""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

from ..program.switches import switched
from ..program.tape.builder import Value
from . import checks, special_sets
from .disjunctions import Ancestors
from .grey_boxes import Part
from .logic import Proposition
from .recorder import Pins, Recorder


class Row(NamedTuple):
    node: int
    lower: float
    upper: float
    body: Any  # what Pyomo can evaluate while the row is on, or None
    ends: tuple[Any, Any] = (None, None)  # its limits, as they are written
    is_defined: bool = True  # or else it only rules its disjunct out


def record_row(
    recorder: Recorder, owner: Any, ancestors: Ancestors, pins: Pins | None, idle: Value = None
) -> Row:
    """`idle` is its value while it is off, by default a constant within its limits."""
    switches = [recorder.value(owner, each.binary_indicator_var) for each in ancestors]
    if 0.0 in switches:  # its data may be missing, and its variables are not to be solved for
        return Row(recorder.node(0.0), -math.inf, math.inf, None)
    try:
        value, row = _unswitched(recorder, owner, pins)
    except checks.UndefinedError:
        if not (ancestors and owner.ctype is pyo.Constraint):
            raise
        checks.check_leaves(owner, owner.expr)  # a NaN or a missing value is still a mistake
        never = recorder.node(switched(recorder, 1.0, switches, 0.0, 0.0))
        return Row(never, 0.0, 0.0, None, is_defined=False)
    value = switched(recorder, value, switches, row.lower, row.upper, idle)
    return Row(recorder.node(value), *row[1:])


def _unswitched(recorder: Recorder, owner: Any, pins: Pins | None) -> tuple[Value, Row]:
    """The row has no node yet."""
    body = None
    ends: tuple[Any, Any] = None, None
    if owner.ctype is pyo.LogicalConstraint:
        lower, value, upper = Proposition(recorder, owner).row()
    elif owner.ctype is Part:
        lower, value, upper = 0.0, recorder.part(owner), 0.0
    elif owner.ctype is Disjunction:
        indicators = [recorder.value(owner, each.binary_indicator_var) for each in owner.disjuncts]
        lower, value, upper = 1.0, recorder.sum(indicators), 1.0 if owner.xor else math.inf
    else:
        if special_sets.is_special_set(owner):
            lower, body, upper = 0.0, special_sets.body_of(owner), 0.0
        else:
            lower, body, upper = checks.bounded_body(owner, pins)
        ends, (lower, upper) = (lower, upper), checks.limits(owner, lower, upper)
        value = recorder.value(owner, body)
    return value, Row(-1, float(lower), float(upper), body, ends)

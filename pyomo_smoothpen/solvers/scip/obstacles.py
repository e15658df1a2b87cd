"""What SCIP cannot take, or would take for something else."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...errors import EngineError
from ...program import Mask, Program
from ...program.implied_bounds import Bounds, implied_bounds
from ...program.intervals import intervals
from ...program.tape import External, Layer, Tape
from ...program.tape.operations import Trait
from .terms import OPERATIONS

_STEEPEST_TANH = 10.0  # SCIP gets tanh as an exponential, which must stay of modest size
_UNDEFINED = (
    "holds {} that may be undefined while its disjunct is off, and SCIP would rule such points "
    "out. Bound its variables to its domain"
)


class Obstacle(Exception):
    """Its text goes on from the name of the `output` that holds these nodes: f's, or a row's."""

    def __init__(self, program: Program, nodes: Any, text: str) -> None:
        super().__init__(text)
        tape, outputs = program.switched_on.tape, program.switched_on.outputs
        self.output = int(tape.above(tape.marking(nodes))[outputs].argmax())


def is_scip_installed() -> bool:
    try:
        return find_spec("pyscipopt") is not None
    except ImportError:
        return False


def missing_scip() -> EngineError:
    return EngineError(
        "prove=True needs PySCIPOpt for a nonlinear model. Run 'pip install pyscipopt', or "
        "install the prove extra with 'pip install \".[prove]\"' in a clone."
    )


def refuse_obstacles(program: Program) -> None:
    """Raise the first Obstacle, if there is one."""
    on = program.switched_on
    is_needed = on.tape.under(on.tape.marking(on.outputs))
    for layer, chosen, text in _obstacles(program):
        if len(nodes := np.flatnonzero(chosen & is_needed[layer.start : layer.stop])):
            raise Obstacle(program, layer.start + nodes, text)


def _obstacles(program: Program) -> Iterator[tuple[Layer, Mask, str]]:
    on = program.switched_on
    tape = on.tape
    for layer in tape.layers:
        if layer.operation != "sum" and layer.operation not in OPERATIONS:
            every = np.ones(layer.stop - layer.start, dtype=bool)
            yield layer, every, f"holds {_name(layer)}, which SCIP cannot take"
    bounds = Bounds(program.x_lower, program.x_upper)
    if program.has_cheap_jacobian:
        bounds = Bounds(*implied_bounds(program, *bounds))
    ranges = intervals(tape, bounds)
    is_always_needed = tape.under(tape.marking(on.outputs[np.r_[True, program.switches.is_steady]]))
    for layer in (each for each in tape.layers if each.operation != "sum"):
        lower, upper = (ends[layer.operands[0]] for ends in ranges)
        if layer.operation == "tanh":
            text = f"holds a tanh whose argument is not bounded within ±{_STEEPEST_TANH:g}"
            yield layer, np.maximum(-lower, upper) > _STEEPEST_TANH, f"{text}, as SCIP needs"
        if layer.operation == "pow":
            text = "holds a variable exponent on a base that is not bounded above 0, as SCIP needs"
            yield layer, ~_is_constant(tape)[layer.operands[1]] & (lower <= 0), text
        if not (is_needed := is_always_needed[layer.start : layer.stop]).all():
            is_unsafe = ~is_needed & _may_be_undefined(layer, ranges)
            yield layer, is_unsafe, _UNDEFINED.format(_name(layer))


def _name(layer: Layer) -> str:
    operation = layer.operation
    if isinstance(operation, External):
        return f"the external function {operation.function!r}"
    if not isinstance(operation, str):
        return "a Python function"
    if operation == "if" or layer.has(Trait.COMPARISON):
        return "a condition (Expr_if, max or min)"
    return {"div": "a quotient", "pow": "a power"}.get(operation, f"the function {operation}")


def _is_constant(tape: Tape) -> Mask:
    return tape.marking(tape.variables + np.arange(len(tape.constants)))


def _may_be_undefined(layer: Layer, ranges: Bounds) -> Mask:
    operation, (first, *others) = layer.operation, layer.operands
    lower, upper = (ends[others[0] if operation == "div" else first] for ends in ranges)
    may_be_0 = (lower <= 0) & (upper >= 0)
    if operation == "pow":
        exponent = ranges.lower[others[0]]
        return np.asarray((may_be_0 & (exponent < 0)) | ((lower < 0) & (exponent % 1 != 0)))
    by_operation: dict[object, Mask] = {
        "div": may_be_0,
        "sqrt": lower < 0,
        **dict.fromkeys(("log", "log10"), lower <= 0),
        "tan": np.maximum(-lower, upper) >= np.pi / 2,
    }
    return by_operation.get(operation, np.zeros_like(may_be_0))

"""What SCIP cannot take, or would take for something else."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...errors import EngineError
from ...program import Mask, Program
from ...program.intervals import implied_intervals
from ...program.tape import External, Layer
from ...program.tape.operations import Trait
from .terms import OPERATIONS

_STEEPEST_TANH = 10.0  # SCIP gets tanh as an exponential, which must stay of modest size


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


def _obstacles(program: Program) -> Iterator[tuple[Layer, Mask | bool, str]]:
    tape = program.switched_on.tape
    for layer in tape.layers:
        if layer.operation != "sum" and layer.operation not in OPERATIONS:
            yield layer, True, f"holds {_name(layer)}, which SCIP cannot take"
    lower, upper = implied_intervals(program)
    is_constant = tape.marking(tape.variables + np.arange(len(tape.constants)))
    for layer in tape.layers:
        first, last = layer.operands[0], layer.operands[-1]
        if layer.operation == "tanh":
            text = f"holds a tanh, whose argument SCIP needs bounded within {_STEEPEST_TANH:g} of 0"
            yield layer, np.maximum(-lower[first], upper[first]) > _STEEPEST_TANH, text
        if layer.operation == "pow":
            text = "holds a variable exponent, whose base SCIP needs bounded above 0"
            yield layer, ~is_constant[last] & (lower[first] <= 0), text


def _name(layer: Layer) -> str:
    operation = layer.operation
    if isinstance(operation, External):
        return f"the external function {operation.function!r}"
    if not isinstance(operation, str):
        return "a Python function"
    if operation == "if" or layer.has(Trait.COMPARISON):
        return "a condition (Expr_if, max or min)"
    return f"the function {operation}"

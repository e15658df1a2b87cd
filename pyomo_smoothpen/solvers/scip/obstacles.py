"""What SCIP cannot take at all, and how that is said."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from ...errors import EngineError
from ...program import Program
from ...program.tape import External, Layer
from ...program.tape.operations import Trait
from .terms import OPERATIONS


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


def refuse_operations(program: Program) -> None:
    """Raise an Obstacle at the first one that SCIP lacks."""
    on = program.switched_on
    is_needed = on.tape.under(on.tape.marking(on.outputs))
    for layer in on.tape.layers:
        nodes = layer.start + np.flatnonzero(is_needed[layer.start : layer.stop])
        if len(nodes) and layer.operation != "sum" and layer.operation not in OPERATIONS:
            raise Obstacle(program, nodes, f"holds {_name(layer)}, which SCIP cannot take")


def _name(layer: Layer) -> str:
    operation = layer.operation
    if isinstance(operation, External):
        return f"the external function {operation.function!r}"
    if not isinstance(operation, str):
        return "a Python function"
    if operation == "if" or layer.has(Trait.COMPARISON):
        return "a condition (Expr_if, max or min)"
    return f"the function {operation}"

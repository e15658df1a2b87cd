"""From a call of a Python function in a model to a site of its black box."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, Protocol

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ..program import Indices
from ..program.black_boxes.black_box import BlackBox, Callbacks
from ..program.black_boxes.differences import Domain
from ..program.black_boxes.ledger import Ledger
from ..program.black_boxes.sites import Signature, Site
from ..program.tape import Tape
from ..program.tape.builder import Value
from . import checks
from .callbacks import Combined, Separate
from .grey_boxes import GreyBox


class BlackBoxes:
    """One for each of the model's Python functions, however often a job reads the model."""

    def __init__(self) -> None:
        self.ledger = Ledger()
        self._by_ids: dict[tuple[int, ...], BlackBox] = {}

    def of_function(self, function: Any) -> BlackBox:
        code = function._fcn, function._grad, function._hess, function._fgh
        adapt = partial(Separate, *code[:3]) if code[3] is None else partial(Combined, code[3])
        return self._of(function, code, adapt)

    def of_grey_box(self, block: Any) -> BlackBox:
        external = block.get_external_model()
        return self._of(block, [external], partial(GreyBox, external))

    def _of(self, component: Any, code: Sequence[Any], adapt: Callable[[], Callbacks]) -> BlackBox:
        """Components with the same code share one, since that code may keep state."""
        if (key := tuple(map(id, code))) not in self._by_ids:
            name = f"{component.ctype.__name__} {component.name!r}"
            self._by_ids[key] = BlackBox(name, adapt(), self.ledger)
        return self._by_ids[key]

    def __bool__(self) -> bool:
        return bool(self._by_ids)


class ArgumentRecorder(Protocol):
    """A recorder that has recorded nothing yet."""

    variables: list[Any]
    integers: list[int]

    def walk(self, root: Any) -> Value: ...

    def node(self, value: Value) -> int: ...

    def finish(self, outputs: list[int]) -> tuple[Tape, Indices]: ...


class Call(NamedTuple):
    site: Site | None  # None if no argument varies
    variables: list[Any]  # the site's operands
    constants: list[float]  # the outputs, if it has no site
    depth: int = 1  # how many calls it has within each other


def recorded_call(box: BlackBox, arguments: Sequence[Any], recorder: ArgumentRecorder) -> Call:
    template, varying = list(arguments), {}
    for place, argument in enumerate(arguments):
        template[place], value = _recorded(argument, recorder)
        if value is not None:
            varying[place] = recorder.node(value)
    if not varying:
        values = box.values(*Signature(template, {}, set()).filled([]))
        if np.isnan(values).all() and box.latest_error is not None:
            raise box.latest_error
        return Call(None, [], values.tolist())
    tape, nodes = recorder.finish([*varying.values()])
    is_integer = np.isin(np.arange(tape.variables), recorder.integers)
    limits = [
        (checks.whole_limits if is_whole else checks.variable_limits)(variable)
        for variable, is_whole in zip(recorder.variables, is_integer, strict=True)
    ]
    names = {
        place: arguments[place].name if arguments[place].is_component_type() else "an expression"
        for place in varying
    }
    signature = Signature(
        template, names, {*compress(varying, tape.is_integral(is_integer)[nodes])}
    )
    lower, upper = np.array(limits, dtype=float).T
    domain = Domain(lower, upper, is_integer, np.ones(tape.variables))
    return Call(Site(box, signature, tape, nodes, domain), recorder.variables, [])


def _recorded(argument: Any, recorder: ArgumentRecorder) -> tuple[Any, Value | None]:
    """What passes through as it is, or else None and its value on the tape."""
    if type(argument) in native_types or not hasattr(argument, "is_expression_type"):
        return argument, None
    if type(argument).__name__ == "NonNumericValue":
        return argument.value, None
    if argument.is_parameter_type() and (held := argument(exception=False)) is not None:
        return held, None
    value = recorder.walk(argument)
    if type(value) is tuple:
        return None, value
    is_whole = type(value) is float and value.is_integer() and _holds_integers(argument)
    return int(value) if is_whole else value, None


def _holds_integers(constant: Any) -> bool:
    """Whether its leaves are ints or integer variables, so that Pyomo too would pass an int."""
    leaves = [*identify_variables(constant), *identify_mutable_parameters(constant)]
    return all(
        type(each.value) is int or (each.is_variable_type() and each.is_integer())
        for each in leaves
    )

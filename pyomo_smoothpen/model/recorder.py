"""Record Pyomo expressions on a tape."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import pyomo.core.expr as pyomo_expr
from pyomo.core.base.external import AMPLExternalFunction, PythonCallbackFunction
from pyomo.core.expr.logical_expr import CountIfExpression
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ..errors import ModelError
from ..program import Indices
from ..program.black_boxes.black_box import BlackBox
from ..program.black_boxes.outputs import Output
from ..program.tape import External, Tape
from ..program.tape.builder import TapeBuilder, TextAsNumber, Value, times
from ..program.tape.operations import INTRINSICS
from . import checks
from .calls import BlackBoxes, Call, recorded_call
from .grey_boxes import Part
from .logic import Proposition

_DEEPEST_CALLS = 40  # within each other's arguments; each level takes over ten of Python's frames

Pins = Callable[[Any], bool]


class Recorder(TapeBuilder):
    """Collects expressions with `record`; `finish` gives the tape.

    A fixed variable is a constant, unless `pins` says that it should have a column.
    """

    def __init__(self, heartbeat: Callable[[], None], pins: Pins | None, boxes: BlackBoxes) -> None:
        super().__init__(heartbeat)
        self._pins, self._boxes = pins, boxes
        self.calls: dict[int, Call] = {}  # by the id of an expression or of a grey box
        self._calls_around = self._calls_within = 0  # the depths, if it records a call's arguments
        self.variables: list[Any] = []
        self.integers: list[int] = []  # positions among the variables
        self.changeable: list[Any] = []  # the named expressions, and the leaves read as constants
        self._seen: dict[int, Value] = {}
        self.logic_values: dict[int, Value] = {}  # the same for the parts of propositions
        self._alive: list[Any] = []  # ids in _seen are valid only while their objects live
        self._handlers: dict[type, Callable[[Any, list[Value]], Value] | None] = {}
        self._owner: Any = None

    def record(self, owner: Any, expression: Any, factor: float = 1.0) -> int:
        """The node that holds factor × expression."""
        return self.node(self.value(owner, expression, factor))

    def value(self, owner: Any, expression: Any, factor: float = 1.0) -> Value:
        """The same as a value to build on. `owner` is named in errors."""
        self._owner = owner
        self._alive.append(expression)
        try:
            value = self.walk(expression)
            if isinstance(value, str):
                raise TextAsNumber(value)
        except TextAsNumber as error:
            raise self._unsupported(f"the text {error.args[0]!r} as a number") from None
        value = times(factor, value)
        if type(value) is float and not math.isfinite(value):
            raise checks.nan_error(owner)
        return value

    def part(self, part: Part) -> Value:
        """The residual of a grey box's row, or its objective."""
        block, self._owner = part.block, part
        box = self._boxes.of_grey_box(block)
        output = self._output(block, box, list(block.inputs.values()), part.index % box.outputs)
        if type(output) is float and not math.isfinite(output):
            raise checks.nan_error(part)
        own = 0.0 if part.variable is None else self.value(part, part.variable, -1.0)
        return self.sum([output, own])

    def finish(self, outputs: list[int]) -> tuple[Tape, Indices]:
        # The handlers refer back to us. That cycle would keep our tables until a full collection.
        self._handlers.clear()
        return super().finish(outputs)

    def walk(self, root: Any) -> Value:
        # An explicit stack, since expressions nest deeper than Python recurses.
        seen, handlers = self._seen, self._handlers
        stack: list[tuple[Any, Any, list[Value]]] = []
        node: Any = None
        children = iter((root,))
        values: list[Value] = []
        while True:
            for child in children:
                kind = type(child)
                if kind is float or kind is int:
                    values.append(float(child))
                    continue
                value = seen.get(id(child))
                if value is None:
                    if kind not in handlers:
                        handlers[kind] = self._handler(child)
                    if handlers[kind] is not None:
                        stack.append((node, children, values))
                        node, children, values = child, iter(child.args), []
                        break
                    value = self._leaf(child)
                values.append(value)
            else:
                if node is None:
                    return values[0]
                value = seen[id(node)] = handlers[type(node)](node, values)  # type: ignore[misc]
                node, children, values = stack.pop()
                values.append(value)

    def _leaf(self, leaf: Any) -> Value:
        if leaf is None:
            raise ModelError(
                f"{self._owner.name!r} uses an Expression that is empty. Give it a value."
            )
        if not hasattr(leaf, "is_variable_type"):
            return leaf if isinstance(leaf, str) else float(leaf)
        if type(leaf).__name__ == "NonNumericValue":
            return leaf.value
        if isinstance(leaf, CountIfExpression):
            return Proposition(self, self._owner).value(leaf)
        if leaf.is_expression_type():
            value = self._seen[id(leaf)] = self._external(leaf)
            return value
        if leaf.is_variable_type() and not leaf.is_numeric_type():
            binary = checks.associated_binary(leaf)
            if binary is not None and (binary.fixed or not leaf.fixed):
                return self.walk(checks.binary_of(leaf))
        if leaf.is_variable_type() and (not leaf.fixed or (self._pins and self._pins(leaf))):
            is_fractional = leaf.fixed and not checks.leaf_value(leaf).is_integer()
            if not (leaf.is_numeric_type() and leaf.is_continuous()) and not is_fractional:
                checks.check_integer(leaf)
                self.integers.append(len(self.variables))
            self.variables.append(leaf)
            value = self.variable()
        elif leaf.is_parameter_type() and isinstance(leaf(exception=False), str):
            self.changeable.append(leaf)
            return leaf()
        else:
            self.changeable.append(leaf)
            value = checks.leaf_value(leaf)
        self._seen[id(leaf)] = value
        return value

    def _handler(self, node: Any) -> Callable[[Any, list[Value]], Value] | None:
        if not hasattr(node, "is_expression_type") or not node.is_expression_type():
            return None
        if isinstance(node, pyomo_expr.ExternalFunctionExpression):
            return None  # the arguments of a Python function go on a tape of their own
        if isinstance(node, CountIfExpression):
            return None
        if node.is_named_expression_type():
            return self._named
        apply = self.apply
        by_class: dict[type, Callable[[Any, list[Value]], Value]] = {
            pyomo_expr.SumExpression: lambda _, v: self.sum(v),
            pyomo_expr.ProductExpression: lambda _, v: self.product(*v),
            pyomo_expr.DivisionExpression: lambda _, v: self.quotient(*v),
            pyomo_expr.PowExpression: lambda _, v: self.power(*v),
            pyomo_expr.NegationExpression: lambda _, v: times(-1.0, v[0]),
            pyomo_expr.UnaryFunctionExpression: self._intrinsic,
            pyomo_expr.Expr_ifExpression: lambda _, v: self.choose(*v),
            pyomo_expr.InequalityExpression: lambda n, v: self._less(n.strict, *v),
            pyomo_expr.RangedExpression: lambda n, v: self.choose(
                self._less(n.strict[0], *v[:2]), self._less(n.strict[1], *v[1:]), 0.0
            ),
            pyomo_expr.EqualityExpression: lambda _, v: apply("eq", *v),
            pyomo_expr.NotEqualExpression: lambda _, v: self.choose(apply("eq", *v), 0.0, 1.0),
            pyomo_expr.NotExpression: lambda _, v: self.choose(v[0], 0.0, 1.0),
            pyomo_expr.AndExpression: _folding(lambda a, b: self.choose(a, b, 0.0)),
            pyomo_expr.OrExpression: _folding(lambda a, b: self.choose(a, 1.0, b)),
            MaxExpression: _folding(lambda a, b: self.choose(apply("le", a, b), b, a)),
            MinExpression: _folding(lambda a, b: self.choose(apply("le", a, b), a, b)),
        }
        for base, handler in by_class.items():
            if isinstance(node, base):
                return handler
        raise self._unsupported(type(node).__name__)

    def _named(self, node: Any, values: list[Value]) -> Value:
        self.changeable.append(node)
        return values[0]

    def _unsupported(self, what: str) -> ModelError:
        return ModelError(
            f"{self._owner.name!r} uses {what}, which Ipopt cannot differentiate. "
            "Write it with Pyomo's own functions, or as an ExternalFunction."
        )

    def _intrinsic(self, node: Any, values: list[Value]) -> Value:
        name = node.getname()
        if name not in INTRINSICS:
            raise self._unsupported(f"the function {name}")
        return self.apply(name, *values)

    def _external(self, node: Any) -> Value:
        function = node._fcn
        if isinstance(function, PythonCallbackFunction):
            box = self._boxes.of_function(function)
            return self._output(node, box, node.args[:-1], 0)  # the last is Pyomo's own
        values = [self.walk(argument) for argument in node.args]
        numbers = [value for value in values if not isinstance(value, str)]
        if isinstance(function, AMPLExternalFunction):
            _check_library(function)
        if all(type(value) is float for value in numbers):
            return float(node())
        if not isinstance(function, AMPLExternalFunction):
            raise self._unsupported(f"{type(function).__name__} {function.name!r}")
        strings = tuple(value if isinstance(value, str) else None for value in values)
        return self.apply(External(function._library, function._function, strings), *numbers)

    def _output(self, caller: Any, box: BlackBox, arguments: Sequence[Any], index: int) -> Value:
        if id(caller) not in self.calls:
            inner = Recorder(self._heartbeat, self._pins, self._boxes)
            inner._owner, inner.calls = self._owner, self.calls
            inner._calls_around = self._checked_depth(self._calls_around + 1)
            call = recorded_call(box, arguments, inner)
            self.calls[id(caller)] = call._replace(depth=inner._calls_within + 1)
        site, variables, constants, depth = self.calls[id(caller)]
        self._calls_within = max(self._calls_within, self._checked_depth(depth))
        if site is None:
            return constants[index]
        return self.apply(Output(site, index), *map(self.walk, variables))

    def _checked_depth(self, depth: int) -> int:
        if depth > _DEEPEST_CALLS:
            raise ModelError(
                f"{self._owner.name!r} has more than {_DEEPEST_CALLS} calls of Python functions "
                "within each other. Give some of their values a variable and a constraint."
            )
        return depth

    def _less(self, strict: bool, a: Value, b: Value) -> Value:
        return self.apply("lt" if strict else "le", a, b)


def _check_library(function: Any) -> None:
    try:
        if function._so is None:
            function.load_library()
        function._known_functions[function._function]
    except (OSError, KeyError, AttributeError, TypeError):
        raise ModelError(
            f"ExternalFunction {function.name!r} cannot load {function._function!r} from "
            f"{function._library!r}. Check the library's path and the function's name."
        ) from None


def _folding(combine: Callable[[Value, Value], Value]) -> Callable[[Any, list[Value]], Value]:
    return lambda _, values: reduce(combine, values)

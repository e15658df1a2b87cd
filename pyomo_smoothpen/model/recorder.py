"""Record Pyomo expressions on a tape, folding constants and sharing equal subexpressions."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np
import pyomo.core.expr as pyomo_expr
from pyomo.core.base.external import AMPLExternalFunction
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ..errors import ModelError
from ..program.tape import COMPARISONS, INTRINSICS, NUMPY, External, Indices, Layer, Tape
from . import checks

# A recorded value is a float, a string for an external function, or (coefficient, node).
Value = Any


class Recorder:
    """Collects expressions with `record`; `finish` gives the tape."""

    def __init__(self, heartbeat: Callable[[], None]) -> None:
        """`heartbeat` is called every few thousand nodes, and may raise."""
        self._heartbeat = heartbeat
        self.variables: list[Any] = []
        self._variable_nodes: list[int] = []
        self._constants: dict[float, int] = {}
        self._depth: list[int] = []
        self._layers: dict[tuple[int, Any], list[tuple[Any, ...]]] = defaultdict(list)
        self._shared: dict[tuple[Any, ...], int] = {}
        self._seen: dict[int, Value] = {}
        self._alive: list[Any] = []  # ids in _seen are valid only while their objects live
        self._handlers: dict[type, Callable[[Any, list[Value]], Value] | None] = {}
        self._owner: Any = None
        self._constant(0.0)

    def record(self, owner: Any, expression: Any, factor: float = 1.0) -> int:
        """The node that holds factor × expression. `owner` is named in errors."""
        self._owner = owner
        self._alive.append(expression)
        value = _times(factor, self._walk(expression))
        if type(value) is float and not math.isfinite(value):
            raise checks.nan_error(owner)
        return self._node(value)

    def finish(self, outputs: list[int]) -> tuple[Tape, Indices]:
        """The tape, and the places on it of the nodes that `record` returned."""
        groups = sorted(self._layers.items(), key=lambda item: item[0][0])
        order = [*self._variable_nodes, *self._constants.values()]
        start = len(order)
        order += [entry[0] for _, entries in groups for entry in entries]
        place = np.empty(len(order), dtype=np.intp)
        place[order] = np.arange(len(order))
        layers = []
        for (_, operation), entries in groups:
            coefficients, offsets = np.empty(0), np.empty(0, dtype=np.intp)
            if operation == "sum":
                terms = np.array(list(chain.from_iterable(entry[1] for entry in entries)))
                coefficients = terms[:, 0].copy()
                operands: tuple[Indices, ...] = (place[terms[:, 1].astype(np.intp)],)
                offsets = np.cumsum([0] + [len(entry[1]) for entry in entries[:-1]])
            else:
                operands = tuple(place[np.array(entries)[:, 1:].T])
            stop = start + len(entries)
            layers.append(Layer(operation, start, stop, operands, coefficients, offsets))
            start = stop
        tape = Tape(len(self.variables), np.array(list(self._constants)), tuple(layers))
        return tape, place[outputs]

    def _walk(self, root: Any) -> Value:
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
        if leaf.is_variable_type() and not leaf.fixed:
            if not leaf.is_numeric_type() or not leaf.is_continuous():
                raise ModelError(
                    f"Variable {leaf.name!r} is discrete, and Ipopt solves continuous models only. "
                    "Fix it, or relax it with TransformationFactory('core.relax_integer_vars')."
                )
            self.variables.append(leaf)
            self._variable_nodes.append(self._new_node(0))
            value: Value = (1.0, self._variable_nodes[-1])
        elif leaf.is_parameter_type() and isinstance(leaf(exception=False), str):
            return leaf()
        else:
            value = checks.leaf_value(leaf)
        self._seen[id(leaf)] = value
        return value

    def _handler(self, node: Any) -> Callable[[Any, list[Value]], Value] | None:
        if not hasattr(node, "is_expression_type") or not node.is_expression_type():
            return None
        if node.is_named_expression_type():
            return lambda _, v: v[0]
        apply = self._apply
        by_class: dict[type, Callable[[Any, list[Value]], Value]] = {
            pyomo_expr.SumExpression: self._sum,
            pyomo_expr.ProductExpression: self._product,
            pyomo_expr.DivisionExpression: self._quotient,
            pyomo_expr.PowExpression: self._power,
            pyomo_expr.NegationExpression: lambda _, v: _times(-1.0, v[0]),
            pyomo_expr.UnaryFunctionExpression: self._intrinsic,
            pyomo_expr.ExternalFunctionExpression: self._external,
            pyomo_expr.Expr_ifExpression: lambda _, v: self._choose(*v),
            pyomo_expr.InequalityExpression: lambda n, v: self._less(n.strict, *v),
            pyomo_expr.RangedExpression: lambda n, v: self._choose(
                self._less(n.strict[0], *v[:2]), self._less(n.strict[1], *v[1:]), 0.0
            ),
            pyomo_expr.EqualityExpression: lambda _, v: apply("eq", *v),
            pyomo_expr.NotEqualExpression: lambda _, v: self._choose(apply("eq", *v), 0.0, 1.0),
            pyomo_expr.NotExpression: lambda _, v: self._choose(v[0], 0.0, 1.0),
            pyomo_expr.AndExpression: _folding(lambda a, b: self._choose(a, b, 0.0)),
            pyomo_expr.OrExpression: _folding(lambda a, b: self._choose(a, 1.0, b)),
            MaxExpression: _folding(lambda a, b: self._choose(apply("le", a, b), b, a)),
            MinExpression: _folding(lambda a, b: self._choose(apply("le", a, b), a, b)),
        }
        for base, handler in by_class.items():
            if isinstance(node, base):
                return handler
        raise self._unsupported(type(node).__name__)

    def _unsupported(self, what: str) -> ModelError:
        return ModelError(
            f"{self._owner.name!r} uses {what}, which Ipopt cannot differentiate. "
            "Write it with Pyomo's own functions, or compile it as an AMPL library."
        )

    def _sum(self, _: Any, values: list[Value]) -> Value:
        terms = [value for value in values if type(value) is tuple]
        constant = 0.0
        if len(terms) < len(values):
            constant = sum(value for value in values if type(value) is float)
            if not terms:
                return constant
            if not math.isfinite(constant):
                return math.nan
        if constant:
            terms.append((constant, self._constant(1.0)))
        if len(terms) < 2:
            return terms[0] if terms else 0.0
        return (1.0, self._linear(terms))

    def _product(self, _: Any, values: list[Value]) -> Value:
        a, b = values
        if type(a) is float:
            return _times(a, b)
        if type(b) is float:
            return _times(b, a)
        return (a[0] * b[0], self._operation("mul", *sorted((a[1], b[1]))))

    def _quotient(self, _: Any, values: list[Value]) -> Value:
        a, b = values
        if type(b) is not float:
            return self._apply("div", a, b)
        if b == 0:
            return math.nan
        return a / b if type(a) is float else _times(a[0] / b, (1.0, a[1]))

    def _power(self, _: Any, values: list[Value]) -> Value:
        base, exponent = values
        if exponent == 2 and type(base) is tuple:
            return (1.0, self._operation("square", self._node(base)))
        if exponent in (0, 1):
            return base if exponent else 1.0
        return self._apply("pow", base, exponent)

    def _intrinsic(self, node: Any, values: list[Value]) -> Value:
        name = node.getname()
        if name not in INTRINSICS:
            raise self._unsupported(f"the function {name}")
        return self._apply(name, *values)

    def _external(self, node: Any, values: list[Value]) -> Value:
        function = node._fcn
        numbers = [value for value in values if not isinstance(value, str)]
        if isinstance(function, AMPLExternalFunction):
            try:
                if function._so is None:
                    function.load_library()
                function._known_functions[function._function]
            except (OSError, KeyError, AttributeError, TypeError):
                raise ModelError(
                    f"ExternalFunction {function.name!r} cannot load {function._function!r} from "
                    f"{function._library!r}. Check the library's path and the function's name."
                ) from None
        if all(type(value) is float for value in numbers):
            return float(node())
        if not isinstance(function, AMPLExternalFunction):
            raise self._unsupported(f"the Python callback {function.name!r}")
        strings = tuple(value if isinstance(value, str) else None for value in values)
        return self._apply(External(function._library, function._function, strings), *numbers)

    def _less(self, strict: bool, a: Value, b: Value) -> Value:
        return self._apply("lt" if strict else "le", a, b)

    def _choose(self, test: Value, then: Value, otherwise: Value) -> Value:
        if type(test) is float:
            return test if test != test else then if test else otherwise
        return (1.0, self._operation("if", *map(self._node, (test, then, otherwise))))

    def _apply(self, operation: Any, *values: Value) -> Value:
        constants = [value for value in values if type(value) is float]
        if len(constants) == len(values):
            with np.errstate(all="ignore"):
                return float(NUMPY[operation](*values))
        if not all(map(math.isfinite, constants)) and operation not in COMPARISONS:
            return math.nan
        return (1.0, self._operation(operation, *map(self._node, values)))

    def _node(self, value: Value) -> int:
        if type(value) is float:
            return self._constant(value)
        if type(value) is not tuple:
            raise self._unsupported(f"the text {value!r} as a number")
        return value[1] if value[0] == 1 else self._linear([value])

    def _constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = self._new_node(0)
        return self._constants[value]

    def _linear(self, terms: list[tuple[float, int]]) -> int:
        key = tuple(terms)
        node = self._shared.get(key)
        if node is None:
            depths = self._depth
            depth = 1 + max([depths[term[1]] for term in terms])
            node = self._shared[key] = self._new_node(depth)
            self._layers[depth, "sum"].append((node, key))
        return node

    def _operation(self, operation: Any, *operands: int) -> int:
        key = (operation, *operands)
        node = self._shared.get(key)
        if node is None:
            depth = 1 + max(map(self._depth.__getitem__, operands))
            node = self._shared[key] = self._new_node(depth)
            self._layers[depth, operation].append((node, *operands))
        return node

    def _new_node(self, depth: int) -> int:
        self._depth.append(depth)
        if len(self._depth) % 4096 == 0:
            self._heartbeat()
        return len(self._depth) - 1


def _times(factor: float, value: Value) -> Value:
    if type(value) is not tuple:
        return factor * value
    coefficient = factor * value[0]
    if not math.isfinite(coefficient):
        return math.nan
    return (coefficient, value[1]) if coefficient else 0.0


def _folding(combine: Callable[[Value, Value], Value]) -> Callable[[Any, list[Value]], Value]:
    return lambda _, values: reduce(combine, values)

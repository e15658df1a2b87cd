"""Every operation that a tape can hold, apart from the sum. `sweeps` has each one compiled."""

import math
import operator
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Trait(Flag):
    NONE = 0
    INCREASING = auto()
    VALLEY = auto()  # it falls up to 0, and rises from there
    SINGULAR = auto()  # where Python raises, NumPy gives an infinity, which later nodes may hide
    POLYNOMIAL = auto()  # piecewise, so that it has no pole
    STEP = auto()  # constant wherever it has a slope
    COMPARISON = auto()
    TAKES_ANY_SIZE = auto()  # the argument of any other function is usually near 1
    GIVES_ANY_SIZE = auto()  # and so is its value


class Operation(NamedTuple):
    evaluate: Callable[..., Any]  # on NumPy's arrays
    partials: Callable[..., tuple[Any, ...]]  # from its value y and operands; a step's is its trend
    traits: Trait = Trait.NONE
    powers: tuple[float, ...] = ()  # if its size is a product of powers of its operands' sizes
    written: Callable[..., Any] | None = None  # for CasADi and Pyomo, if they lack its name


def _comparison(compare: Callable[[Any, Any], Any]) -> Operation:
    return Operation(
        lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b)),
        lambda y, a, b: (np.zeros_like(y),) * 2,
        Trait.STEP | Trait.COMPARISON,
        written=compare,
    )


_RISING, _EVEN = Trait.INCREASING, Trait.VALLEY
_LOGARITHM = Trait.INCREASING | Trait.SINGULAR | Trait.TAKES_ANY_SIZE

# Pyomo's functions of one argument, by its names for them.
INTRINSICS = {
    "sqrt": Operation(np.sqrt, lambda y, a: (0.5 / y,), _RISING, (0.5,)),
    "exp": Operation(np.exp, lambda y, a: (y,), _RISING | Trait.SINGULAR | Trait.GIVES_ANY_SIZE),
    "log": Operation(np.log, lambda y, a: (1 / a,), _LOGARITHM),
    "log10": Operation(np.log10, lambda y, a: (1 / (a * math.log(10)),), _LOGARITHM),
    "abs": Operation(np.abs, lambda y, a: (np.sign(a),), _EVEN | Trait.POLYNOMIAL, (1.0,), abs),
    "floor": Operation(np.floor, lambda y, a: (np.ones_like(y),), Trait.STEP, (1.0,)),
    "ceil": Operation(np.ceil, lambda y, a: (np.ones_like(y),), Trait.STEP, (1.0,)),
    "sin": Operation(np.sin, lambda y, a: (np.cos(a),)),
    "cos": Operation(np.cos, lambda y, a: (-np.sin(a),)),
    "tan": Operation(np.tan, lambda y, a: (1 + y * y,)),
    "sinh": Operation(np.sinh, lambda y, a: (np.cosh(a),), _RISING),
    "cosh": Operation(np.cosh, lambda y, a: (np.sinh(a),), _EVEN),
    "tanh": Operation(np.tanh, lambda y, a: (1 - y * y,), _RISING),
    "asin": Operation(np.arcsin, lambda y, a: (1 / np.sqrt(1 - a * a),), _RISING),
    "acos": Operation(np.arccos, lambda y, a: (-1 / np.sqrt(1 - a * a),)),
    "atan": Operation(np.arctan, lambda y, a: (1 / (1 + a * a),), _RISING),
    "asinh": Operation(np.arcsinh, lambda y, a: (1 / np.sqrt(a * a + 1),), _RISING),
    "acosh": Operation(np.arccosh, lambda y, a: (1 / np.sqrt(a * a - 1),), _RISING),
    "atanh": Operation(np.arctanh, lambda y, a: (1 / (1 - a * a),), _RISING | Trait.SINGULAR),
}
# Pyomo turns every ≥ round, so this comparison stands only for logic: both sides are whole numbers.
GATE = "ge"
OPERATIONS: dict[Any, Operation] = {
    **INTRINSICS,
    **{name: _comparison(getattr(operator, name)) for name in ("le", "lt", "eq", GATE)},
    "mul": Operation(np.multiply, lambda y, a, b: (b, a), Trait.POLYNOMIAL, (1, 1), operator.mul),
    "div": Operation(
        np.divide, lambda y, a, b: (1 / b, -y / b), Trait.SINGULAR, (1, -1), operator.truediv
    ),
    "square": Operation(
        np.square, lambda y, a: (2 * a,), _EVEN | Trait.POLYNOMIAL, (2,), lambda a: a**2
    ),
    "pow": Operation(
        np.power,
        lambda y, a, b: (b * a ** (b - 1), np.where(y == 0, 0.0, y * np.log(a))),
        Trait.SINGULAR,
        written=operator.pow,
    ),
    "if": Operation(
        lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
        lambda y, test, a, b: (np.zeros_like(y), 1.0 * (test != 0), 1.0 * (test == 0)),
        Trait.POLYNOMIAL,
    ),
}


@cache
def having(trait: Trait) -> frozenset[str]:
    return frozenset(name for name, operation in OPERATIONS.items() if trait in operation.traits)


def rule_of(operation: "str | Opaque") -> Operation:
    if isinstance(operation, Opaque):
        return Operation(operation, lambda y, *operands: tuple(operation.slopes(*operands).T))
    return OPERATIONS[operation]


def written_in(library: Any, name: Any) -> Callable[..., Any]:
    return OPERATIONS[name].written or getattr(library, name)


CALLING = threading.RLock()  # a user's function may keep state, and tasks may run in threads


class Opaque(ABC):
    """An operation of the user's, of which only values and slopes can be had."""

    @property
    def size(self) -> float:
        """That of its values, or NaN if it is unknown."""
        return math.nan

    @abstractmethod
    def __call__(self, *columns: Array) -> Array: ...

    @abstractmethod
    def slopes(self, *columns: Array) -> Array:
        """The derivative in each operand, with a row for each call."""


@dataclass(frozen=True)
class External(Opaque):
    """A compiled AMPL function. `arguments` holds its strings, and None for each number."""

    library: str
    function: str
    arguments: tuple[str | None, ...]

    def fill(self, numbers: Any) -> list[Any]:
        remaining = iter(numbers)
        return [next(remaining) if text is None else text for text in self.arguments]

    def __call__(self, *columns: Array) -> Array:
        function = _loaded(self.library, self.function)

        def call(*numbers: float) -> float:
            if not np.isfinite(numbers).all():
                return np.nan
            return float(function.evaluate(self.fill(map(float, numbers))))

        with CALLING:
            return np.asarray(np.vectorize(call, otypes=[float])(*columns))

    def slopes(self, *columns: Array) -> Array:
        function = _loaded(self.library, self.function)
        numeric = [i for i, text in enumerate(self.arguments) if text is None]
        slopes = np.full((len(columns[0]), len(columns)), np.nan)
        with CALLING:
            for call, numbers in enumerate(np.column_stack(columns)):
                if np.isfinite(numbers).all():
                    gradient = function.evaluate_fgh(self.fill(numbers.tolist()), fgh=1)[1]
                    slopes[call] = [gradient[i] for i in numeric]
        return slopes


@cache
def _loaded(library: str, function: str) -> Any:
    from pyomo.environ import ExternalFunction

    return ExternalFunction(library=library, function=function)

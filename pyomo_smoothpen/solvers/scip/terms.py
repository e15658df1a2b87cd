"""Expressions in SCIP's CIP format, as sums whose sizes stay in their coefficients.

SCIP keeps the argument of a logarithm or a quotient 1e-9 away from 0, in whatever units it has.
So a function is given an argument of ordinary size, and the factor comes out in front.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ...program.scaling.factors import power_of_two

# From the text of each term to its coefficient.
Terms = dict[str, float]
CONSTANT = ""  # the text of the constant term

_ORDINARY = (1e-2, 1e4)  # a sum keeps its units if some coefficient is of such a size


def combined(parts: Iterable[tuple[float, Terms]]) -> Terms:
    total: Terms = {}
    for factor, terms in parts:
        for text, coefficient in terms.items():
            total[text] = total.get(text, 0.0) + factor * coefficient
    return {text: coefficient for text, coefficient in total.items() if coefficient}


def written(terms: Terms) -> str:
    parts = (f"({value!r})*{text}" if text else f"({value!r})" for text, value in terms.items())
    return "+".join(parts) or "0"


def unit_for(*sizes: float) -> float:
    """A power of two that makes some of these sizes ordinary, or 1 if some are or none can be."""
    least, most = min(sizes, default=1.0), max(sizes, default=1.0)
    size = most if most < _ORDINARY[0] else least if least > _ORDINARY[1] else 1.0
    return float(power_of_two(size)) if size != 1 and 0 < size < math.inf else 1.0


def _factored(terms: Terms) -> tuple[float, str]:
    """A positive factor, and the text of the rest."""
    if len(terms) == 1 and CONSTANT not in terms:
        ((text, value),) = terms.items()
        return abs(value), f"({text})" if value > 0 else f"((-1)*{text})"
    size = unit_for(*map(abs, terms.values()))
    return size, f"({written(combined([(1 / size, terms)]))})"


def _product(a: Terms, b: Terms) -> Terms:
    for number, other in ((a, b), (b, a)):
        if number.keys() <= {CONSTANT}:
            return combined([(number.get(CONSTANT, 0.0), other)])
    (first, left), (second, right) = _factored(a), _factored(b)
    return {f"{left}*{right}": first * second}


def _raised(base: Terms, exponent: float) -> Terms:
    size, text = _factored(base)
    return {f"{text}^({exponent!r})": float(np.float64(size) ** exponent)}


def _power(base: Terms, exponent: Terms) -> Terms:
    if exponent.keys() <= {CONSTANT}:
        return _raised(base, exponent.get(CONSTANT, 0.0))
    return _exp(_product(exponent, _log(base)))


def _log(a: Terms) -> Terms:
    if a.keys() == {CONSTANT}:
        return {CONSTANT: float(np.log(a[CONSTANT]))}
    size, text = _factored(a)
    return combined([(1.0, {f"log{text}": 1.0, CONSTANT: math.log(size)})])


def _abs(a: Terms) -> Terms:
    size, text = _factored(a)
    return {f"abs{text}": size}


def _call(function: str) -> Callable[[Terms], Terms]:
    return lambda a: {f"{function}({written(a)})": 1.0}


_exp, _sin, _cos = map(_call, ("exp", "sin", "cos"))


def _hyperbolic(sign: float) -> Callable[[Terms], Terms]:
    return lambda a: combined([(0.5, _exp(a)), (sign / 2, _exp(combined([(-1.0, a)])))])


def _tanh(a: Terms) -> Terms:
    denominator = _exp(combined([(2.0, a)])) | {CONSTANT: 1.0}
    return combined([(1.0, {CONSTANT: 1.0}), (-2.0, _raised(denominator, -1.0))])


# The tape's operations that SCIP can be given, apart from the sum.
OPERATIONS: dict[object, Callable[..., Terms]] = {
    "mul": _product,
    "div": lambda a, b: _product(a, _raised(b, -1.0)),
    "square": lambda a: _raised(a, 2.0),
    "sqrt": lambda a: _raised(a, 0.5),
    "pow": _power,
    "abs": _abs,
    "exp": _exp,
    "log": _log,
    "log10": lambda a: combined([(1 / math.log(10), _log(a))]),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda a: _product(_sin(a), _raised(_cos(a), -1.0)),
    "sinh": _hyperbolic(-1.0),
    "cosh": _hyperbolic(1.0),
    "tanh": _tanh,
}

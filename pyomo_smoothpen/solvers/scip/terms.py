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
Forms = dict[object, Callable[..., Terms]]
CONSTANT = ""  # the text of the constant term

_ORDINARY = (1e-2, 1e4)  # a sum keeps its units if some coefficient is of such a size


class _Exponential(str):
    """The text of exp(u). Its logarithm and its powers are written in u, where nothing is tiny."""

    argument: Terms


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


def unit_of(terms: Terms) -> float:
    """What a value of 1 stands for, once SCIP has these terms as a function's argument."""
    sizes = [*map(abs, terms.values())]
    return sizes[0] if len(sizes) == 1 else unit_for(*sizes)


def as_exponential(terms: Terms) -> tuple[float, Terms] | None:
    """c and u, if they are c exp(u)."""
    if len(terms) == 1 and isinstance(text := next(iter(terms)), _Exponential):
        return terms[text], text.argument
    return None


def exponential(argument: Terms, factor: float = 1.0) -> Terms:
    if argument.keys() <= {CONSTANT}:
        return {CONSTANT: factor * float(np.exp(argument.get(CONSTANT, 0.0)))}
    text = _Exponential(f"exp({written(argument)})")
    text.argument = argument
    return {text: factor}


def _factored(terms: Terms) -> tuple[float, str]:
    """A positive factor, and the text of the rest."""
    size = unit_of(terms)
    if len(terms) == 1 and CONSTANT not in terms:
        ((text, value),) = terms.items()
        return size, f"({text})" if value > 0 else f"((-1)*{text})"
    return size, f"({written(combined([(1 / size, terms)]))})"


def _product(a: Terms, b: Terms) -> Terms:
    for number, other in ((a, b), (b, a)):
        if number.keys() <= {CONSTANT}:
            return combined([(number.get(CONSTANT, 0.0), other)])
    if (one := as_exponential(a)) and (two := as_exponential(b)):
        return exponential(combined([(1.0, one[1]), (1.0, two[1])]), one[0] * two[0])
    (first, left), (second, right) = _factored(a), _factored(b)
    return {f"{left}*{right}": first * second}


def _raised(base: Terms, exponent: float) -> Terms:
    if own := as_exponential(base):
        return exponential(combined([(exponent, own[1])]), float(np.float64(own[0]) ** exponent))
    size, text = _factored(base)
    return {f"{text}^({exponent!r})": float(np.float64(size) ** exponent)}


def _power(base: Terms, exponent: Terms) -> Terms:
    if exponent.keys() <= {CONSTANT}:
        return _raised(base, exponent.get(CONSTANT, 0.0))
    return exponential(_product(exponent, _log(base)))


def _log(a: Terms) -> Terms:
    if a.keys() == {CONSTANT}:
        return {CONSTANT: float(np.log(a[CONSTANT]))}
    if own := as_exponential(a):
        return combined([(1.0, own[1]), (float(np.log(own[0])), {CONSTANT: 1.0})])
    size, text = _factored(a)
    return combined([(1.0, {f"log{text}": 1.0, CONSTANT: math.log(size)})])


def _abs(a: Terms) -> Terms:
    size, text = _factored(a)
    return {f"abs{text}": size}


def _call(function: str) -> Callable[[Terms], Terms]:
    return lambda a: {f"{function}({written(a)})": 1.0}


_sin, _cos = map(_call, ("sin", "cos"))


def _by_half_angle(shift: float) -> Callable[[Terms], Terms]:
    """cos(a + shift)."""

    def written_so(a: Terms) -> Terms:
        sine = _sin(combined([(0.5, a), (shift / 2, {CONSTANT: 1.0})]))
        return combined([(1.0, {CONSTANT: 1.0}), (-2.0, _raised(sine, 2.0))])

    return written_so


def _hyperbolic(sign: float) -> Callable[[Terms], Terms]:
    return lambda a: combined(
        [(0.5, exponential(a)), (sign / 2, exponential(combined([(-1.0, a)])))]
    )


def _tanh(a: Terms) -> Terms:
    denominator = exponential(combined([(2.0, a)])) | {CONSTANT: 1.0}
    return combined([(1.0, {CONSTANT: 1.0}), (-2.0, _raised(denominator, -1.0))])


# The tape's operations that SCIP can be given, apart from the sum.
OPERATIONS: Forms = {
    "mul": _product,
    "div": lambda a, b: _product(a, _raised(b, -1.0)),
    "square": lambda a: _raised(a, 2.0),
    "sqrt": lambda a: _raised(a, 0.5),
    "pow": _power,
    "abs": _abs,
    "exp": exponential,
    "log": _log,
    "log10": lambda a: combined([(1 / math.log(10), _log(a))]),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda a: _product(_sin(a), _raised(_cos(a), -1.0)),
    "sinh": _hyperbolic(-1.0),
    "cosh": _hyperbolic(1.0),
    "tanh": _tanh,
}
# Over a wide range, SCIP may take a tangent for a bound of a sine that it crosses again. A run that
# checks another must not share those tangents.
OTHER_FORMS = OPERATIONS | {"sin": _by_half_angle(-math.pi / 2), "cos": _by_half_angle(0.0)}

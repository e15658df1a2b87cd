"""A file in SCIP's CIP format, which refuses the numbers that SCIP would misread."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .terms import CONSTANT, Terms, written

_FAR = 1e9  # how far a variable without a bound is taken to reach
_WIDEST_ROW = 1e8  # beyond this, and this many times a row's least, a coefficient misleads SCIP

_LEAST_FLOAT = math.ulp(0.0)
# The second is beyond that of any float, so that no gap closes on the way into a pole.
_ALL_BUT_0, _LOGARITHM_OF_0 = 1e-280, -1e3
# SCIP's own thresholds.
_LEAST_COEFFICIENT, _TOLERANCE, _INFINITY = 1e-9, 1e-6, 1e20


class BadNumber(Exception):
    """Its text goes on from the name of a constraint."""


class Variable(NamedTuple):
    value_at: Callable[[list[float]], float]  # from those of the tape's nodes
    lower: float = -math.inf
    upper: float = math.inf
    kind: str = "continuous"

    @classmethod
    def multiple_of(cls, node: int, factor: float, *domain: Any) -> "Variable":
        return cls(lambda nodes: factor * nodes[node], *domain)

    @classmethod
    def logarithm_of(cls, node: int, unit: float, least: float, most: float) -> "Variable":
        """That of the node's value in this unit, which has its sign. The others are magnitudes."""

        def logarithm(size: float) -> float:
            return math.log(max(size, _LEAST_FLOAT)) - math.log(abs(unit))

        lower = logarithm(least) - _TOLERANCE if least > _ALL_BUT_0 else _LOGARITHM_OF_0
        return cls(lambda nodes: logarithm(abs(nodes[node])), lower, logarithm(most) + _TOLERANCE)


def column_of(name: str) -> int:
    """A variable's place in a solution."""
    return int(name[2:-1])


class CipFile:
    def __init__(self) -> None:
        self.variables: dict[str, Variable] = {}
        self._constraints: list[str] = []
        self._costs: Terms = {}

    def add(self, variable: Variable) -> str:
        """Returns its name."""
        name = f"<x{len(self.variables)}>"
        self.variables[name] = variable
        return name

    def is_linear(self, term: str) -> bool:
        return term == CONSTANT or term in self.variables

    def minimise(self, costs: Terms) -> None:
        self._check({name: cost for name, cost in costs.items() if name}, *costs.values())
        self._costs = costs

    def constrain(self, lower: float, body: Terms, upper: float) -> None:
        if lower == -math.inf and upper == math.inf:
            return
        terms, constant = {text: body[text] for text in body if text}, body.get(CONSTANT, 0.0)
        low, high = lower - constant, upper - constant
        self._check(terms, constant, *filter(math.isfinite, (low, high)))
        # SCIP itself moves a factor into the exponent, as it must for an Arrhenius term.
        sizes = [abs(value) for text, value in terms.items() if "exp(" not in text] or [1.0]
        if max(sizes) > _WIDEST_ROW * max(min(sizes), 1.0):
            raise BadNumber("has coefficients too far apart for SCIP to be trusted")
        is_linear = all(map(self.is_linear, terms))
        linear = (f"{value:+}{name}" for name, value in terms.items())
        text = (" ".join(linear) or "0") if is_linear else written(terms)
        if lower == upper:
            text = f"{text} == {low!r}"
        elif upper == math.inf:
            text = f"{text} >= {low!r}"
        else:
            text = f"{low!r} <= " * (lower > -math.inf) + f"{text} <= {high!r}"
        self._append("linear" if is_linear else "nonlinear", text)

    def demand_one_of(self, bounds: list[str]) -> None:
        """Such as "<x1> <= 0"."""
        self._append("bounddisjunction", f"bounddisjunction({', '.join(bounds)})")

    def _append(self, kind: str, text: str) -> None:
        self._constraints.append(f"  [{kind}] <c{len(self._constraints)}>: {text};")

    def _check(self, terms: Terms, *others: float) -> None:
        if not all(abs(value) < _INFINITY for value in (*terms.values(), *others)):
            raise BadNumber("holds a number that is undefined, or too large for SCIP")
        for text, value in terms.items():
            own = self.variables.get(text) if abs(value) <= _LEAST_COEFFICIENT else None
            if own and abs(value) * min(max(-own.lower, own.upper), _FAR) > _TOLERANCE:
                raise BadNumber("has a coefficient so small that SCIP would drop it")

    def lines(self) -> Iterator[str]:
        yield from ("STATISTICS", "  Problem name     : program", "OBJECTIVE")
        yield "  Sense            : minimize"
        yield f"  Offset           : {self._costs.get(CONSTANT, 0.0):+}"
        yield "VARIABLES"
        for name, own in self.variables.items():
            lower, upper = max(own.lower, -_INFINITY), min(own.upper, _INFINITY)
            cost = self._costs.get(name, 0.0)
            yield f"  [{own.kind}] {name}: obj={cost!r}, original bounds=[{lower!r},{upper!r}]"
        yield from ("CONSTRAINTS", *self._constraints, "END", "")

"""A tape's nodes as terms for SCIP, each within the range in which SCIP is right.

SCIP takes 1e20 for infinity and 1e-9 for 0. It keeps the argument of a logarithm or a quotient that
far from 0, and may fix a variable where a function is undefined. So each node is rewritten until
its range is clear of all that, or else it is refused.

SCIP also keeps its tangents to x³ beyond the branch in which they hold, if x takes both signs. So
an even factor of such a power becomes a variable.
"""

import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...program import Array, Mask, Program
from ...program.implied_bounds import Bounds
from ...program.intervals import intervals, magnitude
from ...program.tape import Layer
from .cip import BadNumber, CipFile, Variable
from .columns import TINY, Columns
from .domains import critical_operand
from .terms import (
    CONSTANT,
    OPERATIONS,
    Forms,
    Terms,
    as_exponential,
    combined,
    exponential,
    unit_for,
    unit_of,
)

_LARGEST = 1e18  # in SCIP's units: no part of a nonlinear expression may be larger
_OPEN_REACH = 5e5  # in its units: how far a variable that nothing bounds is taken to reach
_LARGEST_QUOTIENT = 1e3  # in its units: with more, a tiny divisor would matter in a product
_STEEP_ROOT = 0.3  # a lower power of an argument that SCIP takes for 0 is still far from 0
_STEEPEST_TANH = 10.0  # SCIP gets tanh as an exponential, which must stay of modest size
_ROOM = 1e-3  # relative: how far short of its range a limit on an argument stays
_LONGEST_REPEAT = 5000  # characters: a longer expression that is used again becomes a variable
_SAMPLES = 3  # the points at which such a variable's size is taken


class Nodes:
    """`ranges` hold at every point that matters. `node` is the one that is being written."""

    def __init__(self, program: Program, ranges: Bounds, file: CipFile, forms: Forms) -> None:
        self._forms = forms
        self._on, self._file, self._ranges, self.node = program.switched_on, file, ranges, 0
        self.columns, tape = Columns(program, ranges), self._on.tape
        self._near, self._far = magnitude(np.array(ranges))
        self._is_integral = tape.is_integral(program.is_integer)
        self.boxes = intervals(tape, self.columns.bounds)  # all that SCIP sees at first sight
        reach = np.abs(self._near[: tape.variables]) + _OPEN_REACH * self.columns.sizes
        own = np.array(ranges)[:, : tape.variables]
        within = intervals(tape, Bounds(*np.where(np.isinf(own), np.sign(own) * reach, own)))
        self._largest = np.minimum(self._far, magnitude(np.array(within))[1])
        self._terms: list[Terms] = []
        self._exponentials: dict[int, Terms] = {}
        self._limited: set[int] = set()

    def outputs(self, heartbeat: Callable[[], None]) -> list[Terms]:
        """Those of f and of each row. It raises BadNumber."""
        tape, outputs = self._on.tape, self._on.outputs
        is_needed, is_shared = tape.under(tape.marking(outputs)), tape.uses() > 1
        is_curved = tape.under(is_needed & tape.where(lambda layer: layer.operation != "sum"))
        self._terms = [*self.columns.terms(self._file)]
        self._terms += [{CONSTANT: value} for value in tape.constants.tolist()]
        for layer in tape.layers:
            for self.node, operands, factors in _nodes_of(layer):
                heartbeat()
                node = self.node
                terms = self._written(layer, operands, factors) if is_needed[node] else {}
                if is_curved[node] and not self._largest[node] <= _LARGEST * unit_of(terms):
                    raise BadNumber(
                        f"holds {_name(layer)} that may pass {_LARGEST:g}, which SCIP would take "
                        "for infinite. Tighten the bounds of its variables"
                    )
                is_long = is_shared[node] and sum(map(len, terms)) > _LONGEST_REPEAT
                # Or else nested expressions that are used twice would double at each level.
                self._terms.append(self._named(node, terms) if is_long else terms)
        return [self._terms[node] for node in outputs.tolist()]

    def _written(self, layer: Layer, operands: list[int], factors: list[float]) -> Terms:
        arguments, operation = [self._terms[each] for each in operands], layer.operation
        if operation == "sum":
            return combined(zip(factors, arguments, strict=True))
        self._check(layer, operands)
        if operation == "mul":
            return OPERATIONS["mul"](*self._kept_apart(operands))
        if operation == "pow" and (odd := self._odd_power(*operands)):
            return odd
        place = critical_operand(layer)
        argument, power = operands[place], self._power(layer, operands)
        if power is None or arguments[place].keys() <= {CONSTANT}:
            return self._forms[operation](*arguments)
        if power > _STEEP_ROOT or not self._comes_near_0(layer, operands, power):
            self._keep_in_domain(argument, may_be_0=power > 0)
        elif self._has_logarithm(argument, power):
            arguments[place] = self._as_exponential(argument)
        elif operation == "div" and math.isfinite(self._far[self.node]):
            return self._quotient(*arguments)
        else:
            raise BadNumber("divides by something that may be 0. Bound that away from 0")
        if power and self._has_mixed_powers[self.node] and not self._is_plain(arguments[place]):
            arguments[place] = self._named(argument, arguments[place])
        return OPERATIONS[operation](*arguments)

    def _odd_power(self, base: int, exponent: int) -> Terms | None:
        """If it is one, of a base that takes both signs."""
        power, terms = self._terms[exponent].get(CONSTANT, 0.0), self._terms[base]
        is_odd = self._terms[exponent].keys() == {CONSTANT} and power > 1 and power % 2 == 1
        if not (is_odd and self._has_both_signs[base]):
            return None
        unit = unit_of(terms)
        most = (1 + _ROOM) * float((self._far[base] / unit) ** (power - 1))
        even = self._file.add(
            Variable(lambda nodes: (nodes[base] / unit) ** (power - 1), 0.0, most)
        )
        value = OPERATIONS["pow"](combined([(1 / unit, terms)]), {CONSTANT: power - 1})
        self._file.constrain(0.0, value | {even: -1.0}, 0.0)
        return OPERATIONS["mul"](terms, {even: unit ** (power - 1)})

    def _kept_apart(self, factors: list[int]) -> list[Terms]:
        """With a variable for one of the two, if SCIP could multiply them out to an odd power."""
        factors = sorted(factors, key=lambda node: self._is_product[node])
        first, last = (self._terms[node] for node in factors)
        if self._is_product[factors[1]] and not self._is_plain(last):
            shared = _variables_in(first) & _variables_in(last)
            ends = (self._file.variables[name][1:3] for name in shared)
            if shared and (self._has_both_signs[factors].any() or any(a < 0 < b for a, b in ends)):
                last = self._named(factors[1], last)
        return [first, last]

    @cached_property
    def _has_both_signs(self) -> Mask:
        return np.asarray((self._ranges.lower < 0) & (self._ranges.upper > 0))

    @cached_property
    def _is_product(self) -> Mask:
        """The nodes that hold a product or a power."""
        tape = self._on.tape
        return tape.above(tape.where(lambda layer: layer.operation in ("mul", "square", "pow")))

    def _check(self, layer: Layer, operands: list[int]) -> None:
        """What no rewriting brings into range."""
        if layer.operation == "tanh" and self._far[operands[0]] > _STEEPEST_TANH:
            raise BadNumber(
                f"holds a tanh, whose argument SCIP needs bounded within {_STEEPEST_TANH:g} of 0"
            )
        if layer.operation == "pow" and self._hides_base(*operands):
            raise BadNumber("holds a power that SCIP would take for 0. Give its base a variable")
        if layer.operation == "tan" and self._far[self.node] > 1 / TINY:
            raise BadNumber("holds a tan, whose argument SCIP needs bounded away from its poles")
        if (
            layer.operation == "pow"
            and self._power(layer, operands) == 0
            and self._ranges.lower[operands[0]] <= 0
        ):
            raise BadNumber("holds a variable exponent, whose base SCIP needs bounded above 0")

    def _hides_base(self, base: int, exponent: int) -> bool:
        """Whether the power is tiny all over a range of its base that is not."""
        terms = self._terms[base]
        size = self._far[base] / unit_of(terms)
        is_tiny = size ** self._ranges.lower[exponent] < TINY
        return bool(TINY**0.5 < size < 1 and is_tiny and not as_exponential(terms))

    def _power(self, layer: Layer, operands: list[int]) -> float | None:
        """What it raises its argument to, with 0 for a logarithm. None if it takes any argument."""
        if layer.operation != "pow":
            return {"div": -1.0, "sqrt": 0.5, "log": 0.0, "log10": 0.0}.get(str(layer.operation))
        exponent = self._terms[operands[1]]
        power = exponent.get(CONSTANT, 0.0) if exponent.keys() <= {CONSTANT} else 0.0
        return None if power > 0 and power.is_integer() else power

    def _comes_near_0(self, layer: Layer, operands: list[int], power: float) -> bool:
        """A limit on a quotient keeps its divisor off 0, even where that may have either sign."""
        argument, near = operands[critical_operand(layer)], 0.0
        if power < 0:
            dividend = self._near[operands[0]] if layer.operation == "div" else 1.0
            near = np.nan_to_num((self._far[self.node] / dividend) ** (1 / power))
        near = max(near, self._near[argument], 1.0 * self._is_integral[argument])
        terms = self._terms[argument]
        return near < TINY * unit_of(terms) and not as_exponential(terms)

    def _has_logarithm(self, node: int, power: float) -> bool:
        """Whether it has one sign, and this power of it stays in range."""
        least = self._near[node] / unit_of(self._terms[node])
        return power >= 0 or bool(least**power <= _LARGEST)

    def _keep_in_domain(self, node: int, may_be_0: bool) -> None:
        """By a row, unless the bounds do. SCIP's dual fixing heeds no function's domain."""
        terms, (lower, upper) = self._terms[node], (float(ends[node]) for ends in self._ranges)
        sign = -1.0 if upper <= 0 and not may_be_0 else 1.0
        in_box = self.boxes.lower[node] if sign > 0 else -self.boxes.upper[node]
        is_safe = in_box >= 0 if may_be_0 else in_box > 0
        if (
            is_safe
            or node in self._limited
            or as_exponential(terms)
            or (lower < 0 < upper and not may_be_0)
        ):
            return
        least = 0.0 if may_be_0 else max(self._near[node], 1.0 * self._is_integral[node])
        unit = unit_of(terms)
        self._file.constrain(
            (1 - _ROOM) * float(least) / unit, combined([(sign / unit, terms)]), math.inf
        )
        self._limited.add(node)

    def _as_exponential(self, node: int) -> Terms:
        """±exp(t), with a row that ties it to the node. SCIP's tolerance there only frees t."""
        if node not in self._exponentials:
            unit = math.copysign(unit_of(self._terms[node]), self._ranges.upper[node])
            name = self._file.add(
                Variable.logarithm_of(node, unit, self._near[node], self._far[node])
            )
            tie = combined([(1.0, exponential({name: 1.0})), (-1 / unit, self._terms[node])])
            self._file.constrain(0.0, tie, 0.0)
            self._exponentials[node] = exponential({name: 1.0}, unit)
        return self._exponentials[node]

    def _quotient(self, dividend: Terms, divisor: Terms) -> Terms:
        """A variable, whose product with the divisor is the dividend."""
        node, of_divisor = self.node, unit_of(divisor)
        far, unit = float(self._far[node]), unit_of(dividend) / of_divisor
        unit = min(max(unit, far / _LARGEST_QUOTIENT), far or unit)
        ends = (float(each[node]) / unit for each in self._ranges)
        lower, upper = (
            end + math.copysign(_ROOM, side) for end, side in zip(ends, (-1, 1), strict=True)
        )
        quotient = {self._file.add(Variable.multiple_of(node, 1 / unit, lower, upper)): unit}
        tie = [(1.0, OPERATIONS["mul"](quotient, divisor)), (-1.0, dividend)]
        self._file.constrain(0.0, combined([(1 / (unit * of_divisor), combined(tie))]), 0.0)
        return quotient

    def _is_plain(self, terms: Terms) -> bool:
        return all(map(self._file.is_linear, terms)) or bool(as_exponential(terms))

    @cached_property
    def _has_mixed_powers(self) -> Mask:
        """Negative ones with fractional ones: SCIP would simplify (x²)^−0.5 to 1/x."""
        lower, tape = self._ranges.lower, self._on.tape

        def exponents(layer: Layer) -> Array | float:
            usual = {"div": -1.0, "sqrt": 0.5}.get(str(layer.operation), 1.0)
            return lower[layer.operands[1]] if layer.operation == "pow" else usual

        negative = tape.where(lambda layer: exponents(layer) < 0)
        fractional = tape.where(lambda layer: exponents(layer) % 1 != 0)
        return tape.above(negative) & tape.above(fractional)

    def _named(self, node: int, terms: Terms) -> Terms:
        usual = float(np.clip(self._magnitudes[node], self._near[node], self._far[node]))
        size = min(unit_for(usual), unit_of(terms)) if self._near[node] else unit_for(usual)
        ends = (float(each[node]) / size for each in self._ranges)
        lower, upper = (
            end + side * _ROOM * abs(end) for end, side in zip(ends, (-1, 1), strict=True)
        )
        name = self._file.add(Variable.multiple_of(node, 1 / size, lower, upper))
        self._file.constrain(0.0, combined([(1 / size, terms), (-1.0, {name: 1.0})]), 0.0)
        return {name: size}

    @cached_property
    def _magnitudes(self) -> Array:
        """Of the nodes. The tape keeps factors outside them, so they may be of any size."""
        on, rng = self._on, np.random.default_rng(0)
        points = on.clip(rng.random((_SAMPLES, on.variables)) / on.x_factor)
        return np.asarray(np.median(np.nan_to_num(np.abs(on.tape.values(points.T))), axis=1))


def _nodes_of(layer: Layer) -> Iterator[tuple[int, list[int], list[float]]]:
    """Each with its operands, and their coefficients if it is a sum."""
    nodes = range(layer.start, layer.stop)
    if layer.operation != "sum":
        operands = np.array(layer.operands).T.tolist()
        return ((node, own, []) for node, own in zip(nodes, operands, strict=True))
    sources, factors = layer.sources.tolist(), layer.coefficients.tolist()
    parts = map(slice, layer.offsets.tolist(), [*layer.offsets.tolist()[1:], None])
    return ((node, sources[own], factors[own]) for node, own in zip(nodes, parts, strict=True))


def _variables_in(terms: Terms) -> set[str]:
    return {name for text in terms for name in re.findall(r"<x\d+>", text)}


def _name(layer: Layer) -> str:
    nouns = {
        "sum": "a sum",
        "mul": "a product",
        "div": "a quotient",
        "pow": "a power",
        "square": "a square",
    }
    return nouns.get(str(layer.operation), f"a value of {layer.operation}")

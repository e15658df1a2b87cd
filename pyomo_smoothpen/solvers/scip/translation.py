"""A program as a file for SCIP, in good units, and the way there and back for points and values."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...program import Array, Program
from ...program.reductions.relaxation import least_big_ms
from ...program.scaling.factors import power_of_two
from .obstacles import Obstacle, refuse_obstacles
from .terms import CONSTANT, OPERATIONS, Terms, combined, size_of, written

_OBJECTIVE_SIZES = (1.0, 1e4)  # the incumbent's value is brought into this range
_LARGEST_BIG_M = 1e4  # in scaled units: a row that would need more is switched off by a slack
_LONGEST_REPEAT = 5000  # characters: a longer expression that is used again becomes a variable
_NODES_PER_HEARTBEAT = 4096  # between two looks at the clock
_FAR = 1e9  # how far a scaled variable without a bound is taken to reach

# SCIP's own thresholds.
_LEAST_COEFFICIENT, _TOLERANCE, _INFINITY = 1e-9, 1e-6, 1e20


class _Column(NamedTuple):
    """Its value is factor × node + shift, within its bounds."""

    node: int
    factor: float
    shift: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    kind: str = "continuous"


class Translation:
    """SCIP's first variables are the program's. `f` is a typical value of the objective."""

    def __init__(self, program: Program, f: float, heartbeat: Callable[[], None]) -> None:
        """It raises Obstacle. `heartbeat` is called now and then, and may raise too."""
        refuse_obstacles(program)
        self._program, self._on, self._heartbeat = program, program.switched_on, heartbeat
        self._x_factor = np.where(program.is_integer, 1.0, program.x_factor)
        self._columns: dict[str, _Column] = {}
        self._constraints: list[str] = []
        size = program.size_of(f)
        self._f_factor = float(power_of_two(np.clip(size, *_OBJECTIVE_SIZES) / size))
        self._f_shift = program.baseline(f)
        objective, *rows = self._outputs()
        self._write_rows(rows)
        self._costs = self._linear_costs(objective)
        self.text = "\n".join(self._lines())

    def solution(self, x: Array) -> list[float]:
        """A value for every variable of SCIP's."""
        nodes, values = self._on.tape.values(x[:, None])[:, 0].tolist(), {}
        for name, own in self._columns.items():
            values[name] = min(max(own.factor * nodes[own.node] + own.shift, own.lower), own.upper)
        if self._rest_of_f is not None:
            others = (each for each in self._costs if each not in (CONSTANT, self._rest_of_f))
            values[self._rest_of_f] -= sum(self._costs[name] * values[name] for name in others)
        return list(values.values())

    def point(self, solution: list[float]) -> Array:
        return np.array(solution[: self._program.variables]) / self._x_factor

    def f(self, value: float) -> float:
        """From one of SCIP's objective."""
        return value / self._f_factor + self._f_shift

    def _add(self, column: _Column) -> str:
        name = f"<x{len(self._columns)}>"
        self._columns[name] = column
        return name

    def _variables(self) -> Iterator[Terms]:
        program = self._program
        is_binary = program.is_binary & (program.x_lower == 0)
        kinds = np.where(is_binary, "binary", np.where(program.is_integer, "integer", "continuous"))
        lower, upper = program.x_lower * self._x_factor, program.x_upper * self._x_factor
        columns = zip(
            *(each.tolist() for each in (self._x_factor, lower, upper, kinds)), strict=True
        )
        for node, (factor, low, high, kind) in enumerate(columns):
            yield {self._add(_Column(node, factor, 0.0, low, high, kind)): 1 / factor}

    def _outputs(self) -> list[Terms]:
        tape, outputs = self._on.tape, self._on.outputs
        is_needed, is_shared = tape.under(tape.marking(outputs)), tape.uses() > 1
        nodes = [*self._variables(), *({CONSTANT: value} for value in tape.constants.tolist())]
        for layer in tape.layers:
            arguments = [[nodes[i] for i in operand.tolist()] for operand in layer.operands]
            parts = list(zip(layer.coefficients.tolist(), arguments[0], strict=False))
            ends = [*layer.offsets.tolist(), len(parts)]
            for i, node in enumerate(range(layer.start, layer.stop)):
                if node % _NODES_PER_HEARTBEAT == 0:
                    self._heartbeat()
                if not is_needed[node]:
                    terms = {}
                elif layer.operation == "sum":
                    terms = combined(parts[ends[i] : ends[i + 1]])
                else:
                    terms = OPERATIONS[layer.operation](*(each[i] for each in arguments))
                is_long = is_shared[node] and sum(map(len, terms)) > _LONGEST_REPEAT
                nodes.append(self._named(node, terms) if is_long else terms)
        return [nodes[node] for node in outputs.tolist()]

    def _named(self, node: int, terms: Terms) -> Terms:
        """Or else nested expressions that are used twice would double at each level."""
        size = size_of(terms)
        name = self._add(_Column(node, 1 / size))
        self._constrain(node, 0.0, combined([(1 / size, terms), (-1.0, {name: 1.0})]), 0.0)
        return {name: size}

    def _write_rows(self, rows: list[Terms]) -> None:
        program, switches = self._program, self._program.switches
        lower, upper = (
            (ends * program.row_factor).tolist() for ends in (program.lower, program.upper)
        )
        factors, nodes = program.row_factor.tolist(), self._on.outputs[1:].tolist()
        for row in np.flatnonzero(switches.is_steady).tolist():
            self._heartbeat()
            self._constrain(
                nodes[row], lower[row], combined([(factors[row], rows[row])]), upper[row]
            )
        if not switches:
            return
        sides, big_ms = program.sides, least_big_ms(program)
        own: dict[int, list[str]] = {}
        for row, column in zip(switches.rows.tolist(), switches.columns.tolist(), strict=True):
            own.setdefault(row, []).append(f"<x{column}>")
        for side, row in enumerate(sides.row.tolist()):
            self._heartbeat()
            if row in own and big_ms[side] > 0:
                factor = float(sides.sign[side]) * factors[row]
                shift, most = -factor * float(sides.limit[side]), abs(factor) * float(big_ms[side])
                excess = _Column(nodes[row], factor, shift, 0.0, most)
                self._write_switched(rows[row], excess, own[row])

    def _write_switched(self, body: Terms, excess: _Column, switches: list[str]) -> None:
        """One side of a row, which may be exceeded only where some switch is 0."""
        if excess.upper <= _LARGEST_BIG_M:
            room = dict.fromkeys(switches, -excess.upper) | {CONSTANT: excess.upper * len(switches)}
        else:
            room = {self._add(excess): 1.0}
            at_0 = ", ".join(f"{name} <= 0" for name in (*room, *switches))
            self._append("bounddisjunction", f"bounddisjunction({at_0})")
        terms = combined([(excess.factor, body), (-1.0, room)])
        self._constrain(excess.node, -math.inf, terms, -excess.shift)

    def _linear_costs(self, objective: Terms) -> Terms:
        """SCIP's objective is linear, so one more variable stands above the rest of f."""
        terms = combined(
            [(self._f_factor, objective), (-self._f_factor, {CONSTANT: self._f_shift})]
        )
        costs = {text: value for text, value in terms.items() if self._is_linear(text)}
        self._check(node := int(self._on.outputs[0]), costs)
        self._rest_of_f = None
        if len(costs) < len(terms):
            shift = -self._f_factor * self._f_shift - costs.get(CONSTANT, 0.0)
            self._rest_of_f = self._add(_Column(node, self._f_factor, shift))
            rest = {text: value for text, value in terms.items() if text not in costs}
            self._constrain(node, -math.inf, rest | {self._rest_of_f: -1.0}, 0.0)
            costs[self._rest_of_f] = 1.0
        return costs

    def _is_linear(self, text: str) -> bool:
        return text == CONSTANT or text in self._columns

    def _constrain(self, node: int, lower: float, terms: Terms, upper: float) -> None:
        if lower == -math.inf and upper == math.inf:
            return
        constant = terms.pop(CONSTANT, 0.0)
        limits = [end - constant for end in (lower, upper)]
        self._check(node, terms, constant, *filter(math.isfinite, limits))
        if is_linear := all(map(self._is_linear, terms)):
            body = " ".join(f"{value:+}{name}" for name, value in terms.items()) or "0"
        else:
            body = written(terms)
        if lower == upper:
            line = f"{body} == {limits[0]!r}"
        elif upper == math.inf:
            line = f"{body} >= {limits[0]!r}"
        else:
            line = f"{limits[0]!r} <= " * (lower > -math.inf) + f"{body} <= {limits[1]!r}"
        self._append("linear" if is_linear else "nonlinear", line)

    def _append(self, kind: str, line: str) -> None:
        self._constraints.append(f"  [{kind}] <c{len(self._constraints)}>: {line};")

    def _check(self, node: int, terms: Terms, *others: float) -> None:
        if not all(abs(value) < _INFINITY for value in (*terms.values(), *others)):
            raise Obstacle(
                self._program, node, "holds a number that is undefined, or too large for SCIP"
            )
        for text, value in terms.items():
            own = self._columns.get(text) if abs(value) <= _LEAST_COEFFICIENT else None
            if own and abs(value) * min(max(-own.lower, own.upper), _FAR) > _TOLERANCE:
                text = "has a coefficient so small beside its others that SCIP would drop it"
                raise Obstacle(self._program, node, text)

    def _lines(self) -> Iterator[str]:
        yield from ("STATISTICS", "  Problem name     : program", "OBJECTIVE")
        yield "  Sense            : minimize"
        yield f"  Offset           : {self._costs.get(CONSTANT, 0.0):+}"
        yield "VARIABLES"
        for name, own in self._columns.items():
            lower, upper = max(own.lower, -_INFINITY), min(own.upper, _INFINITY)
            cost = self._costs.get(name, 0.0)
            yield f"  [{own.kind}] {name}: obj={cost!r}, original bounds=[{lower!r},{upper!r}]"
        yield from ("CONSTRAINTS", *self._constraints, "END", "")

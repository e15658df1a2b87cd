"""A program as a file for SCIP, in good units, and the way there and back for points and values."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ...program import Array, Candidate, Program
from ...program.intervals import implied_intervals
from ...program.reductions.chain import Chain
from ...program.reductions.defined_costs import without_large_defined_costs
from ...program.scaling.factors import power_of_two
from .cip import BadNumber, CipFile, Variable
from .conditions import Inequality, big_ms_in, write_side
from .domains import with_arguments_of_their_own
from .obstacles import Obstacle, refuse_obstacles
from .terms import CONSTANT, OPERATIONS, Terms, combined, unit_for

_OBJECTIVE_SIZES = (1.0, 1e4)  # the incumbent's value is brought into this range
_LONGEST_REPEAT = 5000  # characters: a longer expression that is used again becomes a variable
_SAMPLES = 3  # the points at which such a variable's size is taken
_FAR_BOUND = 1e8  # in scaled units: a bound this far out stands for none, and only costs accuracy


class Translation:
    """SCIP's first variables are the program's. `f` is a typical value of the objective."""

    @np.errstate(all="ignore")
    def __init__(self, original: Program, f: float, heartbeat: Callable[[], None]) -> None:
        """It raises Obstacle. `heartbeat` is called all along, and may raise too."""
        refuse_obstacles(original)
        self._reduction = Chain(original, without_large_defined_costs, with_arguments_of_their_own)
        self._program = program = self._reduction.program
        self._on, self._heartbeat, self._file = program.switched_on, heartbeat, CipFile()
        self._x_factor = np.where(program.is_integer, 1.0, program.x_factor)
        self._f_shift, self._f_factor = original.baseline(f), 1.0
        self._node = 0  # the one that is being written
        try:
            objective, *rows = self._outputs()
            self._write_rows(rows)
            self._write_objective(objective, original.size_of(f))
        except BadNumber as error:
            obstacle = Obstacle(program, self._node, str(error))
            if obstacle.output and without_large_defined_costs(original):
                obstacle.output = len(original.outputs)  # the rows have moved, so none is named
            raise obstacle from None
        self.text = "\n".join(self._file.lines())

    def solution(self, x: Array) -> list[float]:
        """A value for every variable of SCIP's."""
        nodes = self._on.tape.values(self._reduction.apply(x)[:, None])[:, 0].tolist()
        variables = self._file.variables.values()
        return [min(max(each.value_at(nodes), each.lower), each.upper) for each in variables]

    def point(self, solution: list[float]) -> Array:
        x = np.array(solution[: self._program.variables]) / self._x_factor
        return self._reduction.invert(Candidate.at(self._program, x)).x

    def f(self, value: float) -> float:
        """From one of SCIP's objective."""
        return value / self._f_factor + self._f_shift

    def _variables(self) -> Iterator[Terms]:
        program, factors = self._program, self._x_factor
        is_binary = program.is_binary & (program.x_lower == 0)
        kinds = np.where(is_binary, "binary", np.where(program.is_integer, "integer", "continuous"))
        lower, upper = program.x_lower * factors, program.x_upper * factors
        lower[lower <= -_FAR_BOUND], upper[upper >= _FAR_BOUND] = -np.inf, np.inf
        columns = (each.tolist() for each in (factors, lower, upper, kinds))
        for node, (factor, *domain) in enumerate(zip(*columns, strict=True)):
            yield {self._file.add(Variable(partial(_scaled, node, factor), *domain)): 1 / factor}

    def _outputs(self) -> list[Terms]:
        tape, outputs = self._on.tape, self._on.outputs
        is_needed, is_shared = tape.under(tape.marking(outputs)), tape.uses() > 1
        nodes = [*self._variables(), *({CONSTANT: value} for value in tape.constants.tolist())]
        for layer in tape.layers:
            arguments = [[nodes[i] for i in operand.tolist()] for operand in layer.operands]
            parts = list(zip(layer.coefficients.tolist(), arguments[0], strict=False))
            ends = [*layer.offsets.tolist(), len(parts)]
            for i, node in enumerate(range(layer.start, layer.stop)):
                self._begin(node)
                if not is_needed[node]:
                    terms = {}
                elif layer.operation == "sum":
                    terms = combined(parts[ends[i] : ends[i + 1]])
                else:
                    terms = OPERATIONS[layer.operation](*(each[i] for each in arguments))
                is_long = is_shared[node] and sum(map(len, terms)) > _LONGEST_REPEAT
                nodes.append(self._named(node, terms) if is_long else terms)
        return [nodes[node] for node in outputs.tolist()]

    def _begin(self, node: int) -> None:
        self._heartbeat()
        self._node = node

    def _named(self, node: int, terms: Terms) -> Terms:
        """Or else nested expressions that are used twice would double at each level."""
        size = unit_for(float(self._magnitudes[node]))
        name = self._file.add(Variable(partial(_scaled, node, 1 / size)))
        self._file.constrain(0.0, combined([(1 / size, terms), (-1.0, {name: 1.0})]), 0.0)
        return {name: size}

    @cached_property
    def _magnitudes(self) -> Array:
        """Of the nodes. The tape keeps factors outside them, so they may be of any size."""
        on, rng = self._on, np.random.default_rng(0)
        points = on.clip(rng.random((_SAMPLES, on.variables)) / on.x_factor)
        return np.asarray(np.median(np.nan_to_num(np.abs(on.tape.values(points.T))), axis=1))

    def _write_rows(self, rows: list[Terms]) -> None:
        program, file, ranges = self._program, self._file, implied_intervals(self._program)
        names = list(file.variables)
        switches = [[names[column] for column in own] for own in program.switches.by_row()]
        numbers = self._on.outputs[1:], program.row_factor, program.lower, program.upper
        columns = rows, switches, *(each.tolist() for each in numbers)
        for body, own, node, factor, lower, upper in zip(*columns, strict=True):
            self._begin(node)
            terms = combined([(factor, body)])
            if not own and (lower == upper or not big_ms_in(file, terms)):
                file.constrain(factor * lower, terms, factor * upper)
                continue
            for sign, limit in ((1.0, upper), (-1.0, lower)):
                if math.isfinite(shift := -sign * factor * limit):
                    whole = combined([(sign, terms), (shift, {CONSTANT: 1.0})])
                    write_side(file, Inequality(node, sign * factor, shift, whole), own, ranges)

    def _write_objective(self, objective: Terms, size: float) -> None:
        """SCIP's is linear, so one more variable stands above the rest of f."""
        file, node = self._file, int(self._on.outputs[0])
        self._begin(node)
        # An incumbent that pays for a dear slack must not make the other costs too small to see.
        cheapest = min((abs(value) for text, value in objective.items() if text), default=1.0)
        wanted = max(np.clip(size, *_OBJECTIVE_SIZES) / size, min(1 / cheapest, 1.0))
        self._f_factor = factor = float(power_of_two(wanted))
        terms = combined([(factor, objective), (-factor, {CONSTANT: self._f_shift})])
        costs = {text: value for text, value in terms.items() if file.is_linear(text)}
        rest = {text: value for text, value in terms.items() if text not in costs}

        def rest_at(nodes: list[float]) -> float:
            parts = (
                cost * (file.variables[name].value_at(nodes) if name else 1.0)
                for name, cost in costs.items()
            )
            return factor * (nodes[node] - self._f_shift) - sum(parts)

        above = {file.add(Variable(rest_at)): 1.0} if rest else {}
        if rest:
            file.constrain(-math.inf, combined([(1.0, rest), (-1.0, above)]), 0.0)
        file.minimise(costs | above)


def _scaled(node: int, factor: float, nodes: list[float]) -> float:
    return factor * nodes[node]

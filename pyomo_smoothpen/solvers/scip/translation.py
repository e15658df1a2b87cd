"""A program as a file for SCIP, in good units, and the way there and back for points and values."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...program import Array, Candidate, Program
from ...program.reductions.chain import Chain
from ...program.reductions.defined_costs import without_large_totals
from ...program.scaling.factors import power_of_two
from ...program.tightening import Tightening
from .cip import BadNumber, CipFile, Variable
from .conditions import Inequality, big_ms_in, write_side
from .domains import with_arguments_of_their_own
from .nodes import Nodes
from .obstacles import Obstacle, refuse_operations
from .terms import CONSTANT, OPERATIONS, Forms, Terms, combined

_OBJECTIVE_SIZES = (1.0, 1e4)  # the incumbent's value is brought into this range
_CUTOFF_MARGIN = 1e-2  # relative: the ranges take in points that are this much worse than the best


class Translation:
    """SCIP's first variables are the program's. `f` is a typical value of the objective."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        original: Program,
        f: float,
        heartbeat: Callable[[], None],
        is_reached: bool = False,
        forms: Forms = OPERATIONS,
    ) -> None:
        """It raises Obstacle. `heartbeat` is called all along, and may raise too.

        If a feasible point has reached f, the file need be right only about better ones.
        """
        refuse_operations(original)
        cutoff = f + _CUTOFF_MARGIN * original.size_of(f) if is_reached else math.inf
        tightening = partial(Tightening, cutoff=cutoff, heartbeat=heartbeat)
        own_arguments = partial(with_arguments_of_their_own, tightening=tightening)
        self._reduction = Chain(original, without_large_totals, own_arguments)
        self._program = program = self._reduction.program
        self._on, self._heartbeat, self._file = program.switched_on, heartbeat, CipFile()
        self._nodes = Nodes(program, tightening(program).ranges, self._file, forms)
        self._f_shift, self._f_factor = original.baseline(f), 1.0
        try:
            objective, *rows = self._nodes.outputs(heartbeat)
            self._write_rows(rows)
            self._write_objective(objective, original.size_of(f))
        except BadNumber as error:
            obstacle = Obstacle(program, self._nodes.node, str(error))
            if obstacle.output and without_large_totals(original):
                obstacle.output = len(original.outputs)  # the rows have moved, so none is named
            raise obstacle from None
        self.text = "\n".join(self._file.lines())

    def solution(self, x: Array) -> list[float]:
        """A value for every variable of SCIP's."""
        nodes = self._on.tape.values(self._reduction.apply(x)[:, None])[:, 0].tolist()
        variables = self._file.variables.values()
        return [min(max(each.value_at(nodes), each.lower), each.upper) for each in variables]

    def point(self, solution: list[float]) -> Array:
        x = self._nodes.columns.point(solution)
        return self._reduction.invert(Candidate.at(self._program, x)).x

    def f(self, value: float) -> float:
        """From one of SCIP's objective."""
        return value / self._f_factor + self._f_shift

    def _begin(self, node: int) -> None:
        self._heartbeat()
        self._nodes.node = node

    def _write_rows(self, rows: list[Terms]) -> None:
        program, file, ranges = self._program, self._file, self._nodes.boxes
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

"""The reduction that puts definitions in the place of the variables that equalities define."""

from dataclasses import replace

import numpy as np

from ..candidate import Candidate, Multipliers
from ..definitions import Defined
from ..least_norm import Linearisation
from ..program import Program
from ..tape import Array, Indices, Layer, Mask, Tape
from ..tape.pruning import Pruning, only_under
from .chain import Reduction
from .rows import SomeRows

_CANCELLED = 1e-13  # a row whose slopes shrink to this share has none left


def without_columns(program: Program, columns: Indices) -> Program:
    """With these variables at 0. Their columns stay, pinned and unused."""
    n = program.variables
    is_held = np.isin(np.arange(n), columns)
    tape, outputs = Pruning(program.tape, np.zeros(n), is_held).tape(program.outputs, np.arange(n))
    outputs[np.isin(outputs, columns)] = n  # the constant 0
    lower, upper = (np.where(is_held, 0.0, ends) for ends in (program.x_lower, program.x_upper))
    return replace(program, tape=tape, outputs=outputs, x_lower=lower, x_upper=upper)


class Substitution(Reduction):
    """Without those rows, nor those variables' bounds. It has the same columns."""

    def __init__(self, original: Program, defined: Defined) -> None:
        rest = without_columns(original, defined.columns)
        self._defined, self._definitions = defined, definitions(rest, defined)
        tape, places = _spliced(original.tape, defined.columns, *self._definitions)
        whole = replace(rest, tape=tape, outputs=places[original.outputs])
        self._kept = ~self._is_cancelled(original, whole)
        self._kept[defined.rows] = False
        whole = SomeRows(whole, self._kept).program
        tape, outputs = only_under(tape, whole.outputs)
        super().__init__(original, replace(whole, tape=tape, outputs=outputs))

    def _is_cancelled(self, original: Program, whole: Program) -> Mask:
        """The rows that repeat the definitions. Scaled up, their rounding errors would bind."""
        (rows, columns, slopes), sizes = self._defined, ~whole.is_pinned / whole.x_factor
        x = whole.clip(np.zeros(len(sizes)))
        steps = np.random.default_rng(0).random(len(x)) * whole.reach(x)
        x = whole.clip(np.where(x < whole.x_upper, x + steps, x - steps))
        before = Linearisation.at(original.derivatives, self._completed(x))
        sizes[columns] = before.swings(sizes)[rows] / np.abs(slopes)
        after = Linearisation.at(whole.derivatives, x).swings(sizes)
        return np.asarray(after < _CANCELLED * before.swings(sizes))

    def _completed(self, x: Array) -> Array:
        (tape, nodes), whole = self._definitions, x.copy()
        whole[self._defined.columns] = np.nan_to_num(tape.evaluate(x[:, None], nodes)[:, 0])
        return whole

    def apply(self, x: Array) -> Array:
        return self.program.clip(x)

    def invert(self, point: Candidate) -> Candidate:
        x = self._completed(point.x)
        multipliers = point.multipliers and self._multipliers_at(x, point.multipliers)
        return Candidate.at(self.original, x, point.converged, multipliers)

    def _multipliers_at(self, x: Array, reduced: Multipliers) -> Multipliers:
        """That of a definition is what the others leave of the slope in its variable."""
        (own, columns, slopes), rows = self._defined, np.zeros(len(self._kept))
        rows[self._kept], bounds = reduced.rows, reduced.bounds.copy()
        rows[own], bounds[columns] = self.original.lagrangian_slopes(x, rows)[columns] / slopes, 0.0
        return Multipliers(rows, bounds)


def definitions(rest: Program, defined: Defined) -> tuple[Tape, Indices]:
    """A tape that computes each variable from the rest of its row, and their nodes."""
    (rows, _, slopes), count = defined, len(defined.rows)
    tape, bodies = only_under(rest.tape, rest.outputs[1 + rows])
    ones = np.full(count, rest.variables + 1)  # a pruned tape's second constant
    terms = np.column_stack([bodies, ones]).ravel()
    factors = np.column_stack([-1 / slopes, rest.lower[rows] / slopes]).ravel()
    nodes = tape.nodes + np.arange(count)
    last = Layer("sum", tape.nodes, tape.nodes + count, (terms,), factors, 2 * np.arange(count))
    return replace(tape, layers=(*tape.layers, last)), nodes


def _spliced(tape: Tape, columns: Indices, first: Tape, nodes: Indices) -> tuple[Tape, Indices]:
    """The first tape and then this one, whose columns become those nodes; and its new places."""
    n, added = tape.variables, len(tape.constants)
    of_first = np.arange(first.nodes)
    of_first[n + len(first.constants) :] += added
    places = np.arange(tape.nodes)
    places[n : n + added] += len(first.constants)
    places[n + added :] += first.nodes - n
    places[columns] = of_first[nodes]

    def moved(layer: Layer, new: Indices) -> Layer:
        start, operands = int(new[layer.start]), tuple(new[each] for each in layer.operands)
        return replace(layer, start=start, stop=start + layer.stop - layer.start, operands=operands)

    layers = [moved(layer, of_first) for layer in first.layers]
    layers += [moved(layer, places) for layer in tape.layers]
    return Tape(n, np.r_[first.constants, tape.constants], tuple(layers)), places

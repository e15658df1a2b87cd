"""A program's variables as SCIP's first ones: in their true sizes, or as their logarithms."""

from collections.abc import Iterator

import numpy as np

from ...program import Array, Mask, Program
from ...program.implied_bounds import Bounds
from ...program.intervals import magnitude
from ...program.scaling.factors import power_of_two
from ...program.tape import Indices, Layer, Tape
from ...program.tape.operations import Trait
from .cip import CipFile, Variable
from .domains import critical_operand
from .terms import Terms, exponential

TINY = 1e-7  # in SCIP's units: it cannot be trusted to tell a smaller argument from 0
_ORDINARY = (1e-2, 1e4)  # in its units: a variable whose range misses these sizes gets new ones
_ROOM = (1e-3, 1e-5)  # an implied bound is widened by this share of it, and of the variable's size
_FAR_BOUND = 1e8  # in its units: for a linear variable, a bound this far out only costs accuracy


class Columns:
    """`bounds` are in the program's units. They take in what the `ranges` of the nodes imply."""

    def __init__(self, program: Program, ranges: Bounds) -> None:
        self._program, n = program, program.variables
        (near, far), ends = magnitude(np.array(ranges)), np.array(ranges)[:, :n]
        self._near, self._far, usual = near[:n], far[:n], 1 / program.x_factor
        tape = program.switched_on.tape
        # The eighth power of 0.05 is 0 to SCIP.
        is_raised = tape.under(tape.where(lambda layer: layer.operation == "pow"))[:n]
        is_small = (far[:n] > 0) & (far[:n] < np.where(is_raised, 0.5, _ORDINARY[0]) * usual)
        sizes = np.where(is_small, far[:n], usual)
        sizes = np.where(near[:n] > _ORDINARY[1] * usual, near[:n], sizes)
        self.sizes = np.where(
            program.is_integer, 1.0, np.where(sizes == usual, usual, power_of_two(sizes))
        )
        room = (_ROOM[0] * np.abs(ends) + _ROOM[1] * self.sizes) * ~program.is_integer
        room = np.where(np.isinf(ends), 0.0, room)
        self.bounds = Bounds(*program.clip(ends + np.array([[-1.0], [1.0]]) * room))
        is_tiny = (ends[0] > 0) & (near[:n] < TINY * self.sizes) & ~program.is_integer
        self._is_logarithm = is_tiny & _feels_decades(tape, far)

    def terms(self, file: CipFile) -> Iterator[Terms]:
        """Add them to the file."""
        program, sizes = self._program, self.sizes
        is_binary = program.is_binary & (program.x_lower == 0)
        kinds = np.where(is_binary, "binary", np.where(program.is_integer, "integer", "continuous"))
        lower, upper = np.array(self.bounds) / sizes
        far = np.where(program.switched_on.is_nonlinear_variable, np.inf, _FAR_BOUND)
        lower[lower <= -far], upper[upper >= far] = -np.inf, np.inf
        for node, (size, *domain) in enumerate(
            zip(sizes.tolist(), lower.tolist(), upper.tolist(), kinds.tolist(), strict=True)
        ):
            if self._is_logarithm[node]:
                name = file.add(
                    Variable.logarithm_of(node, size, self._near[node], self._far[node])
                )
                yield exponential({name: 1.0}, size)
            else:
                yield {file.add(Variable.multiple_of(node, 1 / size, *domain)): size}

    @np.errstate(over="ignore")
    def point(self, solution: list[float]) -> Array:
        own = np.array(solution[: len(self.sizes)])
        return np.asarray(self.sizes * np.where(self._is_logarithm, np.exp(own), own))


def _feels_decades(tape: Tape, far: Array) -> Mask:
    """The variables whose tiny values may decide something, as in log(h) or in h × oh = 1e-14."""
    marked = np.zeros(tape.nodes, dtype=bool)
    for layer in reversed(tape.layers):
        own = marked[layer.start : layer.stop]
        if layer.operation == "mul":
            own |= far[layer.start : layer.stop] < TINY * far[np.array(layer.operands)].prod(axis=0)
        if layer.operation in ("div", "pow") or layer.has(Trait.TAKES_ANY_SIZE):
            marked[layer.operands[critical_operand(layer)]] = True
        marked[_factors_of(layer, own)] = True
    return marked[: tape.variables]


def _factors_of(layer: Layer, chosen: Mask) -> Indices:
    """The operands of those chosen nodes that are multiples, products, quotients or roots."""
    is_product = layer.operation in ("mul", "div", "square", "sqrt")
    is_multiple = np.bincount(layer.owners) == 1 if layer.operation == "sum" else is_product
    return layer.sources[(chosen & is_multiple)[layer.owners]]

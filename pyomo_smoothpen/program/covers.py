"""Variables that leave a program linear once they are held.

The idea is that of Berthold and Gleixner's Undercover heuristic.
"""

from collections.abc import Callable

import numpy as np

from .implied_bounds import Bounds
from .intervals import intervals
from .program import Program
from .tape import Mask, Tape

# Sees the two kinds of factor in a group of products, and says whether to hold the first.
Preference = Callable[[list[int], list[int]], bool]


def cover(tape: Tape, is_curved: Mask, holds_first: Preference) -> Mask:
    """Of these nodes: a factor of each product, and the operands of the others."""
    marked = np.zeros(tape.nodes, dtype=bool)
    pairs: list[list[int]] = []
    for layer in (each for each in tape.layers if each.operation != "sum"):
        operands = np.array(layer.operands)[:, is_curved[layer.start : layer.stop]]
        if layer.operation == "mul":
            pairs += operands.T.tolist()
        else:
            marked[operands[1:] if layer.operation == "div" else operands] = True
            pairs += operands.T.tolist() if layer.operation == "div" else []
    neighbours: dict[int, list[int]] = {}
    for first, second in pairs:
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    # Products mostly pair two kinds, such as flows and shares, and a good cover takes one kind.
    is_first: dict[int, bool] = {}
    for root in neighbours:
        if root in is_first:
            continue
        is_first[root], members = True, [root]
        for node in members:
            fresh = [each for each in dict.fromkeys(neighbours[node]) if each not in is_first]
            is_first.update(dict.fromkeys(fresh, not is_first[node]))
            members += fresh
        firsts, seconds = ([i for i in members if is_first[i] == kind] for kind in (True, False))
        marked[firsts if holds_first(firsts, seconds) else seconds] = True
    for first, second in pairs:
        marked[second] |= not marked[first]
    return tape.under(marked)[: tape.variables]


def is_bilinear(program: Program) -> bool:
    """Whether all that is nonlinear is a product, as in a pooling network."""
    return {layer.operation for layer in program.tape.layers} == {"sum", "mul"}


def bilinear_cover(program: Program) -> Mask | None:
    """The kinds with the narrower ranges: beside held shares, flows can always fall to 0."""
    tape = program.tape
    if not is_bilinear(program):
        return None
    lower, upper = intervals(tape, Bounds(program.x_lower, program.x_upper))
    widths = upper - lower

    def is_narrower(firsts: list[int], seconds: list[int]) -> bool:
        return not seconds or bool(np.median(widths[firsts]) <= np.median(widths[seconds]))

    return cover(tape, np.ones(tape.nodes, dtype=bool), is_narrower)

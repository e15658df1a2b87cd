"""Points at the edge of a function's domain, where another order of adding may fall outside it."""

from collections.abc import Iterator

import numpy as np

from .program import Program
from .tape import Array
from .tape.derivatives import Jacobian, term_sizes

_NEAR = 1e-14  # in the size of its terms: an argument this close to the edge is at it
_STEPS = (1e-15, 1e-14, 1e-13, 1e-12)  # in the variables' sizes
# For each function: the place of its limited operand, and the size of that at the edge.
_EDGES: dict[object, tuple[int, float]] = {
    **dict.fromkeys(("sqrt", "log", "log10", "pow"), (0, 0.0)),
    **dict.fromkeys(("asin", "acos", "atanh", "acosh"), (0, 1.0)),
    "div": (1, 0.0),
}


@np.errstate(all="ignore")
def _inwards(program: Program, x: Array) -> Array:
    """The sign of the change of each variable that leads away from the edges."""
    tape = program.tape
    values, sizes = tape.values(x[:, None])[:, 0], term_sizes(tape, x)
    signs = np.zeros(tape.nodes)
    for layer in (each for each in tape.layers if each.operation in _EDGES):
        place, edge = _EDGES[layer.operation]
        own = layer.operands[place]
        own = own[np.abs(np.abs(values[own]) - edge) < _NEAR * sizes[own]]
        lies_within = edge > 0 and layer.operation != "acosh"
        signs[own] = np.where((values[own] < 0) != lies_within, -1.0, 1.0)
    if not len(nodes := np.flatnonzero(signs)):
        return np.zeros(len(x))
    jacobian = Jacobian(tape, nodes)
    pulls = np.nan_to_num(np.sign(jacobian.entries(x))) * signs[nodes][jacobian.rows]
    return np.asarray(np.sign(np.bincount(jacobian.columns, pulls, len(x))) * ~program.is_integer)


def off_edges(program: Program, x: Array) -> Iterator[Array]:
    """Points that differ from x by a few rounding errors, the nearest first. There may be none."""
    if program.has_cheap_jacobian and (signs := _inwards(program, x)).any():
        sizes = np.maximum(np.abs(x), 1 / program.x_factor)
        yield from (program.clip(x + step * signs * sizes) for step in _STEPS)

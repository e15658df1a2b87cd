"""The sparse first derivatives of a tape, with NumPy alone.

Each node's gradient is carried forward as one entry for each variable under it. Which entries
add up to which is worked out once, so an evaluation is a gather and a sum for each layer.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .operations import Array, Indices, Mask, Opaque, Trait, rule_of
from .tape import Layer, Tape

_MOST_AMPLIFICATION = 1e3  # the most that one function may magnify a rounding error
_BATCHED_ENTRIES = 3000  # up to this many slopes, all points are differentiated at once
_EXACT_UP_TO = 2.0**53  # floats hold every whole number below it


@dataclass(frozen=True)
class _Sweep:
    """Entry `sources[i]` times the partial derivative `edges[i]` adds to entry `targets[i]`."""

    layer: Layer
    sources: Indices
    edges: Indices
    targets: Indices  # counted from the layer's first entry
    entries: slice


class Jacobian:
    """The derivatives of the output nodes. The pattern is the same at every point."""

    def __init__(self, tape: Tape, outputs: Indices) -> None:
        self._tape, self._output_nodes, self._sweeps = tape, outputs, []
        n = tape.variables
        # Node i has the entries from first[i] up to first[i + 1].
        first = np.minimum(np.arange(tape.nodes + 1), n)
        columns = np.arange(n)
        for layer in tape.layers:
            used = first[layer.start]
            if layer.has(Trait.STEP):
                first[layer.start : layer.stop + 1] = used
                continue
            sources, edges = _entries_of(layer.sources, first)
            cells = layer.owners[edges] * n + columns[sources]
            cells, targets = np.unique(cells, return_inverse=True)
            counts = np.bincount(cells // max(n, 1), minlength=layer.stop - layer.start)
            first[layer.start + 1 : layer.stop + 1] = used + np.cumsum(counts)
            entries = slice(used, used + len(cells))
            if entries.stop > len(columns):
                columns = np.resize(columns, 2 * entries.stop)
            columns[entries] = cells % max(n, 1)
            self._sweeps.append(_Sweep(layer, sources, edges, targets, entries))
        self._entries, self.supports = int(first[-1]), np.diff(first)  # of each node
        self._chosen, self.rows = _entries_of(outputs, first)
        self.columns, self.outputs = columns[self._chosen], len(outputs)

    def at(self, x: Array) -> Any:
        """A SciPy CSR array with a row for each output."""
        from scipy.sparse import csr_array

        return csr_array((self.entries(x), (self.rows, self.columns)), (self.outputs, len(x)))

    def entries(self, x: Array) -> Array:
        """The slope for each of `rows` and `columns`. An undefined one is not finite."""
        return self._entries_from(self._tape.values(x[:, None])[:, 0])

    def tangents(self, x: Array) -> tuple[Array, Array]:
        """The outputs, with NaN for an undefined one, and the entries, with 0."""
        values = self._tape.values(x[:, None])[:, 0]
        outputs, entries = values[self._output_nodes], self._entries_from(values)
        outputs[np.isinf(outputs)], entries[~np.isfinite(entries)] = np.nan, 0.0
        return outputs, entries

    @np.errstate(all="ignore")
    def tangents_at_each(self, points: Array) -> tuple[Array, Array]:
        """The same with a column for each point, where whatever is undefined is not finite."""
        values, count = self._tape.values(points.T), len(points)
        is_large = self._entries > _BATCHED_ENTRIES  # then Python's own time is nothing
        if is_large or self._tape.is_opaque:
            return values[self._output_nodes], np.array([*map(self._entries_from, values.T)]).T
        slopes = np.ones((self._entries, count))
        for sweep in self._sweeps:
            local = partials(sweep.layer, values).reshape(len(sweep.layer.sources), -1)[sweep.edges]
            terms = local * slopes[sweep.sources]
            if sweep.layer.operation == "if":
                terms[local == 0] = 0.0
            cells = count * sweep.targets[:, None] + np.arange(count)
            slopes[sweep.entries] = np.bincount(cells.ravel(), terms.ravel()).reshape(-1, count)
        return values[self._output_nodes], slopes[self._chosen]

    def _entries_from(self, values: Array) -> Array:
        slopes = np.ones(self._entries)
        with np.errstate(all="ignore"):
            for sweep in self._sweeps:
                local = partials(sweep.layer, values)[sweep.edges]
                terms = local * slopes[sweep.sources]
                if sweep.layer.operation == "if":  # a branch that is not taken may be undefined
                    terms[local == 0] = 0.0
                slopes[sweep.entries] = np.bincount(sweep.targets, terms)
        return slopes[self._chosen]


def term_sizes(tape: Tape, x: Array, is_exact: Mask | None = None) -> Array:
    """The size of the terms behind each node, to which its rounding error is proportional.

    The nodes that are marked as exact have no more than their own size.
    """
    values = tape.values(x[:, None])[:, 0]
    sizes = np.abs(values)
    for layer in tape.layers:
        own = sizes[layer.start : layer.stop]
        if layer.has(Trait.STEP) or isinstance(layer.operation, Opaque):
            continue
        parts = np.abs(partials(layer, values)) * sizes[layer.sources]
        passed_on = np.bincount(layer.owners, np.where(np.isfinite(parts), parts, 0.0))
        if layer.operation != "sum" and not layer.has(Trait.POLYNOMIAL):  # a pole excuses nothing
            passed_on = np.minimum(passed_on, _MOST_AMPLIFICATION * own)
        if is_exact is not None:
            passed_on[is_exact[layer.start : layer.stop] & (passed_on < _EXACT_UP_TO)] = 0.0
        np.maximum(own, passed_on, out=own)
    return np.where(np.isfinite(sizes), sizes, 0.0)


def _entries_of(nodes: Indices, first: Indices) -> tuple[Indices, Indices]:
    """The entries of these nodes in turn, and for each its node's position among them."""
    counts = first[nodes + 1] - first[nodes]
    positions = np.repeat(np.arange(len(nodes)), counts)
    shifts = first[nodes] - (np.cumsum(counts) - counts)
    return np.arange(len(positions)) + shifts[positions], positions


def partials(layer: Layer, values: Array) -> Array:
    """The derivative of a node in each of the layer's sources."""
    if layer.operation == "sum":
        return layer.coefficients
    operands = [values[operand] for operand in layer.operands]
    own = values[layer.start : layer.stop]
    return np.concatenate(rule_of(layer.operation).partials(own, *operands))

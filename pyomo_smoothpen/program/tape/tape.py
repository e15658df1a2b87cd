"""Expressions as plain arrays: a graph in layers, each layer one vectorised operation.

The same tape is evaluated with NumPy here, turned into CasADi symbols by the embedded engine,
and rebuilt as Pyomo expressions for the executable engine. It pickles, whatever rules built
the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .operations import Array, External, Indices, Mask, Opaque, Trait, having, rule_of

_SINGULAR = having(Trait.SINGULAR)


@dataclass(frozen=True)
class Layer:
    """Nodes `start` to `stop`, all computed from earlier nodes by one operation.

    A "sum" has one flat operand array with its coefficients, and `offsets` says where each
    node's terms begin. Any other operation has one array for each argument.
    """

    operation: str | Opaque
    start: int
    stop: int
    operands: tuple[Indices, ...]
    coefficients: Array
    offsets: Indices

    def has(self, trait: Trait) -> bool:
        return self.operation in having(trait)

    @cached_property
    def sources(self) -> Indices:
        """The entries of the operands in turn."""
        return np.concatenate(self.operands)

    @cached_property
    def owners(self) -> Indices:
        """For each of the sources, which of the layer's nodes it belongs to."""
        nodes = np.arange(self.stop - self.start, dtype=np.intp)  # NumPy 1 has 32 bits on Windows
        if self.operation != "sum":
            return np.tile(nodes, len(self.operands))
        return np.repeat(nodes, np.diff(self.offsets, append=len(self.coefficients)))


@dataclass(frozen=True)
class Tape:
    """The nodes are the variables, the constants (0.0 first), and then each layer in turn."""

    variables: int
    constants: Array
    layers: tuple[Layer, ...]

    @property
    def nodes(self) -> int:
        return self.layers[-1].stop if self.layers else self.variables + len(self.constants)

    @property
    def externals(self) -> list[External]:
        return [layer.operation for layer in self.layers if isinstance(layer.operation, External)]

    @property
    def is_opaque(self) -> bool:
        return any(isinstance(layer.operation, Opaque) for layer in self.layers)

    @property
    def has_conditions(self) -> bool:
        return any(layer.operation == "if" or layer.has(Trait.COMPARISON) for layer in self.layers)

    def evaluate(self, x: Array, outputs: Indices) -> Array:
        """The output nodes at each column of x. An undefined value is NaN."""
        chosen = self.values(x)[outputs]
        chosen[np.isinf(chosen)] = np.nan
        return chosen

    def values(self, x: Array) -> Array:
        """Every node at each column of x."""
        values = np.empty((self.nodes, x.shape[1]))
        values[: self.variables] = x
        values[self.variables : self.variables + len(self.constants)] = self.constants[:, None]
        with np.errstate(all="ignore"):
            for layer in self.layers:
                arguments = [values[operand] for operand in layer.operands]
                operation = layer.operation
                if operation == "sum":
                    terms = arguments[0] * layer.coefficients[:, None]
                    result = np.add.reduceat(terms, layer.offsets)
                else:
                    result = rule_of(operation).evaluate(*arguments)
                    if operation in _SINGULAR:
                        result[np.isinf(result)] = np.nan
                values[layer.start : layer.stop] = result
        return values

    @cached_property
    def tree_sizes(self) -> Array:
        """The nodes under each node if none were shared, which is what Pyomo's walkers visit."""
        return self.counts(np.ones(self.nodes), lambda _, below: np.minimum(1 + below, 1e18))

    def counts(self, leaves: Array, count: Callable[[Layer, Array], Array]) -> Array:
        """Fill in `leaves` layer by layer, each node from the total count of its operands."""
        for layer in self.layers:
            below: Any = sum(leaves[operand] for operand in layer.operands)
            if layer.operation == "sum":
                below = np.add.reduceat(below, layer.offsets)
            leaves[layer.start : layer.stop] = count(layer, below)
        return leaves

    def uses(self) -> Indices:
        """How often each node is an operand."""
        operands = [operand for layer in self.layers for operand in layer.operands]
        return np.bincount(np.concatenate([np.empty(0, np.intp), *operands]), minlength=self.nodes)

    def is_linear(self) -> Mask:
        """For each node."""

        def curved_parts(layer: Layer, below: Array) -> Array:
            return np.minimum(below + (layer.operation != "sum"), 1.0)

        return np.asarray(self.counts(np.zeros(self.nodes), curved_parts) == 0)

    def is_integral(self, is_integer: Mask) -> Mask:
        """The nodes that take whole values only, if these variables do."""
        is_integral, constants = np.zeros(self.nodes, dtype=bool), np.full(self.nodes, -1.0)
        leaves = slice(self.variables + len(self.constants))
        is_integral[leaves] = np.r_[is_integer, self.constants % 1 == 0]
        constants[self.variables : leaves.stop] = self.constants
        for layer in self.layers:
            own, is_whole = is_integral[layer.start : layer.stop], is_integral[layer.sources]
            if layer.operation == "sum":
                is_whole &= layer.coefficients % 1 == 0
            if layer.has(Trait.STEP):
                own[:] = True
            elif layer.operation == "sum" or layer.has(Trait.POLYNOMIAL):
                own[:] = np.bincount(layer.owners, ~is_whole) == 0
            elif layer.operation == "pow":
                own[:] = is_whole.reshape(2, -1).all(axis=0) & (constants[layer.operands[1]] >= 0)
        return is_integral

    def marking(self, nodes: Any) -> Mask:
        return np.isin(np.arange(self.nodes), nodes)

    def where(self, test: Callable[[Layer], Any]) -> Mask:
        """The nodes that pass, by one answer for each layer or one for each of its nodes."""
        marked = np.zeros(self.nodes, dtype=bool)
        for layer in self.layers:
            marked[layer.start : layer.stop] = test(layer)
        return marked

    def under(self, marked: Mask) -> Mask:
        """These nodes, and all that they are computed from."""
        marked = marked.copy()
        for layer in reversed(self.layers):
            is_needed = marked[layer.start : layer.stop][layer.owners]
            marked[layer.sources[is_needed]] = True
        return marked

    def above(self, marked: Mask) -> Mask:
        """These nodes, and all that are computed from them."""

        def count(layer: Layer, below: Array) -> Array:
            return np.minimum(below + marked[layer.start : layer.stop], 1.0)

        return self.counts(marked.astype(float), count) > 0

    def constant_terms(self) -> Array:
        """The constant that each node adds outside all nonlinear operations."""
        terms = np.zeros(self.nodes)
        terms[self.variables : self.variables + len(self.constants)] = self.constants
        for layer in self.layers:
            if layer.operation == "sum":
                parts = terms[layer.operands[0]] * layer.coefficients
                terms[layer.start : layer.stop] = np.add.reduceat(parts, layer.offsets)
        return terms

    def supports(self, is_free: Mask | bool = True) -> tuple[Array, float]:
        """Upper estimates of the free variables under each node, and of the Hessian's terms."""
        leaves = np.zeros(self.nodes)
        leaves[: self.variables] = is_free
        support = self.counts(leaves, lambda _, below: np.minimum(below, self.variables))
        hessian = 0.0
        for layer in self.layers:
            if layer.operation == "mul":
                hessian += float(support[layer.operands[0]] @ support[layer.operands[1]])
            elif layer.operation != "sum":
                hessian += float((support[layer.start : layer.stop] ** 2).sum())
        return support, hessian

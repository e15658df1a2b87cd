"""A tape's sparse derivatives as CasADi's operations on whole matrices, one layer at a time.

CasADi's own take seconds to build, in which nothing can interrupt it: it makes a symbol of every
number, and sweeps them all once for each colour of a matrix. Here only the patterns are built.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import casadi as ca

from ...program import Indices
from ...program.tape import Layer, Tape
from ...program.tape.operations import Opaque, written_in
from ...program.tape.pruning import only_under

_LEAST_OPERANDS = 2500  # on a tape with fewer, CasADi's own are soon built, and faster to evaluate
_OPERANDS_PER_LAYER = 100  # a tape with thinner layers gains nothing from operations on vectors


def pays_for(tape: Tape) -> bool:
    # Only CasADi's own rules keep an undefined branch that is not taken out of a derivative.
    if tape.has_conditions or tape.is_opaque:
        return False
    operands = sum(len(layer.sources) for layer in tape.layers)
    return operands >= max(_LEAST_OPERANDS, _OPERANDS_PER_LAYER * len(tape.layers))


def values_at(tape: Tape, x: Any, stand_in: Callable[[Any, Any], Any] | None = None) -> Any:
    """The expression of every node, of the same kind as x. `stand_in` writes an opaque one."""
    computed = type(x).zeros(tape.nodes - tape.variables - len(tape.constants))
    values = ca.vertcat(x, ca.DM(tape.constants), computed)
    for layer in tape.layers:
        arguments = [pick(values, operand) for operand in layer.operands]
        if layer.operation == "sum":
            result = ca.mtimes(_summing_terms(layer), arguments[0])
        elif stand_in is not None and isinstance(layer.operation, Opaque):
            result = stand_in(layer.operation, ca.vertcat(*arguments))
        else:
            result = _in_casadi(layer.operation)(*arguments)
        values.nz[layer.start : layer.stop] = result
    return values


class ChainRule:
    """Some outputs of a tape at x, with their derivatives. Other nodes are not computed."""

    def __init__(self, whole: Tape, outputs: Indices, x: Any, symbols: int = 0) -> None:
        """There are no derivatives in the last `symbols` entries of x."""
        self._tape, self._outputs = tape, outputs = only_under(whole, outputs)
        values, n = values_at(tape, x), tape.variables - symbols
        self._partials: dict[int, tuple[list[Any], dict[tuple[int, int], Any]]] = {}
        self._of_operands: dict[int, list[Any]] = {}
        # Column i of their sum is the gradient of node i. What is constant is worked out now.
        constant = ca.horzcat(ca.DM.eye(n), ca.DM(n, symbols + len(tape.constants)))
        varying = ca.MX(*constant.shape)

        def gradients(combinations: Any) -> Any:
            return ca.mtimes(varying, combinations) + ca.mtimes(constant, combinations)

        for layer in tape.layers:
            if layer.operation == "sum":
                summing = _summing(layer)
                new = ca.mtimes(constant, summing), ca.mtimes(varying, summing)
            else:
                operands = [gradients(_picking(each, layer.start)) for each in layer.operands]
                first, _ = self._partials[layer.start] = _partials(layer, values)
                self._of_operands[layer.start] = operands
                terms = map(ca.mtimes, operands, map(ca.diag, first))
                new = ca.DM(n, layer.stop - layer.start), reduce(add, terms)
            constant, varying = map(ca.horzcat, (constant, varying), new)
        self.outputs = pick(values, outputs)
        self.jacobian = gradients(_picking(outputs, tape.nodes)).T

    def hessian(self, weights: Any) -> Any:
        """The Hessian of the weighted sum of the outputs."""
        tape = self._tape
        adjoints = ca.mtimes(_picking(self._outputs, tape.nodes), weights)
        hessian = ca.MX(self.jacobian.size2(), self.jacobian.size2())
        for layer in reversed(tape.layers):
            adjoints, own = ca.vertsplit(adjoints, [0, layer.start, layer.stop])
            if layer.operation == "sum":
                adjoints += ca.mtimes(_summing(layer), own)
                continue
            first, second = self._partials[layer.start]
            for operand, slope in zip(layer.operands, first, strict=True):
                adjoints += ca.mtimes(_picking(operand, layer.start), own * slope)
            operands = self._of_operands[layer.start]
            for (i, j), curvature in second.items():
                scaled = ca.mtimes(operands[i], ca.diag(own * curvature))
                part = ca.mtimes(scaled, operands[j].T)
                hessian += part if i == j else part + part.T
        return hessian


def pick(vector: Any, indices: Indices) -> Any:
    if len(indices) == 0:
        return type(vector)(0, 1)
    return ca.vec(vector.nz[indices.tolist()])


def _in_casadi(operation: Any) -> Callable[..., Any]:
    return ca.if_else if operation == "if" else written_in(ca, operation)


def _partials(layer: Layer, values: Any) -> tuple[list[Any], dict[tuple[int, int], Any]]:
    """The operation's first derivatives at each node, and those second ones that are not 0."""
    count = layer.stop - layer.start
    symbols = [ca.MX.sym("operand", count) for _ in layer.operands]

    def slope(of: Any, symbol: Any) -> Any:
        return ca.jtimes(of, symbol, ca.MX.ones(count))  # each node has only its own operands

    first = [slope(_in_casadi(layer.operation)(*symbols), symbol) for symbol in symbols]
    second = {
        (i, j): slope(partial, symbol)
        for i, partial in enumerate(first)
        for j, symbol in enumerate(symbols[: i + 1])
        if ca.depends_on(partial, symbol)
    }
    operands = [pick(values, operand) for operand in layer.operands]
    results = ca.substitute([*first, *second.values()], symbols, operands)
    return results[: len(first)], dict(zip(second, results[len(first) :], strict=True))


def _picking(nodes: Indices, count: int) -> Any:
    """The matrix whose columns select these of `count` nodes."""
    pattern = ca.Sparsity(count, len(nodes), list(range(len(nodes) + 1)), nodes.tolist())
    return ca.DM(pattern, 1.0)


def _summing_terms(layer: Layer) -> Any:
    """The matrix that adds a layer's terms up, with their coefficients, to its nodes."""
    terms, sums = len(layer.coefficients), layer.stop - layer.start
    pattern = ca.Sparsity(sums, terms, list(range(terms + 1)), layer.owners.tolist())
    return ca.DM(pattern, layer.coefficients)


def _summing(layer: Layer) -> Any:
    """The matrix whose columns combine the earlier nodes into a layer's sums."""
    return ca.mtimes(_picking(layer.operands[0], layer.start), _summing_terms(layer).T)

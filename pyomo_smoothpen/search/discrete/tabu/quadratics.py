"""The quadratic parts of some functions on a tape, multiplied out."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....program import Array, Indices, Mask
from ....program.tape import Tape

_MOST_PRODUCTS = 3e6  # in all quadratics together; the longest products stay on the tape


class Quadratics(NamedTuple):
    """A function's slope in x[second] has the term factor × x[first]."""

    functions: Indices
    firsts: Indices
    seconds: Indices
    factors: Array
    linear: Any  # a row for each function, with its slopes at 0
    is_expanded: Mask  # the nodes that all these stand for


def quadratics_of(tape: Tape, affine: Any, terms: Any) -> Quadratics:
    """`terms` has a row for each function, as `affine` has for each node."""
    operands, forms = (
        np.zeros((2, tape.nodes), np.intp),
        sparse.csr_array(affine[:, : tape.variables]),
    )
    is_product = tape.where(lambda each: each.operation in ("mul", "square"))
    for layer in (each for each in tape.layers if is_product[each.start]):
        operands[:, layer.start : layer.stop] = layer.operands[0], layer.operands[-1]
    nodes = np.flatnonzero(is_product & tape.is_linear()[operands].all(axis=0))
    lengths, uses = np.diff(forms.indptr), np.bincount(terms.indices, minlength=tape.nodes)
    counts = lengths[operands[:, nodes]].astype(float).prod(axis=0) * uses[nodes]
    order = np.argsort(counts, kind="stable")
    is_expanded = tape.marking(nodes[order[np.cumsum(counts[order]) <= _MOST_PRODUCTS]])

    used = terms.tocoo()
    is_own = is_expanded[used.col]
    functions, weights = used.row[is_own].astype(np.intp), used.data[is_own]
    left, right = operands[:, used.col[is_own]]
    linear, constants = terms[:, : tape.variables], tape.constant_terms()
    for own, other in ((left, right), (right, left)):
        shifts = sparse.csr_array((weights * constants[other], (functions, own)), terms.shape)
        linear = linear + shifts @ forms
    linear.eliminate_zeros()

    lefts = forms[left].tocoo()
    rights = forms[right[lefts.row]].tocoo()
    owners = np.tile(lefts.row[rights.row], 2)
    pairs = np.array([lefts.col[rights.row], rights.col], np.intp)
    factors = weights[owners] * np.tile(lefts.data[rights.row] * rights.data, 2)
    return Quadratics(
        functions[owners], pairs.ravel(), pairs[::-1].ravel(), factors, linear, is_expanded
    )

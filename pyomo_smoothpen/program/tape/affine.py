"""A tape's sums, multiplied out."""

from typing import Any

import numpy as np
from scipy import sparse

from .tape import Tape


def affine_map(tape: Tape) -> Any:
    """Each node is its row times the variables and the nonlinear nodes, plus a constant."""
    sums = [layer for layer in tape.layers if layer.operation == "sum"]
    is_column = np.ones(tape.nodes)
    is_column[tape.variables : tape.variables + len(tape.constants)] = 0
    for layer in sums:
        is_column[layer.start : layer.stop] = 0
    affine = reached = sparse.diags_array(is_column, format="csr")
    if sums:
        owners = np.concatenate([layer.start + layer.owners for layer in sums])
        sources = np.concatenate([layer.sources for layer in sums])
        coefficients = np.concatenate([layer.coefficients for layer in sums])
        terms = sparse.csr_array((coefficients, (owners, sources)), affine.shape)
        while (reached := terms @ reached).nnz:
            affine = affine + reached
    affine.eliminate_zeros()
    return affine

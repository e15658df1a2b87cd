"""Which ordering MUMPS gets for Ipopt's systems. Their pattern decides, and no clock."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ...program import Program

AMD, METIS, QAMD = 0, 5, 6  # MUMPS's numbers for them
_MOST_AMD_STEPS = 1e8  # AMD's time grows as the longest row or column times the count of both
_LEAST_ENTRIES = 20_000  # with fewer in the Jacobian and the Hessian, any ordering is quick
_MOST_UNKNOWNS = 30_000  # with more, the pattern of the factors could outgrow the memory
_MOST_OPERATIONS = 1000  # for each entry of the system: AMD's factorisation may take this many


def ordering(program: Program, derivatives: Mapping[str, Any]) -> int:
    """AMD, unless a dense row would make it slow, or its factors would fill in heavily.

    QAMD sets dense rows aside, but on a pooling network that makes the factors ten times as dear.
    METIS takes longer to prepare, and is the faster only where the fill-in is heavy.
    """
    tape = program.tape
    columns, rows = tape.uses()[: tape.variables], tape.supports()[0][program.outputs[1:]]
    if np.r_[columns, rows].max(initial=0) * (len(columns) + len(rows)) > _MOST_AMD_STEPS:
        return QAMD
    if "hess_lag" not in derivatives:
        return AMD
    jacobian = derivatives["jac_g"].sparsity_out(1)
    return METIS if _fills_in(derivatives["hess_lag"].sparsity_out(0), jacobian) else AMD


def _fills_in(hessian: Any, jacobian: Any) -> bool:
    m, n = jacobian.shape
    if hessian.nnz() + jacobian.nnz() < _LEAST_ENTRIES or m + n > _MOST_UNKNOWNS:
        return False
    diagonal = ca.Sparsity.diag
    system = ca.blockcat(hessian + hessian.T + diagonal(n), jacobian.T, jacobian, diagonal(m))
    factor, _ = system.ldl(True)  # by AMD
    lengths = np.diff(factor.T.colind()).astype(float)
    return bool(lengths @ lengths > _MOST_OPERATIONS * system.nnz())

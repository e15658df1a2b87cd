"""A structure is a value for each switch. Here one is chosen by the logic alone."""

import numpy as np
from scipy import sparse

from ...program import Array, Mask, Program
from ...solvers.highs.milp import MILP_CALLBACKS, BranchAndCut
from ...solvers.highs.wrapper import LinearProgram
from .integer_search import IntegerSearch
from .milp.no_goods import no_good_cuts

_OPTIONS = {"presolve": "off", "mip_detect_symmetry": False}
_EFFORT = 5  # of so small a program


def is_switch(program: Program) -> Mask:
    return np.isin(np.arange(program.variables), program.switches.columns)


def cheapest(search: IntegerSearch, x: Array, costs: Array) -> Array | None:
    """x with the cheapest structure that the rows of binaries allow, and no run has had."""
    program, linear = search.program, search.lifting.linear_rows
    is_truth = program.is_integer & (program.x_upper - program.x_lower <= 1)
    count, columns = len(linear.lower), np.flatnonzero(is_truth)
    is_logic = np.bincount(linear.rows, ~is_truth[linear.columns], count) == 0
    rows = np.flatnonzero(is_logic & (np.bincount(linear.rows, minlength=count) > 0))
    shape, switches = (count, program.variables), is_switch(program)
    matrix = sparse.csr_array((linear.slopes, (linear.rows, linear.columns)), shape)[rows]
    tried = np.reshape([*search.report.visited, *search.plan.visited], (-1, len(x)))
    tried = tried[(tried[:, switches] % 1 == 0).all(axis=1)]
    no_goods, least = no_good_cuts(tried, switches, np.zeros(len(x)))
    milp = LinearProgram(
        costs[columns],
        program.x_lower[columns],
        program.x_upper[columns],
        sparse.vstack([matrix, no_goods], format="csc")[:, columns],
        np.r_[linear.lower[rows], least],
        np.r_[linear.upper[rows], np.full(len(least), np.inf)],
        0.0,
        np.ones(len(columns), dtype=bool),
    )
    outcome = BranchAndCut(_OPTIONS, MILP_CALLBACKS).solve(milp, search.local.budget)
    search.local.tally.add_effort(_EFFORT)
    if not outcome.proposals:
        return None
    x = x.copy()
    x[switches] = np.round(outcome.x[switches[columns]]) + 0.0
    return x


def restrictions(program: Program) -> Array:
    """Costs that favour a structure in which each unit is built, as GDPopt's set covering does.

    A unit's laws are nonlinear, while one that is left out sets flows to 0, or passes them on.
    """
    on, (rows, columns, _) = program.switched_on, program.switches
    is_tie = on.is_linear_row & (on.lower == on.upper)
    lengths = on.tape.supports()[0][on.outputs[1:]]
    tied = np.bincount(columns, (is_tie * lengths)[rows], program.variables)
    has_laws = np.bincount(columns, ~on.is_linear_row[rows], program.variables) > 0
    return np.asarray(tied / (1 + tied.max()) - has_laws)

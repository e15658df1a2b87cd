"""Registers "smoothpen" and "smoothpen_persistent" with both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacySolverFactory

from .legacy import LegacyPersistentSolver, LegacySolver
from .modern import ModernPersistentSolver, ModernSolver

_DOC = "Multistart Ipopt with smoothed lower-order penalties"
for _modern, _legacy, _doc in (
    (ModernSolver, LegacySolver, _DOC),
    (ModernPersistentSolver, LegacyPersistentSolver, f"{_DOC}, going on from its last call"),
):
    SolverFactory.register(_legacy.name, doc=_doc)(_modern, _legacy)
    LegacySolverFactory.register(_legacy.name, doc=_doc)(_legacy)  # for a plain description

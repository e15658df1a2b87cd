"""Registers "smoothpen" with both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacySolverFactory

from .legacy import LegacySolver
from .modern import ModernSolver

_DOC = "Multistart Ipopt with smoothed lower-order penalties"
SolverFactory.register("smoothpen", doc=_DOC)(ModernSolver, LegacySolver)
LegacySolverFactory.register("smoothpen", doc=_DOC)(LegacySolver)  # for a plain description

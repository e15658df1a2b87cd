"""Smoothed lower-order penalties for Pyomo: a transformation, a global search, sweeps and repair.

Importing this package registers "smoothpen" with Pyomo's transformation and solver factories.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .api import compare, pareto, repair, solve, sweep
from .errors import EngineError, ModelError, OptionError, SmoothPenError, SmoothPenWarning
from .frontends import plugins  # noqa: F401
from .frontends.plugins.as_ipopt import as_ipopt
from .penalty.transformation import PenaltyToken
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .results import (
        Change,
        Comparison,
        ComparisonRow,
        Improvement,
        Limit,
        Optimum,
        Point,
        Relaxation,
        Repair,
        Result,
        Run,
        Stage,
        Study,
    )

__all__ = [
    "Change",
    "Comparison",
    "ComparisonRow",
    "EngineError",
    "Improvement",
    "Limit",
    "ModelError",
    "Optimum",
    "OptionError",
    "PenaltyToken",
    "Point",
    "Relaxation",
    "Repair",
    "Result",
    "Run",
    "SmoothPenError",
    "SmoothPenWarning",
    "Stage",
    "Study",
    "as_ipopt",
    "compare",
    "pareto",
    "repair",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # The results need NumPy, which `import pyomo.environ` does not load.
    return getattr(import_module(".results", __name__), name)

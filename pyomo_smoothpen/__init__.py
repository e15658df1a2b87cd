"""Smoothed lower-order penalties for Pyomo: a transformation, a global search, and repair.

Importing this package registers "smoothpen" with Pyomo's transformation and solver factories.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import plugins  # noqa: F401
from .api import compare, repair, solve
from .errors import EngineError, ModelError, OptionError, SmoothPenError, SmoothPenWarning
from .transformation import PenaltyToken

if TYPE_CHECKING:
    from .comparing import Comparison, ComparisonRow
    from .repairing.result import Change, Relaxation, Repair
    from .results import Improvement, Optimum, Point, Result, Run, Stage

__version__ = "0.1.0"
__all__ = [
    "Change",
    "Comparison",
    "ComparisonRow",
    "EngineError",
    "Improvement",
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
    "compare",
    "repair",
    "solve",
]

# These need NumPy, which `import pyomo.environ` does not load.
_LAZY = {
    **dict.fromkeys(("Improvement", "Optimum", "Point", "Result", "Run", "Stage"), "results"),
    **dict.fromkeys(("Comparison", "ComparisonRow"), "comparing"),
    **dict.fromkeys(("Change", "Relaxation", "Repair"), "repairing.result"),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_LAZY[name]}", __name__), name)

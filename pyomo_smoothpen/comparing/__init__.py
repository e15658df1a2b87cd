"""Did the penalty method help on this model? Four methods, and any other solver, side by side."""

from ..results import Comparison, ComparisonRow

__all__ = ["Comparison", "ComparisonRow"]  # results of pickle format version 1 look for them here

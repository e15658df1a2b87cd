"""What Pyomo's transformations have added to a model, as against what its author wrote."""

from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from .disjunctions import is_left_out

# How the names of the blocks begin that hold reformulated disjunctions, logic and functions.
_BLOCK_NAMES = ("_pyomo_gdp_", "_pyomo_contrib_", "_logical_to_disjunctive", "logic_to_linear")


class Reformulations:
    def __init__(self) -> None:
        self._is_within = cache(self._is_within_uncached)

    def own(self, component: Any) -> bool:
        """Whether it is their bookkeeping, and stands for nothing that the author wrote."""
        while self._is_within(block := component.parent_block()):
            if (component := _source_of(component, block)) is None:
                return True
        return False

    def _is_within_uncached(self, block: Any) -> bool:
        if block is None or block.parent_block() is None:
            return False
        is_added = block.parent_component().local_name.startswith(_BLOCK_NAMES)
        return is_added or self._is_within(block.parent_block())


def _source_of(component: Any, block: Any) -> Any:
    """Pyomo's own `get_src_constraint` would add a record to a block that has none."""
    record = (block._private_data or {}).get("pyomo.gdp")
    return None if record is None else record.src_constraint.get(component)


def is_part_of_piecewise(constraint: Any) -> bool:
    return isinstance(constraint.parent_block().parent_component(), pyo.Piecewise)


def keeps_disjunct_out(variable: Any) -> bool:
    """Whether it is fixed for the sake of a deactivated disjunct, whose rows nobody reads."""
    block = variable.parent_block()
    return block is not None and block.ctype is Disjunct and is_left_out(block)

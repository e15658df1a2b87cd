"""Units of measure, at no cost to models that have none."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.units_container import PyomoUnitsContainer, UnitsError

# IDAES gives these in base units.
_DERIVED = {"kg*m**2/s**3": "W", "kg*m**2/s**2": "J", "kg/m/s**2": "Pa"}


def units_of(expression: Any) -> Any:
    """The expression's units, or 1 if it has none."""
    # Pyomo swaps this class in at the first use of a unit; until then no model has any.
    if type(pyo.units) is not PyomoUnitsContainer:
        return 1
    try:
        units = pyo.units.get_units(expression)
    except (UnitsError, TypeError):  # inconsistent already, or a node that Pyomo has no rule for
        return 1
    return 1 if units is None or str(units) == "dimensionless" else units


def units_in_words(expression: Any) -> str | None:
    units = 1 if expression is None else units_of(expression)
    return None if isinstance(units, int) else _DERIVED.get(str(units), str(units))

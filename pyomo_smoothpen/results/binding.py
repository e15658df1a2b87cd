"""What holds an answer where it is, and what each limit and each input is worth."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from pyomo.common.collections import ComponentMap

from ..errors import OptionError, some_names, warn
from ..model import selection
from ..program.prices import Prices, prices_at
from ..stored import Stored
from .outline import Outline
from .point import Point, columns_of, multipliers_of

SHARE = 0.01  # of a limit, by which limits are ranked
_REASONS = {
    None: "the multipliers are not unique",
    "not converged": "no solve converged at this point",
    "no multipliers": "no multipliers fit this point",
    "no slopes": "the model's slopes are not known at this point",
}


@dataclass(frozen=True)
class Limit(Stored):
    """An inequality or a bound that the point is held by."""

    name: str
    kind: Literal["constraint", "bound"]
    side: Literal["lower", "upper"]
    limit: float
    units: str | None
    price: float | None  # the objective's change for each unit that the limit rises
    gain: float | None  # from easing the limit by 1%, at that price
    note: str | None  # why there is no price

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def limits_of(outline: Outline, prices: Prices) -> tuple[Limit, ...]:
    """The largest gain first."""
    places = np.flatnonzero((prices.sides != 0) & (prices.values != 0))
    weights, n = np.abs(prices.estimates[places]), outline.program.variables
    places = places[np.lexsort((-weights, -weights * prices.sizes[places]))]
    logic = set(outline.logic_rows)
    return tuple(_limit(outline, prices, i) for i in places.tolist() if i - n not in logic)


def _limit(outline: Outline, prices: Prices, place: int) -> Limit:
    program, is_upper = outline.program, prices.sides[place] > 0
    if (row := place - program.variables) >= 0:
        name, units = outline.constraint(row).name, outline.row_units(row)
        limit = (program.upper if is_upper else program.lower)[row]
    else:
        name, units = outline.variable(place).name, outline.variable_units.get(place)
        limit = (program.x_upper if is_upper else program.x_lower)[place]
    price = outline.sense * float(prices.values[place])
    is_known = not math.isnan(price)
    return Limit(
        name,
        "constraint" if row >= 0 else "bound",
        "upper" if is_upper else "lower",
        float(limit),
        units,
        price if is_known else None,
        SHARE * abs(price) * float(prices.sizes[place]) if is_known else None,
        None if is_known else _REASONS[prices.doubt],
    )


class Slopes:
    """The objective's slope in each mutable Param and fixed Var, from one more reading."""

    def __init__(self, outline: Outline, point: Point, converged: bool) -> None:
        x, given, self._outline = columns_of(point), multipliers_of(point), outline
        self._symbolic = symbolic = outline.symbolic(x)
        at = symbolic.point(x)
        prices = prices_at(symbolic.program, at, converged, given and symbolic.multipliers(given))
        slopes, self._doubt = outline.sense * prices.values[len(x) : len(at)] + 0.0, prices.doubt
        self._slopes = dict(zip(map(id, symbolic.symbols), slopes.tolist(), strict=True))
        self._slopes |= dict.fromkeys(symbolic.hidden, math.nan)
        effects = np.nan_to_num(np.abs(slopes * at[len(x) :]), nan=-1.0)
        self._ranked = [symbolic.symbols[i] for i in np.lexsort((-np.abs(slopes), -effects))]

    def of(self, items: Any) -> ComponentMap:
        chosen = self._all() if items is None else self._named(items)
        unused = math.nan if self._doubt else 0.0
        slopes = [self._slopes.get(id(each), unused) for each in chosen]
        unknown = [each for each, slope in zip(chosen, slopes, strict=True) if math.isnan(slope)]
        hidden = [each for each in unknown if id(each) in self._symbolic.hidden]
        if others := [each for each in unknown if id(each) not in self._symbolic.hidden]:
            warn(f"There is no slope for {some_names(others)}, since {_REASONS[self._doubt]}.")
        if hidden:
            warn(f"There is no slope for {some_names(hidden)}, which a Python function takes.")
        pairs = zip(chosen, slopes, strict=True)
        return ComponentMap((each, None if math.isnan(slope) else slope) for each, slope in pairs)

    def _all(self) -> list[Any]:
        inputs = ComponentMap(
            (each, None) for each in (*self._ranked, *self._symbolic.hidden.values())
        )
        return [each for each in inputs if each.is_parameter_type() or each.is_continuous()]

    def _named(self, items: Any) -> list[Any]:
        chosen = []
        for given in selection.listed(items):
            is_name = isinstance(given, str)
            item = selection.named(self._outline.model, "sensitivity", given) if is_name else given
            own = [each for each in selection.numeric_members(item) if self._outline.is_input(each)]
            if not own:
                raise OptionError(
                    f"{getattr(item, 'name', item)!r} was no mutable Param or fixed Var of the "
                    "model that was solved. Give it mutable=True, or fix it, and solve again."
                )
            chosen += own
        return chosen

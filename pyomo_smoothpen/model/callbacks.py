"""The signatures that Pyomo allows an ExternalFunction in Python."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..program import Array
from ..program.black_boxes.black_box import Callbacks


@dataclass
class Separate(Callbacks):
    function: Callable[..., Any]
    gradient: Callable[..., Any] | None
    hessian: Callable[..., Any] | None

    @property
    def order(self) -> int:
        return 0 if self.gradient is None else 1 if self.hessian is None else 2

    def values(self, arguments: Sequence[Any], fixed: Sequence[bool]) -> Array:
        return numbers(self.function(*arguments), 1, "function")

    def derivative(self, order: int, arguments: Sequence[Any], fixed: Sequence[bool]) -> Any:
        callback = self.gradient if order == 1 else self.hessian
        assert callback is not None
        return _unpacked(callback(list(arguments), list(fixed)), order, len(arguments))


@dataclass
class Combined(Callbacks):
    """Each call asks for all that it has, since the same arguments may not come twice in a row."""

    fgh: Callable[..., Any]
    _asked: int | None = None  # the highest order that it has given, once it has answered
    _derivatives: Sequence[Any] = ()

    @property
    def order(self) -> int:
        return 2 if self._asked is None else self._asked

    @property
    def joins_derivatives(self) -> bool:  # type: ignore[override]
        return self.order > 0

    def values_alone(self, arguments: Sequence[Any], fixed: Sequence[bool]) -> Array:
        self._derivatives = None, None
        return numbers(self.fgh(list(arguments), 0, list(fixed))[0], 1, "function")

    def values(self, arguments: Sequence[Any], fixed: Sequence[bool]) -> Array:
        *doubtful, last = (2, 1, 0) if self._asked is None else (self._asked,)
        for order in doubtful:
            try:
                return self._ask(order, arguments, fixed)
            except NotImplementedError:
                continue
        return self._ask(last, arguments, fixed)

    def _ask(self, order: int, arguments: Sequence[Any], fixed: Sequence[bool]) -> Array:
        value, *self._derivatives = self.fgh(list(arguments), order, list(fixed))
        values = numbers(value, 1, "function")
        if self._asked is None and np.isfinite(values).all():
            gradient, hessian = self._derivatives
            self._asked = min(order, 0 if gradient is None else 1 if hessian is None else 2)
        return values

    def derivative(self, order: int, arguments: Sequence[Any], fixed: Sequence[bool]) -> Any:
        return _unpacked(self._derivatives[order - 1], order, len(arguments))


def _unpacked(given: Any, order: int, count: int) -> Array | None:
    """A Hessian comes as its upper triangle, column by column."""
    if given is None:
        return None
    if order == 1:
        return numbers(given, count, "gradient")[None]
    hessian, (rows, columns) = np.zeros((count, count)), np.tril_indices(count)
    hessian[rows, columns] = hessian[columns, rows] = numbers(given, len(rows), "Hessian")
    return hessian[None]


def numbers(given: Any, count: int, what: str) -> Array:
    """So many real ones, in whatever shape they were given. A masked one is undefined."""
    if count == 1 and type(given) is float:
        return np.array([given])
    wanted = "one number" if count == 1 else f"{count} numbers"
    if given is None or isinstance(given, str) or np.size(given) != count:
        raise TypeError(f"The {what} returned {given!r}. It should return {wanted}.")
    found = np.ma.ravel(given)
    if np.iscomplexobj(found):  # which is what Python makes of the root of a negative number
        found = np.ma.where(found.imag == 0, found.real, math.nan)
    return np.asarray(np.ma.filled(found.astype(float), math.nan))

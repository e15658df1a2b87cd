"""A function of the user's, behind the rules for calling it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..tape import Array
from ..tape.operations import CALLING
from .ledger import Account, Ledger

SINGULAR = ArithmeticError, ValueError  # what Python raises for the slope of a root at 0


class Callbacks(ABC):
    """One of Pyomo's ways to give a function. `fixed` marks the arguments that are constants."""

    outputs = 1
    joins_derivatives = False  # whether `values` asks for those too, which may be all that fails

    @property
    @abstractmethod
    def order(self) -> int:
        """That of the highest derivative which it may give."""

    @abstractmethod
    def values(self, arguments: Sequence[Any], fixed: Sequence[bool]) -> Array: ...

    @abstractmethod
    def derivative(
        self, order: int, arguments: Sequence[Any], fixed: Sequence[bool]
    ) -> Array | None:
        """That of each output, or None if it has none. It follows `values` at these arguments."""

    def values_alone(self, arguments: Sequence[Any], fixed: Sequence[bool]) -> Array:
        return self.values(arguments, fixed)


class BlackBox:
    """A `key` stands for the arguments, which may be objects of any kind."""

    def __init__(self, name: str, callbacks: Callbacks, ledger: Ledger) -> None:
        self.name, self.outputs, self.ledger = name, callbacks.outputs, ledger
        self.is_trusted = True  # whether its derivatives are used
        self.latest_error: Exception | None = None  # of the last thing that it was asked
        self._callbacks, self._number = callbacks, len(ledger.accounts)
        self._latest: Hashable = None  # the key of the last call, and what that has given
        self._given: dict[Hashable, Any] = {}
        ledger.accounts.append(Account(name))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"latest_error": None, "_latest": None, "_given": {}}

    @property
    def order(self) -> int:
        return self._callbacks.order if self.is_trusted else 0

    def values(self, key: Hashable, arguments: Sequence[Any], fixed: tuple[bool, ...]) -> Array:
        """They are NaN where it is undefined."""
        return self.ledger.remembered(
            (self._number, key), partial(self._call, key, arguments, fixed)
        )

    def derivative(
        self, order: int, key: Hashable, arguments: Sequence[Any], fixed: tuple[bool, ...]
    ) -> Array | None:
        """None if the user gives none here."""
        if order > self.order:
            return None
        with CALLING:
            if np.isnan(self._call(key, arguments, fixed)).all():
                return None
            if (order, fixed) not in self._given and not self.ledger.refuses():
                ask = partial(self._callbacks.derivative, order, arguments, fixed)
                self._given[order, fixed] = self._guarded(ask)
            return self._given.get((order, fixed))

    def _call(self, key: Hashable, arguments: Sequence[Any], fixed: tuple[bool, ...]) -> Array:
        undefined = np.full(self.outputs, math.nan)
        with CALLING:
            if key == self._latest:
                return self._given[0]  # type: ignore[no-any-return]
            if self.ledger.refuses():
                return undefined
            account, self._latest = self.ledger.accounts[self._number], None
            callbacks = self._callbacks
            values = self._counted(callbacks.values, arguments, fixed)
            is_singular = isinstance(self.latest_error, SINGULAR) and callbacks.joins_derivatives
            if is_singular and not self.ledger.refuses():
                values = self._counted(callbacks.values_alone, arguments, fixed)
            values = undefined if values is None else np.where(np.isinf(values), math.nan, values)
            account.has_answered = account.has_answered or not np.isnan(values).all()
            if self.latest_error is not None:
                account.error = account.error or self.latest_error
                account.failures, account.latest_failure = (
                    account.failures + 1,
                    repr(self.latest_error),
                )
            if not (self.ledger.budget.interrupted and self.ledger.refuses()):
                self._latest, self._given = key, {0: values}
            return values

    def _counted(self, ask: Callable[..., Array], *arguments: Any) -> Array | None:
        self.ledger.accounts[self._number].calls += 1
        self.ledger.budget.calls_left -= 1
        return self._guarded(partial(ask, *arguments))

    def _guarded(self, ask: Callable[[], Array | None]) -> Array | None:
        """None if it raises. Ctrl-C ends the call, and then the search."""
        budget, self.latest_error = self.ledger.budget, None
        try:
            with budget.raising_interrupts():
                return ask()
        except Exception as error:
            self.latest_error = error
        except KeyboardInterrupt:
            if not budget.interrupted:
                raise
        return None

"""What one job's black boxes share: the count of their calls, their answers, and the clock."""

import math
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

from ...budget import MEASURING_SECONDS, Budget
from ...errors import warn
from ..tape import Array
from ..tape.operations import CALLING

_REMEMBERED_NUMBERS = 4_000_000  # the oldest answers are forgotten beyond this many numbers
_NUMBERS_PER_ANSWER = 50  # what an answer takes up besides its own
_MOST_NOTES = 20_000  # the earliest of the points that were asked for are forgotten beyond this
_HANDED_OVER = 16  # for each site, a worker's report brings this many of its latest answers


@dataclass
class Account:
    """How the calls of one black box have gone."""

    name: str
    calls: int = 0
    has_answered: bool = False  # whether any call gave finite values
    error: Exception | None = None  # the first that it raised
    failures: int = 0  # the calls that raised
    latest_failure: str = ""  # in words, since a worker's exception may not pickle

    def failure(self) -> Exception | None:
        """The user's own exception, if no call has given a value."""
        return None if self.has_answered else self.error


class Statement(NamedTuple):
    """What a worker's copy of the ledger has learnt since its last statement."""

    accounts: list[Account]
    answers: list[tuple[Hashable, Array]]

    @property
    def calls(self) -> int:
        return sum(account.calls for account in self.accounts)


class Ledger:
    """A copy begins with no calls and no answers."""

    def __init__(self) -> None:
        self.accounts: list[Account] = []
        self.sites = 0
        self.earlier_calls = 0  # those of a saved search
        self.budget, self.refusals = Budget(), 0
        self.is_unsendable = False  # whether workers have failed to get the black boxes
        self._answers: OrderedDict[Hashable, Array] = OrderedDict()
        # Each site or tape that was evaluated lately, with its operands or its points.
        self.notes: deque[tuple[object, Array]] = deque(maxlen=_MOST_NOTES)
        self._numbers, self._lock = 0, threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {"names": [account.name for account in self.accounts], "sites": self.sites}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Ledger.__init__(self)
        self.accounts, self.sites = [*map(Account, state["names"])], state["sites"]

    @property
    def calls(self) -> int:
        return self.earlier_calls + sum(account.calls for account in self.accounts)

    def refuses(self) -> bool:
        """Whether the budget allows no call. Whatever needs one is then undefined."""
        is_late = self.budget.is_overdue(MEASURING_SECONDS) or not self.budget.has_calls
        self.refusals += is_late
        return is_late

    @contextmanager
    def watching(self, budget: Budget) -> Iterator[None]:
        outer, self.budget = self.budget, budget
        try:
            yield
        finally:
            self.budget = outer

    @contextmanager
    def recalling(self) -> Iterator[list[tuple[object, Array]]]:
        """Hands over the notes. Within this block no call is made, and none is noted."""
        with CALLING, self.watching(Budget(-math.inf)):
            notes = [self.notes.popleft() for _ in range(len(self.notes))]
            yield notes
            self.notes.clear()

    def remembered(self, key: Hashable, work_out: Callable[[], Array]) -> Array:
        with self._lock:
            if (answer := self._answers.get(key)) is not None:
                self._answers.move_to_end(key)
                return answer
        refusals, answer = self.refusals, work_out()
        if self.refusals == refusals:
            self._remember(key, answer)
        return answer

    def _remember(self, key: Hashable, answer: Array) -> None:
        with self._lock:
            self._numbers += (key not in self._answers) * (answer.size + _NUMBERS_PER_ANSWER)
            self._answers[key] = answer
            while self._numbers > _REMEMBERED_NUMBERS:
                self._numbers -= self._answers.popitem(last=False)[1].size + _NUMBERS_PER_ANSWER

    def begin_anew(self) -> None:
        """For a search that is to gain nothing from those before it."""
        self.earlier_calls -= self.calls
        self._answers.clear()
        self.notes.clear()
        self._numbers = 0

    def statement(self) -> Statement:
        """Its latest answers are those at the run's ends, which then need no second call."""
        with self._lock:
            accounts = [replace(each, error=None) for each in self.accounts]
            for account, stated in zip(self.accounts, accounts, strict=True):
                account.calls -= stated.calls
                account.failures -= stated.failures
            latest = islice(reversed(self._answers.items()), _HANDED_OVER * self.sites)
            return Statement(accounts, [*latest])

    def absorb(self, statement: Statement) -> None:
        for account, stated in zip(self.accounts, statement.accounts, strict=True):
            account.calls += stated.calls
            account.has_answered |= stated.has_answered
            account.failures += stated.failures
            account.latest_failure = stated.latest_failure or account.latest_failure
        for key, answer in statement.answers:
            self._remember(key, answer)

    def raise_failure(self, least_calls: int = 1) -> None:
        """Raise the exception of a black box that has failed at so many calls, and at all."""
        for account in self.accounts:
            if account.calls >= least_calls and (error := account.failure()):
                error.add_note(f"Every call of {account.name} failed. This is the first of them.")
                raise error

    def report_failure(self, has_point: bool) -> None:
        """At a job's end. A feasible point can only be one that has no need of that black box."""
        if not has_point:
            self.raise_failure()
        for account in self.accounts:
            if error := account.failure():
                warn(
                    f"Every call of {account.name} failed, the first with {error!r}. So only "
                    "points that do without it were found. Correct it, or bound its arguments."
                )
            elif 2 * account.failures > account.calls:
                warn(
                    f"{account.failures} of {account.calls} calls of {account.name} failed, the "
                    f"last with {account.latest_failure}. The model counted as undefined there. "
                    "Correct it, or bound its arguments."
                )

"""A place in the model at which a black box is called.

The operands are the variables under the arguments, and the site works the arguments out itself. So
whatever a search asks, the black box sees only those of points that are within the variables'
bounds and whole in the integer ones.
"""

import math
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..tape import Array, Indices, Tape
from ..tape.derivatives import Jacobian
from .black_box import BlackBox
from .differences import ROUNDING, Domain, Sample

_SLACK = 1e-7  # in a variable's size: a point this far outside its bounds has the values at them
_WHOLE = 1e-9  # a value this close to a whole number is that number
_INDEPENDENT = 1e-6  # arguments move independently if a singular value has this share of the first


class Signature:
    """The arguments of a call, of which some vary and the others pass through as they are."""

    def __init__(self, template: list[Any], names: dict[int, str], whole_places: set[int]) -> None:
        """`names` has the places of those that vary. Some of these take whole values only."""
        self.template, self.names, self.whole_places = template, names, whole_places
        self.places = list(names)
        self.fixed = tuple(place not in names for place in range(len(template)))
        hashable = (str, int, float, type(None))
        self._key = [each if isinstance(each, hashable) else (id(each),) for each in template]

    def filled(self, numbers: list[float]) -> tuple[Hashable, list[Any], tuple[bool, ...]]:
        """What a BlackBox is asked with."""
        key, arguments = list(self._key), list(self.template)
        for place, number in zip(self.places, numbers, strict=True):
            key[place] = arguments[place] = int(number) if place in self.whole_places else number
        return tuple(key), arguments, self.fixed


class Site:
    """`tape` computes the arguments that vary, as its `nodes`. Calibration sets the estimates."""

    def __init__(
        self, box: BlackBox, signature: Signature, tape: Tape, nodes: Indices, domain: Domain
    ) -> None:
        self.box, self.signature, self.tape, self.nodes = box, signature, tape, nodes
        self.domain, self.noise = domain, ROUNDING  # as a share of its size
        self.sizes = np.full(box.outputs, np.nan)  # of the outputs
        self.kept: dict[bytes, Array] = {}  # the values at the points of a result
        self.kept_slopes: dict[bytes, Array] = {}  # at its best point
        self.number = box.ledger.sites
        box.ledger.sites += 1

    @property
    def calls_per_gradient(self) -> int:
        return 1 + (self.box.order == 0) * min(len(self.nodes), self.tape.variables)

    def values(self, x: Array) -> Array:
        """Between whole numbers, they lie on the chords from the nearest ones."""
        kept = self.kept.get(x.tobytes())
        return self._remembered("values", x, self._values) if kept is None else kept

    def keep(self, x: Array, called_at: Array) -> None:
        """Hold on to its values for x, so that a report or a pickle needs no call."""
        self.kept[(x + 0.0).tobytes()] = self.values(called_at + 0.0)

    def keep_slopes(self, x: Array) -> None:
        self.kept_slopes[(x + 0.0).tobytes()] = self.slopes(x + 0.0)

    def slopes(self, x: Array) -> Array:
        """Those of each output in each variable."""
        kept = self.kept_slopes.get(x.tobytes())
        return self._remembered("slopes", x, self._slopes) if kept is None else kept

    def arguments(self, x: Array) -> Array:
        """Those that vary. From here on, x must be a point of the domain."""
        if not self.tape.layers:
            return x[self.nodes]
        return self.tape.evaluate(x[:, None], self.nodes)[:, 0]

    def at(self, x: Array) -> Array:
        self.box.ledger.notes.append((self, x))
        arguments = self.arguments(x).tolist()
        if math.isnan(sum(arguments)):
            return np.full(self.box.outputs, np.nan)
        return self.box.values(*self.signature.filled(arguments))

    def given(self, order: int, x: Array) -> Array | None:
        """The user's derivative of each output in the arguments that vary, if it has one here."""
        if np.isnan(self.at(x)).all():
            return None
        found = self.box.derivative(order, *self.signature.filled(self.arguments(x).tolist()))
        if found is None:
            return None
        found = found[np.ix_(range(len(found)), *[self.signature.places] * order)]
        return found if np.isfinite(found).all() else None

    def gradient(self, x: Array) -> Array:
        """That of each output in the arguments, while the integer variables stay as they are."""
        return self._remembered("gradient", x, self._gradient)

    def movable(self) -> Indices:
        return np.flatnonzero(~self.domain.is_integer & (self.domain.lower < self.domain.upper))

    def _remembered(self, kind: str, x: Array, work_out: Callable[[Array], Array]) -> Array:
        key = self.number, kind, x.tobytes()
        return self.box.ledger.remembered(key, partial(work_out, x))

    def _values(self, x: Array) -> Array:
        domain = self.domain
        beyond = np.maximum(domain.lower - x, x - domain.upper)
        if not (beyond <= _SLACK * (np.abs(x) + domain.sizes)).all():
            return np.full(self.box.outputs, np.nan)
        point = domain.nearest(x)
        values, offsets = self.at(point), (x - point) * (domain.is_integer & (beyond < 0))
        for column in np.flatnonzero(np.abs(offsets) > _WHOLE).tolist():
            values = values + offsets[column] * self._stride(point, column, offsets[column])
        return values

    def _slopes(self, x: Array) -> Array:
        if np.isnan(self.values(x)).all():
            return np.full((self.box.outputs, len(x)), np.nan)
        point = self.domain.nearest(x)
        slopes = self.gradient(point) @ self._of_arguments(point)
        for column in np.flatnonzero(self.domain.is_integer).tolist():
            slopes[:, column] = self._stride(point, column, x[column] - point[column])
        return slopes

    def _stride(self, x: Array, column: int, side: float) -> Array:
        """The slope towards the next whole number on that side, or else on the other."""
        here = Sample(x, self.at(x))
        other = next(self.domain.neighbours(self.at, here, column, -1 if side < 0 else 1), here)
        return (other.values - here.values) * (other.x - x)[column]

    def _gradient(self, x: Array) -> Array:
        if (given := self.given(1, x)) is not None:
            return given
        here = Sample(x, self.at(x))
        chords = [*self.domain.chords(self.at, here, self._spanning(x), self.noise)]
        if not chords:
            return np.zeros((self.box.outputs, len(self.nodes)))
        moves = np.array([self.arguments(a.x) - self.arguments(b.x) for a, b in chords])
        changes = np.array([a.values - b.values for a, b in chords])
        changes[np.isnan(changes)] = 0.0
        by_row, by_column = _balance(moves)
        solved = np.linalg.lstsq(by_row * moves * by_column, by_row * changes, _INDEPENDENT)[0]
        return np.asarray(solved.T * by_column)

    def _spanning(self, x: Array) -> list[int]:
        """As few of the variables as move the arguments in every way that all of them can."""
        columns = self.movable()
        if len(columns) <= len(self.nodes):
            return list(columns.tolist())
        from scipy.linalg import qr

        effects = (self._of_arguments(x) * self.domain.scales(x))[:, columns]
        _, pivots = qr(_balance(effects)[0] * effects, mode="r", pivoting=True)
        return list(columns[pivots[: len(self.nodes)]].tolist())

    def _of_arguments(self, x: Array) -> Array:
        """Their slopes in the variables. An undefined one is 0."""
        if not self.tape.layers:
            return np.eye(len(x))[self.nodes]
        jacobian, slopes = self._jacobian, np.zeros((len(self.nodes), len(x)))
        slopes[jacobian.rows, jacobian.columns] = jacobian.tangents(x)[1]
        return slopes

    @cached_property
    def _jacobian(self) -> Jacobian:
        return Jacobian(self.tape, self.nodes)


def _balance(matrix: Array) -> tuple[Array, Array]:
    """Factors for its rows and its columns, under which each has a largest entry of 1 or 0."""

    def inverse(largest: Array) -> Array:
        return 1 / np.where(largest > 0, largest, 1.0)

    by_row = inverse(np.abs(matrix).max(axis=1, keepdims=True))
    return by_row, inverse(np.abs(by_row * matrix).max(axis=0))

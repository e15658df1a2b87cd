"""The outputs of black boxes as operations of a tape, and the sites that a tape has."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..tape import Array, Indices, Mask, Tape
from ..tape.operations import Opaque
from .sites import Site


@dataclass(frozen=True, eq=False)
class Output(Opaque):
    site: Site
    index: int

    @property
    def size(self) -> float:
        return float(self.site.sizes[self.index])

    def __call__(self, *columns: Array) -> Array:
        points, shape = _points(columns)
        return np.array([self.site.values(x)[self.index] for x in points]).reshape(shape)

    def slopes(self, *columns: Array) -> Array:
        return np.array([self.site.slopes(x)[self.index] for x in _points(columns)[0]])

    def recorded(self) -> "Recorded":
        return Recorded(
            {x: float(values[self.index]) for x, values in self.site.kept.items()},
            {x: slopes[self.index] for x, slopes in self.site.kept_slopes.items()},
        )


@dataclass(frozen=True, eq=False)
class Recorded(Opaque):
    """An output without its code. It is undefined but for these values, by the operands' bytes."""

    values: dict[bytes, float] = field(default_factory=dict)
    gradients: dict[bytes, Array] = field(default_factory=dict)

    def __call__(self, *columns: Array) -> Array:
        points, shape = _points(columns)
        return np.array([self.values.get(x.tobytes(), np.nan) for x in points]).reshape(shape)

    def slopes(self, *columns: Array) -> Array:
        unknown = np.full(len(columns), np.nan)
        return np.array([self.gradients.get(x.tobytes(), unknown) for x in _points(columns)[0]])


def _points(columns: Sequence[Array]) -> tuple[Array, tuple[int, ...]]:
    """One in each row, and the shape of the operands."""
    operands = np.array(columns, dtype=float)
    return operands.reshape(len(columns), -1).T + 0.0, operands.shape[1:]


def without_code(tape: Tape) -> Tape:
    layers = tuple(
        replace(layer, operation=layer.operation.recorded())
        if isinstance(layer.operation, Output)
        else layer
        for layer in tape.layers
    )
    return replace(tape, layers=layers)


def sites_on(tape: Tape, among: Mask | None = None) -> dict[Site, Indices]:
    """Those of the tape itself, or of some of its nodes, each with the nodes of its operands."""
    return {
        layer.operation.site: layer.sources
        for layer in tape.layers
        if isinstance(layer.operation, Output) and (among is None or among[layer.start])
    }


def arguments_of(sites: dict[Site, Indices], variables: int) -> Mask:
    """The variables among the operands of these sites of a tape."""
    return np.isin(np.arange(variables), np.concatenate([[], *sites.values()]))


def nested_in(outer: dict[Site, Any]) -> dict[Site, Any]:
    """These sites and then those in their arguments, each with its operands' nodes or values."""
    found = dict(outer)
    for site in (queue := list(found)):
        for inner, nodes in sites_on(site.tape).items():
            if inner not in found:
                found[inner] = found[site][nodes]
                queue.append(inner)
    return found


def operands_at(tape: Tape, x: Array) -> Iterable[tuple[Site, Array]]:
    """Each site once, nested ones too, with its operands. This makes no call."""
    leaves = np.r_[x, tape.constants]
    return nested_in({site: leaves[nodes] for site, nodes in sites_on(tape).items()}).items()


def keep_slopes(tape: Tape, x: Array) -> None:
    """So that the prices at x need no later call."""
    leaves = np.r_[x, tape.constants]
    for site, nodes in sites_on(tape).items():
        site.keep_slopes(leaves[nodes])

"""What Pyomo's two solver factories make of the name "ipopt"."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pyomo.common.factory import Factory
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as LegacySolverFactory

_NAME = "ipopt"
_FACTORIES = (LegacySolverFactory, SolverFactory)


class FactoryEntry(NamedTuple):
    solver_class: type
    doc: str | None


_displaced: list[list[FactoryEntry | None]] = []  # by each open block, the outermost first


@contextmanager
def registered_as_ipopt(*entries: FactoryEntry | None) -> Iterator[None]:
    """One entry for the legacy factory and one for the new. None leaves the name unregistered."""
    _displaced.append(
        [FactoryEntry(f.get_class(_NAME), f.doc(_NAME)) if _NAME in f else None for f in _FACTORIES]
    )
    try:
        _register(list(entries))
        yield
    finally:
        _register(_displaced.pop())


@contextmanager
def real_ipopt() -> Iterator[None]:
    """Let the name mean what it did before any such block."""
    if not _displaced:
        yield
        return
    with registered_as_ipopt(*_displaced[0]):
        yield


def _register(entries: list[FactoryEntry | None]) -> None:
    for factory, entry in zip(_FACTORIES, entries, strict=True):
        if entry is None:
            factory.unregister(_NAME)
        else:  # the new factory's own method would also write to the legacy one
            Factory.register(factory, _NAME, entry.doc)(entry.solver_class)

"""The structural moves. Each loads SciPy, or Numba, only when it runs."""

from typing import TYPE_CHECKING

from ..local import LocalSearch, Move, Report

if TYPE_CHECKING:
    from ...program.structure.parts import Parts


class ImproveParts(Move):
    """Some of the parts, each searched by itself with the links held."""

    name = "parts"

    @staticmethod
    def slices(parts: "Parts") -> int:
        from .separate import slices_of

        return len(slices_of(parts))

    def run(self, local: LocalSearch) -> Report:
        from .separate import improve_parts

        return improve_parts(local)


class Design(Move):
    """The links that suit a few parts, tried on all."""

    name = "design"

    def run(self, local: LocalSearch) -> Report:
        from .separate import try_design

        return try_design(local)


class Simulate(Move):
    """The best of some samples of the decisions, and a descent in which the states follow."""

    name = "simulate"

    def run(self, local: LocalSearch) -> Report:
        from .shooting import shoot

        return shoot(local)


MOVES = ImproveParts(), Design(), Simulate()

"""The finish of a point that another solver has found, by its own tolerances."""

from ...program import Candidate
from ...program.projection import made_exact
from ...solvers.ipopt.problem import Preset
from ..local import End, LocalSearch, Move, Report, probed

_PRESETS: tuple[Preset, ...] = ("polish", "warm")  # the second is for a point far from an optimum


class Adopt(Move):
    """If Ipopt only makes it worse, the point stays, moved onto its constraints."""

    name = "adopt"

    def run(self, local: LocalSearch) -> Report:
        program, x = local.program, local.plan.x0
        end = End(made_exact(program, Candidate.at(program, x), local.budget), "failed")
        for preset in _PRESETS:
            if not (local.is_optimum(end.point) or end.status == "known"):
                end = local.better_of(end, local.settle(x, preset))
        return probed(local, end)

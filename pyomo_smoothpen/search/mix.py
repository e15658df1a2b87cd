"""The descents and the samplers, and the mix of them that one search uses."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..options import Options
from ..program import Program
from .continuous.adoption import Adopt
from .continuous.basins.move import BasinHops
from .continuous.cheap_descents import Gradient, Slp
from .continuous.descents import Descent, Direct, Elastic
from .continuous.stage import StageDescent
from .heuristic import Heuristic
from .local import Move
from .paper import Filled, Lifted, Power, Wide
from .starts.samplers import (
    AllDecades,
    Corner,
    Even,
    Hop,
    Logarithmic,
    Near,
    Sampler,
    Shake,
)

DESCENTS: dict[str, Descent] = {
    each.name: each
    for each in (Direct(), Wide(), Power(), Elastic(), Slp(), Gradient(), BasinHops(), Lifted())
}
SAMPLERS = (
    *(Near(), Even(), Logarithmic(), AllDecades(), Corner()),
    *(Hop(), Shake(), Filled()),
)


@dataclass(frozen=True)
class Mix:
    """`discrete.mix` adapts it to integer variables."""

    descents: dict[str, Descent]
    steadiest: Descent
    samplers: dict[str, Sampler]
    opens_with_call: bool  # whether the first start is Ipopt's own call
    finish: Literal["direct", "band"]
    may_soften: bool  # whether a finish may put the equalities under a penalty
    moves: Mapping[str, Heuristic]  # those among which the option `moves` chooses
    first: Move  # from a point of the user's
    closing: Move = field(default_factory=StageDescent)  # at the end of a stage
    adopting: Move = field(default_factory=Adopt)  # from a point that a proof has found
    helpers: tuple[Heuristic, ...] = ()  # the further heuristics that come with those moves
    completions: Mapping[str, float] = field(default_factory=dict)  # the descents' shares in those

    @classmethod
    def of(cls, program: Program, options: Options) -> "Mix":
        usual = [
            name
            for name, each in DESCENTS.items()
            if options.search in each.searches and each.is_usual(program)
        ]
        asked = named_among(DESCENTS, options) or usual
        # With nothing to penalise, φ is f and any descent is a direct solve.
        is_direct = asked == [Direct.name] or not program.penalised_sides
        usable = [name for name in asked if DESCENTS[name].suits(program)]
        usable = usable or [Direct.name if is_direct else Power.name]
        descents = {name: DESCENTS[name] for name in usable}
        preferred = (Direct.name, Power.name, *descents)
        steadiest = next(descents[name] for name in preferred if name in descents)
        # Where equal bounds leave too few free variables, Ipopt frees them and goes ahead.
        takes_call = program.equalities <= program.variables and not program.integers
        return cls(
            descents,
            steadiest,
            {each.name: each for each in SAMPLERS if _is_used(each, program, options)},
            opens_with_call=Direct.name in asked and takes_call,
            finish="band" if all(each.is_penalty for each in descents.values()) else "direct",
            may_soften=any(each.softens_equalities for each in descents.values()),
            moves=descents,
            first=steadiest,
        )


def _is_used(sampler: Sampler, program: Program, options: Options) -> bool:
    if sampler.switch is not None and options.moves:
        return sampler.switch in options.moves
    return options.search in sampler.searches and sampler.share(program) > 0


def named_among(kind: Collection[str], options: Options) -> list[str]:
    return [name for name in kind if name in (options.moves or ())]

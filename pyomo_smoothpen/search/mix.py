"""The moves, the three searches that are made of them, and the mix that one search uses."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, get_args

from ..options import IntegerMoveName, Options
from ..program import Program
from .continuous.cheap_descents import CheapDescent, Gradient, Slp
from .continuous.descents import Descent, Direct, Elastic, Loose
from .paper import Filled, Lifted, Power, Wide
from .policy import Policy
from .starts.samplers import (
    AllDecades,
    Corner,
    Cross,
    Even,
    Hop,
    Logarithmic,
    Near,
    Sampler,
    Shake,
    Unit,
)

DESCENTS: dict[str, Descent] = {
    each.name: each
    for each in (Direct(), Loose(), Wide(), Power(), Elastic(), Slp(), Gradient(), Lifted())
}
SAMPLERS = (
    *(Near(), Unit(), Even(), Logarithmic(), AllDecades(), Corner()),
    *(Hop(), Shake(), Cross(), Filled()),
)
_INTEGER = get_args(IntegerMoveName)
# What each search uses, unless the option `moves` says otherwise.
SEARCHES = {
    "default": {"direct", "loose", "elastic", "slp", "gradient", "hop", *_INTEGER},
    "penalty": {"wide", "power", "elastic", "slp", "gradient", "hop", *_INTEGER},
    "paper": {"lifted", "filled"},
}


@dataclass(frozen=True)
class Mix:
    descents: dict[str, Descent]
    samplers: dict[str, Sampler]
    first: Descent  # for the user's points
    first_aid: tuple[Descent, ...]  # the cheap ones, for when the user's points lead to no optimum
    opens_with_call: bool  # whether the first start is Ipopt's own call
    finish: Literal["direct", "band"]
    may_soften: bool  # whether a finish may put the equalities under a penalty

    @classmethod
    def of(cls, program: Program, options: Options) -> "Mix":
        policy = Policy(program)
        usual = SEARCHES[options.search] - policy.idle_descents
        asked = asked_among(DESCENTS, options, usual)
        # With nothing to penalise, φ is f and any descent is a direct solve.
        is_direct = asked == [Direct.name] or not program.penalised_sides
        usable = [name for name in asked if DESCENTS[name].suits(program)]
        usable = usable or [Direct.name if is_direct else Power.name]
        descents = {name: DESCENTS[name] for name in usable}
        steadiest = (Direct.name, Loose.name, Power.name, *descents)
        # Where equal bounds leave too few free variables, Ipopt frees them and goes ahead.
        takes_call = program.equalities <= program.variables and not program.integers
        return cls(
            descents,
            {
                each.name: each
                for each in SAMPLERS
                if each.switch in (None, *(options.moves or usual)) and each.suits(program)
            },
            first=next(descents[name] for name in steadiest if name in descents),
            first_aid=tuple(
                DESCENTS[name]
                for name in asked_among(
                    DESCENTS, options, SEARCHES[options.search] - policy.dear_descents
                )
                if isinstance(DESCENTS[name], CheapDescent) and DESCENTS[name].suits(program)
            ),
            opens_with_call=Direct.name in asked and takes_call,
            finish="band" if all(each.is_penalty for each in descents.values()) else "direct",
            may_soften=any(each.softens_equalities for each in descents.values()),
        )


def asked_among(kind: Collection[str], options: Options, usual: Collection[str]) -> list[str]:
    """The moves of one kind that the options name or, if they name none, the usual ones."""
    named = [name for name in kind if name in (options.moves or ())]
    return named or [name for name in kind if name in usual]

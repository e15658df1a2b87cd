"""The integer moves, and the mix of them that one search uses."""

from dataclasses import replace

from ...options import Options
from ..mix import Mix, named_among
from .completing import AdoptWhole, Finish, Sweep
from .first_point import OpenByPropagating, Propagate, SeekPoint
from .linear_models import SolveLinear
from .milp.lifting import Lifting
from .milp_moves import Follow, FollowOpening, Outer, Tangent
from .rounding import Relax, RelaxModelValues
from .switching import Fullest, Switch
from .tabu_moves import OpenByTabu, SeekByTabu, Tabu

_MOVES = (
    *(Relax(), Outer(), Tangent(), Tabu(), Sweep()),
    *(Propagate(), Switch(), Follow()),
)
MOVES = {each.name: each for each in _MOVES}
HELPERS = (
    *(Fullest(), OpenByTabu(), OpenByPropagating(), SeekPoint(), SeekByTabu(), RelaxModelValues()),
    *(SolveLinear(), FollowOpening()),
)
# The descents' prior shares of the completions. One that is not listed has 1.
_ON_NONCONVEX = {"direct": 10, "slp": 10, "gradient": 0.1}
_ELSEWHERE = {"direct": 100, "gradient": 0.1}  # where `outer` or `switch` is in use


def with_integer_moves(mix: Mix, lifting: Lifting, options: Options) -> Mix:
    """Its descents then serve for the relaxation, and for the continuous variables."""
    usual = [name for name, each in MOVES.items() if options.search in each.searches]
    asked = named_among(MOVES, options) or usual
    usable = [name for name in asked if MOVES[name].suits(lifting)] or [Relax.name]
    is_nonconvex = lifting.is_local.any() and not lifting.has_nonconvex_structures
    shares = _ON_NONCONVEX if is_nonconvex else _ELSEWHERE
    return replace(
        mix,
        moves={name: MOVES[name] for name in usable},
        first=SolveLinear() if lifting.program.is_linear else Relax(),
        closing=Finish(),
        adopting=AdoptWhole(),
        helpers=HELPERS,
        completions={name: shares.get(name, 1) for name in mix.descents},
    )

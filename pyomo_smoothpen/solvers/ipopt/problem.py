"""What Ipopt is asked to solve, and how."""

from dataclasses import dataclass
from typing import Literal

from ...model.plain_call import PlainCall
from ...penalty.phi import Lift
from ...penalty.smoothing import Smoothing
from ...program import Multipliers
from ..interface import Subproblem

# How Ipopt's barrier begins and falls. The engine says what each means.
Preset = Literal["cold", "adaptive", "central", "warm", "polish", "interior", "confirm"]


@dataclass(frozen=True)
class IpoptProblem(Subproblem):
    """The constrained problem itself or, with `lift` or `smoothing`, a penalty on it."""

    preset: Preset
    max_iter: int
    rough: bool = False  # another solve will finish the work
    lift: Lift | None = None
    smoothing: Smoothing | None = None  # with it, the penalised sides become Expr_if terms of f
    call: PlainCall | None = None  # if this is the user's own Ipopt call, with no preset of ours
    fast_mumps: bool = True  # whether the embedded Ipopt may depart from MUMPS's defaults
    multipliers: Multipliers | None = None  # at x0, for a warm start

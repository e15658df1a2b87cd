"""What Ipopt is asked to solve, and how; and what it answers."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ...model.plain_call import PlainCall
from ...penalty.phi import Lift
from ...penalty.smoothing import Smoothing
from ...program import Array, Multipliers
from ..interface import Status, Subproblem

BOUND_PUSH = 1e-2  # in a variable's unit: how far Ipopt moves a start off a bound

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
    symbols: Array | None = None  # the values of the program's last columns, which x0 then lacks


Arguments = dict[str, Array]  # a problem as CasADi's solver takes it


class Answer(NamedTuple):
    """Where a run of the embedded Ipopt has ended, in its own variables."""

    x: Array | None  # None if it never began
    status: Status
    iterations: int = 0
    duals: tuple[Array, Array] | None = None  # of the rows and of the bounds, with CasADi's signs

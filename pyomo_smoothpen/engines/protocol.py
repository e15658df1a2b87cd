"""What an engine is asked to solve, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from ..budget import Budget
from ..problem.plain_call import PlainCall
from ..problem.problem import Multipliers
from ..problem.program import Program
from ..problem.tape import Array, Mask
from ..smoothing import Smoothing

# "plain" has no setting of ours, and "plain_fast" only the embedded engine's for MUMPS.
Pace = Literal["cold", "adaptive", "central", "warm", "polish", "interior", "plain", "plain_fast"]
Status = Literal["converged", "known", "iterations", "infeasible", "diverged", "stopped", "failed"]
FULL_ITERATIONS = 3000  # Ipopt's default


def _staying_near(barrier: float, push: float) -> dict[str, Any]:
    # Ipopt's defaults pull the start far into the interior, and so into another basin.
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
    return {"mu_init": barrier, **dict.fromkeys(pushes, push)}


# How Ipopt's barrier begins and falls. Each of the first four finds optima that the others miss.
_PACES: dict[Pace, dict[str, Any]] = {
    "cold": {},
    "adaptive": {"mu_strategy": "adaptive", "mu_oracle": "loqo"},
    "central": {"mu_init": 10.0, "barrier_tol_factor": 0.1},
    "warm": _staying_near(1e-4, 1e-4),
    "polish": {"tol": 1e-9},
    "interior": {},
}
# Ipopt relaxes bounds, and moving back inside them can break a steep row. These paces exist to
# mend that, so their settings stand even against the user's.
_UNRELAXED = {"bound_relax_factor": 0.0, "mu_strategy": "monotone", "warm_start_init_point": "no"}
_WITHIN_BOUNDS: dict[Pace, dict[str, Any]] = {
    "polish": _UNRELAXED | _staying_near(1e-7, 1e-9),
    "interior": _UNRELAXED | _staying_near(1e-4, 1e-4),
}
_ROUGH = {"tol": 1e-4, "constr_viol_tol": 1e-3, "compl_inf_tol": 1e-3}


@dataclass(frozen=True)
class Lift:
    """One extra variable s for each side, which buys room at a price:

        scaled residual ≤ offset + slope·s + curve·s^exponent,  costing linear·s + quadratic·s².

    The two sides of an equality share one row: residual = room above − room below.
    """

    exponent: float
    offset: Array
    slope: Array
    curve: Array
    linear: Array
    quadratic: Array
    lower: Array
    upper: Array
    start: Array


@dataclass(frozen=True)
class Subproblem:
    """Minimise objective_scale × f over the scaled rows, in one of three forms.

    With neither `lift` nor `smoothing` it is the constrained problem itself. With `smoothing`,
    the penalised sides move into the objective as Expr_if terms. A row whose limits are
    infinite here is ignored.
    """

    x0: Array
    x_lower: Array
    x_upper: Array
    lower: Array
    upper: Array
    objective_scale: float
    row_scale: Array
    pace: Pace
    max_iter: int
    rough: bool = False  # another solve will finish the work
    lift: Lift | None = None
    smoothing: Smoothing | None = None
    call: PlainCall | None = None  # if this is the user's own Ipopt call, with a plain pace

    def enforced(self, program: Program) -> Mask:
        """Which of the program's sides count in this subproblem."""
        sides = program.sides
        return np.isfinite(np.where(sides.sign > 0, self.upper[sides.row], self.lower[sides.row]))

    def hard_limits(self, program: Program) -> tuple[Array, Array]:
        """The scaled limits of the rows that stay constraints, in a form without a lift."""
        lower, upper = self.lower * self.row_scale, self.upper * self.row_scale
        if self.smoothing is not None:
            penalised = program.sides.row[program.side_weights > 0]
            lower[penalised], upper[penalised] = -np.inf, np.inf
        return lower, upper

    def multipliers(self, program: Program, rows: Array, bounds: Array) -> Multipliers | None:
        """Undo the scaling and lifting of the sensitivities that a solver returned."""
        if self.objective_scale == 0 or self.smoothing is not None:
            return None
        if self.lift is not None:
            row, sign = program.sides.row[: len(rows)], program.sides.sign[: len(rows)]
            rows = np.bincount(row, sign * rows, len(self.lower)).astype(float)
        return Multipliers(
            rows * self.row_scale / self.objective_scale,
            bounds * program.x_scale / self.objective_scale,
        )


@dataclass(frozen=True)
class Outcome:
    """Where a solve ended. The status says why it stopped, not how good the point is."""

    x: Array
    status: Status
    iterations: int
    multipliers: Multipliers | None = None
    fault: str | None = None  # why the program gave no answer, if not for a reason of Ipopt's


@dataclass(frozen=True)
class EngineSpec:
    """All that a worker needs to build an engine."""

    executable: str | None  # None for the embedded Ipopt
    tolerance: float
    user_options: dict[str, Any] = field(default_factory=dict)

    def applies_scales(self, subproblem: Subproblem) -> bool:
        """Whether we scale by `scaling_factor`. Ipopt alone does only under user-scaling."""
        call = subproblem.call
        return call is None or (self._has_user_scaling and call.file is None)

    @property
    def _has_user_scaling(self) -> bool:
        return self.user_options.get("nlp_scaling_method") == "user-scaling"

    def ipopt_options(self, subproblem: Subproblem) -> dict[str, Any]:
        """Our settings for this pace, under the user's own."""
        theirs = dict(self.user_options)
        if self._has_user_scaling and self.applies_scales(subproblem):
            theirs["nlp_scaling_method"] = "none"
        if subproblem.call is not None:
            return {"max_iter": subproblem.max_iter} | theirs
        violation = max(min(self.tolerance / 10, 1e-7), 1e-14)
        feasibility = dict.fromkeys(("constr_viol_tol", "acceptable_constr_viol_tol"), violation)
        options = {
            **feasibility,
            "max_iter": subproblem.max_iter,
            **_PACES[subproblem.pace],
            **(_ROUGH if subproblem.rough else {}),
            **theirs,
        }
        if subproblem.pace in _WITHIN_BOUNDS:
            options |= _WITHIN_BOUNDS[subproblem.pace]
            options |= {name: min(options[name], violation) for name in feasibility}
        if subproblem.rough:
            options["max_iter"] = min(options["max_iter"], subproblem.max_iter)
        return options

    def build(self, program: Program) -> "Engine":
        if self.executable is None:
            from .embedded import EmbeddedEngine

            return EmbeddedEngine(program, self)
        from .executable import ExecutableEngine

        return ExecutableEngine(program, self)


class Engine(Protocol):
    def solve(
        self,
        subproblem: Subproblem,
        budget: Budget,
        is_known: Callable[[Array, float], bool] | None = None,
    ) -> Outcome:
        """One local solve. It may end early once `is_known(x, f)` holds for an iterate."""

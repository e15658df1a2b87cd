"""What repair() returns, and the reversible changes that it offers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import pyomo.environ as pyo

from ..problem import checks
from ..problem.problem import Problem
from ..problem.units import units_of
from ..results import Displayed, Point, for_json, some_names

Status = Literal["feasible", "repaired", "hard_infeasible"]


@dataclass(frozen=True)
class Relaxation:
    """A constraint or bound that was given up. It would hold if `limit` moved to `needed`."""

    component: Any
    side: Literal["lower", "upper"]
    limit: float
    needed: float  # NaN if the constraint is undefined at the point
    amount: float

    def to_dict(self) -> dict[str, Any]:
        return for_json({**vars(self), "component": self.component.name})


class Change:
    """A change to the model. `undo()` reverses it, and so does leaving a `with` block."""

    def __init__(self, steps: list[Callable[[], None]]) -> None:
        self._steps = steps

    def undo(self) -> None:
        while self._steps:
            self._steps.pop()()

    def __enter__(self) -> "Change":
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()


@dataclass(frozen=True, repr=False, eq=False)
class Repair(Displayed):
    """A point that meets all but a few constraints. A smaller set of them may exist."""

    status: Status
    relaxations: tuple[Relaxation, ...]
    hard_violations: Mapping[Any, float]
    objective: float | None
    point: Point
    message: str
    solves: int
    seconds: float
    _problem: Problem = field(kw_only=True)
    _tolerance: float = field(kw_only=True)
    _history: tuple[tuple[float, float], ...] = field(kw_only=True)
    _costs: tuple[float, ...] = field(kw_only=True)

    def __repr__(self) -> str:
        return f"Repair(status={self.status!r}, given_up={len(self.relaxations)})"

    @property
    def violations(self) -> Mapping[Any, float]:
        """From each given-up constraint, or variable for a bound, to the amount it misses by."""
        return pyo.ComponentMap((each.component, each.amount) for each in self.relaxations)

    def load(self) -> None:
        self.point.load()

    def deactivate(self) -> Change:
        """Deactivate the given-up constraints, and remove the given-up bounds."""
        return Change([_removed(each) for each in self.relaxations])

    def relax(self) -> Change:
        """Move each given-up limit to where the point needs it."""
        return Change(
            [_moved(r) if math.isfinite(r.needed) else _removed(r) for r in self.relaxations]
        )

    def to_dict(self) -> dict[str, Any]:
        return for_json(
            {
                "status": self.status,
                "violations": {c.name: miss for c, miss in self.violations.items()},
                "relaxations": [each.to_dict() for each in self.relaxations],
                "hard_violations": {c.name: miss for c, miss in self.hard_violations.items()},
                "objective": self.objective,
                "point": self.point.to_dict(),
                "message": self.message,
                "solves": self.solves,
                "seconds": self.seconds,
            }
        )


def _removed(relaxation: Relaxation) -> Callable[[], None]:
    component = relaxation.component
    if component.ctype is pyo.Var:
        return _with_bound(component, relaxation.side, None)
    restore = component.activate if component.active else component.deactivate
    component.deactivate()
    return restore  # type: ignore[no-any-return]


def _moved(relaxation: Relaxation) -> Callable[[], None]:
    component = relaxation.component
    if component.ctype is pyo.Var:
        return _with_bound(component, relaxation.side, relaxation.needed)
    restore = partial(component.set_value, component.expr)
    lower, body, upper = checks.bounded_body(component)
    limit = relaxation.needed * units_of(body)
    component.set_value(
        (limit, body, upper) if relaxation.side == "lower" else (lower, body, limit)
    )
    return restore


def _with_bound(variable: Any, side: str, limit: float | None) -> Callable[[], None]:
    # The raw bounds keep their Params, and the bound may come from the domain instead.
    saved = variable.domain, variable._lb, variable._ub
    lower, upper = variable.bounds
    variable.domain = pyo.Reals
    variable.bounds = (limit, upper) if side == "lower" else (lower, limit)

    def restore() -> None:
        variable.domain, variable._lb, variable._ub = saved

    return restore


def describe(repair: Repair, unbounded: bool, cut_short: bool) -> str:
    if repair.status == "hard_infeasible":
        text = (
            "No point was found that meets the hard constraints alone; the least bad one violates "
            f"{some_names(repair.hard_violations)}. Add them to the targets, or allow bounds and "
            "equalities to be given up."
        )
    elif repair.status == "feasible":
        text = "The model is feasible as it stands: nothing has to be given up."
    else:
        text = (
            f"Giving up {some_names(repair.violations)} makes the model feasible. "
            "A smaller or another set may exist."
        )
    if unbounded:
        text += " The objective then appears unbounded, so the point is not an optimum."
    return text + (" The search was cut short." if cut_short else "")

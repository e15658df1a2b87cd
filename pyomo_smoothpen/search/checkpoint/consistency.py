"""Whether a checkpoint's contents, which have the right types, fit each other and the model."""

import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ...options import Options
from ...penalty.smoothing import Smoothing
from ...program import Candidate, Program
from ...program.tape.derivatives import term_sizes
from ..local import Task
from ..state import State
from .identity import FIXED_OPTIONS, Identity

_BY_ROW = ("rows", "infeasibilities")  # any other array has a number for each variable
# These are values of the model's functions. Any other number is a count, a share or a time.
_SIGNED = (
    *("f", "phi", "incumbent", "announced", "values", "rank", "x0", "target", "bound"),
    *("refines_below", "violation", "infeasibility", "least_violation", "prices", "samples"),
    "turn",  # which may be infinite
)
_LARGEST_COUNT = 2**63
# Another machine may round a function differently, by far less than this share of its terms.
_SAME_FUNCTION = 1e-6


def fault_of_identity(saved: Identity) -> str | None:
    n, m, probes = len(saved.variables), len(saved.constraints), saved.probes.shape[:1]
    shapes = {
        **{"start": (n,), "bounds": (2, n), "limits": (2, m), "weights": (m,), "factors": (m,)},
        **{"probes": (*probes, n), "values": (*probes, m + 1), "data": (saved.data.size,)},
    }
    fits = {name: getattr(saved, name).shape == shape for name, shape in shapes.items()} | {
        "variables": len(set(saved.variables)) == n,
        "constraints": len(set(saved.constraints)) == m,
        "integers": all(0 <= column < n for column in saved.integers),
        "options": set(saved.options) == set(FIXED_OPTIONS),
        "model": saved.values.size > 0 and saved.data.size > 0,
    }
    return next((f"its {name!r} does not fit the rest" for name in fits if not fits[name]), None)


def fault_of_state(state: State, program: Program, options: Options) -> str | None:
    schedule = options.schedule(program.penalised_sides)
    for name, part in _parts(state, "search"):
        if not _fits(name, part, program, schedule):
            return f"its {name!r} does not fit the model"
    stage, stages = state.stage, len(schedule)
    fits = {
        "stage": stage.index <= stages and (stage.index == 0 or bool(state.given)),
        "stage_ends": len(state.stage_ends) == stage.index,
        "pending": stage.index < stages or not state.pending,
        "leaders": sorted(state.pool.leaders) == [*range(stages)],
        "pool": all(_is_true(point, program, options) for point in _feasible_points(state)),
    }
    return next((f"its {name!r} does not fit the rest" for name in fits if not fits[name]), None)


@np.errstate(all="ignore")
def has_same_black_boxes(state: State, program: Program) -> bool:
    """At the best point, of which the model's identity can know nothing."""
    points = [*_feasible_points(state), *filter(None, [state.pool.least_bad])]
    if not (program.sites and points):
        return True
    best = min(points, key=lambda point: (point is state.pool.least_bad, point.f))
    now, then = np.column_stack(program.evaluate(best.x[None]))[0], np.r_[best.f, best.rows]
    sizes = term_sizes(program.tape, best.x)[program.outputs]
    allowed = _SAME_FUNCTION * (sizes + np.r_[program.objective_unit, program.row_unit])
    return bool((np.isnan(then) | (np.abs(now - then) <= allowed)).all())


def _parts(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """It and all that it holds, each under the name of its field. Holders come last."""
    if is_dataclass(value):
        for field in fields(value):
            yield from _parts(getattr(value, field.name), field.name)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _parts(item, name)
    yield name, value


def _fits(name: str, part: Any, program: Program, schedule: list[Smoothing]) -> bool:
    if isinstance(part, np.ndarray):
        return part.shape == (len(program.lower) if name in _BY_ROW else program.variables,)
    if name == "memory" and isinstance(part, float):
        return math.isfinite(part)
    if isinstance(part, int | float):
        return name in _SIGNED or 0 <= part < _LARGEST_COUNT
    if isinstance(part, Smoothing):
        return part in schedule
    if isinstance(part, Task):
        return (part.plan.integer is not None) == bool(program.integers)
    return True


def _feasible_points(state: State) -> list[Candidate]:
    pool = state.pool
    return [*(entry.point for entry in pool.optima), *filter(None, [pool.unfinished])]


@np.errstate(all="ignore")
def _is_true(point: Candidate, program: Program, options: Options) -> bool:
    """Whether it is within the bounds, with the f that it claims. The result measures its rows."""
    x = point.x
    if not (x == program.rounded(program.clip(x))).all() or point.infeasibility > options.tolerance:
        return False
    if program.sites:  # a call at each would be dear
        return True
    f, terms = program.evaluate(x[None])[0][0], term_sizes(program.tape, x)[program.outputs[0]]
    return math.isclose(f, point.f, abs_tol=_SAME_FUNCTION * (terms + program.objective_unit))

"""The classes of the numerical core that results of pickle format versions 1 and 2 name."""

from dataclasses import MISSING, Field, fields
from typing import Any

import numpy as np

from ..model import problem
from ..program import candidate, program

_RENAMED = {"objective_scale": "objective_factor", "row_scale": "row_factor", "x_scale": "x_factor"}


def _default(field: Field[Any]) -> Any:
    if field.default_factory is not MISSING:
        return field.default_factory()
    return None if field.default is MISSING else field.default


def _loading_as(current: Any) -> type:
    """A class whose instances become `current` when unpickled, and drop what they had cached."""

    def restore(self: Any, state: dict[str, Any]) -> None:
        state = {_RENAMED.get(name, name): value for name, value in state.items()}
        if current is program.Program:  # every row had the same, absolute tolerance
            rows, columns = len(state["lower"]), len(state["x_lower"])
            state |= {"objective_unit": 1.0, "row_unit": np.ones(rows)}
            state |= {"least_size": np.full(rows, np.inf)}
            state |= {"x_unit": np.ones(columns), "x_reach": np.ones(columns)}
        object.__setattr__(self, "__class__", current)
        vars(self).update({f.name: state.get(f.name, _default(f)) for f in fields(current)})

    return type(current.__name__, (current,), {"__setstate__": restore})


class _Cached:
    """Stands for what a program had worked out, which loading drops."""


Problem, Program = _loading_as(problem.Problem), _loading_as(program.Program)
Multipliers = candidate.Multipliers
Jacobian = _Sweep = Sides = _Cached

"""An ExternalGreyBoxBlock as one black box, whose outputs are its rows and its objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..errors import ModelError
from ..program import Array
from ..program.black_boxes.black_box import Callbacks
from .callbacks import numbers
from .checks import active_in, grey_box_types


@dataclass(frozen=True, eq=False)
class Part:
    """A row or the objective of a grey box. It stands in for the component that Pyomo lacks."""

    block: Any
    index: int  # among the black box's outputs
    name: str
    variable: Any = None  # which that output must equal, or else it must be 0
    given_factor: float = math.nan  # the external model's scaling factor for it
    sense = pyo.minimize
    expr = None

    @property
    def ctype(self) -> type:
        return Part

    def parent_block(self) -> Any:
        return self.block

    def parent_component(self) -> Any:
        return self.block.parent_component()


def boxes_in(block: Any) -> list[Any]:
    """The active ones outside its disjuncts. It may be one itself."""
    if not (kinds := grey_box_types()):
        return []
    boxes = active_in(block, kinds)
    boxes += [block] if block.ctype in kinds else []
    for box in boxes:
        if getattr(box, "_ex_model", None) is None:
            raise ModelError(
                f"ExternalGreyBoxBlock {box.name!r} has no external model. "
                "Call its set_external_model, or deactivate it."
            )
    return boxes


def rows_of(box: Any) -> list[Part]:
    """They have the names that Pyomo's own interface gives them."""
    external = box.get_external_model()
    names = [f"{box.name}.{name}" for name in external.equality_constraint_names()]
    variables = [None] * len(names) + list(box.outputs.values())
    names += [f"{box.name}.output_constraints[{name}]" for name in external.output_names()]
    factors: list[float] = []
    for given, count in (
        (external.get_equality_constraint_scaling_factors(), external.n_equality_constraints()),
        (external.get_output_constraint_scaling_factors(), external.n_outputs()),
    ):
        factors += (
            [math.nan] * count if given is None else [abs(each) or math.nan for each in given]
        )
    parts = zip(names, variables, factors, strict=True)
    return [Part(box, index, *part) for index, part in enumerate(parts)]


def objectives_in(block: Any) -> list[Part]:
    """Each is the last output of its black box."""
    boxes = (box for box in boxes_in(block) if box.get_external_model().has_objective())
    return [Part(box, -1, f"{box.name}.objective") for box in boxes]


class GreyBox(Callbacks):
    """Its outputs are the residuals, the external model's outputs, and any objective."""

    def __init__(self, external: Any) -> None:
        self._external = external
        counts = external.n_equality_constraints(), external.n_outputs(), external.has_objective()
        kinds = zip(("equality_constraints", "outputs", "objective"), map(int, counts), strict=True)
        self._counts = {kind: count for kind, count in kinds if count}
        self.outputs = sum(self._counts.values())
        has_hessian = all(hasattr(external, f"evaluate_hessian_{kind}") for kind in self._counts)
        self._order = 2 if has_hessian else 1

    @property
    def order(self) -> int:
        return self._order

    def values(self, arguments: Sequence[Any], fixed: Sequence[bool]) -> Array:
        self._external.set_input_values(np.array(arguments, dtype=float))
        parts = (
            numbers(self._evaluate(kind), count, f"method evaluate_{kind}")
            for kind, count in self._counts.items()
        )
        return np.concatenate([*parts])

    def derivative(self, order: int, arguments: Sequence[Any], fixed: Sequence[bool]) -> Any:
        of_kind = self._jacobian if order == 1 else self._hessians
        try:
            return np.concatenate([of_kind(kind, len(arguments)) for kind in self._counts])
        except NotImplementedError:
            self._order = order - 1
            return None

    def _jacobian(self, kind: str, inputs: int) -> Array:
        name = "grad_objective" if kind == "objective" else f"jacobian_{kind}"
        return self._matrix(name, self._counts[kind], inputs)

    def _hessians(self, kind: str, inputs: int) -> Array:
        """It gives only the lower triangle of a weighted sum, so each has its weight in turn."""
        triangles = []
        for weights in np.eye(self._counts[kind]):
            if kind == "equality_constraints":
                self._external.set_equality_constraint_multipliers(weights)
            elif kind == "outputs":
                self._external.set_output_constraint_multipliers(weights)
            triangles.append(self._matrix(f"hessian_{kind}", inputs, inputs))
        return np.tril(triangles) + np.tril(triangles, -1).transpose(0, 2, 1)

    def _matrix(self, name: str, rows: int, columns: int) -> Array:
        given = self._evaluate(name)
        dense = given.toarray() if hasattr(given, "toarray") else given
        return numbers(dense, rows * columns, f"method evaluate_{name}").reshape(rows, columns)

    def _evaluate(self, name: str) -> Any:
        return getattr(self._external, f"evaluate_{name}")()

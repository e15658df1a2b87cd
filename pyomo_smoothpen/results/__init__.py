"""What the jobs return: a record, with its views and the ways back into a model."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any, Self

from ..errors import ModelError, SmoothPenError
from ..model.changes import Change, Undo, move_limit, refix, remove_limit, unfix
from ..model.checks import ROW_TYPES
from ..model.components import VARIABLE_TYPES, find_each
from ..model.selection import quantities
from ..penalty.application import enforced_in, weights_of
from .binding import Limit
from .comparison import ComparisonRecord, ComparisonRow
from .frames import tables_of
from .outline import Named, no_model_error
from .point import Point
from .record import Record, details_of, showing
from .repair import Relaxation, RepairRecord
from .solve import Improvement, Optimum, Run, SolveRecord, Stage
from .study import StudyRecord

__all__ = [
    "Change",
    "Comparison",
    "ComparisonRow",
    "Improvement",
    "Limit",
    "Optimum",
    "Point",
    "Relaxation",
    "Repair",
    "Result",
    "Run",
    "Stage",
    "Study",
]


class Viewed:
    """The views that every kind of result has. Their libraries load at first use."""

    def __str__(self) -> str:
        from .views.text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from .views.html import as_fragment

        return as_fragment(self)

    def figures(self) -> dict[str, Any]:
        """The report's plots as matplotlib figures, by name. Needs the `plot` extra."""
        from .views.plots import figures

        return figures(self)

    def report(self, path: str | os.PathLike[str], show: Any = None) -> None:
        """Write one self-contained HTML page, or a workbook if the path ends in .xlsx.

        `show` takes the place of the option of that name.
        """
        from .views.files import write_report

        write_report(self if show is None else self._showing(show), path)

    def _showing(self, show: Any) -> Self:
        raise NotImplementedError


class Displayed(Record, Viewed):
    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """Whole tables by name, such as "variables", in a form that `pandas.DataFrame` takes."""
        return tables_of(self)

    def _showing(self, show: Any) -> Self:
        return showing(self, quantities(details_of(self).outline.model, show))


@dataclass(frozen=True, repr=False, eq=False)
class Result(SolveRecord, Displayed):
    """The best feasible point found or, if there is none, the least bad one.

    `objective`, `max_violation` and `point` are None if there is no point at all, as when the
    problem is unbounded.
    """

    def __repr__(self) -> str:
        return (
            f"Result(feasible={self.feasible}, objective={self.objective}, "
            f"stop_reason={self.stop_reason!r})"
        )

    def load(self, model: Any = None) -> None:
        """Write the point, feasible or not, into the solved model or another of the same names."""
        if self.point is None:
            raise SmoothPenError(f"There is no point to load. {self.message}")
        self.point.load(model)


@dataclass(frozen=True, repr=False, eq=False)
class Study(StudyRecord, Viewed):
    """A sequence of Results: one for each case of a sweep, or for each point of a Pareto front.

    `cases` has a dict for each: the values of the sweep's items, or those of the objectives.
    """

    def __repr__(self) -> str:
        return f"Study({self.message!r})"

    def _showing(self, show: Any) -> Self:
        named = quantities(details_of(self[0]).outline.model, show)
        return replace(self, results=tuple(showing(each, named) for each in self))


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(ComparisonRecord, Displayed):
    """One row for each method, and a verdict on whether the penalty method helped."""

    def __repr__(self) -> str:
        return f"Comparison({self.verdict!r})"

    def load(self, model: Any = None) -> None:
        """Write the best feasible point into the compared model, or another of the same names."""
        if self.best is None or self.best.point is None:
            raise SmoothPenError(f"There is no feasible point to load. {self.verdict}")
        self.best.point.load(model)


@dataclass(frozen=True, repr=False, eq=False)
class Repair(RepairRecord, Displayed):
    """A point that meets all but a few constraints, bounds or fixed values.

    Each method acts on the model that was repaired, or on another with the same names.
    """

    def __repr__(self) -> str:
        return f"Repair(status={self.status!r}, given_up={len(self.relaxations)})"

    def load(self, model: Any = None) -> None:
        """Write the point into the free variables. Only `relax` changes a fixed value."""
        self.point.load(model)

    def deactivate(self, model: Any = None) -> Change:
        """Deactivate the given-up constraints, remove such bounds, and unfix such variables."""
        given_up = self._given_up_in(model)
        for own, _ in given_up:
            if any(own in weights_of(block) for block in enforced_in(own.model())):
                raise ModelError(
                    f"{own.name!r} is penalised by the transformation, so it cannot be "
                    "deactivated. Reverse that first, or call relax()."
                )
        return Change([self._remove(own, each) for own, each in given_up])

    def relax(self, model: Any = None) -> Change:
        """Move each given-up limit, or fixed value, to where the point needs it."""
        return Change([self._move(own, each) for own, each in self._given_up_in(model)])

    def _remove(self, own: Any, relaxation: Relaxation) -> Undo:
        was_fixed = details_of(self).outline.was_fixed(relaxation.component)
        return unfix(own) if was_fixed else remove_limit(own, relaxation.side)

    def _move(self, own: Any, relaxation: Relaxation) -> Undo:
        if not math.isfinite(relaxation.needed):
            return self._remove(own, relaxation)
        if details_of(self).outline.was_fixed(relaxation.component):
            return refix(own, relaxation.needed)
        return move_limit(own, relaxation.side, relaxation.needed)

    def _given_up_in(self, model: Any) -> list[tuple[Any, Relaxation]]:
        components = [each.component for each in self.relaxations]
        if not details_of(self).outline.is_of(model):
            components = find_each(model, [c.name for c in components], *ROW_TYPES, *VARIABLE_TYPES)
        elif any(isinstance(component, Named) for component in components):
            raise no_model_error()
        return list(zip(components, self.relaxations, strict=True))

"""The solution loader of Pyomo's new interface."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoSolutionError

from ...errors import OptionError
from ...results import Result
from ...results.point import Point, multipliers_of, suffix_values, values_to_load
from ...results.record import details_of


class OptimaLoader(SolutionLoader):
    """Solution 0 is the best. The others are the distinct optima, in order."""

    def __init__(self, result: Result) -> None:
        self._result, self._components = result, details_of(result).outline.components_in(None)
        self._pyomo_model = self._components.model
        self._chosen: int | None = None

    def get_number_of_solutions(self) -> int:
        return len(self._result.optima)

    def get_solution_ids(self) -> list[int]:
        return list(range(self.get_number_of_solutions()))

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        is_named = vars_to_load is not None
        return _subset(values_to_load(self._point(), self._components, is_named), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(_subset(self._suffix("dual"), cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return _subset(self._suffix("rc"), vars_to_load)

    def load_import_suffixes(self) -> None:
        self._components.load_suffixes(partial(suffix_values, self._point()))

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        if solution_id is not None and solution_id not in self.get_solution_ids():
            raise OptionError(f"There is no solution {solution_id!r}. See get_solution_ids().")
        previous, self._chosen = self._chosen, solution_id
        return previous

    def _point(self) -> Point:
        if not self._result.optima:
            raise NoSolutionError(self._result.message)
        return self._result.optima[self._chosen or 0].point

    def _suffix(self, name: str) -> list[tuple[Any, float]]:
        if multipliers_of(self._point()) is None:
            raise NoDualsError("No solve converged at this point, so it has no multipliers.")
        return self._components.owners_and_values(name, partial(suffix_values, self._point()))


def _subset(pairs: Any, wanted: Sequence[Any] | None) -> ComponentMap:
    values = ComponentMap(pairs)
    return values if wanted is None else ComponentMap((c, values[c]) for c in wanted if c in values)

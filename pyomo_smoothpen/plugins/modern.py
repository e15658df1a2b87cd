"""pyomo.contrib.solver's SolverFactory("smoothpen")."""

import datetime
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    NoSolutionError,
)

from ..errors import OptionError
from ..options import OPTION_NAMES, Options
from . import common
from .loader_base import SolutionLoader

if TYPE_CHECKING:
    from ..results import Point, Result


def _config() -> SolverConfig:
    config = SolverConfig()
    for option in fields(Options):
        if option.name not in config:
            config.declare(option.name, ConfigValue(description=option.metadata["help"]))
    return config


class Solver(SolverBase):
    """Multistart Ipopt under Algorithm (SP). The full Result is `extra_info.smoothpen`."""

    CONFIG = _config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(name=keywords.pop("name", "smoothpen"))
        _configure(self.config, keywords)

    @property
    def options(self) -> Any:
        return self.config.solver_options

    def available(self) -> Availability:
        missing = common.missing_engine(_options_of(self.config))
        return Availability.NotFound if missing else Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return common.version()

    def solve(self, model: Any, **keywords: Any) -> Results:
        began = datetime.datetime.now(datetime.UTC)
        config = self.config(preserve_implicit=True)
        _configure(config, keywords)
        result = common.run(model, _options_of(config), config.tee)

        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.timing_info.start_timestamp, results.timing_info.wall_time = began, result.seconds
        results.extra_info.smoothpen = result
        results.solution_loader = OptimaLoader(result)
        results.termination_condition = condition = common.termination(result)
        optimal = condition == TerminationCondition.convergenceCriteriaSatisfied
        if result.feasible:
            results.incumbent_objective = result.objective
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if config.load_solutions and result.feasible and config.load is not False:
            result.load()  # before any exception, so that Ctrl-C keeps the best point
        if config.raise_exception_on_nonoptimal_result and not optimal:
            raise NoOptimalSolutionError(
                f"{result.message} Pass raise_exception_on_nonoptimal_result=False for the results."
            )
        if config.load_solutions and not result.feasible:
            raise NoFeasibleSolutionError(
                f"{result.message} Pass load_solutions=False for the results."
            )
        return results


def _configure(config: Any, keywords: dict[str, Any]) -> None:
    nested = [common.as_dict(keywords.pop(name, None)) for name in ("options", "solver_options")]
    pyomo_own = {name: keywords.pop(name) for name in list(keywords) if name in SolverConfig()}
    ours = common.routed([*nested, keywords])
    for name, value in ours.pop("ipopt_options").items():
        config.solver_options[name] = value
    for name, value in (ours | pyomo_own).items():
        if name in config.solver_options:
            del config.solver_options[name]  # the later setting wins
        try:
            config[name] = value
        except ValueError as error:
            raise OptionError(f"{name} cannot be {value!r}: {error}") from None


def _options_of(config: Any) -> dict[str, Any]:
    declared = {name: config[name] for name in OPTION_NAMES}
    declared["workers"] = declared["workers"] or config.threads or None
    return common.routed([declared, common.as_dict(config.solver_options)])


class OptimaLoader(SolutionLoader):
    """Solution 0 is the best. The others are the distinct optima, in order."""

    def __init__(self, result: "Result") -> None:
        self._result, self._problem = result, result._problem
        self._pyomo_model = result._problem.model
        self._chosen: int | None = None

    def get_number_of_solutions(self) -> int:
        return len(self._result.optima)

    def get_solution_ids(self) -> list[int]:
        return list(range(self.get_number_of_solutions()))

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return _subset(self._point().items(), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(_subset(self._suffix("dual"), cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return _subset(self._suffix("rc"), vars_to_load)

    def load_import_suffixes(self) -> None:
        self._problem.load_suffixes(self._point()._multipliers)

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        if solution_id is not None and solution_id not in self.get_solution_ids():
            raise OptionError(f"There is no solution {solution_id!r}. See get_solution_ids().")
        previous, self._chosen = self._chosen, solution_id
        return previous

    def _point(self) -> "Point":
        if not self._result.optima:
            raise NoSolutionError(self._result.message)
        return self._result.optima[self._chosen or 0].point

    def _suffix(self, name: str) -> list[tuple[Any, float]]:
        multipliers = self._point()._multipliers
        if multipliers is None:
            raise NoDualsError("No solve converged at this point, so it has no multipliers.")
        return self._problem.suffix_values(name, multipliers)


def _subset(pairs: Any, wanted: Sequence[Any] | None) -> ComponentMap:
    values = ComponentMap(pairs)
    return values if wanted is None else ComponentMap((c, values[c]) for c in wanted if c in values)

"""pyomo.contrib.solver's SolverFactory("smoothpen")."""

import datetime
from collections.abc import Mapping
from typing import Any, ClassVar

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import (
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
)
from pyomo.repn.plugins.nl_writer import NLWriter

from ...errors import OptionError
from ...options import options_of
from . import common

_OPTIONS = options_of("solve")


class _Domain:
    """Checks one option of the config, as solve() would."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, value: Any) -> Any:
        value = common.as_dict(value) if self._name == "ipopt_options" else value
        return _OPTIONS[self._name].checked(value)

    def domain_name(self) -> str:
        option = _OPTIONS[self._name]
        if option.check is None and option.choices is not None:
            return f"In{list(option.choices)}"
        return (option.flag or (bool if isinstance(option.default, bool) else object)).__name__


def _config() -> SolverConfig:
    config = SolverConfig()
    config.declare("writer_config", NLWriter.CONFIG())  # callers of Pyomo's Ipopt set it
    for name, option in _OPTIONS.items():
        if name not in config:
            config.declare(name, ConfigValue(option.default, _Domain(name), option.text))
    return config


class ModernSolver(SolverBase):
    """Multistart Ipopt under Algorithm (SP). The full Result is `extra_info.smoothpen`."""

    CONFIG = _config()
    _defaults: ClassVar[Mapping[str, Any]] = {}
    _solve = common.Afresh()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(name=keywords.pop("name", "smoothpen"))
        _configure(self.config, dict(self._defaults))
        _configure(self.config, keywords)

    @property
    def options(self) -> Any:
        return self.config.solver_options

    def available(self) -> Availability:
        missing = common.missing_engine(_options_of(self.config))
        return Availability.NotFound if missing else Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return common.version()

    def has_linear_solver(self, linear_solver: str) -> bool:
        return common.has_linear_solver(_options_of(self.config), linear_solver)

    def solve(self, model: Any, **keywords: Any) -> Results:
        from .loader import OptimaLoader  # it needs NumPy

        began = datetime.datetime.now(datetime.UTC)
        config = self.config(preserve_implicit=True)
        _configure(config, keywords)
        options = _options_of(config)
        result = common.run(self._solve, model, options, config.tee)

        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config
        results.timing_info.start_timestamp, results.timing_info.wall_time = began, result.seconds
        results.extra_info.smoothpen = result
        results.solution_loader = OptimaLoader(result)
        results.termination_condition = condition = common.termination(result, options)
        results.objective_bound = result.bound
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


class ModernPersistentSolver(ModernSolver):
    """It goes on from its last call, and notices by itself what has changed in the model."""

    def __init__(self, **keywords: Any) -> None:
        self._solve = common.Remembering()
        super().__init__(**{"name": "smoothpen_persistent", **keywords})

    def is_persistent(self) -> bool:
        return True

    def set_instance(self, model: Any) -> None:
        """There is nothing to do before the first solve."""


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
            config[name] = _Domain(name)(value) if name in ours and value is not None else value
        except OptionError:
            raise
        except ValueError as error:
            raise OptionError(f"{name} cannot be {value!r}: {error}") from None


def _options_of(config: Any) -> dict[str, Any]:
    declared = {name: config[name] for name in _OPTIONS}
    declared["workers"] = declared["workers"] or config.threads or None
    return common.routed([declared, common.as_dict(config.solver_options)])

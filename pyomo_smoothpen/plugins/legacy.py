"""pyomo.environ.SolverFactory("smoothpen"), which `pyomo solve` uses too."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.results import (
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.base import OptSolver

from ..errors import cannot_write
from ..model.checks import active_objective
from . import common

if TYPE_CHECKING:
    from ..results import Result

# These steer the files of other solvers, or ask for what happens here anyway.
_WITHOUT_EFFECT = (
    *("keepfiles", "symbolic_solver_labels", "file_determinism", "logfile", "solnfile"),
    *("solver_io", "io_options", "report_timing", "suffixes", "warmstart", "validate"),
    *("export_nonlinear_variables", "export_defined_variables", "skip_trivial_constraints"),
    "writer_config",
)


class LegacySolver(OptSolver):
    """Pyomo's own wrapper would reject our keywords and drop the Result, hence this class."""

    name = "smoothpen"

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type="smoothpen")
        discrete = ("integer", "sos1", "sos2")
        for capability in ("linear", "quadratic_objective", "quadratic_constraint", *discrete):
            self._capabilities[capability] = True
        # Nothing is checked yet: the factory would turn an exception into a logged warning.
        self._take(**keywords)

    def _take(self, **keywords: Any) -> None:
        """Take the keywords of a factory's call."""
        for layer in _layers(keywords):
            self.set_options(layer)

    def __bool__(self) -> bool:
        return True  # OptSolver's own would raise where the ipopt program is missing

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        logfile: str | os.PathLike[str] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Returns Pyomo's results, with our full Result as their attribute `smoothpen`."""
        options = common.routed([common.as_dict(self.options), *_layers(keywords)])
        load = options.pop("load", load_solutions) and load_solutions
        with _opened(logfile) as files:
            result = common.run(model, options, [sys.stdout] if tee else [], files)
        results = _legacy_results(model, result)
        if load and result.feasible:
            if hasattr(model, "solutions"):
                model.solutions.clear(clear_symbol_maps=False)
                model.solutions.add_symbol_map(results._smap)
                model.solutions.add_solution(results.solution(0), id(results._smap))
            result.load()
            results.solution.clear()
            results._smap = None
        return results

    def set_options(self, options: Any) -> None:
        for name, value in common.as_dict(options).items():
            self.options[name] = value

    def available(self, exception_flag: bool = True) -> bool:
        reason = common.missing_engine(self.options)
        if reason and exception_flag:
            raise ApplicationError(reason)
        return reason is None

    def version(self) -> tuple[int, ...]:
        return common.version()

    def warm_start_capable(self) -> bool:
        return True


@contextmanager
def _opened(logfile: str | os.PathLike[str] | None) -> Iterator[list[TextIO]]:
    with ExitStack() as stack:
        try:
            files = [stack.enter_context(open(logfile, "w", 1, "utf-8"))] if logfile else []
        except OSError as error:
            raise cannot_write("logfile", str(logfile), error) from None
        yield list(files)


def _layers(keywords: dict[str, Any]) -> list[dict[str, Any]]:
    nested = ("options", "solver_options", "options_string")
    plain = {k: v for k, v in keywords.items() if k not in (*nested, *_WITHOUT_EFFECT)}
    return [*(common.as_dict(keywords.get(name)) for name in nested), plain]


def _legacy_results(model: Any, result: "Result") -> SolverResults:
    from ..records.point import suffix_values  # they need NumPy
    from ..records.record import details_of

    outline, condition = details_of(result).outline, common.termination(result)
    components, objective = outline.components_in(None), active_objective(model)
    results = SolverResults()
    results.smoothpen = result
    results.problem.name = model.name
    results.problem.number_of_variables = len(components.variables)
    results.problem.number_of_constraints = len(components.constraints)
    results.problem.number_of_objectives = int(objective is not None)
    solver = results.solver
    solver.name, solver.message, solver.time = LegacySolver.name, result.message, result.seconds
    solver.termination_condition = legacy_termination_condition_map[condition]
    solver.status = legacy_solver_status_map[condition]
    if not result.feasible:
        if solver.termination_condition != TerminationCondition.error:
            solver.status = SolverStatus.warning  # as Ipopt, so that load_from does not raise
        return results
    optimal = solver.termination_condition == TerminationCondition.optimal
    setattr(
        results.problem, "upper_bound" if outline.sense > 0 else "lower_bound", result.objective
    )
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    solution.message = result.message

    def entry(section: Any, component: Any) -> Any:
        symbol = symbols.getSymbol(component, lambda _: f"c{len(symbols.byObject)}")
        return section.setdefault(symbol, {})

    point = result.optima[0].point
    for variable, value in point.items():
        entry(solution.variable, variable)["Value"] = value
    if objective is not None:
        results.problem.sense = objective.sense
        entry(solution.objective, objective)["Value"] = result.objective
    for name, _ in components.import_suffixes():
        section, key = (
            (solution.constraint, "Dual") if name == "dual" else (solution.variable, name)
        )
        for component, value in components.owners_and_values(name, partial(suffix_values, point)):
            entry(section, component)[key] = value
    results.solution.insert(solution)
    results._smap = symbols
    return results

"""pyomo.environ.SolverFactory("smoothpen"), which `pyomo solve` uses too."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, TextIO

from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.results import (
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.base import OptSolver, ProblemFormat

from ...errors import EngineError, cannot_write
from ...model.checks import active_objective
from . import common

if TYPE_CHECKING:
    from ...results import Result


class LegacySolver(OptSolver):
    """Pyomo's own wrapper would reject our keywords and drop the Result, hence this class."""

    name = "smoothpen"
    _defaults: ClassVar[Mapping[str, Any]] = {}
    _solve = common.Afresh()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type=self.name)
        discrete = ("integer", "sos1", "sos2")
        for capability in ("linear", "quadratic_objective", "quadratic_constraint", *discrete):
            self._capabilities[capability] = True
        self._valid_problem_formats = [ProblemFormat.nl]  # for callers that set or ask for it
        self.set_problem_format(ProblemFormat.nl)
        # Nothing is checked yet: the factory would turn an exception into a logged warning.
        for layer in (self._defaults, *_layers(keywords)):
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
            result = common.run(self._solve, model, options, [sys.stdout] if tee else [], files)
        results = _legacy_results(model, result, common.termination(result, options))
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

    def executable(self) -> str | None:
        """The ipopt program that engine="executable" would run, if there is one."""
        from ...solvers.ipopt.choice import find_executable

        try:
            return find_executable(self.options.get("executable"))
        except EngineError:
            return None

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        from ...solvers.ipopt.choice import find_executable

        self.options["executable"] = find_executable(name) if name and validate else name

    def has_linear_solver(self, linear_solver: str) -> bool:
        return common.has_linear_solver(common.routed([self.options]), linear_solver)

    def available(self, exception_flag: bool = True) -> bool:
        reason = common.missing_engine(self.options)
        if reason and exception_flag:
            raise ApplicationError(reason)
        return reason is None

    def version(self) -> tuple[int, ...]:
        return common.version()

    def warm_start_capable(self) -> bool:
        return True


class LegacyPersistentSolver(LegacySolver):
    """It goes on from its last call, and notices by itself what has changed in the model."""

    name = "smoothpen_persistent"

    def __init__(self, **keywords: Any) -> None:
        self._solve, self._model = common.Remembering(), keywords.pop("model", None)
        super().__init__(**keywords)

    def set_instance(self, model: Any) -> None:
        self._model = model

    def solve(self, model: Any = None, **keywords: Any) -> SolverResults:
        self._model = self._model if model is None else model
        return super().solve(self._model, **keywords)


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
    plain = {k: v for k, v in keywords.items() if k not in nested}
    return [*(common.as_dict(keywords.get(name)) for name in nested), plain]


def _legacy_results(model: Any, result: "Result", condition: Any) -> SolverResults:
    from ...results.point import suffix_values, values_to_load  # they need NumPy
    from ...results.record import details_of

    outline = details_of(result).outline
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
    proven, reached = ("lower_bound", "upper_bound")[:: int(outline.sense)]
    if result.bound is not None:
        setattr(results.problem, proven, result.bound)
    if not result.feasible:
        if solver.termination_condition != TerminationCondition.error:
            solver.status = SolverStatus.warning  # as Ipopt, so that load_from does not raise
        return results
    optimal = solver.termination_condition == TerminationCondition.optimal
    setattr(results.problem, reached, result.objective)
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    solution.message = result.message

    def entry(section: Any, component: Any) -> Any:
        symbol = symbols.getSymbol(component, lambda _: f"c{len(symbols.byObject)}")
        return section.setdefault(symbol, {})

    point = result.optima[0].point
    for variable, value in values_to_load(point, components):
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

"""What the two solver interfaces share: routing options, and reading the outcome."""

import ast
import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.repn.plugins.nl_writer import NLWriter

from ...budget import Budget
from ...errors import EngineError, OptionError
from ...options import OPTION_NAMES, Options
from ...streams import write_line
from ...version import __version__

if TYPE_CHECKING:
    from ...jobs.solve.persistent import Persistent
    from ...results import Improvement, Result

# These steer the files and processes of other solvers, or ask for what happens here anyway.
_WITHOUT_EFFECT = {
    *NLWriter.CONFIG,
    *("keepfiles", "logfile", "solnfile", "solver_io", "io_options", "writer_config", "select"),
    *("report_timing", "suffixes", "validate", "available", "use_signal_handling"),
    *("name", "doc", "type", "solver", "warmstart", "warmstart_discrete_vars"),
}
_NO_TIME_LIMIT = (("timelimit", 0), ("timelimit", math.inf), ("time_limit", math.inf))


def as_dict(options: Any) -> dict[str, Any]:
    """Options given as a mapping, a Pyomo config block, or a "name=value name=value" string."""
    if options is None:
        return {}
    if isinstance(options, str):
        words = shlex.split(options)
        if len(words) == 1 and options.lstrip()[0] in "'\"":  # quoted as a whole
            words = shlex.split(words[0])
        return dict(map(_name_and_value, words))
    if isinstance(options, ConfigDict):
        return dict(options.value())
    if not isinstance(options, Mapping):
        raise OptionError(f"options must be a dict, not {options!r}.")
    return dict(options)


def _name_and_value(word: str) -> tuple[str, Any]:
    name, equals, text = word.partition("=")
    if not equals:
        raise OptionError(f"The option {word!r} has no value. Write it as name=value.")
    try:
        return name, ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return name, text


def routed(layers: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Keywords for solve(). Later layers win, and a name that is not ours goes to Ipopt."""
    ours: dict[str, Any] = {}
    ipopt: dict[str, Any] = {}
    for layer in layers:
        for name, value in layer.items():
            if name == "ipopt_options":
                ipopt |= as_dict(value)
            elif (name, value) in _NO_TIME_LIMIT:
                ours["time_limit"] = None
            elif value is not None and name not in _WITHOUT_EFFECT:
                name = "time_limit" if name == "timelimit" else name
                (ours if name in OPTION_NAMES else ipopt)[name] = value
    return {**ours, "ipopt_options": ipopt}


class Afresh:
    """Solves each model as if it had never seen it."""

    def __call__(self, model: Any, options: Options, budget: Budget) -> "Result":
        from ...jobs.solve import driving  # it needs NumPy

        return driving.solve(model, options, budget)


class Remembering(Afresh):
    """Goes on from its last call with the same model, among the latest few."""

    def __init__(self, models: int = 1) -> None:
        self._most, self._by_id = models, dict[int, "Persistent"]()

    def __call__(self, model: Any, options: Options, budget: Budget) -> "Result":
        from ...jobs.solve.persistent import Persistent

        self._by_id[id(model)] = own = self._by_id.pop(id(model), None) or Persistent()
        for key in [*self._by_id][: -self._most]:
            self._by_id.pop(key, None)
        return own.solve(model, options, budget)

    def forget(self) -> None:
        self._by_id.clear()


def run(
    solve: Afresh,
    model: Any,
    options: dict[str, Any],
    tee: Sequence[TextIO],
    files: Sequence[TextIO] = (),
) -> "Result":
    """Solve without loading, and log improvements and the summary to the streams."""
    callback, streams = options.get("callback"), [*tee, *files]

    def say(text: str) -> None:
        for stream in streams:
            write_line(stream, text)

    def log(better: "Improvement") -> Any:
        run = better.run
        say(f"{run.finished_at:7.2f} s  stage {run.stage}  {run.move:<7}  {better.objective:.15g}")
        return callback is not None and callback(better)

    if not tee:
        options["ipopt_options"].pop("print_level", None)  # without tee, Ipopt's log is not shown
    if streams and (callback is None or callable(callback)):
        options = {**options, "callback": log}
    checked = Options.checked("solve", {**options, "load": False})
    result = solve(model, checked, checked.budget())
    if streams:
        say(f"\n{result}")
    return result


def termination(result: "Result", options: Mapping[str, Any]) -> TerminationCondition:
    """A converged local optimum is "optimal", as it is for Ipopt, however the search ended.

    With `prove`, or on a linear model with discrete choices, only a proven optimum is.
    """
    from ...results.record import details_of  # it needs NumPy

    details = details_of(result)
    if result.stop_reason == "unbounded":
        return TerminationCondition.unbounded
    if result.stop_reason == "interrupted":
        return TerminationCondition.interrupted
    if details.needs_bound and details.is_settled and not result.feasible:
        return TerminationCondition.provenInfeasible
    if result.feasible and (
        details.is_settled if details.needs_bound else result.optima[0].converged
    ):
        return TerminationCondition.convergenceCriteriaSatisfied
    statuses = {run.status for run in result.runs}
    if result.stop_reason == "time_limit" and (result.feasible or "infeasible" not in statuses):
        return TerminationCondition.maxTimeLimit
    if result.stop_reason == "max_calls":
        return TerminationCondition.iterationLimit
    if result.stop_reason == "target":
        return TerminationCondition.objectiveLimit
    if result.runs and all(run.error for run in result.runs):
        return TerminationCondition.error
    if details.needs_bound and result.stop_reason == "callback":
        return TerminationCondition.interrupted
    if details.needs_bound and options.get("time_limit"):
        return TerminationCondition.maxTimeLimit
    if details.needs_bound or result.feasible or statuses == {"iterations"}:
        return TerminationCondition.iterationLimit
    return TerminationCondition.locallyInfeasible


def missing_engine(options: Mapping[str, Any]) -> str | None:
    """Why the chosen engine cannot run, if it cannot."""
    if not _wants_executable(options):
        return None if find_spec("casadi") else "casadi is missing. Run 'pip install casadi'."
    from ...solvers.ipopt.choice import find_executable

    try:
        find_executable(options.get("executable"))
    except EngineError as error:
        return str(error)
    return None


def has_linear_solver(options: Mapping[str, Any], linear_solver: str) -> bool:
    """Whether the chosen engine can run with it."""
    from ...solvers.ipopt import choice, user_options

    if missing_engine(options):
        return False
    path = choice.find_executable(options.get("executable")) if _wants_executable(options) else None
    wanted = user_options.cleaned(options["ipopt_options"]) | {"linear_solver": linear_solver}
    return user_options.trial(path, wanted) is None


def _wants_executable(options: Mapping[str, Any]) -> bool:
    return options.get("engine") == "executable" or options.get("executable") is not None


def version() -> tuple[int, ...]:
    return tuple(int(part) for part in __version__.split(".") if part.isdigit())

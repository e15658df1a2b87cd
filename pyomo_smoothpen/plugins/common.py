"""What the two solver interfaces share: routing options, and reading the outcome."""

import ast
import shlex
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.results import TerminationCondition

from ..api import solve
from ..errors import EngineError, OptionError
from ..options import OPTION_NAMES
from ..version import __version__

if TYPE_CHECKING:
    from ..results import Improvement, Result


def as_dict(options: Any) -> dict[str, Any]:
    """Options given as a mapping, a Pyomo config block, or a "name=value name=value" string."""
    if options is None:
        return {}
    if isinstance(options, str):
        return dict(map(_name_and_value, shlex.split(options)))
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
            name = "time_limit" if name == "timelimit" else name
            if name == "ipopt_options":
                ipopt |= as_dict(value)
            elif value is not None:
                (ours if name in OPTION_NAMES else ipopt)[name] = value
    return {**ours, "ipopt_options": ipopt}


def run(
    model: Any, options: dict[str, Any], tee: Sequence[TextIO], files: Sequence[TextIO] = ()
) -> "Result":
    """Solve without loading, and log improvements and the summary to the streams."""
    callback, streams = options.get("callback"), [*tee, *files]

    def say(text: str) -> None:
        for stream in streams:
            stream.write(text + "\n")

    def log(better: "Improvement") -> Any:
        run = better.run
        say(f"{run.finished_at:7.2f} s  stage {run.stage}  {run.move:<7}  {better.objective:.10g}")
        return callback is not None and callback(better)

    if not tee:
        options["ipopt_options"].pop("print_level", None)  # without tee, Ipopt's log is not shown
    if streams and (callback is None or callable(callback)):
        options = {**options, "callback": log}
    result = solve(model, **{**options, "load": False})
    if streams:
        say(f"\n{result}")
    return result


def termination(result: "Result") -> TerminationCondition:
    """A converged local optimum is "optimal", as it is for Ipopt, however the search ended."""
    if result.stop_reason == "unbounded":
        return TerminationCondition.unbounded
    if result.stop_reason == "interrupted":
        return TerminationCondition.interrupted
    if result.feasible and result.optima[0].converged:
        return TerminationCondition.convergenceCriteriaSatisfied
    statuses = {run.status for run in result.runs}
    if result.stop_reason == "time_limit" and (result.feasible or "infeasible" not in statuses):
        return TerminationCondition.maxTimeLimit
    if result.stop_reason == "target":
        return TerminationCondition.objectiveLimit
    if result.runs and all(run.error for run in result.runs):
        return TerminationCondition.error
    if result.feasible or statuses == {"iterations"}:
        return TerminationCondition.iterationLimit
    return TerminationCondition.locallyInfeasible


def missing_engine(options: Mapping[str, Any]) -> str | None:
    """Why the chosen engine cannot run, if it cannot."""
    if options.get("engine") != "executable" and options.get("executable") is None:
        return None if find_spec("casadi") else "casadi is missing. Run 'pip install casadi'."
    from ..engines.choice import find_executable

    try:
        find_executable(options.get("executable"))
    except EngineError as error:
        return str(error)
    return None


def version() -> tuple[int, ...]:
    return tuple(int(part) for part in __version__.split(".") if part.isdigit())

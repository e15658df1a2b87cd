"""The user's Ipopt options: brought into one form for both engines, and tried before the search."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ... import validation
from ...budget import Budget
from ...errors import EngineError, OptionError, cannot_write
from ...model.problem import read
from ...streams import captured
from .engine import Engine
from .problem import IpoptProblem
from .solver import build_solver

# Only for suggestions: Ipopt itself decides what it accepts.
_COMMON_OPTIONS = (
    *("tol", "acceptable_tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol", "max_iter"),
    *("max_cpu_time", "max_wall_time", "print_level", "linear_solver", "mu_init", "mu_strategy"),
    *("bound_push", "bound_relax_factor", "hessian_approximation", "nlp_scaling_method"),
)
# These belong to Ipopt's AMPL front end, and would let one failed start end the run.
_AMPL_OPTIONS = ("halt_on_ampl_error", "wantsol")
_AMPL_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
_LIBRARY_OPTIONS = ("hsllib", "pardisolib")
_LOG_OPTIONS = ("output_file", "file_append")
_USUAL_FILE = "ipopt.opt"  # which Ipopt reads from the working folder, unless another is named
_FILE_PRINT_LEVEL = 5  # Ipopt's default
_FILE_TOKEN = re.compile(r'#.*|"([^"]*)"|(\S+)')
# What Ipopt and CasADi print around a reason: places in their source, and progress.
_NOISE = re.compile(
    r"Using option file.*|Exception of type.*|Exception message:|result evaluated false:"
    r"|\S+\.cpp:\d+:|Error calling .*|###.*|Category:.*"
)
_PASSED: set[tuple[Any, ...]] = set()


def cleaned(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options with Ipopt's own names and types, and with paths that hold in any folder."""
    given = {str(name).removeprefix("OF_"): value for name, value in given.items()}
    if file := given.pop("option_file_name", None):
        given |= _read_file(file)  # as in Ipopt, the file wins
    elif file is None and Path(_USUAL_FILE).is_file():
        # Pyomo shows none of the log that such a file asks for.
        given |= {name: v for name, v in _read_file(_USUAL_FILE).items() if name != "print_level"}
    options = {
        _AMPL_ALIASES.get(name, name): _cleaned_value(name, value)
        for name, value in given.items()
        if name not in _AMPL_OPTIONS and (name, value) != ("output_file", "")
    }
    if "output_file" in options:  # Ipopt's default follows print_level, which the engines set
        options.setdefault("file_print_level", options.get("print_level") or _FILE_PRINT_LEVEL)
    return options


def _read_file(path: Any) -> dict[str, str]:
    try:
        text = Path(str(path)).read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise OptionError(
            f"option_file_name={str(path)!r} cannot be read: {error.strerror}. Correct the path."
        ) from None
    words = [found[found.lastindex] for found in _FILE_TOKEN.finditer(text) if found.lastindex]
    if len(words) % 2:
        raise OptionError(
            f"option_file_name={str(path)!r} has a name without a value. "
            "Write one 'name value' on each line, with quotes round a value that has spaces."
        )
    return dict(zip(words[::2], words[1::2], strict=True))


def _cleaned_value(name: str, value: Any) -> Any:
    # A library's bare name is looked up by the system, not in the working folder.
    if name == "output_file" or (name in _LIBRARY_OPTIONS and os.path.dirname(str(value))):
        return os.path.abspath(str(value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, int | float):
        try:  # Ipopt also reads Fortran's 1d-8
            value = float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+$)", "e", str(value)))
        except ValueError:
            return str(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e9:
        return int(value)  # Ipopt takes 3 for 3.0, but not the reverse
    return value


def check(executable: str | None, options: dict[str, Any], our_names: Collection[str]) -> None:
    """Refuse options that this Ipopt does not accept. Some work only together with others."""
    options = _without_log(options)
    reason = trial(executable, options) if options else None
    if reason is None:
        return
    culprits = [
        name
        for name in options
        if trial(executable, {n: v for n, v in options.items() if n != name}) != reason
    ] or list(options)
    shown = " with ".join(f"{name}={options[name]!r}" for name in culprits)
    remedy = _remedy(culprits, executable, our_names)
    if Path(_USUAL_FILE).is_file() and _read_file(_USUAL_FILE).keys() & culprits:
        remedy += f" It is in {_USUAL_FILE}, which option_file_name='' would leave unread."
    raise OptionError(f"Ipopt does not accept the option {shown}. {remedy} {reason}")


def _without_log(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _LOG_OPTIONS}


def _remedy(culprits: list[str], executable: str | None, our_names: Collection[str]) -> str:
    known = (*our_names, *_COMMON_OPTIONS, *_LIBRARY_OPTIONS)
    if culprits[0] not in known:
        hint = validation.suggestion(culprits[0], known)
        if hint.startswith("Did"):
            return hint
    if culprits == ["linear_solver"] and executable is None:
        return "The embedded Ipopt has MUMPS. For HSL, add hsllib or pass engine='executable'."
    return "Check the name and the value in Ipopt's list of options."


def begin_log(options: dict[str, Any]) -> None:
    """Empty the output_file, to which every solve then appends."""
    if "output_file" in options:
        path = options["output_file"]
        try:
            with open(path, "a" if options.get("file_append") == "yes" else "w"):
                pass
        except OSError as error:
            raise cannot_write("output_file", path, error) from None


def trial(executable: str | None, options: dict[str, Any]) -> str | None:
    """What goes wrong when this Ipopt solves a tiny problem with these options, if anything."""
    changed = None if executable is None else os.stat(executable).st_mtime_ns
    key = (executable, changed, *options.items())
    if key in _PASSED:
        return None
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 1))
    model.cost = pyo.Objective(expr=model.x**2)
    program = read(model).program
    empty, bounds = np.empty(0), (program.x_lower, program.x_upper)
    problem = IpoptProblem(
        np.array([0.5]), *bounds, empty, empty, 1.0, empty, np.ones(1), "cold", 50
    )
    # At level 0 Ipopt would keep its reasons to itself.
    talkative = _without_log(options) | {"print_level": options.get("print_level") or 1}
    engine = Engine(executable, 1e-6, talkative)
    budget = Budget()
    with budget.catching_interrupts(), captured("stdout") as printed:
        try:
            outcome = build_solver(program, engine).solve(problem, budget)
            failed, fault = outcome.status == "failed", outcome.fault
        except EngineError:
            raise
        except Exception as error:  # whatever the system or CasADi makes of it
            failed, fault = True, str(error)
    if budget.interrupted:
        raise KeyboardInterrupt
    if not failed:
        _PASSED.add(key)
        return None
    said = " ".join(_NOISE.sub("", printed.getvalue().strip() or fault or "").split())
    return f"It said: {said[-500:]}" if said else "It failed on a one-variable problem."

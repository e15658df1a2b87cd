"""Choosing an engine: finding the ipopt program, and trying the user's Ipopt options on it."""

import os
import shutil
import sys
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tee import capture_output

from .. import validation
from ..budget import Budget
from ..errors import EngineError, OptionError, SmoothPenWarning
from ..options import OPTION_NAMES, Options
from ..problem.problem import read
from ..problem.program import Program
from .protocol import EngineSpec, Subproblem

_HOW_TO_GET_IT = (
    "Install it with 'conda install -c conda-forge ipopt', or with 'pip install idaes-pse' and "
    "'idaes get-extensions', or give its path as executable=."
)
# Only for suggestions: Ipopt itself decides what it accepts.
_COMMON_IPOPT_OPTIONS = (
    *("tol", "acceptable_tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol", "max_iter"),
    *("max_cpu_time", "max_wall_time", "print_level", "linear_solver", "mu_init", "mu_strategy"),
    *("bound_push", "bound_relax_factor", "hessian_approximation", "nlp_scaling_method"),
)
# These belong to Ipopt's AMPL front end, and would let one failed start end the run.
_AMPL_OPTIONS = ("halt_on_ampl_error", "wantsol")


def choose_engine(program: Program, options: Options) -> EngineSpec:
    """The engine for this program, after a trial solve if there is anything to try."""
    executable = None
    externals = program.tape.externals
    if options.engine == "executable" or options.executable is not None or externals:
        need = f"The external function {externals[0].function!r} needs it. " if externals else ""
        executable = find_executable(options.executable, need)
        if externals and options.engine != "executable":
            warnings.warn(
                f"The embedded Ipopt cannot call the external function {externals[0].function!r}, "
                f"so {executable} solves this model. Pass engine='executable' to silence this.",
                SmoothPenWarning,
                stacklevel=4,
            )
    user_options = _cleaned(options.ipopt_options or {})
    if executable is not None and (fault := _trial(executable, ())):
        raise EngineError(f"{executable} is not a working ipopt: {fault}. {_HOW_TO_GET_IT}")
    for name, value in user_options.items():
        if _trial(executable, ((name, value),)):
            known = (*OPTION_NAMES, *_COMMON_IPOPT_OPTIONS)
            hint = validation.suggestion(name, known) if name not in known else ""
            if not hint.startswith("Did"):
                hint = "Check its name and value in Ipopt's list of options."
            if name == "linear_solver" and executable is None:
                hint = "The embedded Ipopt has MUMPS. For HSL, pass engine='executable'."
            raise OptionError(f"Ipopt does not accept the option {name}={value!r}. {hint}")
    return EngineSpec(executable, options.tolerance, user_options)


def engine_name(spec: EngineSpec) -> str:
    return "embedded" if spec.executable is None else f"executable ({Path(spec.executable).name})"


def find_executable(given: str | os.PathLike[str] | None, need: str = "") -> str:
    if given is not None:
        found = shutil.which(os.path.expanduser(given))
        if found is None:
            raise EngineError(f"executable={str(given)!r} is not a program. {_HOW_TO_GET_IT}")
        return os.path.abspath(found)
    environments = [Path(p) for p in (os.environ.get("CONDA_PREFIX"), sys.prefix) if p]
    idaes = [os.environ.get("IDAES_DATA"), os.path.expanduser("~/.idaes")]
    if "LOCALAPPDATA" in os.environ:
        idaes.append(os.path.join(os.environ["LOCALAPPDATA"], "idaes"))
    folders = [root / part for root in environments for part in ("bin", "Library/bin")]
    folders += [Path(root) / "bin" for root in idaes if root]
    search_path = os.pathsep.join([os.environ.get("PATH", ""), *map(str, folders)])
    found = shutil.which("ipopt", path=search_path)
    if found is None:
        raise EngineError(f"No ipopt program was found. {need}{_HOW_TO_GET_IT}")
    return os.path.abspath(found)


def _cleaned(given: Mapping[str, Any]) -> dict[str, Any]:
    options = {}
    for name, value in given.items():
        name = str(name).removeprefix("OF_")
        if isinstance(value, bool | np.bool_):
            value = "yes" if value else "no"
        elif isinstance(value, np.generic):
            value = value.item()
        elif not isinstance(value, int | float):
            value = _number_or_text(str(value))
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e9:
            value = int(value)  # Ipopt takes 3 for 3.0, but not the reverse
        if (name, value) == ("nlp_scaling_method", "user-scaling"):
            value = "none"  # the engines apply the scaling_factor suffix themselves
        if name not in _AMPL_OPTIONS:
            options[name] = value
    return options


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _trial(executable: str | None, options: tuple[tuple[str, Any], ...]) -> str | None:
    """What goes wrong when this Ipopt solves a tiny problem with these options, if anything."""
    changed = None if executable is None else os.stat(executable).st_mtime_ns
    return _cached_trial(executable, changed, options)


@cache
def _cached_trial(executable: str | None, _changed: Any, options: Any) -> str | None:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 1))
    model.cost = pyo.Objective(expr=model.x**2)
    program = read(model).program
    empty, bounds = np.empty(0), (program.x_lower, program.x_upper)
    trial = Subproblem(np.array([0.5]), *bounds, empty, empty, 1.0, empty, "cold", 50)
    # Ipopt explains a bad value on the C library's standard output.
    silence: AbstractContextManager[Any] = nullcontext()
    if options:
        silence = capture_output(capture_fd=executable is None)
    try:
        with silence:
            engine = EngineSpec(executable, 1e-6, dict(options)).build(program)
            outcome = engine.solve(trial, Budget())
    except Exception as error:  # whatever the program or CasADi makes of it
        return str(error)
    return "it failed on a one-variable problem" if outcome.status == "failed" else None

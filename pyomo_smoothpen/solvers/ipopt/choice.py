"""Choosing an engine: finding the ipopt executable, and seeing that it works."""

import os
import shutil
import sys
from pathlib import Path

from ...errors import EngineError, ModelError, OptionError, warn
from ...program import Program
from . import user_options

_HOW_TO_GET_IT = (
    "Install it with 'conda install -c conda-forge ipopt', or with 'pip install idaes-pse' and "
    "'idaes get-extensions', or give its path as executable=."
)


def choose_executable(
    program: Program, engine: str, given: str | os.PathLike[str] | None
) -> str | None:
    """The one that this program needs or the user wants, after a trial. None means embedded."""
    externals, is_wanted = program.tape.externals, engine == "executable" or given is not None
    if not (is_wanted or externals):
        return None
    _check_calls(program, is_wanted)
    need = f"The external function {externals[0].function!r} needs it. " if externals else ""
    executable = find_executable(given, need)
    if not is_wanted:
        warn(
            f"The embedded Ipopt cannot call the external function {externals[0].function!r}, "
            f"so {executable} solves this model. Pass engine='executable' to silence this."
        )
    if fault := user_options.trial(executable, {}):
        raise EngineError(f"{executable} is not a working ipopt. {_HOW_TO_GET_IT} {fault}")
    return executable


def _check_calls(program: Program, is_wanted: bool) -> None:
    """An executable can call no Python function."""
    if program.sites and is_wanted:
        raise OptionError(
            f"An ipopt executable cannot call {program.sites[0].box.name}, which is in Python. "
            "Leave out engine= and executable=, so that the embedded Ipopt solves this model."
        )
    if program.sites:
        raise ModelError(
            f"Only the embedded Ipopt can call {program.sites[0].box.name}, and only an executable "
            f"the compiled function {program.tape.externals[0].function!r}. Call that one from "
            "Python too, as in ExternalFunction(fgh=lambda x, order, fixed: "
            "compiled.evaluate_fgh(x, fixed, order))."
        )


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

"""One run of an ipopt program on an NL file, in a folder of its own."""

import math
import os
import re
import subprocess
import sys
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from ...budget import GRACE_SECONDS, POLL_SECONDS, Budget
from ...files import TemporaryFolder
from ...model.plain_call import NLFile
from ...streams import write_line
from ..interface import Status

# By the hundreds digit of AMPL's solve code.
_STATUS: dict[int, Status] = {
    0: "converged",
    1: "converged",
    2: "infeasible",
    3: "diverged",
    4: "iterations",
}
_SUMMARY_LEVEL = 3  # the least print_level at which Ipopt gives its count of iterations
_OUTPUT_FILE = "ipopt.out"
# Endings for which Ipopt writes no solution file, though nothing is wrong with the program.
_ORDINARY_FAILURE = re.compile(
    r"too few degrees of freedom|TOO_FEW_DOF|can't evaluate|Error evaluating|Invalid number", re.I
)


@dataclass(frozen=True)
class Ending:
    status: Status
    iterations: int = 0
    solution: Any = None  # the solution file, as Pyomo parses it
    fault: str | None = None


def run_ipopt(executable: str, file: NLFile, options: dict[str, Any], budget: Budget) -> Ending:
    if budget.spent:
        return Ending("stopped")
    with closing(TemporaryFolder("An ipopt program")) as temporary:
        folder = temporary.path
        (folder / "model.nl").write_text(file.text, "utf-8", newline="")
        # Every option may stand in this file; the command line takes only some.
        (folder / "ipopt.opt").write_text(_option_lines(options, budget))
        log, exit_status = _run(executable, folder, file.libraries, budget)
        if "output_file" in options and (folder / _OUTPUT_FILE).exists():
            with open(options["output_file"], "ab") as collected:
                collected.write((folder / _OUTPUT_FILE).read_bytes())
        solution = None if log is None else _solution(folder / "model.sol")
    # Ctrl-C in a terminal reaches the program too.
    if log is None or (solution is None and budget.interrupted):
        return Ending("stopped")
    if options.get("print_level", 0) != 0:
        write_line(sys.stdout, log)
    counted = re.findall(r"Number of Iterations\.*: *(\d+)", log)
    iterations = int(counted[-1]) if counted else 0
    if solution is not None:
        status = _STATUS.get(solution.solve_code // 100, "failed")
        cut_short = budget.spent and status != "converged"
        return Ending("stopped" if cut_short else status, iterations, solution)
    if _ORDINARY_FAILURE.search(log):
        return Ending("failed", iterations)
    fault = (
        f"{executable} ended with status {exit_status} and no solution file. "
        f"It said: {' '.join(log.split())[-300:] or 'nothing'}"
    )
    return Ending("failed", iterations, fault=fault)


def _option_lines(options: dict[str, Any], budget: Budget) -> str:
    options = {name: value for name, value in options.items() if name != "file_append"}
    if options.get("print_level", 0) in range(_SUMMARY_LEVEL):
        options["print_level"] = _SUMMARY_LEVEL
    if "output_file" in options:
        options["output_file"] = _OUTPUT_FILE
    if math.isfinite(budget.remaining):  # max_wall_time would need Ipopt 3.14
        seconds = max(budget.remaining, 1e-3)
        options["max_cpu_time"] = min(seconds, options.get("max_cpu_time", seconds))
    return "".join(f"{name} {_quoted(str(value))}\n" for name, value in options.items())


def _quoted(value: str) -> str:
    return value if re.fullmatch(r"[^\s#]+", value) else f'"{value}"'


def _run(
    executable: str, folder: Path, libraries: list[str], budget: Budget
) -> tuple[str | None, int]:
    """What the program printed, or None if it had to be stopped, and its exit status."""
    environment = dict(os.environ)
    if libraries:
        known = environment.get("AMPLFUNC", "").splitlines()
        environment["AMPLFUNC"] = "\n".join(dict.fromkeys([*known, *libraries]))
    log = None
    with subprocess.Popen(
        [executable, "model.nl", "-AMPL"],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            while log is None and not budget.is_overdue(GRACE_SECONDS):
                with suppress(subprocess.TimeoutExpired):
                    log = process.communicate(timeout=POLL_SECONDS)[0]
        finally:
            process.kill()
    return log, process.returncode


def _solution(path: Path) -> Any:
    """The solution file, or None if it is missing or was cut off."""
    try:
        with path.open(errors="replace") as file:
            return parse_asl_sol_file(file)
    except (OSError, ValueError, IndexError, AssertionError, PyomoException):
        return None

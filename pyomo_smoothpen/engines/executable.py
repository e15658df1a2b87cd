"""An ipopt program, run on NL files that Pyomo writes from a scratch copy of the model."""

import math
import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.repn.plugins.nl_writer import NLWriter

from ..budget import Budget
from ..errors import EngineError
from ..problem.program import Program
from ..problem.rebuild import Rebuilt, finite_or_none
from ..problem.tape import Array
from ..transformation import SmoothPenalty
from .protocol import EngineSpec, Lift, Outcome, Status, Subproblem

# By the hundreds digit of AMPL's solve code.
_STATUS: dict[int, Status] = {
    0: "converged",
    1: "converged",
    2: "infeasible",
    3: "diverged",
    4: "iterations",
}
_GRACE_SECONDS = 0.3
_PYOMO_LOCK = threading.Lock()  # Pyomo is not thread-safe


class ExecutableEngine:
    def __init__(self, program: Program, spec: EngineSpec) -> None:
        self._program, self._spec = program, spec
        with _PYOMO_LOCK:
            self._scratch = Rebuilt(program, scaled=True)
        model = self._scratch.model
        for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
            model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))

    def solve(
        self,
        subproblem: Subproblem,
        budget: Budget,
        is_known: Callable[[Array, float], bool] | None = None,
    ) -> Outcome:
        with tempfile.TemporaryDirectory(prefix="smoothpen-") as name:
            folder = Path(name)
            with _PYOMO_LOCK:
                written = self._write(subproblem, folder / "model.nl")
            if written is None:
                return Outcome(subproblem.x0, "converged", 0)
            columns, rows, libraries = written
            log = self._run(subproblem, budget, folder, libraries)
            if log is None:
                return Outcome(subproblem.x0, "stopped", 0)
            with (folder / "model.sol").open() as file:
                answer = parse_asl_sol_file(file)

        program = self._program
        x, bounds = subproblem.x0 * program.x_scale, np.zeros(program.variables)
        for position, column in columns.items():
            if answer.primals:
                x[column] = answer.primals[position]
            for suffix in ("ipopt_zL_out", "ipopt_zU_out"):
                bounds[column] += answer.var_suffixes.get(suffix, {}).get(position, 0.0)
        sides = program.sides
        lifted = subproblem.lift is not None
        duals = np.zeros(sides.inequalities + sides.equalities if lifted else len(program.lower))
        if answer.duals:
            duals[rows] = answer.duals
        counted = re.findall(r"Number of Iterations\.*: *(\d+)", log)
        return Outcome(
            x / program.x_scale,
            "stopped" if budget.spent else _STATUS.get(answer.solve_code // 100, "failed"),
            int(counted[-1]) if counted else 0,
            subproblem.multipliers(program, duals, bounds),
        )

    def _write(self, sub: Subproblem, path: Path) -> tuple[dict[int, int], list[int], Any] | None:
        """Write the NL file, and say where our variables and rows stand in it."""
        program, scratch = self._program, self._scratch
        model = scratch.model
        scratch.set_bounds(sub.x_lower * program.x_scale, sub.x_upper * program.x_scale)
        for x, value in zip(model.x.values(), (sub.x0 * program.x_scale).tolist(), strict=True):
            x.set_value(value, skip_validation=True)
        model.del_component("form")
        model.form = form = pyo.Block()
        form.row = pyo.Constraint(pyo.Any)
        objective = sub.objective_scale * scratch.objective
        if sub.lift is not None:
            objective += self._add_lifted_rows(form, sub, sub.lift)
        else:
            for i in np.flatnonzero(np.isfinite(sub.lower) | np.isfinite(sub.upper)).tolist():
                scale = float(sub.row_scale[i])
                low, high = (finite_or_none(scale * float(b[i])) for b in (sub.lower, sub.upper))
                form.row[i] = (low, scale * scratch.rows[i], high)
        form.objective = pyo.Objective(expr=objective)
        if sub.smoothing is not None:
            weights = {row: program.weights[i] for i, row in form.row.items() if program.weights[i]}
            SmoothPenalty().apply_to(
                form,
                k=sub.smoothing.k,
                q=sub.smoothing.q,
                width=sub.smoothing.band.width,
                targets=list(weights),
                weights=weights,
            )
        with path.open("w", newline="") as file:
            # The writer's presolve would remove rows, and their duals with them.
            info = NLWriter().write(model, file, linear_presolve=False, scale_model=False)
        if not info.variables:
            return None
        columns = {
            position: variable.index()
            for position, variable in enumerate(info.variables)
            if variable.parent_component() is model.x
        }
        return columns, [row.index() for row in info.constraints], info.external_function_libraries

    def _add_lifted_rows(self, form: Any, sub: Subproblem, lift: Lift) -> Any:
        """Add the rows and the variables s, and return their cost."""
        sides = self._program.sides
        form.s = pyo.Var(np.flatnonzero(lift.lower < lift.upper).tolist())
        room = lift.offset.tolist()
        costs = []
        for j, s in form.s.items():
            s.bounds = (finite_or_none(lift.lower[j]), finite_or_none(lift.upper[j]))
            s.set_value(float(lift.start[j]), skip_validation=True)
            if lift.slope[j]:
                room[j] += float(lift.slope[j]) * s
            if lift.curve[j]:
                # Ipopt lets s fall a hair below its bound of 0.
                base = s if lift.exponent == round(lift.exponent) else abs(s)
                room[j] += float(lift.curve[j]) * base**lift.exponent
            costs.append(
                float(lift.quadratic[j]) * s**2 if lift.quadratic[j] else float(lift.linear[j]) * s
            )
        enforced = sub.enforced(self._program)[: sides.inequalities + sides.equalities]
        for j in np.flatnonzero(enforced).tolist():
            row = sides.row[j]
            scale = float(sides.sign[j] * sub.row_scale[row])
            body = scale * (self._scratch.rows[row] - float(sides.limit[j])) - room[j]
            if j < sides.inequalities:
                form.row[j] = (None, body, 0.0)
            else:
                form.row[j] = (0.0, body + room[j + sides.equalities], 0.0)
        return pyo.quicksum(costs)

    def _run(self, sub: Subproblem, budget: Budget, folder: Path, libraries: Any) -> str | None:
        """Run the program and return what it printed, or None if it had to be stopped."""
        if budget.spent:
            return None
        options = self._spec.ipopt_options(sub)
        if math.isfinite(budget.remaining):  # max_wall_time would need Ipopt 3.14
            seconds = max(budget.remaining, 1e-3)
            options["max_cpu_time"] = min(seconds, options.get("max_cpu_time", seconds))
        # Every option may stand in this file; the command line takes only some.
        (folder / "ipopt.opt").write_text("".join(f"{k} {v}\n" for k, v in options.items()))
        environment = dict(os.environ)
        if libraries:
            known = environment.get("AMPLFUNC", "").splitlines()
            environment["AMPLFUNC"] = "\n".join(dict.fromkeys([*known, *libraries]))
        with subprocess.Popen(
            [str(self._spec.executable), "model.nl", "-AMPL"],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as process:
            try:
                log = _wait(process, budget)
            finally:
                process.kill()
        if log is not None and options.get("print_level", 0) > 0:
            print(log)
        if log is not None and not (folder / "model.sol").exists():
            if budget.interrupted:  # Ctrl-C in a terminal reaches the program too
                return None
            raise EngineError(
                f"{self._spec.executable} ended with status {process.returncode} and no "
                f"solution file. It said: {' '.join(log.split())[-300:] or 'nothing'}"
            )
        return log


def _wait(process: "subprocess.Popen[str]", budget: Budget) -> str | None:
    while not budget.interrupted and budget.remaining > -_GRACE_SECONDS:
        try:
            return process.communicate(timeout=0.05)[0]
        except subprocess.TimeoutExpired:
            continue
    return None

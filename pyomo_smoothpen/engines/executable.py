"""Subproblems as NL files for an ipopt program, written from a scratch copy of the model."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..budget import Budget
from ..problem.plain_call import NLFile
from ..problem.program import Program
from ..problem.rebuild import Rebuilt, finite_or_none
from ..problem.tape import Array
from ..transformation import SmoothPenalty
from .ipopt_process import run_ipopt
from .protocol import EngineSpec, Lift, Outcome, Subproblem

_PYOMO_LOCK = threading.Lock()  # Pyomo is not thread-safe


class ExecutableEngine:
    def __init__(self, program: Program, spec: EngineSpec) -> None:
        self._program, self._spec = program, spec

    def solve(
        self,
        subproblem: Subproblem,
        budget: Budget,
        is_known: Callable[[Array, float], bool] | None = None,
    ) -> Outcome:
        program = self._program
        file = None if subproblem.call is None else subproblem.call.file
        if file is None:
            with _PYOMO_LOCK:
                file = self._write(subproblem)
        if not file.columns:
            return Outcome(subproblem.x0, "converged", 0)
        answer = run_ipopt(
            str(self._spec.executable), file, self._spec.ipopt_options(subproblem), budget
        )
        solution = answer.solution
        if solution is None:
            return Outcome(subproblem.x0, answer.status, answer.iterations, fault=answer.fault)

        x, bounds = subproblem.x0 * program.x_scale, np.zeros(program.variables)
        for position, column in enumerate(file.columns):
            if column >= 0:
                if solution.primals:
                    x[column] = solution.primals[position]
                for suffix in ("ipopt_zL_out", "ipopt_zU_out"):
                    bounds[column] += solution.var_suffixes.get(suffix, {}).get(position, 0.0)
        sides = program.sides
        lifted = subproblem.lift is not None
        duals = np.zeros(sides.inequalities + sides.equalities if lifted else len(program.lower))
        if solution.duals:
            duals[file.rows] = solution.duals
        multipliers = subproblem.multipliers(program, file.sense * duals, file.sense * bounds)
        return Outcome(x / program.x_scale, answer.status, answer.iterations, multipliers)

    @cached_property
    def _scratch(self) -> Rebuilt:
        scratch = Rebuilt(self._program, scaled=True)
        for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
            scratch.model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        return scratch

    def _write(self, sub: Subproblem) -> NLFile:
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
        columns = {id(x): column for column, x in model.x.items()}
        return NLFile.of(model, columns, {id(row): i for i, row in form.row.items()})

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

"""A program, and each form of it, as CasADi expressions."""

from typing import Any

import casadi as ca
import numpy as np

from ...penalty.smoothing import Band, penalty
from ...program import Array, Program
from .chain_rule import ChainRule, pays_for, pick, values_at
from .forms import form_of
from .problem import IpoptProblem

_LEAST_BASE = 1e-30
_MOST_EXPANDED = 100_000  # up to this size, the faster SX is worth the time that it takes to make


class _CasadiAlgebra:
    constant = staticmethod(ca.DM)
    pick = staticmethod(pick)
    join = staticmethod(ca.vertcat)
    times = staticmethod(ca.times)
    dot = staticmethod(ca.dot)

    def power(self, vector: Any, exponent: Any) -> Any:
        return ca.fmax(vector, _LEAST_BASE) ** exponent

    def penalty(self, residuals: Any, k: Any, band: Band) -> Any:
        return penalty(residuals, k, band, ca.if_else)


class Symbolic:
    """The translation of one program. The model's variables are `x` times `x_unit`."""

    def __init__(self, program: Program) -> None:
        self.program, tape = program, program.tape
        # An SX has a symbol for each number, and an MX one for each vector.
        self.kind = kind = ca.MX if pays_for(tape) else ca.SX
        self.x, self.x_unit = kind.sym("x", tape.variables), kind.sym("unit", tape.variables)
        x, parts = self.x * self.x_unit, np.split(program.outputs, [1])
        self.chain_rules: list[ChainRule] = []  # of f and of the rows, if they pay
        if kind is ca.MX:
            self.chain_rules = [ChainRule(tape, outputs, x) for outputs in parts]
            self.f, self.rows = (each.outputs for each in self.chain_rules)
        else:
            values = values_at(tape, x)
            self.f, self.rows = (pick(values, outputs) for outputs in parts)


class SymbolicForm:
    """The form of this problem, for use with every other subproblem of that form too."""

    def __init__(self, symbolic: Symbolic, example: IpoptProblem) -> None:
        self._symbolic = symbolic
        self.form = form = form_of(example)(symbolic.program)
        self._extra = symbolic.kind.sym("s", len(form.extra_variables(example)[0]))
        self._p = {
            name: symbolic.kind.sym(name, np.size(value))
            for name, value in form.parameters(example).items()
        }
        p = ca.vertcat(symbolic.x_unit, *self._p.values())
        self._point = [ca.vertcat(symbolic.x, self._extra), p]

    def nlp(self) -> dict[str, Any]:
        """Its x, p, f and g. `arguments` gives the numbers that go with them."""
        f, g = self._write(self._symbolic.f, self._symbolic.rows)
        return {"x": self._point[0], "p": self._point[1], "f": f, "g": g}

    def derivatives(self) -> dict[str, Any]:
        """Its gradient, Jacobian and Hessian as options of nlpsol, if ours are the cheaper."""
        symbolic, extra, rules = self._symbolic, self._extra, self._symbolic.chain_rules
        if not rules:
            return {}
        # The form is differentiated in the values of f and the rows, and they in the variables.
        outputs = [ca.MX.sym("outputs", each.outputs.numel()) for each in rules]
        f, g = self._write(*outputs)
        inputs, count = ca.vertcat(*outputs, extra), extra.numel()
        weight, duals = ca.MX.sym("weight"), ca.MX.sym("duals", g.numel())
        lagrangian = weight * f + ca.dot(duals, g)
        form = [f, g, ca.hessian(lagrangian, inputs)[0]]
        form += [ca.jacobian(of, by) for of in (f, g) for by in (*outputs, extra)]
        form += [ca.gradient(lagrangian, each) for each in outputs]
        f, g, curvature, *slopes = ca.substitute(form, outputs, [symbolic.f, symbolic.rows])
        unit = ca.diag(symbolic.x_unit)
        inner = [ca.mtimes(each.jacobian, unit) for each in rules]

        def chained(by_f: Any, by_rows: Any, by_extra: Any) -> Any:
            return ca.horzcat(ca.mtimes(by_f, inner[0]) + ca.mtimes(by_rows, inner[1]), by_extra)

        whole = ca.diagcat(ca.vertcat(*inner), ca.DM.eye(count))
        own = ca.triu(rules[0].hessian(slopes[6]) + rules[1].hessian(slopes[7]))
        hessian = ca.diagcat(ca.mtimes([unit, own, unit]), ca.MX(count, count))
        hessian += ca.triu(ca.mtimes(whole.T, ca.mtimes(curvature, whole)))
        functions = {
            "grad_f": ca.Function("grad_f", self._point, [f, ca.densify(chained(*slopes[:3]).T)]),
            "jac_g": ca.Function("jac_g", self._point, [g, chained(*slopes[3:6])]),
            "hess_lag": ca.Function("hess_lag", [*self._point, weight, duals], [hessian]),
        }
        is_small = symbolic.program.size + hessian.nnz() < _MOST_EXPANDED
        return {name: each.expand() if is_small else each for name, each in functions.items()}

    def arguments(self, sub: IpoptProblem) -> dict[str, Array]:
        form, x_factor = self.form, sub.x_factor
        own = (sub.x0, sub.x_lower, sub.x_upper)
        x0, lbx, ubx = (
            np.concatenate([values * x_factor, extra])
            for values, extra in zip(own, form.extra_variables(sub), strict=True)
        )
        lbg, ubg = form.limits(sub)
        p = np.hstack([1 / x_factor, *form.parameters(sub).values()])
        arguments = {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": p}
        if given := sub.multipliers if sub.call is None else sub.call.multipliers:
            arguments["lam_g0"] = -form.duals(sub, given.rows)
            arguments["lam_x0"] = np.zeros(len(x0))
            arguments["lam_x0"][: len(x_factor)] = -given.bounds * sub.objective_factor / x_factor
        return arguments

    def _write(self, f: Any, rows: Any) -> tuple[Any, Any]:
        return self.form.write(_CasadiAlgebra(), f, rows, self._extra, self._p)

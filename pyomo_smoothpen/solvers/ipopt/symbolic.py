"""A program, and each form of it, as CasADi expressions."""

from typing import Any

import casadi as ca
import numpy as np

from ...penalty.smoothing import Band, penalty
from ...program import Array, Program
from .chain_rule import ChainRule, pays_for, pick, values_at
from .forms import form_of
from .problem import IpoptProblem
from .surrogates import Surrogates

_LEAST_BASE = 1e-30  # a power's base stays above this, since its slope at 0 is infinite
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

    def __init__(self, program: Program, symbols: int = 0) -> None:
        """So many of its last columns are parameters."""
        self.program, tape = program, program.tape
        # An SX has a symbol for each number, and an MX one for each vector.
        self.kind = kind = ca.MX if pays_for(tape) else ca.SX
        self.x, self.x_unit = (kind.sym(name, tape.variables - symbols) for name in ("x", "unit"))
        self.symbols = kind.sym("symbol", symbols)
        x, parts = ca.vertcat(self.x * self.x_unit, self.symbols), np.split(program.outputs, [1])
        self.chain_rules: list[ChainRule] = []  # of f and of the rows, if they pay
        self.surrogates = surrogates = Surrogates(program) if program.sites else None
        if kind is ca.MX:
            self.chain_rules = [ChainRule(tape, outputs, x, symbols) for outputs in parts]
            self.f, self.rows = (each.outputs for each in self.chain_rules)
            self.jacobians = [ca.mtimes(r.jacobian, ca.diag(self.x_unit)) for r in self.chain_rules]
        else:
            values = values_at(tape, x, surrogates.written if surrogates else None)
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
        coefficients = [symbolic.surrogates.coefficients] if symbolic.surrogates else []
        p = ca.vertcat(symbolic.x_unit, symbolic.symbols, *self._p.values(), *coefficients)
        self._point = [ca.vertcat(symbolic.x, self._extra), p]

    def nlp(self) -> dict[str, Any]:
        """Its x, p, f and g. `arguments` gives their numbers, but for any surrogates'."""
        f, g = self._write(self._symbolic.f, self._symbolic.rows)
        return {"x": self._point[0], "p": self._point[1], "f": f, "g": g}

    def derivatives(self, with_hessian: bool = True) -> dict[str, Any]:
        """Its gradient, Jacobian and Hessian as options of nlpsol, if ours are the cheaper.

        The form is differentiated in the values of f and the rows, and they in the variables.
        """
        symbolic = self._symbolic
        if not symbolic.chain_rules:
            return {}
        outputs = [ca.MX.sym("outputs", each.numel()) for each in (symbolic.f, symbolic.rows)]
        f, g = self._write(*outputs)
        functions = {
            "grad_f": (self._point, self._chained(f, outputs, as_gradient=True)),
            "jac_g": (self._point, self._chained(g, outputs)),
        }
        if with_hessian:
            weight, duals = ca.MX.sym("weight"), ca.MX.sym("duals", g.numel())
            hessian = self._hessian(weight * f + ca.dot(duals, g), outputs)
            functions["hess_lag"] = [*self._point, weight, duals], [hessian]
        is_small = symbolic.program.size < _MOST_EXPANDED
        built = {name: ca.Function(name, *parts) for name, parts in functions.items()}
        return {name: each.expand() if is_small else each for name, each in built.items()}

    def _chained(self, value: Any, outputs: list[Any], as_gradient: bool = False) -> list[Any]:
        """The value and its Jacobian, in the variables."""
        slopes = [ca.jacobian(value, each) for each in (*outputs, self._extra)]
        value, by_f, by_rows, by_extra = self._in_variables([value, *slopes], outputs)
        of_f, of_rows = self._symbolic.jacobians
        jacobian = ca.horzcat(ca.mtimes(by_f, of_f) + ca.mtimes(by_rows, of_rows), by_extra)
        return [value, ca.densify(jacobian.T) if as_gradient else jacobian]

    def _hessian(self, lagrangian: Any, outputs: list[Any]) -> Any:
        """Its upper triangle."""
        symbolic, count = self._symbolic, self._extra.numel()
        outer = [ca.hessian(lagrangian, ca.vertcat(*outputs, self._extra))[0]]
        outer += [ca.gradient(lagrangian, each) for each in outputs]
        curvature, by_f, by_rows = self._in_variables(outer, outputs)
        (of_f, of_rows), unit = symbolic.chain_rules, ca.diag(symbolic.x_unit)
        own = ca.mtimes([unit, ca.triu(of_f.hessian(by_f) + of_rows.hessian(by_rows)), unit])
        inner = ca.diagcat(ca.vertcat(*symbolic.jacobians), ca.DM.eye(count))
        of_form = ca.triu(ca.mtimes(inner.T, ca.mtimes(curvature, inner)))
        return ca.diagcat(own, ca.MX(count, count)) + of_form

    def _in_variables(self, expressions: list[Any], outputs: list[Any]) -> Any:
        return ca.substitute(expressions, outputs, [self._symbolic.f, self._symbolic.rows])

    def arguments(self, sub: IpoptProblem) -> dict[str, Array]:
        form, x_factor = self.form, sub.x_factor
        own = (sub.x0, sub.x_lower, sub.x_upper)
        x0, lbx, ubx = (
            np.concatenate([values * x_factor, extra])
            for values, extra in zip(own, form.extra_variables(sub), strict=True)
        )
        lbg, ubg = form.limits(sub)
        symbols = () if sub.symbols is None else sub.symbols
        p = np.hstack([1 / x_factor, symbols, *form.parameters(sub).values()])
        arguments = {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": p}
        if given := sub.multipliers if sub.call is None else sub.call.multipliers:
            arguments["lam_g0"] = -form.duals(sub, given.rows)
            arguments["lam_x0"] = np.zeros(len(x0))
            arguments["lam_x0"][: len(x_factor)] = -given.bounds * sub.objective_factor / x_factor
        return arguments

    def _write(self, f: Any, rows: Any) -> tuple[Any, Any]:
        return self.form.write(_CasadiAlgebra(), f, rows, self._extra, self._p)

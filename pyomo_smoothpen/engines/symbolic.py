"""A program's three forms as CasADi expressions, with all that varies as parameters."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..problem.program import Program
from ..problem.tape import Array
from ..smoothing import Band, penalty
from .chain_rule import OPERATIONS, ChainRule, pays_for, pick, summing_terms
from .protocol import Subproblem


def form_of(subproblem: Subproblem) -> str:
    if subproblem.lift is not None:
        return "lifted"
    return "direct" if subproblem.smoothing is None else "smooth"


class Symbolic:
    """The translation of one program. Its variables are the model's times their scaling_factor."""

    def __init__(self, program: Program) -> None:
        self._program = program
        tape = program.tape
        self.x = ca.SX.sym("x", tape.variables)
        nodes = ca.SX.zeros(tape.nodes)
        leaves = ca.vertcat(self.x / ca.DM(program.x_scale), ca.DM(tape.constants))
        nodes[: leaves.numel()] = leaves
        for layer in tape.layers:
            arguments = [pick(nodes, operand) for operand in layer.operands]
            if layer.operation == "sum":
                result = ca.mtimes(summing_terms(layer), arguments[0])
            else:
                result = OPERATIONS[layer.operation](*arguments)
            nodes.nz[layer.start : layer.stop] = result
        self._nodes = nodes
        self.f = pick(nodes, program.outputs[:1])
        self.rows = pick(nodes, program.outputs[1:])
        # An NL file has a row's constant in its limits, whose size sets Ipopt's first slacks.
        self._constants = tape.constant_terms()[program.outputs[1:]]
        hard = np.ones(len(program.lower), dtype=bool)
        hard[program.sides.row[program.side_weights > 0]] = False
        self._hard = np.flatnonzero(hard)

    def nlp(self, form: str) -> dict[str, Any]:
        """The x, p, f and g of a form. `arguments` gives the numbers that go with them."""
        return self._form(form, self.f, self.rows)

    def derivatives(self, form: str) -> dict[str, Any]:
        """The Jacobian and the Hessian of a form as options of nlpsol, if ours are the cheaper."""
        if not pays_for(self._program.tape):
            return {}
        # The form is differentiated in the values of f and the rows, and they in the variables.
        outputs = ca.SX.sym("outputs", len(self._program.outputs))
        nlp = self._form(form, outputs[0], outputs[1:, 0])
        extra = nlp["x"][self.x.numel() :, 0]
        inputs = ca.vertcat(outputs, extra)
        weight, duals = ca.SX.sym("weight"), ca.SX.sym("duals", nlp["g"].numel())
        curvature, slope = ca.hessian(weight * nlp["f"] + ca.dot(duals, nlp["g"]), inputs)
        g, jacobian, curvature, slope = ca.substitute(
            [nlp["g"], ca.jacobian(nlp["g"], inputs), curvature, slope],
            [outputs],
            [ca.vertcat(self.f, self.rows)],
        )
        inner = ca.diagcat(self._chain_rule.jacobian, ca.SX.eye(extra.numel()))
        hessian = ca.mtimes(inner.T, ca.mtimes(curvature, inner)) + ca.diagcat(
            self._chain_rule.hessian(slope[: outputs.numel(), 0]),
            ca.SX(extra.numel(), extra.numel()),
        )
        point = [nlp["x"], nlp["p"]]
        return {
            "jac_g": ca.Function("jac_g", point, [g, ca.mtimes(jacobian, inner)]),
            "hess_lag": ca.Function("hess_lag", [*point, weight, duals], [ca.triu(hessian)]),
        }

    @cached_property
    def _chain_rule(self) -> ChainRule:
        program = self._program
        return ChainRule(program.tape, self._nodes, program.outputs, program.x_scale)

    def _form(self, form: str, objective: Any, rows: Any) -> dict[str, Any]:
        program, sides = self._program, self._program.sides
        objective_scale, row_scale = ca.SX.sym("objective"), ca.SX.sym("rows", len(program.lower))
        parameters = [objective_scale, row_scale]
        x, f, g = self.x, objective_scale * objective, row_scale * (rows - self._constants)
        if form != "direct":
            scale = pick(row_scale, sides.row) * ca.DM(sides.sign)
            residuals = scale * (pick(rows, sides.row) - ca.DM(sides.limit))
        if form == "smooth":
            penalised = np.flatnonzero(program.side_weights)
            k, *band = (ca.SX.sym(name) for name in ("k", *Band._fields))
            weights = ca.SX.sym("weights", len(penalised))
            parameters += [k, *band, weights]
            u = pick(residuals, penalised)
            f += ca.dot(weights, penalty(u, k, Band(*band), ca.if_else))
            g = pick(g, self._hard)
        elif form == "lifted":
            exponent = ca.SX.sym("exponent")
            s, *vectors = (ca.SX.sym("s", len(sides)) for _ in range(6))
            offset, slope, curve, linear, quadratic = vectors
            parameters += [exponent, *vectors]
            # The floor keeps the derivatives finite where s is fixed at 0, or a hair below it.
            room = offset + slope * s + curve * ca.fmax(s, 1e-30) ** exponent
            count = sides.inequalities + sides.equalities
            below = ca.vertcat(ca.SX.zeros(sides.inequalities), room[count:, 0])
            x, g = ca.vertcat(x, s), residuals[:count, 0] - room[:count, 0] + below
            f += ca.dot(linear + quadratic * s, s)
        return {"x": x, "p": ca.vertcat(*parameters), "f": f, "g": g}

    def arguments(self, subproblem: Subproblem) -> dict[str, Array]:
        program, sub, lift = self._program, subproblem, subproblem.lift
        x0, lbx, ubx = (values * program.x_scale for values in (sub.x0, sub.x_lower, sub.x_upper))
        parameters: list[Any] = [[sub.objective_scale], sub.row_scale]
        lbg, ubg = (ends - sub.row_scale * self._constants for ends in sub.hard_limits(program))
        if sub.smoothing is not None:
            weights = sub.smoothing.q * program.side_weights * sub.enforced(program)
            parameters += [[sub.smoothing.k, *sub.smoothing.band]]
            parameters += [weights[program.side_weights > 0]]
            lbg, ubg = lbg[self._hard], ubg[self._hard]
        elif lift is not None:
            parameters += [[lift.exponent], lift.offset, lift.slope, lift.curve]
            parameters += [lift.linear, lift.quadratic]
            x0, lbx, ubx = np.r_[x0, lift.start], np.r_[lbx, lift.lower], np.r_[ubx, lift.upper]
            sides = program.sides
            count = sides.inequalities + sides.equalities
            enforced = sub.enforced(program)[:count]
            lbg = np.where(enforced & sides.is_equality[:count], 0.0, -np.inf)
            ubg = np.where(enforced, 0.0, np.inf)
        p = np.concatenate(parameters)
        arguments = {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": p}
        if sub.call is not None:
            given = sub.call.multipliers
            arguments["lam_g0"] = -given.rows * sub.objective_scale / sub.row_scale
            arguments["lam_x0"] = -given.bounds * sub.objective_scale / program.x_scale
        return arguments

"""A program's three forms as CasADi expressions, with all that varies as parameters."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ..problem.program import Program
from ..problem.tape import INTRINSICS, Array, Indices
from ..smoothing import Band, penalty
from .protocol import Subproblem

_CASADI: dict[Any, Callable[..., Any]] = {
    **{name: getattr(ca, "fabs" if name == "abs" else name) for name in INTRINSICS},
    **{name: getattr(ca, name) for name in ("le", "lt", "eq")},
    "mul": ca.times,
    "div": ca.rdivide,
    "pow": ca.power,
    "square": lambda base: base * base,
    "if": ca.if_else,
}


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
            arguments = [_pick(nodes, operand) for operand in layer.operands]
            if layer.operation == "sum":
                terms, sums = len(layer.coefficients), layer.stop - layer.start
                owner = np.repeat(np.arange(sums), np.diff(layer.offsets, append=terms))
                pattern = ca.Sparsity(sums, terms, list(range(terms + 1)), owner.tolist())
                result = ca.mtimes(ca.DM(pattern, layer.coefficients), arguments[0])
            else:
                result = _CASADI[layer.operation](*arguments)
            nodes.nz[layer.start : layer.stop] = result
        self.f = _pick(nodes, program.outputs[:1])
        self.rows = _pick(nodes, program.outputs[1:])
        hard = np.ones(len(program.lower), dtype=bool)
        hard[program.sides.row[program.side_weights > 0]] = False
        self._hard = np.flatnonzero(hard)

    def nlp(self, form: str) -> dict[str, Any]:
        """The x, p, f and g of a form. `arguments` gives the numbers that go with them."""
        program, sides = self._program, self._program.sides
        objective_scale, row_scale = ca.SX.sym("objective"), ca.SX.sym("rows", len(program.lower))
        parameters = [objective_scale, row_scale]
        x, f, g = self.x, objective_scale * self.f, row_scale * self.rows
        if form != "direct":
            scale = _pick(row_scale, sides.row) * ca.DM(sides.sign)
            residuals = scale * (_pick(self.rows, sides.row) - ca.DM(sides.limit))
        if form == "smooth":
            penalised = np.flatnonzero(program.side_weights)
            k, *band = (ca.SX.sym(name) for name in ("k", *Band._fields))
            weights = ca.SX.sym("weights", len(penalised))
            parameters += [k, *band, weights]
            u = _pick(residuals, penalised)
            f += ca.dot(weights, penalty(u, k, Band(*band), ca.if_else))
            g = _pick(g, self._hard)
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
        lbg, ubg = sub.hard_limits(program)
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
        return {"x0": x0, "lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg, "p": p}


def _pick(vector: Any, indices: Indices) -> Any:
    if len(indices) == 0:
        return ca.SX(0, 1)
    return ca.vec(vector.nz[indices.tolist()])

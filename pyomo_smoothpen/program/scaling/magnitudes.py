"""How large each variable and function is by nature, as the model's own numbers show it.

Bounds and start values speak of single variables. The terms of a sum tend to be of one size, and
so do a row and its limit, while the argument of a function such as exp is near 1. In logarithms
each such sign is a linear equation, and a robust fit weighs them. A change of units shifts that
fit by exactly the change.
"""

from dataclasses import dataclass, field

import numpy as np

from ..program import NO_LIMIT, Program
from ..tape import Array, Indices, Layer, Mask, Tape
from ..tape.derivatives import Jacobian
from ..tape.operations import INTRINSICS, Opaque, Trait, rule_of

# Each kind of evidence of a size: its weight if the fit comes out smaller, and if larger.
_TERM_EVIDENCE = (2.0, 1.5)  # a sum is as large as each of its terms
_OBJECTIVE_EVIDENCE = (0.6, 0.3)  # the objective is as large as each of its terms
_EQUALITY_EVIDENCE = (6.0, 10.0)  # a row is as large as the value that it must have
_CAP_EVIDENCE = (1.0, 3.0)  # a row is as large as a limit that keeps it near 0
_DEMAND_EVIDENCE = (6.0, 0.5)  # a row is as large as a limit that keeps it away from 0
_BOUND_EVIDENCE = (0.2, 6.0)  # a variable is as large as its bounds allow
_GENEROUS_BOUND = 1e4  # in its least size: a larger bound on a black box's argument says nothing
_GENEROUS_EVIDENCE = (0.2, 0.2)  # under such a bound, an argument has a small start's size, or 1
_FLOOR_EVIDENCE = (6.0, 0.05)  # a variable is as small as its bounds allow
_START_EVIDENCE = (3.0, 0.1)  # a variable is as large as its start value
_PLACEHOLDER_EVIDENCE = (0.3, 0.1)  # the same for a start value of 1, which is often just not 0
_LONE_BOUND_EVIDENCE = (0.2, 0.1)  # the same for its only bound, which is often idle
_USERS_EVIDENCE = (100.0, 100.0)  # a component has the size that its scaling_factor implies
_UNIT_EVIDENCE = (0.01, 0.01)  # whatever nothing else speaks of has size 1
_ARGUMENT_EVIDENCE = (1.0, 2.0)  # the argument of exp, sin and the like has size 1
_LOG_EVIDENCE = (0.2, 0.2)  # the argument of a logarithm has size 1, though it takes any
_VALUE_EVIDENCE = (5.0, 5.0)  # the value of sin, log and the like has size 1
_EXP_EVIDENCE = (0.05, 0.05)  # the value of exp has size 1, though it gives any
_BLACK_BOX_EVIDENCE = (3.0, 1.0)  # a black box is as large as its first values
_LARGEST_NOISE = 1e-9  # only a smaller number can be the noise of a subtraction
_NOISE_BITS = 8  # the noise of a subtraction has no more bits than this
_MAY_BE_NOISE = 1e-11  # in a linear row, a smaller number is no evidence if the rest contradicts it
NOISE_DECADES = 11  # a number that is this many decades below what the rest implies is noise
_FIT_KNEE = 0.5  # in decades: evidence that is further off pulls no harder
_FIT_ROUNDS = 6  # how often the evidence is reweighted
_DENSE_FIT = 2e6  # up to this many multiplications, a round is solved directly
_FIT_ITERATIONS = 60  # the most iterations of conjugate gradients in a round
_FIT_ACCURACY = 3e-3  # in decades: conjugate gradients end when no step is larger
_RIDGE = 1e-9  # for an unknown of which all the evidence is set aside
_EXTREME = 150  # decades, whose square is still finite


@dataclass(frozen=True)
class Magnitudes:
    variables: Array
    outputs: Array  # f, less any constant, and then each row
    costs: Array = field(default_factory=lambda: np.empty(0))  # the terms that add up to f


def magnitudes_of(program: Program, start: Array, known: Array) -> Magnitudes:
    """`known` holds the variables' sizes that the user has given. Both are NaN where open."""
    fit = _Fit(program.tape)
    is_objective = _sums_only_in_objective(program)
    for layer in program.tape.layers:
        fit.add_layer(layer, is_objective[layer.start : layer.stop])
    _add_limits(fit, program)
    least, most = _add_variables(fit, program, start, known)
    n, (terms, factors) = program.variables, _terms_of_objective(program)
    sizes = 10 ** fit.solve(np.r_[np.arange(n), program.outputs, terms]).clip(-_EXTREME, _EXTREME)
    variables, outputs, costs = np.split(sizes, [n, n + len(program.outputs)])
    variables = np.where(np.isnan(known), variables.clip(least, most), known)
    costs[terms < n] = variables[terms[terms < n]]
    return Magnitudes(variables, outputs, np.abs(factors) * costs)


def is_noise(numbers: Array) -> Mask:
    """Whether each is 0, or what subtracting equal numbers leaves: tiny, and with very few bits."""
    bits = np.ldexp(np.frexp(numbers)[0], _NOISE_BITS)
    return np.asarray((np.abs(numbers) < _LARGEST_NOISE) & (bits == np.round(bits)))


def _sums_only_in_objective(program: Program) -> Mask:
    """The sums that add up to f. Their constants are offsets, which say nothing of any size."""
    found = np.zeros(program.tape.nodes, dtype=bool)
    found[program.outputs[0]] = True
    for layer in reversed(program.tape.layers):
        if layer.operation == "sum":
            found[layer.operands[0][found[layer.start + layer.owners]]] = True
    return found


def _terms_of_objective(program: Program) -> tuple[Indices, Array]:
    """The nodes that are neither sums nor constants and add up to f, with their coefficients."""
    tape = program.tape
    factors = 1.0 * tape.marking(program.outputs[0])
    for layer in (each for each in reversed(tape.layers) if each.operation == "sum"):
        own = factors[layer.start : layer.stop]
        np.add.at(factors, layer.sources, own[layer.owners] * layer.coefficients)
        own[:] = 0.0
    factors[tape.variables : tape.variables + len(tape.constants)] = 0.0
    return np.flatnonzero(factors), factors[factors != 0]


def _add_limits(fit: "_Fit", program: Program) -> None:
    rows, is_equality = program.outputs[1:], program.lower == program.upper
    fit.add(rows, np.where(is_equality, program.lower, 0.0), _EQUALITY_EVIDENCE)
    for limits, outwards in ((program.lower, -1), (program.upper, 1)):
        limits = np.where(is_equality | (np.abs(limits) >= NO_LIMIT), 0.0, outwards * limits)
        fit.add(rows, np.maximum(limits, 0), _CAP_EVIDENCE)
        fit.add(rows, np.minimum(limits, 0), _DEMAND_EVIDENCE)


def _add_variables(
    fit: "_Fit", program: Program, start: Array, known: Array
) -> tuple[Array, Array]:
    """Returns the least and the greatest size that the bounds allow."""
    columns, lower, upper = np.arange(program.variables), program.x_lower, program.x_upper
    least = np.abs(program.clip(np.zeros(program.variables)))
    most = np.maximum(np.abs(lower), np.abs(upper))
    finite_end = np.abs(np.where(np.isfinite(lower), lower, upper))
    # No formula corrects a generous bound on a black box's argument. A search can outgrow a size.
    is_generous = program.is_argument & (most > _GENEROUS_BOUND * np.maximum(least, 1))
    fit.add(columns, np.where(is_generous, 0, most), _BOUND_EVIDENCE)
    given = np.abs(np.nan_to_num(program.clip(start)))
    modest = np.where((given > least) & (given < 1), given, np.maximum(least, 1))
    fit.add(columns, np.where(is_generous, modest, 0), _GENEROUS_EVIDENCE, may_be_noise=False)
    finite_end[is_generous & (finite_end > _GENEROUS_BOUND)] = 0
    fit.add(columns, least, _FLOOR_EVIDENCE)
    fit.add(columns, np.where(np.isinf(most) & (least == 0), finite_end, 0), _LONE_BOUND_EVIDENCE)
    is_placeholder = np.abs(start) == 1
    fit.add(columns, np.where(is_placeholder, 0, program.clip(start)), _START_EVIDENCE)
    fit.add(columns, np.where(is_placeholder, program.clip(start), 0), _PLACEHOLDER_EVIDENCE)
    fit.add(columns, known, _USERS_EVIDENCE)
    fit.add(columns, np.ones(len(columns)), _UNIT_EVIDENCE)
    return least, np.where(most > 0, most, np.inf)


class _Fit:
    """The logarithms of a tape's nodes, on a second tape that holds only sums.

    Each node of the first has a variable here. It is used if the node's size is an unknown of the
    fit, and `_place` points elsewhere if that size follows from the operands'.
    """

    def __init__(self, tape: Tape) -> None:
        self._tape, self._one = tape, tape.nodes
        self._layers: list[Layer] = []
        self._place, self._is_linear = np.arange(tape.nodes), tape.is_linear()
        self._residuals: list[Indices] = [np.empty(0, np.intp)]
        self._weights: list[Array] = [np.empty((0, 2))]
        self._may_be_noise: list[Mask] = [np.empty(0, dtype=bool)]
        self._constants = np.full(tape.nodes, np.nan)
        constants = tape.variables + np.arange(len(tape.constants))
        self._constants[constants] = tape.constants
        decades = np.nan_to_num(_decades(tape.constants), posinf=0, neginf=0)
        self._place[constants] = self._sums(decades)

    def add(
        self, nodes: Indices, sizes: Array, evidence: tuple[float, float], may_be_noise: bool = True
    ) -> None:
        """Evidence that the nodes have these sizes. One of 0, or not finite, is none."""
        decades = _decades(sizes)
        speaks = np.isfinite(decades) & ~is_noise(sizes)
        ratios = self._sums(-decades[speaks], (1.0, nodes[speaks]))
        is_tiny = may_be_noise & (np.abs(sizes[speaks]) < _MAY_BE_NOISE)
        self._require(ratios, evidence, is_tiny & self._is_linear[nodes[speaks]])

    def add_layer(self, layer: Layer, is_objective: Mask) -> None:
        nodes, operands = np.arange(layer.start, layer.stop), layer.operands
        operation, ones = layer.operation, np.ones(layer.stop - layer.start)
        if operation == "sum":
            self._add_sums(layer, is_objective)
        elif powers := rule_of(operation).powers:
            self._place[nodes] = self._sums(0 * ones, *zip(powers, operands, strict=True))
        elif operation == "pow":
            power = self._constants[operands[1]]
            fixed = np.isfinite(power)
            self._place[nodes[fixed]] = self._sums(
                0 * ones[fixed], (power[fixed], operands[0][fixed])
            )
            self.add(nodes[~fixed], ones[~fixed], _EXP_EVIDENCE)
            for operand in operands:
                self.add(operand[~fixed], ones[~fixed], _ARGUMENT_EVIDENCE)
        elif operation == "if":
            for branch in operands[1:]:
                counts = self._constants[branch] != 0
                ratios = self._sums(0 * ones[counts], (1.0, nodes[counts]), (-1.0, branch[counts]))
                self._require(ratios, _TERM_EVIDENCE)
        elif operation in INTRINSICS:
            is_log, is_exp = layer.has(Trait.TAKES_ANY_SIZE), layer.has(Trait.GIVES_ANY_SIZE)
            self.add(operands[0], ones, _LOG_EVIDENCE if is_log else _ARGUMENT_EVIDENCE)
            self.add(nodes, ones, _EXP_EVIDENCE if is_exp else _VALUE_EVIDENCE)
        else:
            self.add(nodes, ones, _UNIT_EVIDENCE)
            if isinstance(operation, Opaque):
                self.add(nodes, operation.size * ones, _BLACK_BOX_EVIDENCE)

    def _add_sums(self, layer: Layer, is_objective: Mask) -> None:
        owners, terms = layer.owners, layer.operands[0]
        sums, decades = layer.start + owners, np.nan_to_num(_decades(layer.coefficients), neginf=0)
        constants = np.abs(layer.coefficients * self._constants[terms])  # NaN for other terms
        is_offset = (is_objective[owners] & ~np.isnan(constants)) | is_noise(constants)
        is_offset |= layer.coefficients == 0
        is_doubtful = (constants < _MAY_BE_NOISE) & self._is_linear[sums]
        is_alone = np.bincount(owners, ~is_offset)[owners] == 1
        exact = is_alone & ~is_offset
        self._place[sums[exact]] = self._sums(decades[exact], (1.0, terms[exact]))
        for chosen, evidence in (
            (~is_alone & ~is_objective[owners] & ~is_offset, _TERM_EVIDENCE),
            (~is_alone & is_objective[owners] & ~is_offset, _OBJECTIVE_EVIDENCE),
        ):
            ratios = self._sums(-decades[chosen], (1.0, sums[chosen]), (-1.0, terms[chosen]))
            self._require(ratios, evidence, is_doubtful[chosen])

    def _sums(self, offsets: Array, *terms: tuple[float | Array, Indices]) -> Indices:
        """New nodes: each offset plus the given multiples of the logarithms of the given nodes."""
        first, count = self._layers[-1].stop if self._layers else self._one + 1, len(offsets)
        if count:
            operands = np.column_stack(
                [np.full(count, self._one), *(self._place[n] for _, n in terms)]
            )
            multiples = np.column_stack([offsets, *(np.broadcast_to(m, count) for m, _ in terms)])
            starts = np.arange(count) * operands.shape[1]
            self._layers.append(
                Layer("sum", first, first + count, (operands.ravel(),), multiples.ravel(), starts)
            )
        return first + np.arange(count)

    def _require(
        self, residuals: Indices, evidence: tuple[float, float], may_be_noise: Mask | bool = False
    ) -> None:
        self._may_be_noise.append(np.broadcast_to(may_be_noise, len(residuals)))
        self._residuals.append(residuals)
        self._weights.append(np.tile(evidence, (len(residuals), 1)))

    def solve(self, wanted: Indices) -> Array:
        """The wanted nodes' logarithms, by reweighted least squares under Huber's loss."""
        tape = Tape(self._tape.nodes, np.ones(1), tuple(self._layers))
        residuals = np.concatenate(self._residuals)
        if_below, if_above = np.vstack(self._weights).T
        logarithms = np.zeros(tape.variables)
        jacobian = Jacobian(tape, residuals)
        used, columns = np.unique(jacobian.columns, return_inverse=True)
        system = _Equations(jacobian.rows, columns, jacobian.entries(logarithms), len(used))
        offsets = tape.evaluate(logarithms[:, None], residuals)[:, 0]
        # In a linear row, 1e-17 may be the user's data for 0. Such a number counts only
        # once the other evidence has come near it.
        may_be_noise = np.concatenate(self._may_be_noise)
        z, weights = np.zeros(len(used)), np.minimum(if_below, if_above) * ~may_be_noise
        for _ in range(_FIT_ROUNDS):
            z = system.least_squares(offsets, weights, z)
            misfit = offsets + system.times(z, len(offsets))
            weights = np.where(misfit < 0, if_below, if_above) / np.hypot(misfit, _FIT_KNEE)
            weights[may_be_noise & (misfit > NOISE_DECADES)] = 0.0
        logarithms[used] = z
        return tape.evaluate(logarithms[:, None], self._place[wanted])[:, 0]


@dataclass(frozen=True)
class _Equations:
    """A sparse matrix A. SciPy's would take longer to import than most fits take."""

    rows: Indices
    columns: Indices
    entries: Array
    unknowns: int

    def times(self, z: Array, rows: int) -> Array:
        return np.asarray(np.bincount(self.rows, self.entries * z[self.columns], rows), float)

    def _dense(self, rows: int) -> Array:
        matrix = np.zeros((rows, self.unknowns))
        matrix[self.rows, self.columns] = self.entries
        return matrix

    def least_squares(self, offsets: Array, weights: Array, z: Array) -> Array:
        """Minimise Σ weight (A z + offset)² from z, by preconditioned conjugate gradients."""
        if len(offsets) * self.unknowns**2 <= _DENSE_FIT:
            matrix = self._dense(len(offsets))
            weighted_matrix = matrix.T * weights
            normal = weighted_matrix @ matrix + _RIDGE * np.eye(self.unknowns)
            return np.asarray(-np.linalg.solve(normal, weighted_matrix @ offsets), float)
        weighted = self.entries * weights[self.rows]

        def slope(misfit: Array) -> Array:
            return np.asarray(
                np.bincount(self.columns, weighted * misfit[self.rows], self.unknowns), float
            )

        diagonal = np.bincount(self.columns, weighted * self.entries, self.unknowns) + _RIDGE
        residual = -slope(offsets + self.times(z, len(offsets)))
        direction, size = np.zeros(self.unknowns), np.inf
        for _ in range(_FIT_ITERATIONS):
            step = residual / diagonal
            if np.abs(step).max(initial=0.0) < _FIT_ACCURACY:
                break
            size, last_size = float(residual @ step), size
            direction = step + size / last_size * direction
            curved = slope(self.times(direction, len(offsets)))
            length = size / float(direction @ curved)
            z, residual = z + length * direction, residual - length * curved
        return z


def _decades(sizes: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.log10(np.abs(sizes))

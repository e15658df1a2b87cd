"""One mixed-integer linear program. Its columns are nodes, then convex parts, then slacks."""

from typing import Any

import numpy as np
from scipy import sparse

from ....program import Array, Indices, Mask, Program
from ....program.implied_bounds import Bounds
from ....program.scaling.factors import power_of_two
from ....program.tape import Layer
from ....program.tape.operations import OPERATIONS
from ....solvers.highs.wrapper import LinearProgram
from .big_m import BigMs
from .convexity import STEEPEST_CUT, Cuts
from .envelopes import Grid, tangents
from .lifting import Lifting
from .missed_rows import SideCuts
from .no_goods import no_good_cuts
from .switched_rows import Inequalities, SwitchedRows

_CUT_SHARE = 1e-3  # of its steepness: the least size of a cut's row
_NO_GOOD_CUTS = 25  # the most assignments that one program rules out


class Master:
    """It begins with the program's rows. The `add_` methods say what its other columns mean."""

    def __init__(
        self, lifting: Lifting, box: Bounds, centre: Array, slack_costs: Array, big_m: float
    ) -> None:
        """A row may be violated at its slack's cost, unless that is infinite.

        No big-M is more than `big_m` times the rest of its row.
        """
        self._lifting, self._box, self._centre = lifting, box, centre
        program, parts = lifting.program, lifting.parts
        sides = program.sides
        self._soft = soft = np.flatnonzero(np.isfinite(slack_costs)[sides.row])
        slacks = sparse.csr_array(
            (-sides.sign[soft], (sides.row[soft] + 1, np.arange(len(soft)))),
            (len(program.outputs), len(soft)),
        )
        remainder, *limits, self.is_restricted = BigMs(lifting, centre).rows(box, big_m)
        outputs = sparse.hstack([remainder, parts.weights, slacks], format="csr")
        self._width, self._costs = outputs.shape[1], outputs[[0]].toarray()[0]
        self._costs[self._width - len(soft) :] = slack_costs[sides.row[soft]]
        self._blocks: list[tuple[Any, Array, Array, Array]] = []  # with their limits and factors
        self._planes: list[tuple[Any, ...]] = []
        self._is_enclosed = np.zeros(len(centre), dtype=bool)
        self._node_sizes = _sizes(box, centre)
        self._node_sizes[: program.variables] = _variable_sizes(program, remainder)
        factors = _row_factors(program, remainder[1:] @ sparse.diags_array(self._node_sizes))
        self._switched = SwitchedRows(lifting, box, centre, big_m) if lifting.switches else None
        self._add_rows(outputs[1:], limits[0], limits[1], factors)
        self._part_values = parts.definitions @ np.nan_to_num(centre)
        self._part_sizes = np.ones(parts.count)

    def _add_rows(self, matrix: Any, lower: Array, upper: Array, factors: Array) -> None:
        if self._switched is None:
            self._blocks.append((matrix, lower, upper, factors))
            return
        own = np.flatnonzero(self._switched.is_steady)
        self._blocks.append((matrix[own], lower[own], upper[own], factors[own]))
        self._add_inequalities(self._switched.sides(matrix, lower, upper), factors)
        self.is_restricted |= self._switched.is_restricted

    def _add_inequalities(self, inequalities: Inequalities, factors: Array) -> None:
        rows, matrix, limits = inequalities
        self._blocks.append((-matrix, -limits, np.full(len(rows), np.inf), factors[rows]))

    def add_nodes(self, share: float) -> None:
        """Envelopes for the exact nodes if their ranges allow, and tangents for the other ones."""
        lifting, box = self._lifting, self._box
        is_ranged = np.isfinite(box.upper - box.lower)
        for layer in lifting.layers:
            own = slice(layer.start, layer.stop)
            chosen = lifting.is_modelled[own] & ~lifting.is_local[own] & is_ranged[own]
            chosen &= is_ranged[np.array(layer.operands)].all(axis=0)
            chosen &= layer.operation in OPERATIONS
            if chosen.any():
                self._is_enclosed[own] = chosen
                self._add_envelopes(layer, chosen)
            if (others := lifting.is_modelled[own] & ~chosen).any():
                self._add_tangents(layer, others, share)
        if self._planes:
            self._blocks.append(self._planes_as_rows())

    def add_cuts(self, cuts: Cuts) -> None:
        parts, nodes = self._lifting.parts, len(self._centre)
        count, n = cuts.slopes.shape
        steepness = np.asarray(abs(cuts.slopes) @ self._node_sizes[:n])
        sizes = np.bincount(
            cuts.parts, np.log2(steepness + np.abs(cuts.constants) + 1e-9), parts.count
        )
        self._part_sizes = 2 ** np.round(sizes / np.bincount(cuts.parts, None, parts.count).clip(1))
        own = sparse.csr_array(
            (np.ones(count), (np.arange(count), nodes + cuts.parts)), (count, self._width)
        )
        cuts.slopes.resize(own.shape)
        factors = 1 / np.maximum(self._part_sizes[cuts.parts], _CUT_SHARE * steepness)
        self._blocks.append((own - cuts.slopes, cuts.constants, np.full(count, np.inf), factors))

    def add_side_cuts(self, cuts: SideCuts) -> None:
        """Each shares its side's slack, if there is one."""
        program, count = self._lifting.program, len(cuts.sides)
        soft = np.flatnonzero(np.isin(cuts.sides, self._soft))
        columns = self._width - len(self._soft) + np.searchsorted(self._soft, cuts.sides[soft])
        slacks = sparse.csr_array((np.ones(len(soft)), (soft, columns)), (count, self._width))
        cuts.slopes.resize(slacks.shape)
        rows = Inequalities(program.sides.row[cuts.sides], cuts.slopes - slacks, -cuts.constants)
        rows = rows if self._switched is None else self._switched.cuts(rows)
        self._add_inequalities(rows, program.row_factor)

    def add_no_good_cuts(self, points: Array) -> None:
        """Require some binary variable to differ from each of the points."""
        program = self._lifting.program
        lower, upper = (ends[: program.variables] for ends in self._box)
        is_free = program.is_binary & (lower < upper)
        is_inside = (points >= lower) & (points <= upper) & (points % 1 == 0)
        if not is_free.any():
            return
        points = points[is_inside[:, program.is_integer].all(axis=1)]
        matrix, least = (each[:_NO_GOOD_CUTS] for each in no_good_cuts(points, is_free, lower))
        matrix.resize((len(least), self._width))
        self._blocks.append((matrix, least, np.full(len(least), np.inf), np.ones(len(least))))

    def milp(self, objective_factor: float, baseline: float) -> LinearProgram:
        """In scaled columns, which `column_values` and `variables` convert to and from.

        Its objective is f less the baseline, times the factor.
        """
        program, box, sizes = self._lifting.program, self._box, self._sizes
        is_bounded = self._is_enclosed.copy()
        is_bounded[: program.variables] = True
        free, none = np.full(len(self._part_values), np.inf), np.zeros(len(self._soft))
        x_lower = np.r_[np.where(is_bounded, box.lower, -np.inf), -free, none]
        x_upper = np.r_[np.where(is_bounded, box.upper, np.inf), free, none + np.inf]
        matrices, *of_rows = zip(*self._blocks, strict=True)
        columns, (lower, upper, factors) = self._columns, map(np.concatenate, of_rows)
        matrix = sparse.vstack(matrices, format="csr").tocsc()[:, columns]
        matrix.data *= factors[matrix.indices] * np.repeat(sizes, np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        return LinearProgram(
            objective_factor * self._costs[columns] * sizes,
            x_lower[columns] / sizes,
            x_upper[columns] / sizes,
            matrix,
            factors * lower,
            factors * upper,
            objective_factor * (self._lifting.constants[program.outputs[0]] - baseline),
            np.isin(columns, program.integers),
        )

    def column_values(self) -> Array:
        """At the centre."""
        program = self._lifting.program
        residuals = program.sides.residuals(self._centre[program.outputs[1:]])
        is_on = self._lifting.switches.are_on(self._centre)[program.sides.row]
        residuals = np.where(is_on, residuals, 0.0)[self._soft]
        values = np.r_[self._centre, self._part_values, np.maximum(residuals, 0.0)]
        return np.asarray(np.nan_to_num(values[self._columns]) / self._sizes)

    def variables(self, columns: Array) -> Array:
        n = self._lifting.program.variables
        return np.asarray(columns[:n] * self._node_sizes[:n])

    @property
    def _columns(self) -> Indices:
        lifting = self._lifting
        added = np.arange(len(self._centre), self._width)
        return np.r_[
            np.arange(lifting.program.variables), np.flatnonzero(lifting.is_modelled), added
        ]

    @property
    def _sizes(self) -> Array:
        program = self._lifting.program
        of_slacks = 1 / program.row_factor[program.sides.row[self._soft]]
        return np.asarray(np.r_[self._node_sizes, self._part_sizes, of_slacks][self._columns])

    def _add_envelopes(self, layer: Layer, chosen: Mask) -> None:
        lifting, box = self._lifting, self._box
        slopes, lower, upper = Grid(lifting, layer, chosen, box, self._centre).planes()
        nodes, operands = layer.start + np.flatnonzero(chosen), np.array(layer.operands)[:, chosen]
        lower = np.where(lifting.helps.fall[nodes], lower, -np.inf)
        upper = np.where(lifting.helps.rise[nodes], upper, np.inf)
        swings = (np.abs(slopes) * (box.upper - box.lower)[operands][:, None]).sum(axis=0)
        is_sound = swings <= STEEPEST_CUT * self._node_sizes[nodes]
        is_sound &= np.isfinite(lower) | np.isfinite(upper)
        _, which = np.nonzero(is_sound)
        self._add_planes(
            nodes[which], operands[:, which], slopes[:, is_sound], lower[is_sound], upper[is_sound]
        )

    def _add_tangents(self, layer: Layer, chosen: Mask, share: float) -> None:
        nodes, operands = layer.start + np.flatnonzero(chosen), np.array(layer.operands)[:, chosen]
        slopes = tangents(layer, self._box, self._centre, share)[:, chosen]
        rest = np.nan_to_num(self._centre[nodes] - (slopes * self._centre[operands]).sum(axis=0))
        self._add_planes(nodes, operands, slopes, rest, rest)

    def _add_planes(
        self, nodes: Indices, operands: Indices, slopes: Array, lower: Array, upper: Array
    ) -> None:
        before = sum(len(nodes) for nodes, *_ in self._planes)
        rows = np.tile(before + np.arange(len(nodes)), len(operands) + 1)
        entries = np.r_[np.ones(len(nodes)), -slopes.ravel()]
        self._planes.append((nodes, lower, upper, entries, rows, np.r_[nodes, operands.ravel()]))

    def _planes_as_rows(self) -> tuple[Any, Array, Array, Array]:
        nodes, lower, upper, entries, *places = map(np.concatenate, zip(*self._planes, strict=True))
        in_nodes = sparse.csr_array((entries, tuple(places)), (len(nodes), len(self._centre)))
        matrix, shift = in_nodes @ self._lifting.affine, in_nodes @ self._lifting.constants
        matrix.resize((len(nodes), self._width))
        return matrix, lower - shift, upper - shift, 1 / self._node_sizes[nodes]


def _variable_sizes(program: Program, outputs: Any) -> Array:
    """Their own, but no larger than it takes to bring all their coefficients up to 1.

    HiGHS's tolerances are absolute, so each step away from the user's units loosens them there.
    """
    entries = outputs[:, : program.variables].tocoo()
    least = np.ones(program.variables)
    np.minimum.at(least, entries.col, np.abs(entries.data))
    sizes = np.minimum(1 / program.x_factor, power_of_two(1 / least))
    return np.where(program.is_integer, 1.0, sizes)


def _row_factors(program: Program, rows: Any) -> Array:
    """Their own, but none scales a coefficient down below 1."""
    entries = rows.tocoo()
    least = np.full(rows.shape[0], np.inf)
    np.minimum.at(least, entries.row, np.abs(entries.data))
    return np.maximum(program.row_factor, power_of_two(1 / least.clip(1, 1e300)))


def _sizes(box: Bounds, centre: Array) -> Array:
    """Powers of two, so that scaling by them keeps whole numbers whole."""
    here, most = np.abs(np.nan_to_num(centre)), np.maximum(-box.lower, box.upper)
    sizes = np.minimum(most, np.maximum(here, 1.0))
    return power_of_two(np.where(sizes > 1e-12, sizes, 1.0))

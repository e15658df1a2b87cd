"""The program itself: its functions, its limits, and what they say of a point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .black_boxes.ledger import Ledger
from .black_boxes.outputs import Output, Recorded, arguments_of, nested_in, sites_on, without_code
from .black_boxes.sites import Site
from .decades import Decades, decades_of
from .switches import Switches, switches_of
from .tape import Array, Indices, Mask, Tape
from .tape.derivatives import Jacobian
from .tape.operations import Opaque, Trait
from .tape.pruning import only_under

_SIZE_PER_LAYER = 20  # what a layer of the tape adds to the size
_SIZE_PER_UNKNOWN = 5  # what a variable or a row adds to the size
_VALUES_PER_BATCH = 4_000_000  # the most node values that one evaluation holds
_JACOBIAN_ENTRIES = 2e7  # with more in the nodes' gradients, nothing is scaled or projected
_HESSIAN_ENTRIES = 2e7  # a dense block of more takes gigabytes, and many seconds to factorise
_WALKABLE_SIZES = 20  # in the program's size: the nodes that Pyomo may visit in one expression
_WALKABLE_NODES = 1e5  # Pyomo may visit this many nodes however small the program is
OUTGROWN = 1e4  # in its unit: a variable this large gets a new unit near its end
_ROUNDED_SHARE = 1e-9  # of a constant in f: a smaller change of f is only rounding
OPEN_SPAN = 4  # in its size: how far a variable with no range may travel in a step
OPEN_RANGE = 100.0  # in a variable's units: how far samples reach on a side with no bound
WIDEST_SPAN = 300  # in a variable's size: a wider range counts as none
NO_LIMIT = 1e19  # Ipopt reads a bound of this size as none
ROW_SCALES = "row_factor", "row_unit", "least_size"  # the fields that scaling gives to each row
COLUMN_SCALES = "x_factor", "x_unit", "x_reach"


@dataclass(frozen=True)
class Sides:
    """Every finite limit of a row, as a residual sign × (row − limit) that must not be positive.

    The inequalities come first, then the equalities' upper sides, then their lower sides.
    """

    row: Indices
    sign: Array
    limit: Array
    inequalities: int
    equalities: int

    def __len__(self) -> int:
        return len(self.row)

    @property
    def is_equality(self) -> Mask:
        return np.arange(len(self)) >= self.inequalities

    def residuals(self, rows: Array) -> Array:
        """The residuals of one vector of row values, or of a matrix with one in each row."""
        return self.sign * (rows[..., self.row] - self.limit)


class _Supports(NamedTuple):
    """Upper estimates of the free variables in each function, and of the Hessian's terms."""

    objective: float
    rows: Array
    hessian: float


@dataclass(frozen=True)
class Program:
    """Minimise f(x) subject to lower ≤ rows(x) ≤ upper and x_lower ≤ x ≤ x_upper."""

    tape: Tape
    outputs: Indices  # the nodes of f, then of each row
    lower: Array
    upper: Array
    x_lower: Array
    x_upper: Array
    weights: Array  # of each row; 0 for a row that is no target
    # The rest comes from scaling.py. The factors bring each part to the size that suits a solver.
    objective_factor: float
    row_factor: Array
    x_factor: Array
    objective_unit: float  # what a change of f near 0 is measured against
    row_unit: Array  # what `tolerance` is a share of: 1, or less for a row that is small by nature
    x_unit: Array  # the same for each variable's bounds
    least_size: Array  # how small a row may count as, at a point where all its terms are small
    x_reach: Array  # up to this size of a variable, its rounding errors are excused unseen
    integers: tuple[int, ...] = ()  # the columns that take whole values; their bounds are whole
    objective_offsets: tuple[float, ...] = ()  # constants in f, such as a sunk cost

    @classmethod
    def unscaled(
        cls,
        tape: Tape,
        outputs: Indices,
        limits: Array,
        bounds: Array,
        weights: Array,
        integers: tuple[int, ...] = (),
    ) -> "Program":
        """`limits` and `bounds` each have a row of lower ends, and one of upper ends."""
        rows, columns = len(weights), tape.variables
        return cls(
            tape,
            outputs,
            limits[0],
            limits[1],
            bounds[0],
            bounds[1],
            weights,
            objective_factor=1.0,
            row_factor=np.ones(rows),
            x_factor=np.ones(columns),
            objective_unit=1.0,
            row_unit=np.ones(rows),
            least_size=np.full(rows, np.inf),
            x_unit=np.ones(columns),
            x_reach=np.ones(columns),
            integers=integers,
        )

    @property
    def variables(self) -> int:
        return self.tape.variables

    @property
    def is_pinned(self) -> Mask:
        return np.asarray(self.x_lower == self.x_upper)

    @cached_property
    def is_integer(self) -> Mask:
        return np.isin(np.arange(self.variables), self.integers)

    @cached_property
    def is_binary(self) -> Mask:
        """The integer variables that have two values."""
        return np.asarray(self.is_integer & (self.x_upper - self.x_lower == 1))

    @cached_property
    def is_integral(self) -> Mask:
        """The nodes that take whole values only."""
        return self.tape.is_integral(self.is_integer)

    @cached_property
    def relaxation(self) -> "Program":
        return replace(self, integers=()) if self.integers else self

    @cached_property
    def sites(self) -> list[Site]:
        """Those at which it calls Python functions."""
        return list(nested_in(sites_on(self.tape)))

    @property
    def calls_python(self) -> bool:
        """Or did, before it was pickled without its code."""
        return any(isinstance(layer.operation, Output | Recorded) for layer in self.tape.layers)

    @cached_property
    def is_argument(self) -> Mask:
        """The variables that a black box depends on."""
        return arguments_of(sites_on(self.tape), self.variables)

    @cached_property
    def ledger(self) -> Ledger:
        return self.sites[0].box.ledger if self.sites else Ledger()

    @cached_property
    def algebra(self) -> "Program":
        """With the black boxes undefined, for what is not worth a call."""
        return replace(self, tape=without_code(self.tape)) if self.sites else self

    @cached_property
    def switches(self) -> Switches:
        is_switch = self.is_integer & (self.x_lower >= 0) & (self.x_upper <= 1)
        return switches_of(self.tape, self.outputs[1:], self.lower, self.upper, is_switch)

    @cached_property
    def switched_on(self) -> "Program":
        """With every row in force, whatever its switches."""
        if not self.switches:
            return self
        tape, outputs = only_under(self.tape, np.r_[self.outputs[0], self.switches.bodies])
        return replace(self, tape=tape, outputs=outputs)

    @cached_property
    def sides(self) -> Sides:
        equal = self.lower == self.upper
        groups = [np.isfinite(self.upper) & ~equal, np.isfinite(self.lower) & ~equal, equal, equal]
        rows = [np.flatnonzero(group) for group in groups]
        row = np.concatenate(rows)
        sign = np.repeat([1.0, -1.0, 1.0, -1.0], [len(part) for part in rows])
        limit = np.where(sign > 0, self.upper[row], self.lower[row])
        return Sides(row, sign, limit, len(rows[0]) + len(rows[1]), len(rows[2]))

    @cached_property
    def side_weights(self) -> Array:
        """The weight of each side in φ. Equalities and rows that are no target have 0."""
        return np.where(self.sides.is_equality, 0.0, self.weights[self.sides.row])

    @cached_property
    def side_factors(self) -> Array:
        """The same for a descent that penalises every side, where those have 1."""
        return np.where(self.side_weights > 0, self.side_weights, 1.0)

    @cached_property
    def penalised_sides(self) -> int:
        return int(np.count_nonzero(self.side_weights))

    @cached_property
    def _supports(self) -> _Supports:
        support, hessian = self.tape.supports(~self.is_pinned)
        if self.switches:  # they add no curvature
            hessian = self.switched_on._supports.hessian
        objective, rows = support[self.outputs[0]], support[self.outputs[1:]]
        return _Supports(float(objective), rows, min(hessian, float(self.variables) ** 2))

    @cached_property
    def is_constant(self) -> Mask:
        """The rows that no variable can move. Ipopt never sees them."""
        return self._supports.rows == 0

    @property
    def has_objective(self) -> bool:
        return self._supports.objective > 0

    @property
    def is_linear(self) -> bool:
        """But for its switches."""
        return all(layer.operation == "sum" for layer in self.switched_on.tape.layers)

    @cached_property
    def is_linear_row(self) -> Mask:
        return np.asarray(self.tape.is_linear()[self.outputs[1:]])

    @cached_property
    def has_steps(self) -> Mask:
        """The rows that jump, or that call a function of the user's."""
        tape = self.tape
        jumps = tape.where(lambda each: each.has(Trait.STEP) or isinstance(each.operation, Opaque))
        return tape.above(jumps)[self.outputs[1:]]

    @cached_property
    def is_nonlinear_variable(self) -> Mask:
        """The variables that some operation other than a sum takes in."""
        curved = self.tape.where(lambda layer: layer.operation != "sum")
        return self.tape.under(curved)[: self.variables]

    @cached_property
    def decades(self) -> Decades:
        chosen, reach = self.is_nonlinear_variable & ~self.is_integer, OPEN_RANGE / self.x_factor
        return decades_of(self.tape, self.x_lower, self.x_upper, reach, chosen)

    @cached_property
    def is_equation(self) -> Mask:
        """The equalities that Ipopt sees, whatever is switched on."""
        is_steady = self.switches.is_steady
        return np.asarray((self.lower == self.upper) & ~self.is_constant & is_steady)

    @cached_property
    def equalities(self) -> int:
        return int(self.is_equation.sum())

    @cached_property
    def is_overdetermined(self) -> bool:
        """Whether Ipopt would refuse to start, for want of degrees of freedom."""
        return bool(self.equalities > (~self.is_pinned).sum())

    @cached_property
    def is_walkable(self) -> Mask:
        """For f and each row, whether Pyomo can walk it: it visits a shared part at each use."""
        most = _WALKABLE_SIZES * self.size + _WALKABLE_NODES
        return np.asarray(self.tape.tree_sizes[self.outputs] < most)

    @cached_property
    def size(self) -> float:
        """A rough count of the numbers that one Ipopt iteration handles."""
        return self.first_order_size + self._supports.hessian

    @cached_property
    def first_order_size(self) -> float:
        """The same without the Hessian, whose count may be far too high."""
        graph = self.tape.nodes + _SIZE_PER_LAYER * len(self.tape.layers)
        unknowns = _SIZE_PER_UNKNOWN * (self.variables + len(self.lower))
        return float(graph + unknowns + self._supports.rows.sum())

    @cached_property
    def has_dense_hessian(self) -> bool:
        """Whether one operation, such as the square of a long sum, fills too much of it."""
        if self._supports.hessian < _HESSIAN_ENTRIES or not self.has_cheap_jacobian:
            return False
        supports = self.derivatives.supports.astype(float)
        curved = (layer.operands for layer in self.tape.layers if layer.operation != "sum")
        return any(
            (supports[own[0]] * supports[own[-1]]).max() > _HESSIAN_ENTRIES for own in curved
        )

    @cached_property
    def penalty_fill(self) -> float:
        """An upper estimate of the nonzeros that the Expr_if penalties add to the Hessian."""
        support = self._supports.rows[self.sides.row[self.side_weights > 0]]
        return min(float((support**2).sum()), float(self.variables) ** 2)

    def baseline(self, f: float) -> float:
        """What this value counts from: 0, or the constant in f if that is nearer."""
        return min((0.0, *self.objective_offsets), key=lambda offset: abs(f - offset))

    def size_of(self, f: float, floor: float = 1.0) -> float:
        """What a change of this value is measured against. It is at least `floor` units."""
        varying = abs(f - self.baseline(f)) if self.objective_offsets else abs(f)
        return max(floor * self.objective_unit, varying, _ROUNDED_SHARE * abs(f))

    def value_gap(self, f: float, other: float) -> float:
        """f − other, relative to their size."""
        return (f - other) / min(self.size_of(f), self.size_of(other))

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """f and the row values at many points, one in each row of the matrix."""
        if self.sites:
            self.ledger.notes.append((self.tape, points.copy()))
        batch = max(1, int(_VALUES_PER_BATCH // self.size))
        parts = [
            self.tape.evaluate(points[first : first + batch].T, self.outputs).T
            for first in range(0, len(points), batch)
        ]
        values = parts[0] if len(parts) == 1 else np.vstack(parts)
        return values[:, 0], values[:, 1:]

    def jacobian(self, x: Array) -> Any:
        """A SciPy CSR array: the gradient of f, and then that of each row. Its pattern is fixed."""
        return self.derivatives.at(x)

    @cached_property
    def has_cheap_jacobian(self) -> bool:
        return bool(self.tape.supports()[0].sum() <= _JACOBIAN_ENTRIES)

    @cached_property
    def derivatives(self) -> Jacobian:
        return Jacobian(self.tape, self.outputs)

    def lagrangian_slopes(self, x: Array, duals: Array) -> Array:
        """What these multipliers of the rows leave of f's gradient. An undefined slope is 0."""
        jacobian = self.derivatives
        with np.errstate(all="ignore"):
            parts = np.r_[1.0, -duals][jacobian.rows] * jacobian.entries(x)
            slopes = np.bincount(jacobian.columns, parts, self.variables)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def violations(self, rows: Array) -> Array:
        """By how much each row lies outside its limits: 0 if it holds, infinite if undefined."""
        beyond = np.maximum(np.maximum(rows - self.upper, self.lower - rows), 0.0)
        limited = np.isfinite(self.lower) | np.isfinite(self.upper)
        return np.where(np.isnan(beyond), np.where(limited, np.inf, 0.0), beyond)

    @cached_property
    def is_hard(self) -> Mask:
        """The rows that φ does not penalise, and that a solve can do something about."""
        return np.asarray(((self.weights == 0) | (self.lower == self.upper)) & ~self.is_constant)

    def reach(self, x: Array, x_factor: Array | None = None) -> Array:
        """How far the neighbourhood of x extends: each variable's size, or its range if less."""
        size = np.abs(x) + 1 / (self.x_factor if x_factor is None else x_factor)
        return np.asarray(np.minimum(size, self.x_upper - self.x_lower))

    def spans(self, x: Array) -> Array:
        """How far each variable may travel from x: across its range, or a few times its size."""
        widths, open_span = self.x_upper - self.x_lower, np.abs(x) + 1 / self.x_factor
        is_ranged = (widths > 0) & (widths < WIDEST_SPAN * open_span)
        return np.where(is_ranged, widths, OPEN_SPAN * open_span)

    def clip(self, x: Array) -> Array:
        return np.clip(x, self.x_lower, self.x_upper)

    def rounded(self, x: Array) -> Array:
        """With whole values for the integer variables, and never −0."""
        return np.where(self.is_integer, np.round(x) + 0.0, x) if self.integers else x

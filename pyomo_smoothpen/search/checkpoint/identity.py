"""Whether a model and its options are those that a search was saved for.

A hash would not do. The same model may be built in another order, as from a Python set, and
another machine may round a function differently.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.problem import Problem
from ...options import Options
from ...program import Array, Program
from ...program.tape.operations import GATE

# The saved state has no meaning under other values of these.
FIXED_OPTIONS = (
    *("seed", "tolerance", "search", "k", "smoothing"),
    *("q_start", "q_max", "epsilon_start", "epsilon"),
)
_PROBES = 4
_SAME_DATUM = 1e-12
_SAME_FUNCTION = 1e-9


@dataclass(frozen=True)
class Identity:
    options: dict[str, Any]
    variables: list[str]
    constraints: list[str]
    sense: float
    start: Array  # the model's values when the search began, NaN where there was none
    bounds: Array  # a row of lower ends, and one of upper ends
    limits: Array
    weights: Array
    factors: Array  # the rows' scaling_factor values, which bear on what is feasible
    probes: Array  # a few points, and the objective and the constraints' bodies at each
    values: Array
    data: Array  # the distinct sizes of the numbers in the expressions, ascending
    integers: tuple[int, ...] = ()  # the places of the integer variables
    study: str = ""  # what a sweep or a front varies, if this is the checkpoint of one

    @classmethod
    def of(cls, problem: Problem, options: Options, probes: Array | None = None) -> "Identity":
        program = problem.program
        probes = _probes(program) if probes is None else probes
        numbers = [program.tape.constants, *(layer.coefficients for layer in program.tape.layers)]
        gates = (layer.operands[0] for layer in program.tape.layers if layer.operation == GATE)
        # The rows' values would seldom show a change of what a gate counts.
        numbers += [program.tape.evaluate(probes[:1].T, counts)[:, 0] for counts in gates]
        return cls(
            {name: getattr(options, name) for name in FIXED_OPTIONS},
            [variable.name for variable in problem.variables],
            [constraint.name for constraint in problem.constraints],
            problem.sense,
            problem.start,
            np.array([program.x_lower, program.x_upper]),
            np.array([program.lower, program.upper]),
            program.weights,
            problem.factors.rows,
            probes,
            np.column_stack(program.evaluate(probes)),
            np.unique(np.abs(np.concatenate([[1.0], *numbers]))),
            tuple(program.integers),
        )

    def other_option(self, options: Options) -> str | None:
        """The first option, as name=value, that was not what it is now."""
        changed = (n for n, value in self.options.items() if getattr(options, n, value) != value)
        return next((f"{name}={self.options[name]!r}" for name in changed), None)

    def other_names(self, problem: Problem) -> str | None:
        """How the names differ, whatever their order."""
        for kind, saved, components in (
            ("free variable", self.variables, problem.variables),
            ("active constraint", self.constraints, problem.constraints),
        ):
            names = {component.name for component in components}
            if missing := set(saved) - names:
                return f"this one has no {kind} {min(missing)!r}"
            if further := names - set(saved):
                return f"that one had no {kind} {min(further)!r}"
        return None

    def difference(self, other: "Identity") -> str | None:
        """The first way in which a model of the same names, in the same order, differs."""
        if self.sense != other.sense:
            return "the objective has the other sense"
        if changed := set(self.integers) ^ set(other.integers):
            return f"{self.variables[min(changed)]!r} has another domain"
        functions = ["the objective", *map(repr, self.constraints)]
        sizes = np.nan_to_num(np.abs(self.values)).max(axis=0)
        checks = (
            ("the bounds of {!r} differ", self.variables, self.bounds, other.bounds, 0.0),
            ("the limits of {!r} differ", self.constraints, self.limits, other.limits, 0.0),
            ("{} differs", functions, self.values, other.values, _SAME_FUNCTION * (sizes + 1e-3)),
            ("{!r} has another weight", self.constraints, [self.weights], [other.weights], 0.0),
            ("{!r} is scaled otherwise", self.constraints, [self.factors], [other.factors], 0.0),
        )
        for text, names, ours, theirs, allowed in checks:
            is_same = np.isclose(ours, theirs, _SAME_DATUM, allowed, equal_nan=True).all(axis=0)
            if not is_same.all():
                return text.format(names[is_same.argmin()])
        if not (_are_among(self.data, other.data) and _are_among(other.data, self.data)):
            return "a number in its expressions differs"
        return None


def _probes(program: Program) -> Array:
    centre = program.clip(np.zeros(program.variables))
    reach = 1 + np.abs(centre)
    lower, upper = program.clip(centre - reach), program.clip(centre + reach)
    probes = lower + np.random.default_rng(0).random((_PROBES, len(centre))) * (upper - lower)
    return program.rounded(probes) if program.sites else probes


def _are_among(numbers: Array, ascending: Array) -> bool:
    nearest = np.searchsorted(ascending, numbers * (1 - _SAME_DATUM)).clip(max=len(ascending) - 1)
    return bool(np.isclose(ascending[nearest], numbers, 2 * _SAME_DATUM, 0.0).all())

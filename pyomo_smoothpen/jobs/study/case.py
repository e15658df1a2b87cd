"""One case of a sweep: what it has found, and what it has shared."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...program import Array, Candidate
from ...program.candidate import NEW_VALUE, SAME_VALUE, same_optimum
from ...program.feasibility import units_and_rounding
from ...search.driver import Findings
from ...search.local.plan import KnownOptimum
from ...search.multistart import WarmStart
from ...search.state import State
from ..setup import Setup
from .cases import Values

_SHARED_PER_VALUE = 2  # mirror images may part at a neighbour, but a flat valley has no end
_SCREEN = 100  # in tolerances: a point that is further out is not measured by itself


@dataclass
class CaseState:
    """A checkpoint holds this for each case."""

    values: list[float]
    search: State | None = None
    offers: list[WarmStart] = field(default_factory=list)  # the points that are still to be tried
    shared: list[KnownOptimum] = field(default_factory=list)  # its own that have been passed on
    searches: int = 0
    proofs: int = 0  # those of the searches that sought a bound
    is_due: bool = False  # whether it must have a search, whatever the others have shown
    is_beaten: bool = False  # whether another's point has beaten it since its last search
    is_unbounded: bool = False


@dataclass(eq=False)
class Case:
    values: Values
    state: CaseState
    setup: Setup | None = None
    symbols: Array | None = None
    fault: str | None = None  # why it is undefined
    findings: Findings = field(default_factory=lambda: Findings("time_limit"))
    is_out: bool = False  # whether a visit has it
    starts: int = 0  # those that its searches have been allowed
    compared: int = 0  # the count of the study's best points that it has been held against

    @property
    def best(self) -> Candidate | None:
        return self.findings.incumbent

    @property
    def f(self) -> float:
        """Infinite without a feasible point, and NaN if none is to be had."""
        if self.fault or self.state.is_unbounded:
            return math.nan
        return math.inf if self.best is None else self.best.f

    @property
    def assignment(self) -> bytes:
        """That of the integer variables at its best point, if there are any."""
        if self.setup is None or self.best is None:
            return b""
        return self.best.x[self.setup.problem.program.is_integer].tobytes()

    @property
    def is_visited(self) -> bool:
        return bool(self.findings.steps) or self.findings.stop_reason == "no_variables"

    @property
    def is_closed(self) -> bool:
        """Whether no search could gain anything."""
        verdict, has_no_variables = (
            self.findings.verdict,
            self.findings.stop_reason == "no_variables",
        )
        return math.isnan(self.f) or has_no_variables or bool(verdict and verdict.is_settled)

    def unshared(self, most: int) -> list[Candidate]:
        """Those among its best optima that are new. They count as shared from now on."""
        assert self.setup is not None
        program, shared, new = self.setup.problem.program, self.state.shared, []
        for point in (entry.point for entry in self.findings.optima[:most]):
            level = [e for e in shared if abs(program.value_gap(e.f, point.f)) < NEW_VALUE]
            places, values = np.array([e.x for e in level]), np.array([e.f for e in level])
            is_known = level and len(same_optimum(program, point.x, point.f, places, values))
            if not is_known and len(level) < _SHARED_PER_VALUE:
                shared.append(KnownOptimum(point.x, point.f))
                new.append(point)
        return new

    def better_among(self, points: Array) -> Array | None:
        """The best of these that is feasible here, if it beats the case's own."""
        assert self.setup is not None
        program, tolerance = self.setup.problem.program, self.setup.engine.tolerance
        points, best = program.rounded(program.clip(points)), self.best
        f, rows = program.evaluate(points)
        bar = best.f - SAME_VALUE * program.size_of(best.f) if best else np.inf
        better = np.flatnonzero(f < bar)
        if not len(better):
            return None
        _, rounding = units_and_rounding(program, points[better[0]])
        allowed = _SCREEN * (tolerance * program.row_unit + np.nan_to_num(rounding))
        near = better[(program.violations(rows[better]) <= allowed).all(axis=1)]
        measured = (Candidate.at(program, x) for x in points[near[np.argsort(f[near])]])
        return next((each.x for each in measured if each.infeasibility <= tolerance), None)

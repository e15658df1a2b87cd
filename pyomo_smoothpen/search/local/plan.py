"""What a run is told, and what it reports. Checkpoints name the fields of the plans."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from ...budget import Budget
from ...penalty.smoothing import Smoothing
from ...program import Array, Candidate
from ...program.black_boxes.ledger import Statement
from ...program.gaps import Gap
from ...program.reductions.chain import Reduction
from ...solvers import Callback, Outcome, Solver
from ...solvers.interface import P
from ...solvers.ipopt.problem import Preset

KNOWN_OPTIMA = 8  # how many of the best optima a run is told of, so that it can end early


@dataclass(frozen=True)
class KnownOptimum:
    x: Array  # empty for one with other values of the integer variables
    f: float


@dataclass(frozen=True)
class IntegerPlan:
    descent: str  # the name of the one that solves for the continuous variables
    visited: tuple[Array, ...] = ()  # by recent runs, the latest first
    relaxed: Array | None = None  # the best point of the relaxation so far
    freedom: float = 1.0  # the share of the integer variables that a neighbourhood leaves free
    patience: float = 1.0  # multiplies the usual limit on a mixed-integer linear program
    is_given: bool = False  # whether the user gave the start's integer values
    target: float = -math.inf  # the f at which the search stops
    swept: int = 0  # the count of assignments that earlier sweeps were given
    turn: float = math.inf  # the most seconds for a relaxation; the run itself has no turn
    ample_gain: float | None = None  # relative: a run that beats the best optimum by this ends
    gap: Gap = field(default_factory=Gap)


@dataclass
class IntegerReport:
    others: list[Candidate] = field(default_factory=list)  # the ends besides the best
    visited: list[Array] = field(default_factory=list)  # the latest first
    relaxed: Candidate | None = None  # the end of a solve of the whole relaxation
    was_exhausted: bool | None = None  # whether HiGHS searched the neighbourhood to the end
    was_slow: bool = False  # whether our limit stopped it in any program
    was_starved: bool = False  # whether our limit stopped it before it had any point
    is_settled: bool = False  # whether it found that no assignment can be better
    bound: float = -math.inf  # on the f of a linear program; infinite if it has no point


@dataclass(frozen=True)
class StructurePlan:
    decisions: tuple[int, ...]  # the columns that link the parts, or that the states follow from
    linking_rows: tuple[int, ...] = ()
    prices: tuple[float, ...] | None = None  # of those rows; without any, they must hold
    box: tuple[Array, ...] = ()  # the lower and the upper ends of samples
    count: int = 0  # of this move's earlier tasks
    samples: tuple[tuple[float, ...], ...] = ()  # of the decisions


@dataclass(frozen=True)
class Plan:
    x0: Array
    seed: int
    smoothing: Smoothing  # of the current stage
    max_iter: int  # of an Ipopt solve
    preset: Preset = "cold"
    finish: Literal["direct", "band"] = "direct"
    soft_equalities: bool = False  # whether a finish puts them under an ℓ1 penalty
    is_baseline: bool = False  # whether Ipopt is taken as it comes, as a comparison's baseline does
    known: tuple[KnownOptimum, ...] = ()  # at which a solve may end early
    incumbent: float = math.inf  # the f of the best feasible point so far, converged or not
    most_work: float | None = None  # which its solves share, but for Ipopt's own call and a polish
    turn: float = math.inf  # the most seconds for it, under a time limit
    is_paced: bool = False  # whether a solve stops as soon as its turn looks too short
    presolves: bool = False  # whether it may work on the presolved program
    probes: bool = True  # whether an end that ran far out is tested for unboundedness
    refines_below: float = math.inf  # an end with a higher f is left as one solve gives it
    integer: IntegerPlan | None = None
    structure: StructurePlan | None = None

    def applied(self, reduction: Reduction) -> "Plan":
        """With its points in terms of the rewrite."""
        if reduction.program is reduction.original:
            return self
        apply, integer = reduction.apply, self.integer
        if integer is not None:
            relaxed = None if integer.relaxed is None else apply(integer.relaxed)
            integer = replace(integer, visited=tuple(map(apply, integer.visited)), relaxed=relaxed)
        known = tuple(replace(each, x=apply(each.x)) for each in self.known)
        return replace(self, x0=apply(self.x0), known=known, integer=integer)


@dataclass
class Tally:
    """What a run's solves have cost so far."""

    effort_per_iteration: float = 1.0
    forms: list[str] = field(default_factory=list)
    iterations: int = 0
    work: float = 0.0

    def solve(
        self,
        form: str,
        solver: Solver[P],
        problem: P,
        budget: Budget,
        callback: Callback | None = None,
    ) -> Outcome:
        """One solve, which the run's record lists under the name `form`."""
        self.forms.append(form)
        outcome = solver.solve(problem, budget, callback)
        self.iterations += outcome.iterations
        self.work += outcome.iterations if outcome.effort is None else 0
        self.add_effort(outcome.effort or 0.0)
        return outcome

    def add_effort(self, effort: float) -> None:
        self.work += effort / self.effort_per_iteration

    def absorb(self, nested: "Tally") -> None:
        self.forms += nested.forms
        self.iterations += nested.iterations
        self.work += nested.effort_per_iteration / self.effort_per_iteration * nested.work


class End(NamedTuple):
    """Where a step has led, and what the solve that got there says."""

    point: Candidate
    status: str
    iterations: int = 0
    fault: str | None = None


@dataclass(frozen=True)
class Report:
    """What came of a run. A move gives the first fields, and its worker the last four."""

    point: Candidate | None = None  # if one is worth keeping
    status: str = "failed"
    iterations: int = 0  # of the solve that got there
    error: str | None = None
    cut_call: bool = False  # whether the clock ended Ipopt's own call
    nearby: Candidate | None = None  # a feasible point, if the end is none
    integer: IntegerReport | None = None
    defect: str | None = None  # if the error is a programming error
    tally: Tally = field(default_factory=Tally)
    seconds: float = 0.0
    statement: Statement | None = None  # from another process's ledger

    def inverted(self, reduction: Reduction) -> "Report":
        point, integer = self.point and reduction.invert(self.point), self.integer
        if integer is not None:
            relaxed = integer.relaxed and reduction.invert(integer.relaxed)
            others = [*map(reduction.invert, integer.others)]
            integer = replace(integer, relaxed=relaxed, others=others)
        nearby = self.nearby and reduction.invert(self.nearby)
        return replace(self, point=point, nearby=nearby, integer=integer)

"""Everything that a search remembers, as plain data. A checkpoint holds exactly this."""

from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ..penalty.smoothing import Smoothing
from ..program import Array, Candidate
from .bandit import Arm
from .experience import Experience
from .integer_experience import IntegerExperience
from .local import Task
from .pool import Kept
from .proof import Proof
from .starts.sampling import SamplingState


@dataclass(frozen=True)
class Step:
    """One run, without its end."""

    stage: int  # counted from 1
    move: str
    origin: str
    is_start: bool
    forms: tuple[str, ...]
    status: str
    is_feasible: bool
    f: float | None
    violation: float | None
    iterations: int
    seconds: float
    finished_at: float
    error: str | None
    x0: tuple[float, float] | None  # for a model of two variables, whose starts are plotted


@dataclass(frozen=True)
class StageEnd:
    smoothing: Smoothing
    point: Candidate
    phi: float


@dataclass
class StageProgress:
    """The stage in progress."""

    index: int = 0
    has_begun: bool = False  # whether the previous stage's point has had its descent
    least_starts: int = 0  # the count of starts before which it may not end for want of progress
    is_closing: bool = False  # whether it has had its starts
    closing_descents: int = 0  # those that have been made or skipped
    descended: list[Candidate] = field(default_factory=list)  # where φ needs no further descent
    leader: Candidate | None = None  # as it was before the closing descents


@dataclass
class State:
    rng: np.random.Generator
    sampling: SamplingState
    experience: Experience = field(default_factory=Experience)
    bandits: dict[str, dict[str, Arm]] = field(default_factory=dict)
    memory: dict[str, dict[str, float]] = field(default_factory=dict)  # by heuristic
    integer: IntegerExperience = field(default_factory=IntegerExperience)
    proof: Proof = field(default_factory=Proof)
    assembled: Array | None = None  # each part's best from any run
    pool: Kept = field(default_factory=Kept)
    stage: StageProgress = field(default_factory=StageProgress)
    stage_ends: list[StageEnd] = field(default_factory=list)
    given: list[Array] = field(default_factory=list)  # the user's points that have a start
    starts: int = 0  # pending ones included
    pending: list[Task] = field(default_factory=list)  # planned, and not yet reported on
    steps: list[Step] = field(default_factory=list)
    announced: float | None = None  # the best f that an observer has been told of
    seconds: float = 0.0
    calls: int = 0  # of black boxes

    @classmethod
    def seeded(cls, seed: int) -> "State":
        return cls(np.random.default_rng(seed), SamplingState(seed))

    def has_planned(self, move: str, origin: str) -> bool:
        """Whether such a run has been made, or is pending."""
        made = ((step.move, step.origin) for step in self.steps)
        pending = ((task.move.label, task.origin) for task in self.pending)
        return (move, origin) in chain(pending, made)

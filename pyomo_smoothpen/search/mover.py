"""What a worker holds: a program, its engines, and the means to run a task on them."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..budget import Budget
from ..engines.protocol import Engine, EngineSpec, Outcome, Subproblem
from ..problem.program import Program
from ..problem.tape import Array
from .candidate import Candidate
from .moves import Report, Task, Walk
from .opening import Opening


class Mover:
    """It builds an engine at the first solve that needs it. Several threads may share it."""

    def __init__(self, program: Program, spec: EngineSpec) -> None:
        self.program, self.spec = program, spec
        self._engines: dict[bool, Engine] = {}
        self._building = threading.Lock()

    def run(self, task: Task | Subproblem, budget: Budget) -> Report:
        began, report = time.perf_counter(), Report()
        try:
            with np.errstate(all="ignore"):
                if isinstance(task, Task):
                    (Walk if task.call is None else Opening)(self, task, budget, report).go()
                else:
                    report.end = Candidate.at(self.program, self.solve(task, budget).x)
        except Exception as error:  # one failed start never ends a run
            report.status = "failed"
            report.error = f"{type(error).__name__}: {error}"
        report.seconds = time.perf_counter() - began
        return report

    def solve(
        self,
        subproblem: Subproblem,
        budget: Budget,
        is_known: Callable[[Array, float], bool] | None = None,
    ) -> Outcome:
        program = self.program
        unscaled = program.is_scaled and not self.spec.applies_scales(subproblem)
        if unscaled:
            program = program.without_scales()
            subproblem = replace(subproblem, objective_scale=1.0, row_scale=program.row_scale)
        with self._building:
            if unscaled not in self._engines:
                self._engines[unscaled] = self.spec.build(program)
        return self._engines[unscaled].solve(subproblem, budget, is_known)

"""The contestants of the search benchmark, and the referee who alone knows the best values."""

import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

import pyomo_smoothpen
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.comparing.baseline import direct_multistart
from pyomo_smoothpen.moves.registry import DESCENTS, SAMPLERS, switches
from pyomo_smoothpen.options import Options
from pyomo_smoothpen.solving.job import search
from pyomo_smoothpen.solving.setup import Setup

from .common import TOLERANCE, is_as_good, objective_of, violation
from .rescaled import Rescaled

_GAP = 1e-4
_RESCALED_GAP, _RESCALED_TOLERANCE = 1e-3, 1e-2  # both in the original units


@dataclass
class Referee:
    """Checks points on a copy of the model, and notes when the best known value is reached."""

    model: Any
    best: float
    stops_when_solved: bool
    began: float = field(default_factory=time.perf_counter)
    solved_at: float | None = None
    objective: float | None = None  # of the last point that was judged, if it was feasible
    claimed: bool = False  # solved by a solver's own check of feasibility
    said_feasible: bool = False
    units: Rescaled | None = None  # of the model that the method sees, if they are others

    def is_good_enough(self, objective: float) -> bool:
        gap = _RESCALED_GAP if self.units else _GAP
        return is_as_good(self.model, objective, self.best, gap)

    def judge(self, values: dict[str, float], seconds: float | None = None) -> bool:
        now = time.perf_counter() - self.began if seconds is None else seconds
        values = self.units.original_values(values) if self.units else values
        for variable in self.model.component_data_objects(pyo.Var):
            if variable.name in values:
                variable.set_value(values[variable.name], skip_validation=True)
        if violation(self.model) > (_RESCALED_TOLERANCE if self.units else TOLERANCE):
            self.objective = None
            return False
        self.objective = pyo.value(objective_of(self.model))
        solved = self.is_good_enough(self.objective)
        if solved and (self.solved_at is None or now < self.solved_at):
            self.solved_at = now
        return solved

    def hear(self, result: Any) -> None:
        self.said_feasible = result.feasible

    def watch(self, better: Any) -> bool:
        """A callback that tells a search nothing but, if allowed, that it may go home."""
        objective = better.objective / (self.units.objective_factor if self.units else 1)
        if self.solved_at is None and self.is_good_enough(objective):
            self.judge(better.point.to_dict())
        return self.stops_when_solved and self.solved_at is not None


# Each takes the model, the seed, the seconds and the referee, and returns its final values.
Method = Callable[[Any, int, float, Referee], dict[str, float]]


def _values(model: Any) -> dict[str, float]:
    return {variable.name: variable.value for variable in model.component_data_objects(pyo.Var)}


def timed(model: Any, seed: int, seconds: float, referee: Referee, **options: Any) -> Any:
    options |= {"seed": seed, "time_limit": seconds, "callback": referee.watch}
    referee.hear(pyomo_smoothpen.solve(model, **options))
    return _values(model)


def no_options(model: Any, seed: int, _: float, referee: Referee, **options: Any) -> Any:
    referee.stops_when_solved = False  # its own stopping rule is what is measured
    referee.hear(pyomo_smoothpen.solve(model, seed=seed, callback=referee.watch, **options))
    return _values(model)


def plain(model: Any, seed: int, seconds: float, referee: Referee, starts: int | None) -> Any:
    """Direct solves on the embedded Ipopt: from the model's values, then from Sobol points."""
    options = Options(seed=seed, time_limit=seconds, starts=starts, callback=referee.watch)
    budget = Budget.lasting(seconds)
    setup = Setup.of(model, options).with_plain_call(budget)
    search(setup, options, budget, direct_multistart, "multistart").load()
    return _values(model)


def pyomo_multistart(model: Any, seed: int, *_: Any) -> Any:
    np.random.seed(seed)
    pyo.SolverFactory("multistart").solve(model, suppress_unbounded_warning=True)
    return _values(model)


def read_into_scip(model: Any) -> Any:
    import pyscipopt

    solver = pyscipopt.Model()
    solver.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        nl, rows, columns = (Path(folder, f"model.{kind}") for kind in ("nl", "row", "col"))
        with nl.open("w") as a, rows.open("w") as b, columns.open("w") as c:
            NLWriter().write(model, a, b, c, symbolic_solver_labels=True, linear_presolve=False)
        solver.readProblem(str(nl))
    return solver


def scip(model: Any, seed: int, seconds: float, referee: Referee) -> Any:
    solver = read_into_scip(model)
    solver.setParam("limits/time", seconds)
    solver.setParam("randomization/randomseedshift", seed)
    reading = time.perf_counter() - referee.began
    solver.optimize()
    # SCIP's tolerance is relative, so its best point may fail our check where another passes.
    answer: dict[str, float] = {}
    for solution in reversed(solver.getSols()):
        values = {v.name: solver.getSolVal(solution, v) for v in solver.getVars()}
        near_the_best = referee.is_good_enough(solver.getSolObjVal(solution))
        if near_the_best and referee.judge(values, reading + solver.getSolTime(solution)):
            answer = values
    if solver.getNSols():
        referee.claimed = referee.is_good_enough(solver.getObjVal())
        return answer or values
    return answer


METHODS: dict[str, Method] = {
    "default": timed,
    "penalty": partial(timed, search="penalty"),
    "no-options": no_options,
    "one-start": partial(no_options, starts=1),
    "executable": partial(no_options, engine="executable"),
    "executable-one-start": partial(no_options, engine="executable", starts=1),
    "direct": partial(plain, starts=1),
    "multistart": partial(plain, starts=None),
    "pyomo-multistart": pyomo_multistart,
    "scip": scip,
}


def switched(switch: str, *arguments: Any) -> Any:
    """The default search with one move the other way. `moves=` would also lift its conditions."""
    moves = [each for each in DESCENTS if each.name == switch]
    with ExitStack() as stack:
        for move in [*moves, *(each for each in SAMPLERS if each.switch == switch)]:
            stack.enter_context(patch.object(move, "is_default", not move.is_default))
        return timed(*arguments)


ABLATIONS: dict[str, Method] = {
    f"{'without' if is_default else 'with'}-{switch}": partial(switched, switch)
    for switch, is_default in switches().items()
}

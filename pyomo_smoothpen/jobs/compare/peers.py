"""Another Pyomo solver's answer on a copy of the model, for a comparison."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tempfiles import TempfileManager

from ...budget import Budget
from ...model.problem import Problem
from ...program import Array
from ...solvers.ipopt.registration import real_ipopt
from ...streams import captured, without_pyomo_log


@dataclass(frozen=True)
class PeerAnswer:
    """`x` is None if the solver is missing or failed, and then `message` says why."""

    x: Array | None
    seconds: float | None  # None if the solver is missing
    converged: bool = False
    message: str = ""


def ask_peer(problem: Problem, name: str, time_limit: float | None) -> PeerAnswer:
    budget = Budget()
    with budget.catching_interrupts(), real_ipopt():
        answer = _ask(problem, name, time_limit, budget)
    if budget.interrupted:  # the solver may have swallowed it, or returned just before
        raise KeyboardInterrupt
    return answer


def _ask(problem: Problem, name: str, time_limit: float | None, budget: Budget) -> PeerAnswer:
    began = time.perf_counter()
    # A solver that fails leaves its files behind, unless an outer context takes them away.
    with without_pyomo_log(), TempfileManager:
        try:
            with captured("stdout", "stderr"), budget.raising_interrupts():
                solver = pyo.SolverFactory(name)
                if not solver.available(exception_flag=False):
                    return PeerAnswer(None, None, message="Pyomo does not find this solver.")
                copies: dict[Any, Any] = {}
                problem.model.model().clone(copies)
                began = time.perf_counter()
                results = _solve_within(solver, copies[id(problem.model)], time_limit)
            seconds = time.perf_counter() - began
            x = np.array([copies[id(v)].value for v in problem.variables], dtype=float)
            if problem.choices and not np.isnan(x).all():  # some are only in disjuncts that are off
                x = np.where(np.isnan(x), problem.program.clip(np.zeros(len(x))), x)
            if np.isnan(x).any():
                raise ValueError("it returned no point")
            if pyo.check_optimal_termination(results):
                return PeerAnswer(x, seconds, converged=True)
            ending = results.solver.termination_condition
            return PeerAnswer(x, seconds, message=f"It ended with the condition '{ending}'.")
        except Exception as error:  # any solver may fail in any way
            message = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            return PeerAnswer(None, time.perf_counter() - began, message=message)


def _solve_within(solver: Any, model: Any, time_limit: float | None) -> Any:
    if time_limit is not None:
        try:
            return solver.solve(model, timelimit=time_limit)
        except (TypeError, ValueError) as error:
            if "timelimit" not in str(error):  # some solvers have no such keyword
                raise
    return solver.solve(model)

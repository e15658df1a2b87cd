"""The other solvers that the search benchmark runs."""

import json
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi
import cloudpickle
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from tools.scip import nl_file

from .common import objective_of, values_of
from .referee import Referee

_GRACE_SECONDS = 3  # both solvers can go long without a look at the clock
_SCIP_PROCESS = Path(__file__).with_name("scip_process.py")

_Run = Callable[[Any, float], dict[str, float]]


def scip(model: Any, seed: int, seconds: float, referee: Referee) -> Any:
    """Its best point that passes our check. What it found before a crash or an overrun counts."""
    with nl_file(model) as nl:
        writing, found = time.perf_counter() - referee.began, nl.with_suffix(".jsonl")
        found.touch()
        command = [sys.executable, _SCIP_PROCESS, nl, str(seconds), str(seed), found]
        try:
            ended = subprocess.run(
                command, capture_output=True, timeout=seconds + _GRACE_SECONDS, check=True
            )
            referee.bound = float(ended.stdout.split()[-1])
        except subprocess.SubprocessError as failure:
            referee.mishap = type(failure).__name__
        points = [json.loads(line) for line in found.read_text("utf-8").split("\n")[:-1]]
    points.sort(key=lambda point: int(objective_of(model).sense) * point[1])
    referee.own_objective = points[0][1] if points else None
    referee.claimed = bool(points) and referee.is_good_enough(points[0][1])
    # SCIP's tolerance is relative, so its best point may fail our check where another passes.
    answer: dict[str, float] = {}
    for at, objective, values in points:
        if not answer or referee.is_good_enough(objective):
            referee.judge(values, writing + at)
            answer = answer or (values if referee.objective is not None else {})
    return answer


def bonmin(model: Any, seed: int, seconds: float, referee: Referee) -> Any:
    """Its default branch-and-bound."""
    return _in_child(_run_bonmin, model, seconds, _GRACE_SECONDS, referee)


def shot(model: Any, seed: int, seconds: float, referee: Referee) -> Any:
    """With HiGHS and Ipopt, on one thread. It needs the shot extra."""
    return _in_child(_run_shot, model, seconds, seconds, referee)


def loa(model: Any, seed: int, seconds: float, referee: Referee) -> Any:
    """GDPopt's logic-based outer approximation, with HiGHS and the ipopt program."""
    return _in_child(_run_loa, model, seconds, seconds, referee)


def _in_child(run: _Run, model: Any, seconds: float, grace: float, referee: Referee) -> Any:
    """In a process of its own, as it may hang or crash. The clock starts when that is ready.

    It is no fork, which would inherit the locks of our threads, and wait for HiGHS's helpers.
    """
    context = multiprocessing.get_context("spawn")
    answers, sender = context.Pipe(duplex=False)
    child = context.Process(target=_answer, args=(run, cloudpickle.dumps(model), seconds, sender))
    child.start()
    sender.close()
    try:
        answers.recv()
        referee.began = time.perf_counter()
        return answers.recv() if answers.poll(seconds + grace) else {}
    except EOFError:
        raise RuntimeError("It ended without an answer") from None
    finally:
        child.kill()
        child.join()


def _answer(run: _Run, pickled_model: bytes, seconds: float, sender: Any) -> None:
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    model = cloudpickle.loads(pickled_model)
    sender.send("ready")
    sender.send(run(model, seconds))


def _run_loa(model: Any, seconds: float) -> dict[str, float]:
    # With Ipopt's relaxed bounds, its points would often fail the referee's check.
    ipopt = {"options": {"bound_relax_factor": 0.0, "max_cpu_time": seconds}}
    solvers = {"mip_solver": "appsi_highs", "nlp_solver": "ipopt", "nlp_solver_args": ipopt}
    solvers |= {"minlp_solver": "ipopt", "local_minlp_solver": "ipopt"}
    if hasattr(model, "big_m"):
        if model.component("BigM") is None:
            model.BigM = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        model.BigM[None] = model.big_m
    pyo.SolverFactory("gdpopt.loa").solve(model, time_limit=math.ceil(seconds), **solvers)
    return values_of(model)


def _passed_as_nl(model: Any, read: Callable[[str], Any]) -> list[Any]:
    """The variables, in the order of the file that `read` is given."""
    with tempfile.TemporaryDirectory() as folder:
        with (nl := Path(folder, "model.nl")).open("w") as file:
            variables = NLWriter().write(model, file, linear_presolve=False).variables
        read(str(nl))
    return list(variables)


def _run_shot(model: Any, seconds: float) -> dict[str, float]:
    import SHOTpy

    solver = SHOTpy.Solver()
    solver.updateSetting("Termination.TimeLimit", float(seconds))
    solver.updateSetting("Termination.ObjectiveGap.Relative", 1e-5)
    solver.updateSetting("Dual.MIP.NumberOfThreads", 1)
    variables = _passed_as_nl(model, solver.setProblem)
    solver.solveProblem()
    point = solver.getPrimalSolution().point if solver.hasPrimalSolution() else ()
    return {v.name: value for v, value in zip(variables, point, strict=False)}


def _run_bonmin(model: Any, seconds: float) -> dict[str, float]:
    nlp = casadi.NlpBuilder()
    variables = _passed_as_nl(model, nlp.import_nl)
    problem = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
    # With Ipopt's relaxed bounds, its points would often fail the referee's check.
    own = {"time_limit": seconds, "bound_relax_factor": 0.0}
    options = {"discrete": nlp.discrete, "expand": True, "calc_lam_p": False, "bonmin": own}
    solver = casadi.nlpsol("bonmin", "bonmin", problem, options)
    x = solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)["x"]
    return {v.name: value for v, value in zip(variables, x.nonzeros(), strict=True)}

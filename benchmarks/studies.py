"""Solving a model many times, against solving it afresh each time.

python -m benchmarks.studies sweeps [FILE ...]   20 values of a limit, against 20 calls of solve
python -m benchmarks.studies controllers [DIR]   against ipopt; DIR is Pyomo's examples/dae
python -m benchmarks.studies fronts              against NSGA-II, which needs the nsga extra
python -m benchmarks.studies scale               1,000 cases against 100, and 1,000 calls
"""

import argparse
import gc
import runpy
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import psutil
import pyomo.environ as pyo

import pyomo_smoothpen as sp
from tools.generated import FRONTS, wavy_budget
from tools.judging import MODELS, load

from .common import ipopt_on_path, is_as_good, markdown
from .warming import warm_up

_SEEDS = range(3)
_SWEPT = (
    *("circle_packing", "eight_processes", "haverly_pooling", "heat_exchanger"),
    *("heat_exchanger_network", "paper_example_2_1", "pressure_vessel_discrete"),
    *("reactor_network", "tension_spring", "welded_beam"),
)
_SPAN = 0.3  # of a limit's size, to either side
_VIOLATION = 1e-6  # as a share of the larger objective, since one problem limits that
_STEPS = 20  # of a controller
_POINTS = 50  # of a front, and of NSGA-II's population
Table = tuple[list[str], list[list[object]]]


def with_moving_limit(model: Any) -> tuple[str, list[float]] | None:
    """The inequality or bound that costs most gets a Param. Returns its name, and 20 values."""
    priced = (each for each in sp.solve(model, load=False).binding if each.price and each.gain)
    if (limit := next(priced, None)) is None:
        return None
    model.swept = pyo.Param(mutable=True, initialize=limit.limit)
    owner, is_upper = model.find_component(limit.name), limit.side == "upper"
    if limit.kind == "bound":
        (owner.setub if is_upper else owner.setlb)(model.swept)
    else:
        lower, body, upper = owner.to_bounded_expression()
        owner.set_value((lower, body, model.swept) if is_upper else (model.swept, body, upper))
    size = 100 * abs(limit.gain / limit.price)
    return limit.name, (limit.limit + _SPAN * size * np.linspace(-1, 1, 20)).tolist()


def _alone(model: Any, value: float) -> float | None:
    model.swept = value
    try:
        result = sp.solve(model, load=False)
    except sp.ModelError:  # the bounds have crossed
        return None
    return result.objective if result.feasible else None


def _wins(model: Any, ours: list[float | None], theirs: list[float | None]) -> int:
    pairs = zip(ours, theirs, strict=True)
    return sum(a is not None and (b is None or not is_as_good(model, b, a)) for a, b in pairs)


def sweeps(paths: list[Path]) -> Table:
    rows: list[list[object]] = []
    for path in paths or [MODELS / f"{name}.py" for name in _SWEPT]:
        if (moving := with_moving_limit(model := load(path))) is None:
            rows.append([path.stem, "no limit has a price", "", "", "", ""])
            continue
        began = time.perf_counter()
        alone = [_alone(model, value) for value in moving[1]]
        seconds = time.perf_counter() - began
        study = sp.sweep(model, {"swept": moving[1]})
        ours = [each.objective if each.feasible else None for each in study]
        wins = _wins(model, ours, alone), _wins(model, alone, ours)
        rows.append(
            [path.stem, moving[0], f"{seconds:.1f}", f"{study.seconds / seconds:.2f}", *wins]
        )
    return [
        "model",
        "limit",
        "20 solves (s)",
        "the sweep, as a share",
        "better, of 20",
        "worse",
    ], rows


def _cstr() -> tuple[Any, Callable[[], float]]:
    """A controller, and the step that feeds its prediction back. That returns the input."""
    from pyomo.contrib import mpc
    from pyomo.contrib.mpc.examples.cstr import model as cstr
    from pyomo.contrib.mpc.examples.cstr.run_mpc import get_steady_state_data

    first, target = (get_steady_state_data(mpc.ScalarData({"flow_in[*]": f})) for f in (0.3, 1.2))
    m = cstr.create_instance(horizon=10.0, ntfe=10)
    interface = mpc.DynamicModelInterface(m, m.time)
    interface.load_data(first)
    m.tracked, m.error = interface.get_penalty_from_target(
        target, variables=[m.conc[:, "A"], m.conc[:, "B"]]
    )
    m.cost = pyo.Objective(expr=sum(m.error[i, t] for i in m.tracked for t in m.time if t > 0))
    m.flow_in[:].unfix()
    m.flow_in[0].fix()
    m.inputs, m.held = interface.get_piecewise_constant_constraints([m.flow_in], [*range(0, 11, 2)])
    rng = np.random.default_rng(0)

    def step() -> float:
        chosen = m.flow_in[2].value
        interface.shift_values_by_time(2.0)
        for name in m.comp:  # the plant is not quite the model
            m.conc[0, name].value *= rng.uniform(0.95, 1.05)
        return float(chosen)

    return m, step


def _column(folder: Path) -> tuple[Any, Callable[[], float]]:
    abstract = runpy.run_path(str(folder / "distill_DAE.py"))["model"]
    m = abstract.create_instance(str(folder / "distill.dat"))
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=50, scheme="BACKWARD")
    first, *later = m.t
    errors = (
        m.alpha * (m.y[1, t] - m.y1_ref) ** 2 + m.rho * (m.u1[t] - m.u1_ref) ** 2 for t in later
    )
    m.cost = pyo.Objective(expr=sum(errors))
    m.init_rule.deactivate()
    m.x[:, first].fix()
    m.u1[first].fix()

    def step() -> float:
        for tray in m.S_TRAYS:
            m.x[tray, first].fix(m.x[tray, later[0]].value)
        return float(m.u1[later[0]].value)

    return m, step


def _controlled(build: Callable[[], Any], name: str) -> tuple[list[float], list[float]]:
    """The seconds of each step, and its input."""
    (model, step), solver, seconds, inputs = build(), pyo.SolverFactory(name), [], []
    for _ in range(_STEPS + 1):
        began = time.perf_counter()
        pyo.assert_optimal_termination(solver.solve(model))
        seconds.append(time.perf_counter() - began)
        inputs.append(step())
    return seconds, inputs


def controllers(paths: list[Path]) -> Table:
    builds = {"CSTR": _cstr} | ({"column": lambda: _column(paths[0])} if paths else {})
    rows: list[list[object]] = []
    with ipopt_on_path():
        for name, build in builds.items():
            (theirs, wanted), (ours, inputs) = (
                _controlled(build, solver) for solver in ("ipopt", "smoothpen_persistent")
            )
            ratios = (
                median(ours) / median(theirs),
                sum(ours[1:]) / sum(theirs[1:]),
                ours[0] / theirs[0],
            )
            apart = np.abs(np.subtract(inputs, wanted)).max()
            rows.append(
                [name, f"{median(theirs):.3f}", *(f"{r:.2f}" for r in ratios), f"{apart:.0e}"]
            )
    return [
        "controller",
        "ipopt (s)",
        "median step",
        "mean, after the first",
        "first",
        "inputs differ",
    ], rows


def fronts(_: list[Path]) -> Table:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.indicators.hv import HV
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem
    from pymoo.termination.max_time import TimeBasedTermination

    rows: list[list[object]] = []
    for name, build in FRONTS.items():
        problem, runs = get_problem(name), []
        for seed in _SEEDS:
            model = build()
            study = sp.pareto(model, model.f, points=_POINTS, seed=seed)
            # NSGA-II's own copy of the problem judges our points.
            points = np.array([[*each.value(model.x).values()] for each in study])
            ours, violations = problem.evaluate(
                points[:, : problem.n_var], return_values_of=["F", "G"]
            )
            ours = ours[violations.max(axis=1) <= _VIOLATION * np.abs(ours).max(axis=1).clip(min=1)]
            limit = TimeBasedTermination(study.seconds)
            theirs = minimize(problem, NSGA2(pop_size=_POINTS), limit, seed=seed).F
            both = np.r_[ours, theirs]
            low, extent = both.min(axis=0), np.ptp(both, axis=0)
            volumes = (
                HV(ref_point=np.array([1.1, 1.1]))((e - low) / extent) for e in (ours, theirs)
            )
            runs.append((study.seconds, len(ours), *volumes))
        rows.append([name, *(f"{median(each):.4g}" for each in zip(*runs, strict=True))])
    return ["problem", "seconds", "points", "our hypervolume", "NSGA-II's"], rows


def _megabytes_of_calls(count: int) -> Iterator[float]:
    """After each tenth of them."""
    model, solver = wavy_budget(), pyo.SolverFactory("smoothpen_persistent")
    for call in range(1, count + 1):
        model.budget = 12 + 3 * np.sin(call / 30)
        solver.solve(model)
        if call % (count // 10) == 0:
            gc.collect()
            yield psutil.Process().memory_info().rss / 1e6


def scale(_: list[Path]) -> Table:
    megabytes = [*_megabytes_of_calls(1000)]
    few, many = (
        median(
            sp.sweep(wavy_budget(), {"budget": np.linspace(2, 22, count)}, seed=seed).seconds
            for seed in _SEEDS
        )
        for count in (100, 1000)
    )
    rows: list[list[object]] = [
        ["seconds of a sweep of so many cases", f"{few:.2f}", f"{many:.2f}"],
        ["megabytes after so many calls", f"{megabytes[0]:.1f}", f"{megabytes[-1]:.1f}"],
    ]
    return ["", "100", "1,000"], rows


def main() -> None:
    parts = {each.__name__: each for each in (sweeps, controllers, fronts, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("paths", type=Path, nargs="*")
    arguments = parser.parse_args()
    warm_up()
    print(markdown(*parts[arguments.part](arguments.paths)))


if __name__ == "__main__":
    main()

"""Where a search that has no budget spends its effort."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program.definitions import Definitions
from pyomo_smoothpen.program.implied_bounds import implied_bounds
from pyomo_smoothpen.search import stopping
from tests.support.models import model_of, shipped
from tools.generated import flash_train
from tools.judging import MODELS

FROM_2 = {"bounds": (-3, 3), "initialize": 2}


def starts_of(result):
    return [run for run in result.runs if run.move != "stage"]


def network(seed):
    """Two inputs and two layers of tanh, with a variable for each value. And its function."""
    rng = np.random.default_rng(seed)
    layers = [(rng.normal(size=(a, b)), rng.normal(size=b)) for a, b in ((2, 12), (12, 12))]
    last = rng.normal(size=12)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-3, 3))
    m.z, m.c = pyo.VarList(), pyo.ConstraintList()
    values = list(m.x.values())
    for weights, biases in layers:
        inputs, values = values, []
        for column, bias in zip(weights.T, biases, strict=True):
            before, after = m.z.add(), m.z.add()
            m.c.add(before == sum(w * x for w, x in zip(column, inputs, strict=True)) + bias)
            m.c.add(after == pyo.tanh(before))
            values.append(after)
    m.f = pyo.Objective(expr=sum(w * z for w, z in zip(last, values, strict=True)))

    def forward(x):
        for weights, biases in layers:
            x = np.tanh(x @ weights + biases)
        return x @ last

    return m, forward


@pytest.mark.parametrize(
    "model",
    [
        lambda: flash_train(4),
        lambda: model_of(None, lambda m: m.x**2 + m.y**2 >= 1, x=FROM_2, y=FROM_2),
        lambda: model_of(lambda m: 7, lambda m: m.x * m.y == 1, x=FROM_2, y=FROM_2),
    ],
)
def test_a_model_with_no_objective_ends_at_its_first_point(model, engine):
    result = sp.solve(model(), **engine)
    assert result.feasible and len(result.runs) == 1
    assert result.stop_reason == "no_improvement" and len(result.stages) == 3


@pytest.mark.parametrize("seed", range(3))
def test_with_starts_a_square_system_gives_its_distinct_solutions(seed):
    model = model_of(None, lambda m: m.x**3 == m.x, x=FROM_2)
    roots = sorted(
        optimum.point[model.x] for optimum in sp.solve(model, starts=30, seed=seed).optima
    )
    assert roots == pytest.approx([-1, 0, 1], abs=1e-6)


def test_a_system_that_is_square_only_by_a_redundant_row_is_searched():
    rows = (lambda m: m.x == m.y, lambda m: 2 * m.x == 2 * m.y)
    model = model_of(lambda m: (m.x**2 - 1) ** 2 + 0.3 * m.y, *rows, x=FROM_2, y=FROM_2)
    result = sp.solve(model)
    assert len(starts_of(result)) > 1 and result.objective == pytest.approx(-0.305428, abs=1e-5)


def test_a_linear_model_ends_at_its_first_optimum():
    rows = (lambda m: m.x + 2 * m.y <= 4, lambda m: 3 * m.x + m.y <= 6)
    result = sp.solve(model_of(lambda m: -m.x - m.y, *rows, x=(0, 9), y=(0, 9)))
    assert len(starts_of(result)) == 1 and result.objective == pytest.approx(-2.8)


def test_a_model_whose_iterations_are_costly_has_a_ceiling(monkeypatch):
    monkeypatch.setattr("pyomo_smoothpen.search.sizes._LEAST_EFFORT", 1000.0)
    result = sp.solve(shipped("circle_packing"))
    later = sum(run.iterations for run in starts_of(result)[1:] if run.move != "gradient")
    assert result.feasible and later < 4 * stopping._CONTINUOUS.least_ceiling


@pytest.mark.parametrize("seed", range(3))
def test_a_network_is_searched_as_well_as_by_sampling_its_inputs(seed):
    model, forward = network(seed)
    sampled = forward(np.random.default_rng(0).uniform(-3, 3, (5000, 2))).min()
    assert sp.solve(model).objective <= sampled + 1e-6


def test_samples_are_completed_so_that_the_equalities_hold():
    model, forward = network(0)
    problem = read(model)
    definitions = Definitions(problem.program)
    assert {problem.variables[i].name for i in definitions.free} == {"x[0]", "x[1]"}
    points = definitions.completed(np.random.default_rng(0).uniform(-3, 3, (5, 50)))
    f, rows = problem.program.evaluate(points)
    assert problem.program.violations(rows).max() < 1e-12
    inputs = sorted(definitions.free, key=lambda i: problem.variables[i].name)
    assert f == pytest.approx(forward(points[:, inputs]))
    circle = model_of(lambda m: m.x, lambda m: m.x**2 + m.y**2 == 1, x=FROM_2, y=FROM_2)
    assert not Definitions(read(circle).program)


def test_linear_rows_narrow_the_bounds_along_a_chain():
    rows = (lambda m: m.x + 2 * m.y + 1 <= 7, lambda m: m.z - m.y == 1, lambda m: m.x * m.z <= 1)
    problem = read(model_of(lambda m: m.x, *rows, x=(0, None), y=(1, None), z=(None, None)))
    program = problem.program
    bounds = zip(*implied_bounds(program, program.x_lower, program.x_upper), strict=True)
    by_name = dict(zip((x.name for x in problem.variables), bounds, strict=True))
    assert by_name == {"x": (0, 4), "y": (1, 3), "z": (2, 4)}


def test_a_small_search_does_not_import_scipy():
    code = (
        "import runpy, sys, pyomo_smoothpen\n"
        "pyomo_smoothpen.solve(runpy.run_path(sys.argv[1])['model'])\n"
        "assert not {'scipy.stats', 'scipy.optimize', 'scipy.sparse'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, MODELS / "paper_example_2_1.py"], check=True)


def test_a_long_square_system_takes_one_run_also_from_its_solution():
    model = flash_train(400)
    assert [len(sp.solve(model).runs) for _ in range(2)] == [1, 1]

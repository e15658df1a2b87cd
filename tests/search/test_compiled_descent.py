"""The gradient descent as machine code, against the operations' table and SciPy's L-BFGS-B."""

import math

import numba
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.compiler import can_run
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program.tape.adjoint import Adjoint
from pyomo_smoothpen.program.tape.operations import GATE, OPERATIONS
from pyomo_smoothpen.program.tape.sweeps import backward, forward, sweeps_of
from pyomo_smoothpen.search.continuous.gradient import compiled
from pyomo_smoothpen.search.continuous.gradient.compiled import ProjectedLBfgs
from pyomo_smoothpen.search.continuous.gradient.parabolas import LBfgsB, Parabolas
from tests.support.models import model_of, valley
from tools.generated import pooling_network


@numba.njit(error_model="numpy")
def sweep(sweeps, weights):
    forward(sweeps)
    for i in range(len(weights)):
        sweeps.adjoints[sweeps.outputs[i]] += weights[i]
    backward(sweeps)


def test_the_sweeps_agree_with_the_table_of_operations():
    rows = (
        lambda m: pyo.exp(m.x) * m.y / (1 + m.x**2) <= 1,
        lambda m: pyo.sin(m.x) - 3 * pyo.cos(m.x * m.y) + m.y**3 <= 1,
        lambda m: pyo.sqrt(m.x) + pyo.log(m.y) + m.x**m.y <= 4,
        lambda m: pyo.log10(m.y) + pyo.tanh(m.x) + abs(m.x - 0.11) <= 4,
        lambda m: m.x**-6 + m.y**2.5 - m.x**-0.5 + m.y**1.3 <= 4,
        lambda m: pyo.floor(3 * m.x) + pyo.ceil(m.y) + pyo.Expr_if(m.x <= m.y, m.x**3, -m.y) <= 4,
        lambda m: pyo.Expr_if(m.x < 0, 1, pyo.sqrt(m.x)) + pyo.Expr_if(m.x == 0, m.y, 2) <= 4,
        lambda m: pyo.tan(m.x) + 2 * pyo.asin(m.x / 2) + pyo.acos(m.y / 2) - pyo.atan(m.y) <= 4,
        lambda m: pyo.sinh(m.x) + 2 * pyo.cosh(m.y) + 3 * pyo.asinh(m.x) <= 4,
        lambda m: pyo.acosh(m.x + 2) + pyo.atanh(m.y) <= 4,
    )
    program = read(model_of(lambda m: m.x * m.x + 2, *rows, x=(-2, 2), y=(-2, 2))).program
    assert {layer.operation for layer in program.tape.layers} == {"sum", *OPERATIONS} - {GATE}
    adjoint, sweeps = (
        Adjoint(program.tape, program.outputs),
        sweeps_of(program.tape, program.outputs),
    )
    weights = np.array([2.0, -1.0, 0.5, 3.0, 1.5, 0.7, -2.0, 1.1, 0.3, -0.6, 1.7])
    for x in [*np.random.default_rng(0).uniform(-1, 2, (12, 2)), np.array([0.0, 1.5])]:
        sweeps.values[:2] = x
        sweep(sweeps, weights)
        with np.errstate(all="ignore"):
            outputs, gradient = adjoint.evaluate(x), adjoint.gradient(weights)
        assert sweeps.values[program.outputs] == pytest.approx(outputs, nan_ok=True)
        assert sweeps.adjoints[:2] == pytest.approx(gradient)


@pytest.mark.parametrize("nodes_per_call", [1, 10**6])
@pytest.mark.parametrize("seed", range(4))
def test_both_methods_reach_the_minimum_of_a_convex_penalty(seed, nodes_per_call, monkeypatch):
    monkeypatch.setattr(compiled, "_NODES_PER_CALL", nodes_per_call)
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = x = pyo.Var(range(12), bounds=(-1, 1))
    m.f = pyo.Objective(expr=sum((x[i] - aim) ** 2 for i, aim in enumerate(rng.normal(0, 2, 12))))
    m.discs = pyo.Constraint(range(11), rule=lambda _, i: x[i] ** 2 + pyo.exp(x[i + 1]) <= 3)
    m.total = pyo.Constraint(expr=sum(x.values()) == 1)
    program, sizes = read(m).program, rng.uniform(0.5, 2, 12)
    weights = rng.uniform(1, 10, 12)
    penalty = Parabolas(0.5, weights, program.lower, program.upper, sizes, -1 / sizes, 1 / sizes)
    ours, scipys = (
        method.minimise(penalty, np.zeros(12), 300, Budget())[0] * sizes
        for method in (ProjectedLBfgs(program.tape, program.outputs, 25), LBfgsB(program))
    )
    assert ours == pytest.approx(scipys, abs=1e-3) and 0 < (np.abs(ours) > 1 - 1e-9).sum() < 12
    assert can_run(compiled._advance, 1)


def test_it_follows_a_curved_valley_and_ends_by_itself():
    program, free = read(valley(10)).program, np.full(10, np.inf)
    penalty = Parabolas(1.0, *np.zeros((3, 0)), np.ones(10), -free, free)
    method = ProjectedLBfgs(program.tape, program.outputs, 25)
    y, evaluations = method.minimise(penalty, np.zeros(10), 10**6, Budget())
    assert y == pytest.approx(np.ones(10), abs=1e-3) and evaluations < 300


def test_a_compiled_descent_takes_any_of_pyomos_functions():
    model = model_of(lambda m: m.x, lambda m: pyo.atan(m.x) >= 0.5, x=(-3, 3))
    assert ProjectedLBfgs.suits(read(model).program, math.inf)
    result = sp.solve(model, moves=["gradient"], starts=1)
    assert result.objective == pytest.approx(math.tan(0.5), abs=1e-6)


@pytest.mark.parametrize("move", ["gradient", "basin"])
def test_a_search_with_no_time_for_the_compiler_does_without(move, monkeypatch):
    monkeypatch.setattr(compiled, "_advance", numba.njit(lambda: None))  # a call would fail
    monkeypatch.setattr("pyomo_smoothpen.compiler._AMPLE_SECONDS", 1e4)
    result = sp.solve(pooling_network(3, 2, 2), moves=[move], starts=2, time_limit=3600)
    assert result.feasible and result.runs[0].move == move

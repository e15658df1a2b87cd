"""The weighted tabu search, against the tape and against enumeration."""

import itertools
import subprocess
import sys

import numba
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Candidate
from pyomo_smoothpen.search.discrete.tabu import arrays, quadratics, steps, table, tabu
from pyomo_smoothpen.search.discrete.tabu.merit import Merit
from tests.support.models import integer, model_of
from tools.generated import maximum_cut
from tools.judging import MODELS


def assignment(size):
    flows, distances = np.random.default_rng(3).integers(0, 9, (2, size, size))
    m, places = pyo.ConcreteModel(), range(size)
    m.x = x = pyo.Var(places, places, domain=pyo.Binary)
    m.placed = pyo.Constraint(places, rule=lambda _, i: sum(x[i, :]) == 1)
    m.taken = pyo.Constraint(places, rule=lambda _, j: sum(x[:, j]) == 1)
    terms = (int(flows[i, k] * distances[j, n]) * x[i, j] * x[k, n] for i, j in x for k, n in x)
    m.cost = pyo.Objective(expr=sum(terms))
    orders = np.array(list(itertools.permutations(places)))
    return m, (flows * distances[orders[:, :, None], orders[:, None, :]]).sum(axis=(1, 2)).min()


def ends_of(model, seeds=4, **more):
    program = read(model).scaled().program
    layout, x = table.Layout(Merit(program)), program.clip(np.ones(program.variables))
    ends = (tabu.TabuSearch(layout, seed, 20, **more).solve(x, Budget()) for seed in range(seeds))
    return [Candidate.at(program, each.x) for each in ends]


def least(ends):
    return min(end.f for end in ends if end.infeasibility <= 1e-6)


@pytest.mark.parametrize("build", [lambda: assignment(8), lambda: (maximum_cut(10), -200)])
def test_it_reaches_the_optimum_of_a_quadratic(build):
    model, best = build()
    assert least(ends_of(model)) == best


def functions(x, weights, library):
    """An objective and three rows, with every kind of term."""
    a, b, c, d = (sum(w * each for w, each in zip(own, x, strict=True)) for own in weights)
    f = a * (b + 2) + x[0] * x[1] * x[2] + library.exp(c / 9) + 1 / (x[3] + x[4] - 1.5)
    return f, (d + 1) ** 2 - x[0] * x[5], library.log(1 + x[1] + 2 * x[2]) + c, sum(x[:4])


def tangled(seed):
    weights = np.random.default_rng(seed).integers(-3, 4, (4, 6)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), **integer(0, 3))
    f, *rows = functions([*m.x.values()], weights, pyo)
    m.f, m.rows = pyo.Objective(expr=f), pyo.ConstraintList()
    for row in (rows[0] <= 9, rows[1] >= 1, rows[2] == 5):
        m.rows.add(row)
    f, *rows = functions(np.array([*itertools.product(range(4), repeat=6)]).T, weights, np)
    return m, f[(rows[0] <= 9) & (rows[1] >= 1) & (rows[2] == 5)].min()


@pytest.mark.parametrize("most_products", [0, 1e6])
@pytest.mark.parametrize("seed", range(5))
def test_it_keeps_each_function_up_to_date(seed, most_products, monkeypatch):
    def checked(layout, sweeps, at, *rest):
        steps.advance(layout, sweeps, at, *rest)
        (f,), (rows,) = program.evaluate(at.x[None])
        assert at.values == pytest.approx(np.r_[f, rows], abs=1e-6)
        broken = np.flatnonzero(program.violations(rows) > 1e-7) + 1
        assert sorted(at.violated[: at.counts[arrays.VIOLATED]]) == [*broken]

    model, best = tangled(seed)
    program = read(model).program
    monkeypatch.setattr(tabu, "advance", checked)
    monkeypatch.setattr(quadratics, "_MOST_PRODUCTS", most_products)
    assert least(ends_of(model)) == pytest.approx(best)


def test_defined_variables_are_worked_out_and_a_cost_follows_its_row():
    m = model_of(
        lambda m: m.cost,
        lambda m: m.flow == 3 * m.a - m.b,
        lambda m: m.duty == m.flow**2 + m.b,
        lambda m: m.cost >= (m.duty - 50) ** 2 + m.flow,
        **{"a": integer(0, 9), "b": integer(0, 9), "flow": (-6, 6.5), "duty": {}, "cost": {}},
    )
    assert Merit(read(m).program).moves.sum() == 2
    result = sp.solve(m, moves=["tabu"], starts=4)
    pairs = [(3 * a - b, b) for a in range(10) for b in range(10) if abs(3 * a - b) <= 6]
    best = min((flow**2 + b - 50) ** 2 + flow for flow, b in pairs)
    assert min(run.objective for run in result.runs if run.move == "tabu") == pytest.approx(best)


@pytest.mark.parametrize("big_m", [10, 1e9])
def test_it_seeks_a_point_among_continuous_variables(big_m):
    m, sites = pyo.ConcreteModel(), range(30)
    m.on, m.flow = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, bounds=(0, 8))
    m.open = pyo.Constraint(sites, rule=lambda m, i: m.flow[i] <= big_m * m.on[i])
    m.least = pyo.Constraint(sites, rule=lambda m, i: m.flow[i] ** 2 >= 9 * m.on[i])
    m.few = pyo.Constraint(expr=sum(m.on.values()) <= 7)
    m.demand = pyo.Constraint(expr=sum(m.flow.values()) >= 50)
    m.f = pyo.Objective(expr=sum(i * m.flow[i] for i in sites))
    assert sum(end.infeasibility <= 1e-6 for end in ends_of(m, is_seeking=True)) >= 3


def test_it_opens_a_large_search_and_tries_the_users_values_first():
    m = maximum_cut(8)
    assert sp.solve(m, starts=6).runs[0].move == "tabu"
    (run,) = sp.solve(m, callback=lambda _: True).runs
    assert run.objective == 128


def test_with_no_time_to_compile_other_moves_do_the_search(monkeypatch):
    monkeypatch.setattr(steps, "advance", numba.njit(lambda: None))  # a call would fail
    monkeypatch.setattr("pyomo_smoothpen.compiler._AMPLE_SECONDS", 1e9)
    for moves in (None, ["tabu"]):
        result = sp.solve(maximum_cut(8), starts=4, time_limit=3600, moves=moves)
        assert result.feasible and not any(run.error or "tabu" in run.forms for run in result.runs)


def test_a_small_search_does_not_load_the_compiler():
    script = (
        "import sys, pyomo_smoothpen, tools.generated as generated\n"
        "assert pyomo_smoothpen.solve(generated.maximum_cut(4), starts=3).feasible\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=MODELS.parent)

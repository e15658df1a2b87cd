"""Basin hopping, on clusters and packings whose best values are published."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.search.continuous.basins import descents
from pyomo_smoothpen.search.continuous.basins.relocation import Relocation
from pyomo_smoothpen.search.local import subproblems
from tests.support.models import valley
from tools.generated import cluster, kinetic_fit

LJ13, LJ26 = -44.326801, -108.315616  # the Cambridge Cluster Database's


def spread(points, unit=1.0):
    """Points in a square, as far apart as can be."""
    m, pairs = pyo.ConcreteModel(), [*itertools.combinations(range(points), 2)]
    m.x, m.least = pyo.Var(range(points), range(2), bounds=(0, unit)), pyo.Var(bounds=(0, unit))
    m.apart = pyo.Constraint(
        pairs, rule=lambda m, i, j: sum((m.x[i, k] - m.x[j, k]) ** 2 for k in (0, 1)) >= m.least**2
    )
    m.f = pyo.Objective(expr=m.least / unit, sense=pyo.maximize)
    return m


def descents_of(program):
    problem = subproblems.boxed(subproblems.constrained(program, np.zeros(program.variables)))
    return descents.Descents(program, problem, Budget(), np.random.default_rng(0))


def test_the_default_search_hops_to_the_best_cluster():
    result = sp.solve(cluster(26), starts=30, target=LJ26 + 1e-4)
    assert result.objective == pytest.approx(LJ26) and result.optima[0].converged
    assert result.runs[-1].move == "basin" and result.runs[-1].forms == ("basin", "direct")


@pytest.mark.parametrize("unit", [1, 1e-6, 1e5])
def test_it_packs_in_any_units(unit):
    result = sp.solve(spread(16, unit), moves=["basin"], starts=10, target=1 / 3 - 1e-6)
    assert result.objective == pytest.approx(1 / 3, abs=1e-5)


def test_a_seed_fixes_it():
    first, second = (sp.solve(cluster(9), moves=["basin"], starts=4, seed=3) for _ in range(2))
    assert [run.iterations for run in first.runs] == [run.iterations for run in second.runs]


def test_it_is_not_used_where_equalities_decide_most_variables():
    assert "basin" not in {run.move for run in sp.solve(kinetic_fit(30), starts=12).runs}


def test_a_points_coordinates_move_together():
    for model, size in ((cluster(6), 3), (spread(5), 2)):
        problem = read(model)
        groups = Relocation(problem.program).groups
        points = [{problem.variables[i].index()[0] for i in own} for own in groups]
        assert groups.shape[1] == size and sorted(map(tuple, points)) == [*zip(range(len(groups)))]
    assert Relocation(read(valley(10)).program).groups.shape == (10, 1)


def test_a_stray_atom_is_the_one_that_moves():
    sp.solve(model := cluster(13), moves=["basin"], starts=10, target=LJ13 + 1e-4)
    problem = read(model)
    program, x, rng = problem.program, problem.start, np.random.default_rng(0)
    relocation, own = Relocation(program), descents_of(program)
    basin, stray = own.first(x), relocation.groups[4]
    basin.x[stray] = 9
    moved = [relocation.leave(basin, own, rng)[stray[0]] != 9 for _ in range(40)]
    assert sum(moved) > 20


def test_a_descent_on_the_nearest_rows_meets_them_all(monkeypatch):
    monkeypatch.setattr(descents, "_NEAR_ROWS", 3)
    program, rng = read(spread(30)).program, np.random.default_rng(1)
    own = descents_of(program)
    basin = own.first(rng.random(program.variables))
    for _ in range(5):
        end = own.after(basin, program.clip(basin.x + rng.normal(0, 0.1, len(basin.x))), np.inf)
        (f,), (rows,) = program.evaluate(end.x[None])
        assert program.violations(rows).max() < 1e-3 and end.f == pytest.approx(f, abs=1e-3)
        assert f < -0.19


def test_a_descent_gives_up_above_its_cutoff():
    program, rng = read(spread(9)).program, np.random.default_rng(1)
    basin = descents_of(program).first(rng.random(program.variables))
    counts = []
    for cutoff in (-1.0, np.inf):
        own = descents_of(program)
        assert own.after(basin, basin.x, cutoff).f > -1
        counts.append(own.penalty.evaluations)
    assert counts[0] < counts[1]

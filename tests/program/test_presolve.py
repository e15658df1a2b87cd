"""Each elimination must keep the optimum, and give back the duals of the model as written."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Candidate
from pyomo_smoothpen.program.implied_bounds import Bounds
from pyomo_smoothpen.program.intervals import intervals
from pyomo_smoothpen.program.reductions.defined_costs import without_defined_costs
from pyomo_smoothpen.program.reductions.eliminations import (
    with_only_integers,
    without_pairs,
    without_products,
)
from pyomo_smoothpen.search.local import subproblems
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from pyomo_smoothpen.solvers.ipopt.solver import Ipopt
from tests.support.models import integer, model_of, random_model
from tools.generated import pooling_network
from tools.judging import violation


def optimum_of(program):
    problem = subproblems.direct(program, program.clip(np.ones(program.variables)), "interior", 200)
    outcome = Ipopt(program, Engine(None, 1e-8)).solve(problem, Budget())
    assert outcome.status == "converged"
    return Candidate.at(program, outcome.x, True, outcome.multipliers)


def tied(seed):
    """A forest of pairs, in which any variable's bound may be the one that binds."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    inside = rng.uniform(-1, 1, 12).tolist()
    m.x = pyo.Var(
        range(12),
        bounds=lambda _, i: (inside[i] - rng.uniform(0.1, 2), inside[i] + rng.uniform(0.1, 2)),
    )
    m.rows = pyo.ConstraintList()
    for i in range(3, 12):
        j, slope = int(rng.integers(i)), rng.choice([-1, 1]) * rng.uniform(0.5, 2)
        m.rows.add(2 * (m.x[i] - inside[i]) == slope * (m.x[j] - inside[j]))
    m.rows.add(sum((m.x[i] - inside[i]) ** 2 for i in m.x) <= rng.uniform(0.2, 5))
    m.f = pyo.Objective(expr=sum((x - rng.uniform(-4, 4)) ** 2 for x in m.x.values()))
    return m


def with_products(seed):
    rng = np.random.default_rng(seed)
    return model_of(
        lambda m: (m.a - 2) ** 2 + (m.b - 3) ** 2 - 0.1 * m.u - 0.2 * m.v,
        lambda m: 2 * m.u == m.a * m.b,
        lambda m: m.v - m.a * pyo.exp(m.b / 9) == 1,
        lambda m: m.u + m.v <= rng.uniform(4, 7),
        a=(0, 4),
        b=(0, 4),
        u=(0, rng.uniform(1, 9)),
        v=(0, None),
    )


def with_costs(seed):
    return model_of(
        lambda m: 3 * m.total,
        lambda m: 2 * m.total == m.part + (m.x - seed) ** 2,
        lambda m: m.part - pyo.exp(m.y) == -m.y,
        lambda m: m.x + m.y <= -1,
        **dict.fromkeys(("total", "part", "x", "y"), (None, None)),
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("build", "reduce", "gone"),
    [
        (tied, without_pairs, 9),
        (with_products, without_products, 2),
        (with_costs, without_defined_costs, 2),
    ],
)
def test_the_optimum_and_its_duals_come_back(build, reduce, gone, seed):
    program = read(build(seed)).program
    reduction, expected = reduce(program), optimum_of(program)
    assert reduction.program.is_pinned.sum() == gone
    point = reduction.invert(optimum_of(reduction.program))
    assert point.infeasibility < 1e-7 and (point.x == program.clip(point.x)).all()
    assert point.x == pytest.approx(expected.x, abs=1e-5)
    assert point.multipliers.rows == pytest.approx(expected.multipliers.rows, abs=1e-4)
    assert point.multipliers.bounds == pytest.approx(expected.multipliers.bounds, abs=1e-4)


def test_a_row_that_repeats_a_pair_up_to_rounding_binds_nothing():
    rows = lambda m: m.x == 0.1 * 3 * m.y, lambda m: m.x * 10 == 3 * m.y
    model = model_of(lambda m: (m.y - 2) ** 2 + m.x, *rows, x=(0, 9), y=(0, 9))
    reduction = without_pairs(read(model).program)
    assert len(reduction.program.lower) == 0
    assert reduction.invert(optimum_of(reduction.program)).f == pytest.approx(0.5775)


def test_pairs_whose_bounds_contradict_each_other_are_left_for_the_search_to_report():
    model = model_of(lambda m: m.x**2, lambda m: m.x == m.y, x=(0, 1), y=(2, 3))
    assert without_pairs(read(model).program) is None


@pytest.mark.parametrize(("most", "rows"), [(9, 0), (5, 1)])
def test_what_integers_define_goes_but_keeps_a_bound_that_can_bind(most, rows):
    counts = {"i": integer(0, 3), "j": integer(0, 3), "w": (0, most)}
    model = model_of(lambda m: -m.w * m.i, lambda m: m.w == m.i + 2 * m.j, **counts)
    reduced = with_only_integers(read(model).program).program
    assert (reduced.is_integer | reduced.is_pinned).all() and len(reduced.lower) == rows


@pytest.mark.parametrize("search", ["default", "penalty"])
def test_a_presolved_search_goes_on_from_a_checkpoint_and_meets_the_model(search, tmp_path):
    model, options = pooling_network(8, 6, 8), {"search": search, "checkpoint": tmp_path / "run"}
    sp.solve(model, starts=3, **options)
    result = sp.solve(model, starts=6, **options)
    assert result.objective > 100 and violation(model) <= 1e-6
    assert not any(run.error for run in result.runs)


@pytest.mark.parametrize("seed", range(20))
def test_intervals_hold_every_value(seed):
    program, rng = read(random_model(seed)).program, np.random.default_rng(seed)
    lower, upper = np.sort(rng.uniform(-2, 2, (2, program.variables)), axis=0)
    least, most = intervals(program.tape, Bounds(lower, upper))
    values = program.tape.values(rng.uniform(lower, upper, (200, len(lower))).T).T
    slack = 1e-12 * (1 + np.abs(values))
    assert not ((values < least - slack) | (values > most + slack)).any()
    assert np.isfinite(most - least).mean() > 0.3

import itertools
import random

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.checks import snapshot
from tests.support.models import BINARY, curve, integer, model_of, shipped, with_set
from tools.judging import violation


def names(repair):
    return [each.component.name for each in repair.relaxations]


def test_a_conflict_that_only_whole_values_have(engine):
    rows = (lambda m: m.n >= 2.2, lambda m: m.n**2 <= 8, lambda m: m.n + m.x >= 3.5)
    model = model_of(lambda m: m.x**2, *rows, n=integer(0, 9), x=(0, 1))
    before, repair = snapshot(model), sp.repair(model, **engine)
    assert names(repair) == ["c2"] and repair.relaxations[0].needed == 9
    assert repair.objective == pytest.approx(0.25, abs=1e-6) and snapshot(model) == before
    with repair.relax():
        assert sp.solve(model).objective == pytest.approx(0.25, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_least_weight_against_full_enumeration(seed):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x, m.c = pyo.Var(range(6), domain=pyo.Binary), pyo.ConstraintList()
    for _ in range(12):
        a, b, *others = rng.sample(list(m.x.values()), 4)
        body = sum(rng.uniform(-3, 3) * each for each in (a * b if seed % 2 else a, *others))
        m.c.add(10 ** rng.randint(-2, 3) * (body - rng.uniform(-1.5, 0.5)) <= 0)
    weights = pyo.ComponentMap((row, rng.randint(1, 4)) for row in m.c.values())

    def weight_at(values):
        m.x.set_values(dict(enumerate(values)))
        return sum(weight for row, weight in weights.items() if row.uslack() < -1e-6)

    repair = sp.repair(m, weights=weights)
    least = min(map(weight_at, itertools.product([0, 1], repeat=6)))
    assert least > 0 and sum(weights[row] for row in repair.violations) == least


def test_a_feasible_model_gives_up_nothing():
    repair = sp.repair(shipped("process_synthesis"))
    assert repair.status == "feasible" and repair.objective == pytest.approx(6.009759)


def test_bounds_of_integers_may_go_but_a_binary_stays_one():
    model = model_of(None, lambda m: m.n + 5 * m.on >= 9, n=integer(0, 2.5), on=BINARY)
    repair = sp.repair(model, targets=[], bounds=True)
    (each,) = repair.relaxations
    assert (each.component, each.limit, each.needed, each.amount) == (model.n, 2.5, 4, 1.5)
    with repair.relax():
        assert model.n.is_integer() and sp.solve(model).feasible
    assert sp.repair(model, targets=[], bounds=[model.on]).status == "hard_infeasible"


def test_a_set_is_never_given_up():
    model = with_set(1)
    model.first, model.second = (pyo.Constraint(expr=model.x[i] >= 1) for i in (0, 3))
    repair = sp.repair(model, weights={model.second: 2}, load=True)
    assert names(repair) == ["first"] and model.x[3].value == pytest.approx(2.5, abs=1e-5)


@pytest.mark.parametrize("representation", ["SOS2", "CC", "INC"])
def test_nor_are_the_parts_of_a_piecewise(representation):
    model = curve(representation)
    model.wish = pyo.Constraint(expr=model.y <= -2)
    repair = sp.repair(model, weights={model.wish: 5}, load=True)
    assert names(repair) == ["wish"] and repair.relaxations[0].needed == pytest.approx(-1)
    with repair.relax():
        assert violation(model) <= 1e-6


def test_a_row_that_has_no_value_is_the_only_one_to_go():
    rows = (lambda m: pyo.log(m.n - 20) <= 1, lambda m: m.n >= 3, lambda m: m.n + m.x == 7.5)
    assert names(sp.repair(model_of(lambda m: m.n, *rows, n=integer(0, 9), x=(0, 1)))) == ["c1"]

import json

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.jobs.repair.conflicts import ConflictSearch
from pyomo_smoothpen.search.starts.samplers import Even
from tests.support.checks import snapshot
from tests.support.models import conflicting, model_of, shipped
from tools.generated import chain, least, linear_model, linear_system
from tools.judging import violation


def names(repair):
    return {component.name: round(amount, 5) for component, amount in repair.violations.items()}


def test_one_row_goes_and_misses_by_no_more_than_needed(engine):
    model = conflicting()
    before = snapshot(model)
    repair = sp.repair(model, starts=4, **engine)
    assert repair.status == "repaired" and names(repair) == {"c1": 2}
    (relaxation,) = repair.relaxations
    assert (relaxation.side, relaxation.limit, relaxation.needed) == ("lower", 3, pytest.approx(1))
    assert repair.objective == pytest.approx(0.5, abs=1e-6)
    assert snapshot(model) == before and "may exist" in repair.message
    assert json.loads(json.dumps(repair.to_dict()))["relaxations"][0]["component"] == "c1"


def test_weights_and_targets():
    model = conflicting()
    assert names(sp.repair(model, weights={model.c1: 5})) == {"c2": 2, "c3": 1.5}
    assert names(sp.repair(model, targets=[model.c2, model.c3, model.c4])) == {"c2": 2, "c3": 1.5}


def test_a_feasible_model_is_optimised_and_loses_nothing():
    model = shipped("paper_example_2_1")
    repair = sp.repair(model, load=True)
    assert (repair.status, len(repair.violations)) == ("feasible", 0)
    assert pyo.value(model.f) == pytest.approx(-5.508013)


def test_hard_constraints_that_cannot_be_met():
    model = conflicting()
    repair = sp.repair(model, targets=[model.c4], load=True)
    assert repair.status == "hard_infeasible" and "hard constraints alone" in repair.message
    assert len(repair.hard_violations) > 0 and model.x.value is None


def test_equalities_may_go_unless_kept():
    rows = (lambda m: m.x == 5, lambda m: m.x <= 1, lambda m: m.x**2 <= 4)
    model = model_of(lambda m: m.x, *rows, x=(0, 9))
    assert names(sp.repair(model, starts=4)) == {"c1": 4}
    assert names(sp.repair(model, starts=4, equalities=False)) == {"c2": 4, "c3": 21}


@pytest.mark.parametrize("bounds", [True, ["x"]])
@pytest.mark.parametrize("change", ["relax", "deactivate"])
def test_bounds_may_go_on_request(bounds, change):
    rows = (lambda m: m.x <= -1, lambda m: m.x <= -2)
    model = model_of(lambda m: m.x**2, *rows, x={"domain": pyo.NonNegativeReals})
    before = snapshot(model)
    assert names(sp.repair(model, starts=4)) == {"c1": 1, "c2": 2}
    repair = sp.repair(model, starts=4, bounds=bounds)
    assert names(repair) == {"x": 2}
    with getattr(repair, change)():
        assert sp.solve(model, starts=2, load=False).objective == pytest.approx(4)
    assert snapshot(model) == before


@pytest.mark.parametrize("change", ["relax", "deactivate"])
def test_changes_make_the_model_feasible_and_are_reversible(change):
    model = shipped("overconstrained_blending")
    repair = sp.repair(model, starts=6, load=True)
    before = snapshot(model)
    assert len(repair.violations) == 1 and violation(model) > 1
    applied = getattr(repair, change)()
    assert violation(model) <= 1e-6
    applied.undo()
    assert snapshot(model) == before


def test_constant_and_undefined_rows_are_given_up():
    rows = (lambda m: m.y <= 1, lambda m: pyo.log(m.x) >= 0, lambda m: m.x <= -2)
    model = model_of(lambda m: -m.x, *rows, x=(-5, -1), y=(None, None))
    model.y.fix(3)
    repair = sp.repair(model, starts=4)
    assert names(repair) == {"c1": 2, "c2": float("inf")}
    assert repair.objective == pytest.approx(2)


def test_an_objective_that_is_unbounded_afterwards():
    model = model_of(lambda m: m.y, lambda m: m.x >= 2, x=(0, 1), y=(None, 0))
    repair = sp.repair(model, starts=2)
    assert names(repair) == {"c1": 1} and "unbounded" in repair.message


@pytest.mark.parametrize("seed", [0, 1])
def test_fewer_rows_than_l1_and_the_same_ones_when_rows_are_scaled(seed):
    matrix, limits = linear_system(seed)
    plain = names(sp.repair(linear_model(matrix, limits)))
    assert len(plain) <= least(matrix, limits, counting=True) + 1 < least(matrix, limits, False)
    matrix[::3] *= 1e4
    limits[::3] *= 1e4
    assert names(sp.repair(linear_model(matrix, limits))).keys() == plain.keys()


@pytest.mark.parametrize("factors", [(1e4, 1), (1, 1e4)])
def test_scaling_does_not_break_a_tie(factors):
    def given_up(a, b):
        model = model_of(None, lambda m: a * m.x >= 2 * a, lambda m: b * m.x <= b, x=(0, 3))
        return list(names(sp.repair(model, starts=4)))

    assert given_up(*factors) == given_up(1, 1)


def test_rows_that_are_undefined_at_the_start_are_won_back():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(12))
    model.least = pyo.Constraint(range(12), rule=lambda m, i: pyo.log(m.x[i]) >= 0)
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    assert names(sp.repair(model, starts=4)) == {"budget": 11}


def test_outliers_among_more_equalities_than_variables(engine):
    model = model_of(a=(None, None), b=(None, None))
    outliers = {2: 5, 7: -3}
    model.fit = pyo.Constraint(
        range(10), rule=lambda m, t: m.a + m.b * t == 1 + 2 * t + outliers.get(t, 0)
    )
    assert names(sp.repair(model, starts=4, **engine)) == {"fit[2]": 5, "fit[7]": 3}


def sets_of(repair):
    return [
        {each.component.name for each in own} for own in (repair.relaxations, *repair.alternatives)
    ]


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize(("order", "power"), [(1, 1), (-1, 1), (1, 3)])
def test_an_inequality_goes_before_an_equality_of_the_same_weight(order, power, domain):
    rows = (lambda m: m.x**power == 1, lambda m: m.x >= 3)[::order]
    model = model_of(None, *rows, x={"bounds": (0, 9), "domain": domain})
    equality, inequality = ("c1", "c2")[::order]
    assert sets_of(sp.repair(model)) == [{inequality}, {equality}]
    repair = sp.repair(model, weights={inequality: 1.01})
    assert sets_of(repair) == [{equality}, {inequality}] and "equalities=False" in repair.message


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("power", [1, 2])
def test_any_member_of_a_conflict_is_an_alternative(power, domain):
    rows = (lambda m: m.x**power >= 2**power, lambda m: m.y >= m.x + 1, lambda m: m.y <= 2)
    each = {"bounds": (0, 9), "domain": domain}
    repair = sp.repair(model_of(None, *rows, lambda m: m.x <= 8, x=each, y=each))
    assert sorted(map(sorted, sets_of(repair))) == [["c1"], ["c2"], ["c3"]]
    needed = {
        own.component.name: own.needed for (own,) in (repair.relaxations, *repair.alternatives)
    }
    assert (needed["c1"], needed["c3"]) == pytest.approx((1, 3), abs=1e-5)
    assert "smaller" not in repair.message


def test_each_alternative_is_enough_and_has_nothing_to_spare():
    matrix, limits = linear_system(2)
    repair = sp.repair(linear_model(matrix, limits))
    assert len(repair.alternatives) == 3 and "smaller" in repair.message
    sets = [[int(name[4:-1]) - 1 for name in names] for names in sets_of(repair)]
    assert [*map(len, sets)] == sorted(map(len, sets)) and len({*map(frozenset, sets)}) == 4

    def violated_without(rows):
        return least(np.delete(matrix, rows, 0), np.delete(limits, rows), counting=False)

    for rows in sets:
        assert violated_without(rows) == 0
        assert all(violated_without(rows[:i] + rows[i + 1 :]) for i in range(len(rows)))


@pytest.mark.parametrize(
    "model", [lambda: linear_model(*linear_system(3)), lambda: shipped("overconstrained_blending")]
)
def test_workers_do_not_change_the_answer(model, leaves_nothing):
    one, two = (sp.repair(model(), starts=4, workers=count).to_dict() for count in (1, 2))
    assert one | {"seconds": 0} == two | {"seconds": 0}


def test_a_repair_that_has_no_time_still_tells_the_truth():
    model = linear_model(*linear_system(0))
    repair = sp.repair(model, time_limit=1e-4, load=True)
    assert repair.status == "repaired" and "cut short" in repair.message
    with repair.relax():
        assert violation(model) <= 1e-6


@pytest.mark.parametrize(("owner", "name"), [(ConflictSearch, "_swap"), (Even, "draw")])
def test_starts_that_there_is_no_time_for_are_not_prepared(owner, name, monkeypatch):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or method(*given))
    model = conflicting()
    model.second_conflict = pyo.Constraint(expr=model.y**2 >= 121)
    repair = sp.repair(model, starts=10**5, time_limit=0.3)
    assert "cut short" in repair.message and len(calls) < 5000


def test_the_time_limit_covers_the_reading(monkeypatch):
    monkeypatch.setattr("pyomo_smoothpen.jobs.setup._READING_GRACE_SECONDS", 0.0)
    repair = sp.repair(chain(5000), time_limit=1e-4, load=True)
    assert repair.status == "hard_infeasible" and "Raise time_limit" in str(repair)


def test_progress_names_the_phase(capsys):
    sp.repair(linear_model(*linear_system(0)), starts=2, progress=True)
    output, errors = capsys.readouterr()
    assert output == "" and "repair: descents, " in errors and "given up so far" in errors

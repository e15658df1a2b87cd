import json
import pickle

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.checks import snapshot
from tests.support.models import model_of
from tools.judging import violation


def mixture(curved=False):
    """Benzene is fixed at 0.9, and can only be 0.7."""
    m = pyo.ConcreteModel()
    m.y = pyo.Var(["benzene", "toluene"], bounds=(0, 1), initialize=0.5)
    m.closure = pyo.Constraint(expr=sum(m.y.values()) == 1)
    m.equilibrium = pyo.Constraint(expr=m.y["toluene"] ** (1 + curved) == 0.3 ** (1 + curved))
    m.y["benzene"].fix(0.9)
    return m


def heater():
    """Any one of four specifications could give way."""
    m = pyo.ConcreteModel()
    m.feed = pyo.Block()
    m.feed.flow, m.feed.temperature = pyo.Var(bounds=(0.1, 50)), pyo.Var(bounds=(200, 500))
    m.duty, m.outlet, m.rise = pyo.Var(), pyo.Var(bounds=(200, 500)), pyo.Var()
    m.balance = pyo.Constraint(expr=m.duty == 4200 * m.feed.flow * m.rise)
    m.sum = pyo.Constraint(expr=m.outlet == m.feed.temperature + m.rise)
    for variable, value in ((m.feed.flow, 2), (m.feed.temperature, 300), (m.outlet, 350)):
        variable.fix(value)
    m.duty.fix(336_000)
    return m


NEEDED = {"feed.flow": 1.6, "feed.temperature": 310, "outlet": 340, "duty": 420_000}


def needed(relaxations):
    return {each.component.name: each.needed for each in relaxations}


@pytest.mark.parametrize(("fixed", "curved"), [(True, True), (["y"], False), ("y[benzene]", False)])
def test_a_fixed_value_is_given_up_and_the_model_stays(fixed, curved, engine):
    model = mixture(curved)
    before = snapshot(model)
    repair = sp.repair(model, equalities=False, fixed=fixed, **engine)
    (only,) = repair.relaxations
    assert only.component is model.y["benzene"] and (only.side, only.limit) == ("lower", 0.9)
    assert (only.needed, only.amount) == pytest.approx((0.7, 0.2))
    assert repair.point[model.y["benzene"]] == only.needed and snapshot(model) == before
    assert "fixed" in str(repair) and "smaller" not in repair.message


def test_relax_changes_the_value_and_load_does_not():
    model = mixture()
    repair, benzene = sp.repair(model, fixed=True, load=True), model.y["benzene"]
    assert benzene.value == 0.9 and model.y["toluene"].value == pytest.approx(0.3)
    before = snapshot(model)
    with repair.relax():
        assert benzene.fixed and benzene.value == pytest.approx(0.7) and violation(model) < 1e-9
    assert snapshot(model) == before
    with repair.deactivate():
        repair.load()
        assert not benzene.fixed and benzene.value == pytest.approx(0.7)
    assert snapshot(model) == before


def test_an_unpickled_repair_changes_the_value_in_another_model():
    repair, other = pickle.loads(pickle.dumps(sp.repair(mixture(), fixed=True))), mixture()
    with repair.relax(other):
        repair.load(other)
        assert other.y["benzene"].fixed and violation(other) < 1e-9
    assert other.y["benzene"].value == 0.9 and "y[benzene]  fixed" in str(repair)


def test_the_other_specifications_are_the_alternatives():
    repair = sp.repair(heater(), equalities=False, fixed=True)
    sets = [repair.relaxations, *repair.alternatives]
    assert [len(each) for each in sets] == [1, 1, 1, 1]
    assert needed(each for (each,) in sets) == pytest.approx(NEEDED)
    data = json.loads(json.dumps(repair.to_dict()))
    assert {each["component"] for (each,) in data["alternatives"]} < set(NEEDED)


@pytest.mark.parametrize("name", NEEDED)
def test_weights_choose_the_value_and_the_others_stay_exactly(name):
    model = heater()
    repair = sp.repair(model, fixed=True, weights={name: 0.5})
    assert needed(repair.relaxations) == pytest.approx({name: NEEDED[name]})
    with repair.relax():
        repair.load()
        assert violation(model) <= 1e-6


def test_a_block_lends_its_weight_to_its_fixed_values():
    repair = sp.repair(heater(), fixed=True, weights={"feed": 0.5, "feed.flow": 3})
    assert list(needed(repair.relaxations)) == ["feed.temperature"]


def test_slices_name_variables_and_constraints():
    model = mixture()
    weights = pyo.ComponentMap([(model.y[:], 3), (model.equilibrium, 2)])
    repair = sp.repair(model, fixed=model.y[:], weights=weights, equalities=True)
    assert list(needed(repair.relaxations)) == ["closure"]


@pytest.mark.parametrize("collection", [list, iter])
def test_a_fixed_variable_among_the_targets_may_go(collection):
    model = heater()
    repair = sp.repair(model, targets=collection([model.outlet]))
    assert needed(repair.relaxations) == pytest.approx({"outlet": 340}) and not repair.alternatives


def test_a_fixed_variable_among_the_bounds_is_not_ignored_silently():
    model = mixture()
    with pytest.warns(sp.SmoothPenWarning, match=r"y\[benzene\].*fixed="):
        repair = sp.repair(model, equalities=False, bounds=[model.y])
    assert repair.status == "hard_infeasible" and "fixed=True" in repair.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": ["rise"]}, "'rise', which is not fixed.*bounds="),
        ({"targets": ["rise"]}, "not a Constraint, a Block or fixed.*bounds="),
        ({"fixed": ["balance"]}, "not a Var"),
        ({"fixed": "dutty"}, "no such component"),
        ({"fixed": True, "weights": {"duty": 0}}, "greater than 0"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sp.OptionError, match=message):
        sp.repair(heater(), **options)


def test_a_value_in_the_end_of_a_range_cannot_move_unseen():
    model = heater()
    model.cap = pyo.Constraint(expr=(0, model.rise, model.outlet))
    with pytest.raises(sp.ModelError, match=r"'cap'.*Split it"):
        sp.repair(model, fixed=True)
    assert sp.repair(model, fixed=[model.duty]).status == "repaired"


def test_a_feasible_model_keeps_its_values_even_if_others_would_pay():
    model = model_of(lambda m: m.x - m.p, lambda m: m.x >= m.p**2, x=(0, 9), p=(0, 3))
    model.p.fix(2)
    repair = sp.repair(model, fixed=True)
    assert (repair.status, repair.point[model.p]) == ("feasible", 2)
    assert repair.objective == pytest.approx(2, abs=1e-6)


def test_a_row_of_fixed_variables_alone():
    model = model_of(None, lambda m: m.a**2 <= 4, a=(0, 9))
    model.a.fix(3)
    assert needed(sp.repair(model, targets=[model.a]).relaxations) == pytest.approx({"a": 2})


def test_a_fixed_decision_moves_to_another_whole_value():
    trucks = {"domain": pyo.Integers, "bounds": (0, 9)}
    model = model_of(
        lambda m: m.x, lambda m: m.x == 7.5, lambda m: m.x <= 2 * m.n, n=trucks, x=(0, 9)
    )
    model.n.fix(2)
    assert needed(sp.repair(model, targets=[model.n]).relaxations) == {"n": 4}


def test_a_flowsheets_specifications_are_questioned_before_its_balances():
    repair = sp.repair(heater())
    found = needed(each for own in (repair.relaxations, *repair.alternatives) for each in own)
    assert found == pytest.approx(NEEDED, rel=1e-5)
    assert needed(sp.repair(heater(), equalities=True).relaxations).keys() <= {"balance", "sum"}


def test_an_equality_on_one_variable_is_a_specification():
    model = heater()
    model.outlet.unfix()
    model.wanted = pyo.Constraint(expr=model.outlet == 350)
    assert needed(sp.repair(model, fixed=False).relaxations) == pytest.approx({"wanted": 340})


def test_a_balance_goes_if_nothing_else_will_do():
    model = model_of(None, lambda m: m.x + m.y == 1, lambda m: m.x + m.y == 2, x=(0, 3), y=(0, 3))
    repair = sp.repair(model)
    assert repair.status == "repaired" and len(repair.relaxations) == 1

"""Prices and sensitivities, held against finite differences and against known degeneracy."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_smoothpen as sp
from tests.support.models import conflicting, model_of
from tools.generated import chain


def prices(result):
    return {each.name: each.price for each in result.binding}


def plant(seed, kind):
    """Strictly convex for each assignment, in random units. Each limit is a mutable Param."""
    rng, m, items = np.random.default_rng(seed), pyo.ConcreteModel(), range(4)
    unit, row_unit, money = (10.0 ** rng.uniform(-4, 5, size) for size in (4, 3, None))
    m.most = pyo.Param(items, mutable=True, initialize=dict(enumerate(unit * rng.uniform(1, 3, 4))))
    m.room = pyo.Param(range(3), mutable=True, initialize=dict(enumerate(row_unit * [6, 9, 0.4])))
    m.wish = pyo.Param(items, mutable=True, initialize=dict(enumerate(rng.uniform(-1, 4, 4))))
    m.feed, m.power = pyo.Var(initialize=1.5), pyo.Param(mutable=True, initialize=1.7)
    m.feed.fix()
    m.x = pyo.Var(items, bounds=lambda m, i: (0.1 * unit[i], m.most[i]))
    m.waste, x = pyo.Var(), [m.x[i] / unit[i] for i in items]
    m.area = pyo.Constraint(expr=row_unit[0] * (x[0] + x[1] + m.feed * x[2]) <= m.room[0])
    m.heat = pyo.Constraint(expr=(0, row_unit[1] * (x[1] ** m.power + x[3] ** 2), m.room[1]))
    m.least = pyo.Constraint(expr=row_unit[2] * (x[0] + x[3] / 2) >= m.room[2])
    m.balance = pyo.Constraint(expr=m.waste == x[0] - m.feed * x[1])
    cost = sum((x[i] - m.wish[i]) ** 2 for i in items) + 0.1 * m.waste**2
    if kind == "integer":
        m.units = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
        m.capacity = pyo.Constraint(expr=x[3] <= 0.3 + 0.5 * m.feed * m.units)
        cost += 0.4 * m.units
    elif kind == "disjunction":
        m.mode = Disjunction(expr=[[x[0] + x[3] <= m.feed], [x[0] + 2 * x[3] >= 3 * m.feed]])
    sense = [pyo.minimize, pyo.maximize][seed % 2]
    m.f = pyo.Objective(expr=int(sense) * money * cost, sense=sense)
    return m, money


def central_difference(m, steps):
    def at(sign):
        for item, step in steps.items():
            item.value += sign * step
        value = sp.solve(m, starts=1, load=False, tolerance=1e-9).objective
        for item, step in steps.items():
            item.value -= sign * step
        return value

    return (at(1) - at(-1)) / 2


@pytest.mark.parametrize("kind", ["continuous", "integer", "disjunction"])
@pytest.mark.parametrize("seed", range(6))
def test_against_finite_differences(seed, kind):
    m, money = plant(seed, kind)
    result = sp.solve(m, starts=1 if kind == "continuous" else 6)
    for each in m.component_data_objects(pyo.Var, descend_into=True):
        each.fixed |= each.is_integer()
    for disjunct in m.mode.disjuncts if kind == "disjunction" else ():
        disjunct.indicator_var.fix()
    slopes, rng = result.sensitivity(), np.random.default_rng(seed)
    assert len(slopes) == 13
    steps = pyo.ComponentMap((each, 1e-3 * rng.uniform(-1, 1) * each.value) for each in slopes)
    expected = sum(slopes[each] * step for each, step in steps.items())
    assert central_difference(m, steps) == pytest.approx(expected, rel=5e-3, abs=2e-6 * money)

    params = {"area": m.room[0], "heat": m.room[1], "least": m.room[2]}
    params |= {m.x[i].name: m.most[i] for i in m.x}
    priced = {e.name: e.price for e in result.binding if e.side == "upper" or e.name == "least"}
    for name, param in params.items():
        assert priced.get(name, 0) * param.value == pytest.approx(
            slopes[param] * param.value, abs=1e-5 * money
        )
    gains = [each.gain for each in result.binding]
    assert gains and gains == pytest.approx(sorted(gains, reverse=True), rel=1e-3)


def test_units_do_not_decide_the_ranking_and_zero_flows_come_last():
    m = model_of(
        lambda m: 5 * m.idle - 1e-6 * m.grams - 30 * m.tons,
        lambda m: m.total == m.idle + m.tons,
        **{"idle": (0, 1), "tons": (0, 2), "grams": (0, 1e8), "total": (None, None)},
    )
    result = sp.solve(m, starts=1)
    assert prices(result) == pytest.approx({"grams": -1e-6, "tons": -30, "idle": 5})
    assert [*prices(result)] == ["grams", "tons", "idle"]


@pytest.mark.parametrize("padding", [0, 300])
def test_only_the_prices_that_are_not_unique_are_withheld(padding):
    """The padding makes the matrix sparse."""
    m = model_of(
        lambda m: -m.x - 2 * m.y,
        *(lambda m: m.x <= 1, lambda m: 1e3 * m.x**2 <= 1e3, lambda m: m.y + m.z <= 3),
        *(lambda m: m.z == 1, lambda m: 2 * m.z == 2),
        **dict.fromkeys("xyz", (0, 9)),
    )
    m.state = pyo.Var(range(padding))
    m.steps = pyo.Constraint(
        range(padding), rule=lambda m, i: m.state[i] == (m.state[i - 1] if i else m.y) + 0.01 * m.x
    )
    result = sp.solve(m, starts=3)
    assert prices(result) == {"c1": None, "c2": None, "c3": pytest.approx(-2)}
    assert "No price, since the multipliers are not unique" in str(result)


def test_a_unit_that_is_off_leaves_the_other_prices():
    m = pyo.ConcreteModel()
    m.demand, m.big = pyo.Param(mutable=True, initialize=3), pyo.Param(mutable=True, initialize=1e9)
    m.flow, m.on = pyo.Var("ab", bounds=(0, None)), pyo.Var("ab", domain=pyo.Binary)
    m.open = pyo.Constraint("ab", rule=lambda m, i: m.flow[i] <= m.big * m.on[i])
    m.met = pyo.Constraint(expr=sum(m.flow.values()) >= m.demand)
    m.f = pyo.Objective(expr=m.flow["a"] ** 2 + m.flow["b"] ** 0.6 + m.on["a"] + 50 * m.on["b"])
    result = sp.solve(m, starts=10)
    assert prices(result) == {"met": pytest.approx(6), "open[b]": None, "flow[b]": None}
    assert [*result.sensitivity([m.demand, m.big]).values()] == pytest.approx([6, 0])
    assert "only while the discrete choices stay" in str(result)


def test_a_slope_that_differs_by_side_is_withheld():
    m = pyo.ConcreteModel()
    m.cap, m.gain = pyo.Param(mutable=True, initialize=2), pyo.Param(mutable=True, initialize=3)
    m.x = pyo.Var(bounds=(0, 2))
    m.c, m.f = pyo.Constraint(expr=m.x <= m.cap), pyo.Objective(expr=-m.gain * m.x)
    with pytest.warns(sp.SmoothPenWarning, match="no slope for cap, since the multipliers"):
        slopes = sp.solve(m).sensitivity()
    assert [(each.name, slope) for each, slope in slopes.items()] == [
        ("gain", pytest.approx(-2)),
        ("cap", None),
    ]


def test_at_a_kink():
    m = model_of(None, lambda m: m.x + m.y <= 4, x=(0, 9), y=(0, 9))
    m.aim = pyo.Param(mutable=True, initialize=1)
    m.cost = pyo.Objective(expr=10 * abs(m.x - m.aim) - 2 * m.y)
    result = sp.solve(m, starts=1)
    assert prices(result) == pytest.approx({"c1": -2})
    assert result.sensitivity("aim")[m.aim] == pytest.approx(2)


def test_no_number_where_no_solve_converged():
    m = model_of(lambda m: (m.x - 5) ** 2 + (m.y - 5) ** 2, x=(0, 1), y=(0, 9))
    m.x.value, m.y.value, m.p = 1, 1, pyo.Param(mutable=True, initialize=1)
    result = sp.solve(m, starts=1, ipopt_options={"max_iter": 0})
    assert result.feasible and not result.optima[0].converged
    assert prices(result) == {"x": None} and "no solve converged" in result.binding[0].note
    with pytest.warns(sp.SmoothPenWarning, match="no solve converged"):
        assert result.sensitivity(m.p)[m.p] is None


def test_an_infeasible_result_has_neither():
    result = sp.solve(conflicting(), starts=1)
    assert result.binding == ()
    with pytest.raises(sp.SmoothPenError, match="no feasible point"):
        result.sensitivity()


def test_sensitivities_are_those_of_the_solve_whatever_is_changed_after():
    m, _ = plant(0, "continuous")
    first, second = (sp.solve(m, starts=1, load=False) for _ in range(2))
    before = first.sensitivity()
    m.wish[0], m.room[0] = 77, 1e9
    m.feed.unfix(), m.x[0].fix(0), m.x[1].setub(None), m.area.set_value(m.x[0] <= 1)
    assert [*second.sensitivity().values()] == [*before.values()]


def test_a_rewritten_expression_is_refused():
    m = model_of(None, x=(0, 1))
    m.p = pyo.Param(mutable=True, initialize=2)
    m.part = pyo.Expression(expr=m.p * m.x)
    m.cost = pyo.Objective(expr=1 - m.part)
    result = sp.solve(m)
    m.part.set_value(3 * m.p * m.x)
    with pytest.raises(sp.ModelError, match="'cost' has been rewritten"):
        result.sensitivity()


@pytest.mark.parametrize("item", ["x", "constant", "c1", 3.0])
def test_only_inputs_have_a_sensitivity(item):
    m = model_of(lambda m: m.x, lambda m: m.x >= 1, x=(0, 2))
    m.constant = pyo.Param(initialize=1)
    with pytest.raises(sp.OptionError, match="mutable=True"):
        sp.solve(m).sensitivity([item])


def test_with_a_python_function_and_no_further_call():
    m, calls = model_of(None, x=(0, 9), y=(0, 9)), []
    m.cap, m.mode = pyo.Param(mutable=True, initialize=2), pyo.Param(mutable=True, initialize=5)
    m.miss = pyo.ExternalFunction(
        lambda x, y, aim: calls.append(x) or (x - aim) ** 2 + (y - x) ** 2
    )
    m.c, m.cost = pyo.Constraint(expr=m.x <= m.cap), pyo.Objective(expr=m.miss(m.x, m.y, m.mode))
    result = sp.solve(m, starts=1)
    count = len(calls)
    assert prices(pickle.loads(pickle.dumps(result))) == pytest.approx({"c": -6}, rel=1e-4)
    with pytest.warns(sp.SmoothPenWarning, match="mode, which a Python function takes"):
        assert [*result.sensitivity().values()] == [pytest.approx(-6, rel=1e-4), None]
    assert len(calls) == count == result.calls


def test_a_large_model_has_the_prices_of_ipopt():
    model = chain(600)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    found = prices(sp.solve(model, starts=1))
    duals = {each.name: dual for each, dual in model.dual.items() if each.name in found}
    assert len(duals) > 20 and {name: found[name] for name in duals} == pytest.approx(
        duals, abs=1e-4
    )


def test_a_transformed_model():
    m, _ = plant(2, "continuous")
    plain = sp.solve(m, starts=1, load=False)
    pyo.TransformationFactory("smoothpen").apply_to(m)
    result = sp.solve(m, starts=1, load=False)
    assert prices(result) == pytest.approx(prices(plain), rel=1e-4)
    assert result.sensitivity(m.feed)[m.feed] == pytest.approx(
        plain.sensitivity()[m.feed], rel=1e-4
    )


def test_a_trace_is_not_taken_to_be_at_its_bound():
    m = model_of(
        lambda m: -m.feed * m.heat + m.heat**2,
        lambda m: 1e9 * m.radical == m.feed * m.heat,
        **{"feed": (0, 2), "heat": (0, 5), "radical": (0, 1)},
    )
    assert prices(sp.solve(m, starts=1)) == pytest.approx({"feed": -1})


def test_a_limit_with_no_slope_has_no_price():
    result = sp.solve(model_of(lambda m: -50 * m.x, lambda m: m.x**2 <= 0, x=(-1, 1)), starts=1)
    assert result.tables()["constraints"][0]["price"] is None
    assert all(each.price is None for each in result.binding)


def test_beside_an_idle_bound_a_dear_slack_and_a_sunk_cost():
    bounds = {"x": (0, 1e12), "short": (0, None)}
    m = model_of(lambda m: 1e9 * m.short + m.x**2 + 1e10, lambda m: m.x + m.short >= 5, **bounds)
    assert prices(sp.solve(m)) == pytest.approx({"c1": 10, "short": 1e9 - 10})

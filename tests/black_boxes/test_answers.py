"""Models that call Python functions get the right answers."""

import math
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import gdp
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.optimize import rosen, rosen_der

import pyomo_smoothpen as sp
from pyomo_smoothpen.solvers.ipopt.trust_region import TrustRegion
from tests.support.black_boxes import CAMEL, Spy, calling, camel, camel_model, hidden
from tests.support.checks import SMOOTHPEN, solved
from tests.support.models import integer, random_model, shipped, with_set
from tools.hidden import hide
from tools.judging import MODELS, best_known, variables_of, violation

BEST = best_known(MODELS)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper_example_2_1", {}),
        ("paper_example_2_1", {"search": "penalty", "starts": 20}),
        ("paper_example_2_2", {"search": "paper", "starts": 8}),
        ("haverly_pooling", {}),
        ("heat_exchanger", {"starts": 3}),
        ("pressure_vessel", {}),
        ("welded_beam", {"moves": ["slp"], "starts": 8}),
        ("pressure_vessel_discrete", {"starts": 15}),
        ("process_synthesis", {"starts": 12}),
        ("eight_processes", {"starts": 30}),
    ],
)
def test_a_shipped_model_with_its_functions_hidden(name, options):
    (model, functions), plain = hidden(name), shipped(name)
    result = sp.solve(model, **options)
    assert result.objective == pytest.approx(BEST[name], rel=1e-5)
    assert result.calls == sum(each.calls for each in functions) > 0
    assert [breach for each in functions for breach in each.breaches] == []
    assert not any(run.error for run in result.runs)
    result.load(plain)
    assert violation(plain) <= 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_a_random_model_has_no_false_claim(seed):
    model, plain = random_model(seed), random_model(seed)
    functions = hide(model).values()
    result, theirs = sp.solve(model, starts=6), sp.solve(plain, starts=1, load=False)
    assert [breach for each in functions for breach in each.breaches] == []
    assert result.feasible or not theirs.feasible
    result.load(plain)
    assert result.objective == pytest.approx(pyo.value(plain.f))
    assert not result.feasible or violation(plain) <= 1e-6


def test_a_trust_region_does_not_give_up_the_rows_that_it_has_met(monkeypatch):
    paths, accept = defaultdict(list), TrustRegion._accept

    def noting(region, there, went_as_hoped):
        paths[region].append(there.violation)
        accept(region, there, went_as_hoped)

    monkeypatch.setattr(TrustRegion, "_accept", noting)
    sp.solve(hidden("pressure_vessel")[0], starts=6, moves=["direct"])
    assert len(paths) >= 6
    for path in paths.values():
        assert np.all(path < 10 * np.maximum(np.minimum.accumulate(path), 1))


def valley(x, y):
    return 100 * (y - x**2) ** 2 + (1 - x) ** 2


def valley_gradient(arguments, fixed):
    x, y = arguments
    return [-400 * x * (y - x**2) - 2 * (1 - x), 200 * (y - x**2)]


def valley_hessian(arguments, fixed):
    x, y = arguments
    return [1200 * x**2 - 400 * y + 2, -400 * x, 200]


def valley_fgh(arguments, order, fixed, most=2):
    derivatives = [each(arguments, fixed) for each in (valley_gradient, valley_hessian)]
    return valley(*arguments), *(
        d if i < min(order, most) else None for i, d in enumerate(derivatives)
    )


def declining(arguments, order, fixed):
    if order == 2:
        raise NotImplementedError
    return valley_fgh(arguments, order, fixed)


SIGNATURES = {
    "function": ((valley,), {}),
    "gradient": ((valley, valley_gradient), {}),
    "hessian": ((), {"function": valley, "gradient": valley_gradient, "hessian": valley_hessian}),
    "f of fgh": ((), {"fgh": lambda *given: valley_fgh(*given, most=0)}),
    "fg of fgh": ((), {"fgh": lambda *given: valley_fgh(*given, most=1)}),
    "declining fgh": ((), {"fgh": declining}),
    "fgh": ((), {"fgh": valley_fgh}),
}


@pytest.mark.filterwarnings("error")
def test_each_signature_and_what_its_derivatives_save():
    calls = {}
    for name, (arguments, keywords) in SIGNATURES.items():
        model = camel_model(pyo.ExternalFunction(*arguments, **keywords), x=-1.2, y=1)
        result = solved(model, starts=1)
        assert (model.x.value, model.y.value) == pytest.approx((1, 1), abs=1e-3), name
        assert result.optima[0].converged, name
        calls[name] = result.calls
    assert calls["hessian"] < calls["gradient"] < calls["function"]
    assert calls["fgh"] < calls["fg of fgh"] == calls["declining fgh"] < calls["f of fgh"]


def test_strings_and_fixed_arguments_pass_through():
    table, seen = {"aim": 1.5}, []

    def distance(name, x, count, weight, data, offset):
        seen.append((name, count, weight, data, offset))
        return weight * (x - data[name]) ** count + offset

    def gradient(arguments, fixed):
        assert fixed == [True, False, True, True, True, True]
        name, x, _, weight, data, _ = arguments
        return [None, 2 * weight * (x - data[name]), 0, 0, None, 0]

    model = calling(pyo.ExternalFunction(distance, gradient), None, x=(0, 4), count=integer())
    model.count.fix(2)
    model.weight = pyo.Param(initialize=3.0, mutable=True)
    arguments = "aim", model.x, model.count, model.weight, table, 2 * model.weight
    model.f = pyo.Objective(expr=model.g(*arguments))
    assert solved(model).objective == pytest.approx(6) and model.x.value == pytest.approx(1.5)
    assert all(each == ("aim", 2, 3.0, table, 6.0) and each[3] is table for each in seen)
    assert {type(each[1]) for each in seen} == {int}


def test_calls_within_calls_and_algebra_within_both():
    def objective(m):
        return (m.g(m.g(m.x * m.y) - 1) - 8) ** 2 + (m.x - m.y) ** 2

    model = calling(lambda u: u**3, objective, x=(0.5, 2), y=(0.5, 2))
    assert solved(model).objective == pytest.approx(0, abs=1e-7)
    assert model.x.value == pytest.approx(3 ** (1 / 6), abs=1e-4)


def test_a_long_chain_of_calls():
    model = calling(lambda a, b: 0.9 * a + 0.1 * b, None, u=(0, 3))
    first, second = 0.0, 1.0
    for _ in range(40):
        first, second = model.g(first, second), model.g(second, model.u)
    model.f = pyo.Objective(expr=(first - 1) ** 2)
    assert sp.solve(model, starts=1).objective == pytest.approx(0, abs=1e-9)
    for _ in range(2):
        model.f.expr = first = model.g(first, 1.0)
        with pytest.raises(sp.ModelError, match=r"'f' has more than 40 calls.*a variable"):
            sp.solve(model)
        for _ in range(1000):
            first = model.g(first, 1.0)


def test_a_long_sum_as_one_argument_costs_one_difference():
    model = calling(spy := Spy(lambda total: math.exp(total / 50)), None)
    model.x = pyo.Var(range(200), bounds=(-1, 1))
    spread = sum((model.x[i] - i / 200) ** 2 for i in model.x)
    model.f = pyo.Objective(expr=model.g(sum(model.x.values())) + spread)
    solved(model, starts=1)
    assert len(spy.calls) < 100
    total = sum(each.value for each in model.x.values())
    assert model.x[100].value == pytest.approx(0.5 - math.exp(total / 50) / 100, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("worth", [1e-8, 1e8])
def test_other_units(unit, worth):
    def function(x, y):
        return worth * camel(x / unit, y / unit)

    bounds = {"x": (-3 * unit, 3 * unit), "y": (-2 * unit, 2 * unit)}
    model = calling(function, lambda m: m.g(m.x, m.y), **bounds)
    assert solved(model).objective == pytest.approx(worth * CAMEL, rel=1e-6)


def test_a_small_row_is_held_to_its_own_size():
    rows = (lambda m: m.g(m.x) <= 0,)
    model = calling(lambda x: 1e-9 * (x**2 - 2), lambda m: -m.x, *rows, x=(0, 5))
    assert solved(model).objective == pytest.approx(-(2**0.5), rel=1e-5)


@pytest.mark.parametrize("bounds", [(None, None), (-1e9, 1e9), (0, 1e9)])
@pytest.mark.parametrize("sunk", [0, 1e9])
def test_missing_or_huge_bounds_and_a_sunk_cost(bounds, sunk):
    def cost(x, y):
        return sunk + (x - 3) ** 2 + (y - x**2) ** 2

    model = calling(cost, lambda m: m.g(m.x, m.y), x=bounds, y=bounds)
    assert solved(model).objective - sunk < (1e-2 if sunk else 1e-7)


def test_a_big_m_around_a_function():
    rows = (lambda m: m.g(m.x) <= 4 + 1e9 * m.built, lambda m: m.x <= 3)
    variables = {"x": (0, None), "built": {"domain": pyo.Binary}}
    model = calling(lambda x: x**2, lambda m: 1.5 * m.built - m.x, *rows, **variables)
    assert solved(model, starts=8).objective == pytest.approx(-2)


@pytest.mark.parametrize(
    "blur",
    [
        lambda x, y: float(camel(np.float32(x), np.float32(y))),
        lambda x, y: camel(x, y) + 1e-7 * math.sin(1e11 * (x + 2 * y)),
        lambda x, y: round(camel(x, y), 6),
    ],
    ids=["single precision", "noise", "six decimals"],
)
def test_a_function_with_few_digits(blur):
    assert solved(camel_model(blur, x=1, y=1)).objective == pytest.approx(CAMEL, abs=1e-4)


def test_an_equality_holds_on_a_noisy_function():
    def output(x):
        return float(np.float32(1000) * np.sin(np.float32(x)))

    rows = (lambda m: m.y == m.g(m.x),)
    model = calling(output, lambda m: 500 * m.x - m.y, *rows, x=(0, 3), y=(None, None))
    assert solved(model).objective == pytest.approx(500 * math.pi / 3 - 500 * 3**0.5, abs=0.01)


def test_a_kink():
    model = camel_model(lambda x, y: abs(x - 1) + abs(y + 0.5) + max(x, y))
    assert solved(model).objective == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("failure", [math.nan, math.inf, 1j, None], ids=repr)
def test_the_search_goes_on_where_a_function_is_undefined(failure):
    def function(x, y):
        if x + y > 0.5:
            return (x - 2) ** 2 + (y - 1) ** 2
        return failure or 1 / 0

    assert solved(camel_model(function)).objective == pytest.approx(0, abs=1e-8)


def test_a_point_that_an_undefined_region_holds_back_is_called_no_optimum():
    model = camel_model(lambda x, y: -x - y if x + 3 * y < 1 else math.nan)
    result = solved(model, starts=1)
    assert result.objective < -0.4 and not result.optima[0].converged


def test_many_arguments_need_few_steps():
    function = pyo.ExternalFunction(lambda *x: rosen(x), lambda x, _: rosen_der(x))
    model = calling(function, None)
    model.x = pyo.Var(range(30), initialize=-1.2)
    model.f = pyo.Objective(expr=model.g(*model.x.values()))
    result = solved(model, starts=1)
    assert result.optima[0].converged and result.objective < 4 and result.calls < 500


def test_a_function_among_special_ordered_sets():
    model = with_set(1)
    hide(model)
    assert solved(model, starts=10).objective == pytest.approx(11.25)


def test_an_optimum_near_a_bound_at_which_a_function_is_undefined():
    model = calling(math.log, lambda m: 100 * m.x - m.g(m.x), x=(0, 10))
    assert solved(model).objective == pytest.approx(1 + math.log(100))


def test_an_unbounded_model():
    model = calling(lambda x: -2 * x, lambda m: m.g(m.x), x=(0, None))
    assert sp.solve(model).stop_reason == "unbounded"


def test_an_infeasible_model():
    result = sp.solve(calling(lambda x: x**2, None, lambda m: m.g(m.x) <= -1, x=(-2, 3)))
    assert not result.feasible and result.max_violation == pytest.approx(1, abs=1e-3)


def test_an_integer_argument_indexes_a_table():
    prices = [9, 7, 8, 3, 6, 5, 8]
    spy = Spy(lambda n, x: prices[n] + (x - n / 2) ** 2)
    model = calling(spy, lambda m: m.g(m.n, m.x), n=integer(0, 6), x=(0, 5))
    assert solved(model).objective == pytest.approx(3)
    assert {type(n) for n, _ in spy.calls} == {int}


def test_a_table_of_thousands_of_entries_is_tried_whole():
    table = np.random.default_rng(5).random((60, 60))
    spy = Spy(lambda i, j: table[i, j])
    model = calling(spy, lambda m: m.g(m.i, m.j), i=integer(0, 59), j=integer(0, 59))
    assert sp.solve(model).objective == table.min() and len(set(map(tuple, spy.calls))) == 3600


def test_integer_variables_with_wide_ranges():
    spy = Spy(lambda half, b: (half - 41.7) ** 2 + (b - half - 100.2) ** 2)
    model = calling(spy, lambda m: m.g(m.a / 2, m.b), a=integer(0, 1000), b=integer(0, 1000))
    assert solved(model).objective == pytest.approx(0.13)
    assert all(2 * half % 1 == 0 == b % 1 for half, b in spy.calls)


def test_a_function_is_undefined_where_its_disjunct_is_off():
    model = calling(lambda x: math.log(x - 4), lambda m: m.cost - m.x, x=(0, 10), cost=(-5, 50))
    big = [model.x >= 5, model.cost == 3 * model.g(model.x)]
    model.size = gdp.Disjunction(expr=[big, [model.x <= 3, model.cost == 0]])
    assert solved(model).objective == pytest.approx(-5)


def test_duals():
    rows = (lambda m: m.g(m.x) <= 4,)
    model = calling(lambda x: x**2, lambda m: m.x, *rows, x=(0, 5), sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(model)
    assert model.dual[model.c1] == pytest.approx(0.25, rel=1e-4)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_both_factories(factory):
    factory("smoothpen").solve(model := camel_model(x=1, y=1))
    assert pyo.value(model.f) == pytest.approx(CAMEL)


def test_a_clone_and_a_transformed_model():
    model, _ = hidden("paper_example_2_1")
    token = SMOOTHPEN.get_token(SMOOTHPEN.create_using(model))
    assert token.solve().objective == pytest.approx(BEST["paper_example_2_1"])


def test_compare():
    model, functions = hidden("paper_example_2_1")
    before = [each.value for each in variables_of(model)]
    comparison = sp.compare(model, starts=12)
    assert comparison.best.objective == pytest.approx(BEST["paper_example_2_1"])
    assert {row.result.engine for row in comparison.rows} == {"embedded"}
    direct, *others = (row.calls for row in comparison.rows)
    assert 0 < direct < min(others) and direct + sum(others) <= sum(f.calls for f in functions)
    assert "Function calls: one direct solve" in str(comparison)
    assert before == [each.value for each in variables_of(model)]


def test_repair_with_an_integer_argument():
    spy = Spy(lambda x, y: x**2 + y**2)
    rows = (lambda m: m.g(m.x, m.y) >= 9, lambda m: m.x <= 1, lambda m: m.x + m.y <= 1.5)
    model = calling(spy, lambda m: m.y, *rows, x=(0, 5), y=integer(0, 1))
    repair = sp.repair(model)
    assert [each.component.name for each in repair.relaxations] == ["c1"]
    assert repair.relaxations[0].needed == pytest.approx(1.25, abs=1e-4)
    assert repair.calls == len(spy.calls)


def test_repair_keeps_the_bounds_of_arguments():
    spy = Spy(lambda x: x**2)
    model = calling(spy, None, lambda m: m.g(m.x) >= 9, x=(0, 2))
    repair = sp.repair(model, targets=[], bounds=True)
    assert repair.status == "hard_infeasible" and "bounds=True" not in repair.message
    assert all(0 <= x <= 2 for (x,) in spy.calls)
    with pytest.raises(sp.OptionError, match=r"'x'.*never called beyond the bounds"):
        sp.repair(model, bounds=[model.x])


def test_repair_gives_up_a_fixed_argument_within_its_bounds():
    spy = Spy(lambda x: x**2)
    model = calling(spy, None, lambda m: m.g(m.x) >= 9, x=(0, 4))
    model.x.fix(1)
    (relaxation,) = sp.repair(model, targets=[model.x]).relaxations
    assert relaxation.component is model.x and relaxation.needed == pytest.approx(3)
    assert all(0 <= x <= 4 for (x,) in spy.calls)

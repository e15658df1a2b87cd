"""A proof is true, or is not given. A narrow well keeps the search from correcting a false one."""

import math
import random
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.optimize import isotonic_regression

import pyomo_smoothpen as sp
from pyomo_smoothpen.search.proving import by_scip
from tests.support.models import BINARY, integer, model_of, two_wells

pytest.importorskip("pyscipopt")

WIDE = (1e-3, 1e9)
RANGES = [(1e-14, 1), (0, 1), (0, 1000), (-3, -0.5), (-4, 5), (1e-3, 1e9), (8, 10), (0, 1e-8)]
FUNCTIONS = {
    "log": lambda x, y: pyo.log(x),
    "log with an epsilon": lambda x, y: pyo.log10(x + 1e-11),
    "log of a difference": lambda x, y: pyo.log(x - y),
    "log of a product": lambda x, y: pyo.log(x * y),
    "entropy": lambda x, y: x * pyo.log(x),
    "product": lambda x, y: x * y,
    "quotient": lambda x, y: x / y,
    "saturation": lambda x, y: x / (1e-10 + x),
    "inverse": lambda x, y: 1 / x,
    "root": lambda x, y: pyo.sqrt(x - y),
    "small power": lambda x, y: x**0.1,
    "high power": lambda x, y: x**8,
    "high power of a difference": lambda x, y: (x - y) ** 6,
    "cubic product": lambda x, y: x * x * y,
    "root of an inverse square": lambda x, y: pyo.sqrt(1 / x**2),
    "inverse distance": lambda x, y: (x**2 + (y * 1e-30) ** 2) ** -1.5,
    "exp": lambda x, y: pyo.exp(x),
    "sigmoid": lambda x, y: 1 / (1 + pyo.exp(20 * (x - 5))),
    "softplus": lambda x, y: pyo.log(1 + pyo.exp(x)),
}


def well(m):
    """It is 1 at (61.3, 17.9), and all but 0 a step away."""
    m.u, m.v = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    return pyo.exp(-(((m.u - 61.3) / 0.05) ** 2)) * pyo.exp(-(((m.v - 17.9) / 0.05) ** 2))


def hostile(seed):
    """A model of functions at the edges of SCIP's range, with a feasible point as its values."""
    rng = random.Random(seed)

    def somewhere(low, high):
        if low < 0 or rng.random() < 0.3:
            return rng.uniform(low, high)
        return math.exp(rng.uniform(math.log(max(low, 1e-13 * high)), math.log(high)))

    def defined(m):
        while True:
            function = FUNCTIONS[rng.choice(sorted(FUNCTIONS))](*rng.sample([m.x, m.y], 2))
            with suppress(ArithmeticError, ValueError, TypeError):
                if 1e-30 < abs(value := float(pyo.value(function))) < 1e30:
                    return function, value

    m = model_of(x=rng.choice(RANGES), y=rng.choice(RANGES))
    m.x.value, m.y.value = somewhere(*m.x.bounds), somewhere(*m.y.bounds)
    depth, rows = well(m), []
    for function, value in (defined(m) for _ in range(rng.randint(1, 2))):
        low, high = value - 0.2 * abs(value), value + 0.2 * abs(value)
        rows.append(
            rng.choice([(low, function, None), (None, function, high), (low, function, high)])
        )
    steep = FUNCTIONS[rng.choice(["exp", "high power", "log", "inverse"])](m.x, m.y) <= 5
    m.rows = pyo.ConstraintList()
    if rng.random() < 0.4:
        m.choice = Disjunction(expr=[[pyo.inequality(*row) for row in rows], [steep, m.u <= 1]])
    else:
        m.is_off, big_m = pyo.Var(**BINARY, initialize=0), rng.choice([0, 0, 1e6, 1e9])
        for low, body, high in rows:
            room = big_m * abs(pyo.value(body)) * m.is_off * ((low is None) - (high is None))
            m.rows.add((low, body - room, high))
    if rng.random() < 0.5:  # then the search has no point at all
        m.rows.add(depth >= 0.5)
    function, value = defined(m)
    m.f = pyo.Objective(expr=rng.choice([0, 1, -1]) * function / abs(value) - 5 * depth)
    m.u.value, m.v.value = 61.3, 17.9
    return m


def proof_and_witness(seed):
    model = hostile(seed)
    witness = pyo.value(model.f)
    for variable in model.component_data_objects(pyo.Var):
        variable.value = None
    return sp.solve(model, prove=True, starts=1, time_limit=4), witness


@pytest.mark.parametrize("first", range(0, 24, 6))
def test_no_bound_passes_a_feasible_point(first):
    outcomes = [proof_and_witness(seed) for seed in range(first, first + 6)]
    bounds = [(each.bound, witness) for each, witness in outcomes if each.bound is not None]
    assert bounds and all(bound <= witness + 1e-3 for bound, witness in bounds)


def in_a_well(objective, *rows, **variables):
    model = model_of(objective, *rows, **variables)
    model.inside = pyo.Constraint(expr=well(model) >= 0.5)
    return model


@pytest.mark.parametrize(
    ("model", "best"),
    [
        (
            in_a_well(lambda m: m.ph, lambda m: m.ph == -pyo.log10(m.h), h=(1e-14, 1), ph=(10, 12)),
            10,
        ),
        (
            in_a_well(
                lambda m: -pyo.log10(m.h),
                lambda m: m.h * m.oh == 1e-14,
                lambda m: m.oh >= 0.01,
                h=(0, 1),
                oh=(0, 1),
            ),
            12,
        ),
        (in_a_well(lambda m: m.x, lambda m: pyo.sqrt(1 / m.x**2) >= 1, x=(-3, -0.5)), -1),
        (in_a_well(lambda m: m.a, lambda m: (0, pyo.log(m.a - m.b), 1), a=(1, 6), b=(4, 10)), 5),
        (in_a_well(lambda m: m.y - m.x, lambda m: (1, m.x / m.y, 3), x=(0, 6), y=(0, 9)), -4),
        (in_a_well(lambda m: -m.x, lambda m: (1e-9, m.x**9, 0.11**9), x=(0, 1000)), -0.11),
        (in_a_well(lambda m: m.x**0.1, lambda m: m.x * m.y >= 1e7, x=WIDE, y=WIDE), 0.01**0.1),
        (in_a_well(lambda m: pyo.log(m.n), n=integer(0, 5)), 0),
    ],
    ids=[
        "pH",
        "ion product",
        "nested powers",
        "domain",
        "quotient",
        "tiny power",
        "far bound",
        "count",
    ],
)
def test_what_is_out_of_scips_range_is_rewritten_and_proven(model, best):
    result = sp.solve(model, prove=True, starts=1)
    assert (result.stop_reason, result.objective) == ("gap", pytest.approx(best, abs=1e-4))


def test_a_limit_that_only_a_domain_sets_is_no_contradiction():
    model = in_a_well(lambda m: m.a, lambda m: pyo.log(m.a - m.b) <= 1, a=(1, 6), b=(4, 10))
    assert sp.solve(model, prove=True, starts=1).bound == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (
            lambda x: 1 / (1 + pyo.exp(20 * (x + 5))),
            "'c1' holds a value of exp that may pass 1e+18",
        ),
        (lambda x: -((1e3 * x + 1) ** 9), "'c1' holds a power that may pass 1e+18"),
        (lambda x: 1e12 * (x - 5) ** 8, "'c1' holds a power that SCIP would take for 0"),
        (lambda x: -1 / x, "'c1' divides by something that may be 0"),
    ],
)
def test_what_cannot_be_rewritten_gets_no_bound_and_is_named(body, cause):
    model = model_of(lambda m: -m.x, lambda m: body(m.x) <= 1, x=(-1, 10))
    model.f.expr = pyo.sin(model.x)
    result = sp.solve(model, prove=True, starts=1)
    assert result.feasible and result.bound is None and cause in result.message


@pytest.mark.parametrize("steep", [lambda x: pyo.exp(x) <= 5, lambda x: x**8 <= 50])
def test_a_steep_row_of_a_disjunct_that_is_off_cuts_nothing_off(steep):
    model = model_of(lambda m: 0.001 * m.x - 5 * pyo.exp(-(((m.x - 777) / 0.3) ** 2)), x=(0, 1000))
    model.choice = Disjunction(expr=[[steep(model.x)], [model.x >= 2]])
    result = sp.solve(model, prove=True, starts=1)
    assert (result.stop_reason, result.objective) == ("gap", pytest.approx(-4.223, abs=1e-3))


@pytest.mark.parametrize("count", [(0, 3), integer(0, 3)])
def test_a_well_that_scip_finds_is_not_left_again(count):
    def cost(m):
        return pyo.sin(m.x) + m.n * m.x - 5 * pyo.exp(-(((m.x - 0.003) / 0.0005) ** 2))

    rows = lambda m: m.total == cost(m), lambda m: m.x + m.n <= 8
    model = model_of(lambda m: m.total, *rows, x=(0, 9), n=count, total=(-1e3, None))
    result = sp.solve(model, prove=True, starts=1)
    assert (result.stop_reason, result.objective) == ("gap", pytest.approx(-4.997, abs=1e-3))


def test_no_gap_closes_on_the_way_into_a_pole():
    result = sp.solve(model_of(lambda m: m.x + pyo.log(m.x), x=(0, 1)), prove=True, starts=4)
    assert "proven optimal" not in result.message
    entropy = model_of(lambda m: m.x * pyo.log(m.x) + m.y * pyo.log(m.y), x=(0, 1), y=(0, 1))
    assert sp.solve(entropy, prove=True, starts=4).bound == pytest.approx(-2 / math.e, abs=1e-3)


def test_a_cost_that_only_disjuncts_limit_has_a_bound():
    model = model_of(lambda m: m.cost + (m.size - 3) ** 2, size=(0, 9), cost=(None, None))
    built = [model.cost == 1 + model.size**0.5, model.size >= 1]
    model.unit = Disjunction(expr=[built, [model.size == 0, model.cost == 0]])
    result = sp.solve(model, prove=True, starts=4)
    assert (result.stop_reason, result.bound) == ("gap", pytest.approx(2.711, abs=1e-3))


@pytest.mark.parametrize("big_m", [1e6, 1e9])
def test_a_big_m_whose_binary_the_ranges_settle_cuts_nothing_off(big_m):
    rows = lambda m: m.x + big_m * m.y <= big_m - 5, lambda m: m.x**2 >= 1
    model = in_a_well(lambda m: m.x - m.y, *rows, x=(0, 3), y=BINARY)
    result = sp.solve(model, prove=True, starts=1)
    assert (result.stop_reason, result.objective) == ("gap", pytest.approx(1, abs=1e-4))


def small_cost(m):
    return 1e-6 * (pyo.sin(m.x) - 2 * pyo.exp(-(((m.x - 8.3) / 0.02) ** 2)))


@pytest.mark.parametrize(
    "model",
    [
        model_of(
            lambda m: small_cost(m) + 10 * m.s, lambda m: m.x <= 9 + m.s, x=(0, 10), s=(0, None)
        ),
        model_of(
            lambda m: small_cost(m) + 1e3 * m.s**2, lambda m: m.x <= 9 + m.s, x=(0, 10), s=(0, 1e9)
        ),
        model_of(
            lambda m: m.total, lambda m: m.total == small_cost(m), x=(0, 10), total=(None, 1e12)
        ),
        model_of(
            lambda m: m.total,
            lambda m: m.total >= small_cost(m),
            x=(0, 10),
            total={"initialize": 1},
        ),
    ],
    ids=["dear slack", "dear square", "idle bound", "start of 1"],
)
def test_the_gap_of_a_small_objective_is_judged_by_its_own_size(model):
    result = sp.solve(model, prove=True, starts=1)
    assert (result.stop_reason, result.objective) == ("gap", pytest.approx(-1.0978e-6, rel=1e-3))


@pytest.mark.parametrize("prove", [False, True])
@pytest.mark.parametrize(("size", "start"), [(1e-4, 1), (1e-4, 0.5), (1e-9, 1), (1e-6, 20)])
def test_a_fit_to_small_data_reaches_its_least_value(size, start, prove):
    data = size * (np.linspace(0, 1, 12) + 0.2 * np.random.default_rng(0).normal(size=12))
    model = pyo.ConcreteModel()
    model.y = pyo.Var(range(12), initialize=start)
    model.rising = pyo.Constraint(range(11), rule=lambda m, i: m.y[i + 1] >= m.y[i])
    model.error = pyo.Objective(expr=sum((model.y[i] - data[i]) ** 2 for i in range(12)))
    best = ((isotonic_regression(data).x - data) ** 2).sum()
    result = sp.solve(model, prove=prove, starts=2, time_limit=3)
    assert result.objective == pytest.approx(best, rel=1e-3, abs=0)
    assert result.bound is None or result.bound <= 1.001 * best


@pytest.mark.parametrize("domain", [BINARY, {"bounds": (0, 1)}])
@pytest.mark.parametrize(("most", "price"), [(3e8, 0), (None, 1e2), (1e12, 1e5)])
def test_a_dual_is_not_lost_beside_an_idle_bound_or_a_dear_slack(most, price, domain):
    rows = (
        lambda m: m.x + 1e-5 * m.x**2 <= 4160 + 10 * m.y + m.s,
        lambda m: m.total == -4e-8 * m.x + 2e-4 * m.y + (price or 1e-6) * m.s,
    )
    model = model_of(
        lambda m: m.total, *rows, x=(0, 7500), y=domain, s=(0, None), total=(None, most)
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert sp.solve(model).objective == pytest.approx(-1.6e-4, rel=1e-5)
    assert model.dual[model.c1] == pytest.approx(-4e-8 / 1.08, rel=1e-3, abs=0)


@pytest.mark.parametrize("domain", [BINARY, {"bounds": (0, 1)}])
def test_a_dual_is_not_lost_beside_a_sunk_cost_in_a_bounded_total(domain):
    rows = lambda m: 2 * m.x <= 1 + m.y, lambda m: m.total == 1e8 - 0.3 * m.x + m.y
    model = model_of(lambda m: m.total, *rows, x=(0, 3), y=domain, total=(-1e3, 1e12))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    sp.solve(model)
    assert model.dual[model.c1] == pytest.approx(-0.15, rel=1e-3)


def test_a_sunk_cost_in_a_bounded_total_does_not_close_the_gap():
    rows = lambda m: m.total == 10 + small_cost(m) + m.s + 1e-6 * m.z, lambda m: m.x <= 9 + m.s
    free = {"x": (0, 10), "s": (0, None), "z": (None, None), "total": (-1, 1e6)}
    model = model_of(lambda m: m.total, *rows, **free)
    model.fee = Disjunction(expr=[[model.z == 0], [model.z == 1]])
    result = sp.solve(model, prove=True, starts=1, time_limit=2)
    is_best = result.objective - 10 == pytest.approx(-1.0978e-6, rel=1e-2)
    assert is_best or "proven optimal" not in result.message


def test_a_gap_is_not_closed_if_its_check_is_cut_short(monkeypatch):
    hear = by_scip.ScipBounding._hear_second_opinion

    def run_out_of_time(self, scip, seconds):
        self._budget.deadline = 0
        hear(self, scip, seconds)

    monkeypatch.setattr(by_scip.ScipBounding, "_hear_second_opinion", run_out_of_time)
    result = sp.solve(two_wells(), prove=True, starts=1, time_limit=600)
    assert (
        result.stop_reason == "time_limit" and "the check of that was cut short" in result.message
    )
    assert "proven optimal" not in result.message and (result.gap is None or result.gap > 1e-4)

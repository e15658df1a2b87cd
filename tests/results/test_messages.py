"""Numbers that differ are printed differently, and each piece of advice can help."""

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.models import conflicting, knapsack, model_of, one_limit


def fixed_outside():
    model = model_of(lambda m: m.x + m.y, x=(0, 1), y=(0, 1))
    model.x.fix(1.0000007, skip_validation=True)
    return model


def between_whole_numbers():
    return model_of(lambda m: m.n, n={"domain": pyo.Integers, "bounds": (1.0000001, 1.9999999)})


@pytest.mark.parametrize(
    ("build", "options", "text"),
    [
        (fixed_outside, {}, "fixed at 1.000001, outside its bounds 0 and 1"),
        (lambda: model_of(lambda m: m.x, x=(1.0000001, 1)), {}, "between 1.0000001 and 1"),
        (between_whole_numbers, {}, "1.0000001 and 1.9999999"),
        (one_limit, {"q_start": 100.0000001, "q_max": 100}, "100.0000001 is above q_max=100"),
    ],
)
def test_a_refusal_tells_near_numbers_apart(build, options, text):
    with pytest.raises(sp.SmoothPenError, match=text):
        sp.solve(build(), **options)


def test_a_report_tells_near_numbers_apart():
    model = model_of(None, lambda m: m.x >= 1e7 + 0.25, x=(0, 1e7))
    for result in (sp.solve(model, starts=2), sp.repair(model, starts=2)):
        assert "10000000.2" in str(result)


@pytest.mark.parametrize("options", [{}, {"starts": 50}, {"time_limit": 3600}])
def test_a_solved_linear_model_gets_no_advice_to_search_on(options):
    message = sp.solve(knapsack(), **options).message
    assert message.endswith(
        "13. It is proven optimal. The model is linear, and no point is better."
    )


def test_a_repair_offers_only_what_the_model_has():
    def advice(model, **options):
        repair = sp.repair(model, starts=2, **options)
        assert repair.status == "hard_infeasible"
        return repair.message.partition("Let more be given up, with ")[2]

    model = model_of(None, lambda m: m.x == 1, lambda m: m.x == 2, x=(None, None))
    assert advice(model, equalities=False) == "equalities=True."
    model.p = pyo.Var(initialize=0)
    model.p.fix()
    model.c1.set_value(model.x + model.p == 1)
    assert advice(model, equalities=False) == "fixed=True or equalities=True."
    assert advice(conflicting(), targets=["c4"], equalities=False) == "bounds=True or more targets."

import json

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.checks import reference_p, snapshot
from tests.support.models import (
    conflicting,
    model_of,
    one_limit,
    shipped,
    two_wells,
)
from tools.judging import MODELS, best_known, violation

searches = pytest.mark.parametrize("search", ["default", "penalty"])


def one_stage(q):
    return {"k": 0.5, "q_start": q, "q_max": q, "epsilon_start": 1, "epsilon": 1}


@searches
@pytest.mark.parametrize(
    ("name", "k", "x", "f"),
    [
        ("paper_example_2_1", 1 / 3, (2.329520, 3.178493), -5.508013),
        ("paper_example_2_1_as_printed", 1 / 3, (2.112085, 3.900127), -6.012212),
        ("paper_example_2_2", 1 / 4, (0.8, 1.2), -7.2),
    ],
)
def test_the_papers_examples(name, k, x, f, search, engine):
    model = shipped(name)
    # With no budget, penalties alone miss the misprint's narrow corner at one seed in ten or so.
    starts = 80 if name.endswith("printed") and search == "penalty" else None
    result = sp.solve(model, k=k, search=search, starts=starts, **engine)
    assert result.feasible and violation(model) <= 1e-6
    assert (model.x1.value, model.x2.value, result.objective) == pytest.approx((*x, f), abs=1e-5)
    assert [(s.q, s.epsilon) for s in result.stages] == [(1e2, 1e-2), (1e4, 1e-3), (1e8, 1e-4)]
    assert result.stages[-1].objective == pytest.approx(f, abs=1e-5)
    assert [run.stage for run in result.runs if run.origin == "previous"] == [2, 3]
    assert not any(run.error for run in result.runs)
    forms = {form for run in result.runs for form in run.forms}
    assert ("direct" in forms) == (search == "default")


@searches
@pytest.mark.parametrize("starts", [1, None])
@pytest.mark.parametrize(("q", "upper", "x"), [(10, 2, 0.9901), (0.5, 10, 10)])
def test_a_stage_minimises_the_true_phi(q, upper, x, starts, search, engine):
    model = one_limit(upper)
    result = sp.solve(model, search=search, starts=starts, **one_stage(q), **engine)
    (stage,) = result.stages
    assert stage.point[model.x] == pytest.approx(x, abs=1e-6)
    assert stage.penalized_objective == pytest.approx(-x + q * reference_p(x - 1, 0.5, q, 1, 1))
    assert stage.max_violation == pytest.approx(max(x - 1, 0))
    assert result.feasible and model.x.value <= 1 + 1e-6


def test_phi_follows_the_sense_the_weights_the_form_and_the_targets():
    rows = (lambda m: m.x <= 1, lambda m: m.x <= 8)
    model = model_of(lambda m: m.x, *rows, x=(0, 10), sense=pyo.maximize)
    options = {"targets": model.c1, "weights": {model.c1: 0.5}, "smoothing": "fixed_height"}
    (stage,) = sp.solve(model, **one_stage(1), **options).stages
    assert stage.point[model.x] == pytest.approx(8)
    assert stage.penalized_objective == pytest.approx(8 - 0.5 * 8**0.5)


@pytest.mark.parametrize(("name", "best"), best_known(MODELS).items())
def test_the_shipped_models_reach_their_best_known_values(name, best):
    model = shipped(name)
    budget = {"starts": 300, "target": best - 1e-7} if name == "circle_packing" else {}
    assert sp.solve(model, **budget).objective == pytest.approx(best, rel=1e-5)
    assert violation(model) <= 1e-6


def test_only_values_change_and_nothing_is_printed(engine, capfd):
    model = shipped("haverly_pooling")
    before, structure = snapshot(model), snapshot(model, values=False)
    sp.solve(model, starts=4, load=False, **engine)
    assert snapshot(model) == before
    sp.solve(model, starts=4, **engine)
    assert snapshot(model, values=False) == structure and model.pool_sulfur.value is not None
    assert capfd.readouterr() == ("", "")


def test_optima_are_distinct_sorted_and_loadable():
    model = two_wells()
    result = sp.solve(model, starts=30)
    assert [round(o.point[model.x], 2) for o in result.optima] == [-1.04, 0.96]
    assert sum(o.hits for o in result.optima) <= 30
    result.optima[1].load()
    assert pyo.value(model.f) == pytest.approx(result.optima[1].objective)


def test_an_infeasible_model_keeps_its_values(engine):
    model = conflicting()
    model.x.set_value(7)
    result = sp.solve(model, starts=8, **engine)
    assert not result.feasible and result.optima == () and model.x.value == 7
    assert "repair" in result.message and "may still exist" in result.message
    result.load()
    assert violation(model) == pytest.approx(result.max_violation)
    assert max(result.violations.values()) == result.max_violation
    assert all(c.name in str(result) and c.slack() < 0 for c in result.violations)


def test_tolerance_decides_feasibility():
    model = model_of(lambda m: m.x, lambda m: m.x >= 1.0001, x=(0, 1))
    assert not sp.solve(model, starts=2).feasible
    assert sp.solve(model, starts=2, tolerance=1e-3).feasible


def test_a_seed_fixes_the_run():
    def trace(seed):
        result = sp.solve(shipped("haverly_pooling"), seed=seed)
        return [(run.move, run.origin, run.objective) for run in result.runs]

    assert trace(3) == trace(3) != trace(4)


def test_to_dict_is_strict_json():
    model = model_of(lambda m: m.x, lambda m: pyo.log(m.x) >= 0, x=(-2, -1))
    data = json.loads(json.dumps(sp.solve(model, starts=3).to_dict(), allow_nan=False))
    assert (data["feasible"], data["violations"]) == (False, {"c1": None})


@searches
@pytest.mark.parametrize(
    "model",
    [
        lambda: model_of(lambda m: -m.x, lambda m: m.x >= 1, x=(None, None)),
        lambda: model_of(lambda m: m.x, x=(None, None)),
        lambda: model_of(lambda m: -pyo.log(m.x), x=(1, None)),
        lambda: model_of(lambda m: -m.x * m.y, lambda m: m.x - m.y == 1, x=(0, None), y=(0, None)),
        lambda: model_of(lambda m: -m.x, lambda m: m.x**2 <= m.y, x=(0, None), y=(0, None)),
        lambda: model_of(lambda m: m.x**3, lambda m: m.x <= 5, x={"initialize": 1}),
    ],
)
def test_an_unbounded_problem_is_reported(model, search, engine):
    model = model()
    before = snapshot(model)
    result = sp.solve(model, search=search, **engine)
    assert (result.stop_reason, result.optima, result.point) == ("unbounded", (), None)
    assert snapshot(model) == before and "unbounded" in str(result)


@searches
@pytest.mark.parametrize("limit", [1, 1e5, 1e9, 1e13])
def test_phi_may_be_unbounded_where_the_problem_is_not(limit, search, engine):
    model = model_of(lambda m: -m.x, lambda m: m.x <= limit, x=(0, None))
    result = sp.solve(model, search=search, starts=5, **engine)
    assert result.objective == pytest.approx(-limit, rel=1e-6)
    assert all(stage.point[model.x] <= limit * (1 + 1e-6) for stage in result.stages)


def test_a_band_that_underflows_still_works(engine):
    result = sp.solve(shipped("paper_example_2_2"), k=0.005, search="penalty", starts=5, **engine)
    assert result.objective == pytest.approx(-7.2)
    assert result.stages[-1].penalized_objective == pytest.approx(-7.2, abs=1e-4)

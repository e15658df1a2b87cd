"""Transform, drive, map back; and what the jobs say of a transformed model as it stands."""

import gc
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_smoothpen as sp
from tests.support.checks import ROOT, SMOOTHPEN, snapshot
from tests.support.models import conflicting, model_of, shipped, two_wells
from tests.support.platforms import stored_by_pyomo_6_11
from tools.judging import violation

forms = pytest.mark.parametrize("form", ["expr_if", "lifted"])


def cheap_to_violate():
    """The limits cost 300 and 200 a unit, so at q = 100 it pays to break both."""
    model = model_of(
        lambda m: 300 * m.x + 200 * m.y,
        lambda m: m.x <= 1,
        lambda m: m.y <= 2,
        sense=pyo.maximize,
        x=(0, 5),
        y=(0, 5),
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def active(model):
    kinds = (pyo.Constraint, pyo.Objective)
    return [each.name for each in model.component_data_objects(kinds, active=True)]


@forms
def test_the_vessel_gets_its_true_optimum_and_stays_transformed(form):
    model, original = shipped("pressure_vessel"), shipped("pressure_vessel")
    token = SMOOTHPEN.apply_to(model, form=form)
    before, width = active(model), token.width
    result = token.solve()
    assert result.feasible and result.objective == pytest.approx(5885.3, abs=0.1)
    assert [stage.q for stage in result.stages] == [1e2, 1e4, 1e8]
    assert active(model) == before and (token.q.value, token.width) == (1e8, pytest.approx(width))
    result.load(original)
    assert violation(original) <= 1e-6
    for variable in original.component_data_objects(pyo.Var):
        assert model.find_component(variable).value == variable.value


@forms
def test_the_result_is_in_the_users_terms(form, engine):
    model = cheap_to_violate()
    result = SMOOTHPEN.apply_to(model, form=form).solve(**engine)
    assert result.objective == pytest.approx(700)
    assert result.point.to_dict() == pytest.approx({"x": 1, "y": 2})
    assert [model.dual[model.c1], model.dual[model.c2]] == pytest.approx([300, 200])
    assert "_smoothpen" not in str(result) and "token.solve()" not in result.message


@forms
@pytest.mark.parametrize("smoothing", ["fixed_width", "fixed_height"])
def test_the_first_stage_minimises_the_transformed_objective(form, smoothing):
    """The weight keeps x at its limit, and y pays its way past its own."""
    model, penalty = cheap_to_violate(), {"k": 0.7, "smoothing": smoothing, "form": form}
    token = SMOOTHPEN.apply_to(model, q=50, epsilon=0.5, weights={model.c1: 40}, **penalty)
    stage = token.solve(epsilon_start=0.5, search="penalty", starts=20, load=False).stages[0]
    assert (stage.q, stage.epsilon) == (50, 0.5)
    model.x.value, model.y.value = stage.point[model.x], stage.point[model.y]
    token.update(q=50)  # which brings the lifted form's own variables along
    assert model.x.value <= 1 and model.y.value == pytest.approx(5)
    assert stage.penalized_objective == pytest.approx(pyo.value(token.objective))


def test_what_is_no_target_stays_hard_in_every_stage():
    model = cheap_to_violate()
    first, *_, last = SMOOTHPEN.apply_to(model, targets=[model.c2]).solve(starts=20).stages
    assert first.point.to_dict() == pytest.approx({"x": 1, "y": 5})
    assert last.objective == pytest.approx(700)


def test_penalised_equalities_hold():
    model = model_of(lambda m: -900 * m.x, lambda m: m.x == 1, x=(0, 5))
    assert SMOOTHPEN.apply_to(model, equalities=True).solve().objective == pytest.approx(-900)
    assert not model.c1.active


@forms
@pytest.mark.parametrize("kind", ["create_using", "clone", "pickle"])
def test_on_a_copy_and_mapped_back(kind, form):
    original = two_wells()
    copy = SMOOTHPEN.create_using(original, form=form, weights={original.c1: 2})
    copy = {"create_using": copy, "clone": copy.clone(), "pickle": pickle.loads(pickle.dumps(copy))}
    result = SMOOTHPEN.get_token(copy[kind]).solve(starts=12)
    assert copy[kind].x.value < 0 and original.x.value == 1
    pickle.loads(pickle.dumps(result)).load(original)
    assert original.x.value == copy[kind].x.value


def test_a_token_keeps_its_model_alive():
    token = SMOOTHPEN.get_token(SMOOTHPEN.create_using(cheap_to_violate()))
    gc.collect()
    assert token.solve(starts=2).objective == pytest.approx(700)


@stored_by_pyomo_6_11
def test_on_a_model_stored_in_format_1():
    model = pickle.loads((ROOT / "tests/stored/transformed_model_v1.pickle").read_bytes())
    token = SMOOTHPEN.get_token(model)
    result = token.solve()
    SMOOTHPEN.apply_to(model, reverse=token)
    assert result.stages[0].q == 10 and violation(model) <= 1e-6
    assert result.objective == pytest.approx(sp.solve(model).objective, abs=1e-6)


def test_it_takes_the_other_options(tmp_path):
    model, told = two_wells(), []
    token, options = SMOOTHPEN.apply_to(model), {"checkpoint": tmp_path / "run", "seed": 3}
    first = token.solve(starts=4, workers=2, callback=told.append, **options)
    more = token.solve(starts=20, **options)  # the token has moved on to the last q
    assert told and more.runs[: len(first.runs)] == first.runs and more.objective < 0
    assert token.solve(starts=1).stages[0].q == 1e8


@forms
def test_without_loading_or_on_an_error_nothing_changes(form):
    model = two_wells()
    token = SMOOTHPEN.apply_to(model, form=form)
    before = snapshot(model)
    assert token.solve(starts=12, load=False).objective < 0
    with pytest.raises(ZeroDivisionError):
        token.solve(callback=lambda _: 1 / 0)
    assert snapshot(model) == before


def test_an_infeasible_model_is_called_so():
    model = conflicting()
    result = SMOOTHPEN.apply_to(model).solve(starts=3)
    assert not result.feasible and model.x.value is None
    assert {each.name for each in result.violations} & {"c1", "c2"}


@pytest.mark.parametrize(
    ("q", "options", "message"),
    [
        (100, {"k": 0.3}, "takes no k.*apply_to"),
        (100, {"targets": []}, "takes no targets"),
        (100, {"q_start": 10}, r"takes no q_start.*update\(q="),
        (100, {"q_max": 10}, "never leads to q_max=10"),
        (0.5, {}, r"never leads.*update\(q="),
        (100, {"strats": 3}, "Did you mean 'starts'"),
    ],
)
def test_bad_options_are_refused(q, options, message):
    model = two_wells()
    token = SMOOTHPEN.apply_to(model, q=q)
    before = snapshot(model)
    with pytest.raises(sp.OptionError, match=message):
        token.solve(**options)
    assert snapshot(model) == before


def test_a_token_that_is_reversed_or_built_on_is_refused():
    model = cheap_to_violate()
    first, second = (SMOOTHPEN.apply_to(model, targets=[row]) for row in (model.c1, model.c2))
    with pytest.raises(sp.OptionError, match="builds on this one"):
        first.solve()
    assert second.solve().objective == pytest.approx(700)  # the earlier one's limit holds too
    SMOOTHPEN.apply_to(model, reverse=second)
    with pytest.raises(sp.OptionError, match="reversed"):
        second.solve()


JOBS = {
    "solve": sp.solve,
    "compare": sp.compare,
    "repair": sp.repair,
    "legacy": lambda m: pyo.SolverFactory("smoothpen").solve(m).smoothpen,
    "modern": lambda m: SolverFactory("smoothpen").solve(m).extra_info.smoothpen,
}


@forms
@pytest.mark.parametrize("job", JOBS)
def test_a_soft_solve_names_the_penalised_constraints_that_it_violates(job, form, tmp_path):
    model = cheap_to_violate()
    SMOOTHPEN.apply_to(model, form=form, weights={model.c1: 40}, soft=True)
    result = pickle.loads(pickle.dumps(JOBS[job](model)))
    message = result.verdict if job == "compare" else result.message
    assert "soft constraint c2 by up to 3." in message and "token.solve()" in message
    assert result.to_dict()["soft_violations"] == {"c2": pytest.approx(3, abs=1e-5)}
    if job not in ("compare", "repair"):
        assert result.feasible and result.violations[model.c2] == result.max_violation > 2.99
    result.report(tmp_path / "page.html")
    for view in (str(result), (tmp_path / "page.html").read_text("utf-8")):
        assert "Violated penalised constraints" in view


def test_a_soft_solve_that_violates_nothing_says_nothing_of_it():
    model = cheap_to_violate()
    SMOOTHPEN.apply_to(model, q=1e4, soft=True)
    assert "penalised" not in str(sp.solve(model)) and model.y.value <= 2


@forms
@pytest.mark.parametrize("q", [0.5, 100])
@pytest.mark.parametrize("job", JOBS)
def test_each_job_enforces_the_limits_of_a_transformed_model(job, q, form):
    model = cheap_to_violate()
    token = SMOOTHPEN.apply_to(model, form=form, q=q, k=0.4)
    model.del_component(model.dual)
    before = snapshot(model, values=False)
    result = JOBS[job](model)
    result.load()
    assert pyo.value(model.f) == pytest.approx(700) and "soft" not in str(result.to_dict())
    assert snapshot(model, values=False) == before
    at_limits = sum(pyo.value(term) for each in (model.c1, model.c2) for term in token.terms(each))
    assert at_limits == pytest.approx(2 * (0.2 * token.width) ** 0.4, rel=1e-3)


def test_the_schedule_begins_at_the_tokens_q_unless_an_option_says_otherwise():
    model = cheap_to_violate()
    SMOOTHPEN.apply_to(model, q=1e3)
    assert [stage.q for stage in sp.solve(model).stages] == [1e3, 1e6, 1e8]
    assert sp.solve(model, q_start=10).stages[0].q == 10


def test_soft_and_enforced_limits_in_one_model():
    model = cheap_to_violate()
    SMOOTHPEN.apply_to(model, targets=[model.c2], soft=True)
    SMOOTHPEN.apply_to(model, targets=[model.c1])
    assert [each.name for each in sp.solve(model).violations] == ["c2"]
    model = cheap_to_violate()
    SMOOTHPEN.apply_to(model, targets=[model.c1])
    SMOOTHPEN.apply_to(model, targets=[model.c2], soft=True)
    before = snapshot(model)
    with pytest.raises(sp.ModelError, match="apply the soft one first"):
        sp.solve(model)
    assert snapshot(model) == before


def test_a_repair_gives_up_a_penalised_constraint_by_its_own_name():
    model = conflicting()
    SMOOTHPEN.apply_to(model)
    repair = sp.repair(model)
    with repair.relax():
        assert len(repair.relaxations) == 1 and sp.solve(model).feasible
    with pytest.raises(sp.ModelError, match="penalised by the transformation"):
        repair.deactivate()


def test_propagating_a_point_warns_of_the_limits_that_it_breaks(recwarn):
    model = cheap_to_violate()
    copy = SMOOTHPEN.create_using(model, soft=True)
    SMOOTHPEN.get_token(copy).solve()
    SMOOTHPEN.propagate_solution(copy, model)
    assert not recwarn
    copy.y.value += 0.25
    with pytest.warns(sp.SmoothPenWarning, match=r"violates c2, by up to 0\.25"):
        SMOOTHPEN.propagate_solution(copy, model)
    assert model.y.value == copy.y.value

import doctest
import pickle
import warnings

import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.components import load_values
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.penalty import transformation
from pyomo_smoothpen.search.local import subproblems
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from pyomo_smoothpen.solvers.ipopt.solver import build_solver
from tests.support.checks import SMOOTHPEN, reference_p, snapshot
from tests.support.models import model_of, one_limit, shipped
from tools.judging import violation

forms_of_terms = pytest.mark.parametrize("form", ["expr_if", "lifted"])


def active(model, ctype):
    return [each.name for each in model.component_data_objects(ctype, active=True)]


def mixed_model(sense=pyo.minimize):
    model = model_of(lambda m: m.x, x={"initialize": 3, "bounds": (0, 5)}, sense=sense)
    model.limit = pyo.Param(initialize=1.0, mutable=True)
    model.upper = pyo.Constraint([1, 2, 3], rule=lambda m, i: m.x <= i * m.limit)
    model.upper[3].deactivate()
    model.equal = pyo.Constraint(expr=model.x == 2)
    model.part = pyo.Block()
    model.part.range = pyo.Constraint(expr=(4, model.x, 6))
    return model


def test_the_docstring_example():
    outcome = doctest.testmod(transformation)
    assert outcome.attempted > 0 and outcome.failed == 0


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_objective_gains_one_weighted_term_for_each_side(sense):
    model = mixed_model(sense)
    weights = {model.upper[1]: 3, model.upper: 2}
    token = SMOOTHPEN.apply_to(model, k=0.4, q=2, epsilon=1, weights=weights)

    def expected(limit, q):
        terms = [(3, 3 - limit), (2, 3 - 2 * limit), (1, 1), (1, -3)]
        return 3 + sense * q * sum(w * reference_p(u, 0.4, q, 1, 4) for w, u in terms)

    assert active(model, pyo.Constraint) == ["equal"]
    assert active(model, pyo.Objective) == [token.objective.name]
    assert token.objective.sense == sense and model.x.bounds == (0, 5)
    assert pyo.value(token.objective) == pytest.approx(expected(1, q=2))
    model.limit = 2.0
    token.q.set_value(5)
    assert pyo.value(token.objective) == pytest.approx(expected(2, q=5))


def test_a_limit_may_become_infinite_and_finite_again():
    model = model_of(x={"initialize": 3})
    model.limit = pyo.Param(initialize=float("inf"), mutable=True)
    model.c = pyo.Constraint(expr=model.x <= model.limit)
    token = SMOOTHPEN.apply_to(model, q=1, epsilon=1)
    assert pyo.value(token.objective) == 0
    model.limit = 1.0
    assert pyo.value(token.objective) == pytest.approx(1.5)


def test_equalities_are_penalised_on_request_and_without_an_objective():
    model = model_of(None, lambda m: m.x == 2, lambda m: (1, m.x, 1), x={"initialize": 3})
    token = SMOOTHPEN.apply_to(model, q=1, epsilon=1, equalities=True)
    assert active(model, pyo.Constraint) == []
    expected = sum(reference_p(u, 0.5, 1, 1, 4) for u in (1, -1, 2, -2))
    assert pyo.value(token.objective) == pytest.approx(expected)


@forms_of_terms
def test_update_keeps_whichever_of_width_and_epsilon_came_last(form):
    token = SMOOTHPEN.apply_to(one_limit(), width=0.1, smoothing="fixed_height", form=form)
    token.update(q=1e4)
    assert token.width == pytest.approx(0.1)
    token.update(epsilon=50)
    token.update(q=100)
    assert (token.epsilon.value, token.width) == (50, pytest.approx(1))


@forms_of_terms
def test_maps_in_both_directions(form):
    model = mixed_model()
    token = SMOOTHPEN.apply_to(model, form=form)
    assert [len(token.terms(c)) for c in (model.upper, model.upper[2], model.part.range)] == [
        2,
        1,
        2,
    ]
    assert all(token.constraint(term) is model.part.range for term in token.terms(model.part.range))
    with pytest.raises(sp.OptionError, match="equal"):
        token.terms(model.equal)


def test_two_applications_reverse_last_first():
    model = mixed_model()
    model._smoothpen = pyo.Var()
    before = snapshot(model)
    first = SMOOTHPEN.apply_to(model, targets=model.part)
    assert active(model, pyo.Constraint) == ["upper[1]", "upper[2]", "equal"]
    second = SMOOTHPEN.apply_to(model, targets=["upper[1]"])
    assert active(model, pyo.Objective) == [second.objective.name]
    with pytest.raises(sp.OptionError, match="Reverse that one first"):
        SMOOTHPEN.apply_to(model, reverse=first)
    SMOOTHPEN.apply_to(model, reverse=second)
    SMOOTHPEN.apply_to(model, reverse=first)
    assert snapshot(model) == before
    with pytest.raises(sp.OptionError, match="already reversed"):
        SMOOTHPEN.apply_to(model, reverse=first)


def test_a_second_application_leaves_lifted_rows_alone():
    model = mixed_model()
    before = snapshot(model)
    first = SMOOTHPEN.apply_to(model, targets=model.part, form="lifted")
    second = SMOOTHPEN.apply_to(model, form="lifted", equalities=True)
    assert len(active(model, pyo.Constraint)) == 6 and len(second.terms(model.equal)) == 2
    SMOOTHPEN.apply_to(model, reverse=second)
    SMOOTHPEN.apply_to(model, reverse=first)
    assert snapshot(model) == before


@forms_of_terms
def test_create_using_and_propagate_solution(form, ipopt):
    model = shipped("paper_example_2_2")
    before = snapshot(model)
    copy = SMOOTHPEN.create_using(model, targets=[model.g1], weights={model.g1: 2}, form=form)
    assert snapshot(model) == before and (copy.g1.active, copy.g2.active) == (False, True)
    pyo.SolverFactory("ipopt", executable=ipopt).solve(copy)
    SMOOTHPEN.propagate_solution(copy, model)
    assert (model.x1.value, model.x2.value) == pytest.approx((0.8, 1.2), abs=1e-2)


@pytest.mark.parametrize(
    "duplicate", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
@forms_of_terms
def test_a_copy_of_a_transformed_model_stands_alone(duplicate, form):
    model = shipped("paper_example_2_2")
    original = SMOOTHPEN.apply_to(model, form=form)
    original.terms(model.g1)
    copy = duplicate(model)
    token = SMOOTHPEN.get_token(copy)
    token.update(width=0.5)
    assert original.width == pytest.approx(2e-3)
    assert token.constraint(token.terms(copy.g1)[0]) is copy.g1
    SMOOTHPEN.apply_to(copy, reverse=token)
    assert active(copy, pyo.Constraint) == ["g1", "g2"] and not model.g1.active


def test_with_no_options_a_plain_solve_is_feasible_and_close(engine):
    model = shipped("paper_example_2_2")
    with warnings.catch_warnings(action="error"):
        token = SMOOTHPEN.apply_to(model)
    problem = read(model)
    plain = subproblems.direct(problem.program, problem.start, "cold", 3000)
    settings = Engine(engine.get("executable"), 1e-6)
    outcome = build_solver(problem.program, settings).solve(plain, Budget())
    load_values(zip(problem.variables, outcome.x, strict=True))
    SMOOTHPEN.apply_to(model, reverse=token)
    assert outcome.status == "converged" and violation(model) == 0
    assert pyo.value(model.f) == pytest.approx(-7.2, abs=1e-2)


def test_a_narrow_band_warns_once():
    with pytest.warns(sp.SmoothPenWarning, match="width=") as caught:
        token = SMOOTHPEN.apply_to(shipped("paper_example_2_1"), k=1 / 3, epsilon=1e-2)
        token.update(q=1e4)
    assert len(caught) == 1 and caught[0].filename == __file__


@forms_of_terms
def test_units_stay_consistent(form, engine):
    units = pyo.units
    model = model_of(x={"units": units.m, "bounds": (0, 9)}, t={"units": units.s, "bounds": (1, 2)})
    model.top = pyo.Param(initialize=3, mutable=True, units=units.m / units.s)
    model.f = pyo.Objective(expr=model.x, sense=pyo.maximize)
    model.speed = pyo.Constraint(expr=(0, model.x / model.t, model.top))
    model.near = pyo.Constraint(expr=model.x <= 8 * units.m)
    assert sp.solve(model, starts=2, **engine).objective == pytest.approx(6)
    SMOOTHPEN.apply_to(model, form=form)
    assert_units_consistent(model)
    assert sp.solve(model, starts=4, **engine).objective == pytest.approx(6, abs=1e-2)


def test_discrete_variables_are_accepted():
    model = model_of(lambda m: m.n, lambda m: m.n >= 1, n={"domain": pyo.Integers, "initialize": 5})
    assert pyo.value(SMOOTHPEN.apply_to(model).objective) == 5

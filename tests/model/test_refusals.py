import math
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel
import pytest
from pyomo import dae, gdp, mpec
from pyomo.contrib.piecewise import PiecewiseLinearFunction

import pyomo_smoothpen as sp
from tests.support.checks import SMOOTHPEN, snapshot
from tests.support.models import one_limit
from tests.support.platforms import link

JOBS = {"solve": sp.solve, "compare": sp.compare, "repair": sp.repair, "apply": SMOOTHPEN.apply_to}
every_job = pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
FAULTS = {}


def fault(remedy):
    return lambda spoil: FAULTS.setdefault(spoil.__name__, (spoil, remedy))


@fault("Deactivate all but one")
def second_objective(m):
    m.culprit = pyo.Objective(expr=m.x)


@fault("mpec")
def complementarity(m):
    m.culprit = mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.x <= 1))


@fault("dae.collocation")
def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.t)
    m.culprit = dae.DerivativeVar(m.y)


@fault("piecewise.multiple_choice")
def piecewise_function(m):
    m.culprit = PiecewiseLinearFunction(points=[0, 1, 2], function=math.sin)
    m.d = pyo.Constraint(expr=m.culprit(m.x) <= 0.5)


@fault("crossed")
def crossed_bounds(m):
    m.culprit = pyo.Var(bounds=(2, 1))
    m.d = pyo.Constraint(expr=m.culprit <= 5)


@fault("crossed")
def crossed_limits(m):
    m.low = pyo.Param(initialize=2, mutable=True)
    m.culprit = pyo.Constraint(expr=(m.low, m.x, 1))


@fault("two inequalities")
def variable_in_a_range(m):
    m.y = pyo.Var()
    m.culprit = pyo.Constraint(expr=pyo.inequality(m.y, m.x, 1))


@fault("a number")
def missing_param(m):
    m.culprit = pyo.Param([1], mutable=True)
    m.d = pyo.Constraint(expr=m.culprit[1] * m.x <= 5)


@fault("a number")
def missing_param_as_a_limit(m):
    m.culprit = pyo.Param(mutable=True)
    m.d = pyo.Constraint(expr=m.x <= m.culprit)


@fault("a number")
def nan_param_as_a_bound(m):
    m.culprit = pyo.Param(initialize=math.nan, mutable=True)
    m.x.setub(m.culprit)


@fault("a number")
def immutable_nan_param(m):
    m.culprit = pyo.Param([1], initialize=math.nan)
    m.d = pyo.Constraint(expr=m.culprit[1] * m.x <= 5)


@fault("a number")
def fixed_without_a_value(m):
    m.culprit = pyo.Var()
    m.culprit.fix()
    m.d = pyo.Constraint(expr=m.culprit * m.x <= 5)


def structure(model):
    kinds = (pyo.Constraint, pyo.Objective)
    active = [each.name for each in model.component_data_objects(kinds, active=True)]
    return list(model.component_map()), active, model.x.value


@every_job
@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_model(name, job, capfd):
    spoil, remedy = FAULTS[name]
    model = one_limit()
    spoil(model)
    before = structure(model)
    with pytest.raises(sp.ModelError, match=f"culprit.*{remedy}"):
        job(model)
    assert structure(model) == before and capfd.readouterr() == ("", "")


@every_job
@pytest.mark.parametrize(
    ("model", "remedy"),
    [(pyo.AbstractModel, "create_instance"), (pyomo.kernel.block, "kernel"), (dict, "dict")],
)
def test_something_that_is_no_concrete_model(model, remedy, job):
    with pytest.raises(sp.ModelError, match=remedy):
        job(model())


@pytest.mark.parametrize("job", [sp.solve, sp.compare, sp.repair])
@pytest.mark.parametrize(
    ("domain", "bounds", "reason"),
    [
        (pyo.Integers, (0.2, 0.8), "no whole number between its bounds, 0.2 and 0.8"),
        (pyo.Binary, (0.5, 0.9), "no whole number"),
        (pyo.PositiveIntegers, (None, 0.5), "crossed"),
        (pyo.RangeSet(0, 10, 2), (None, None), "weighted sum"),
    ],
)
def test_a_discrete_variable_that_cannot_be_searched(domain, bounds, reason, job):
    model = one_limit()
    model.x.domain, model.x.bounds = domain, bounds
    with pytest.raises(sp.ModelError, match=f"'x'.*{reason}"):
        job(model)


def test_a_variable_fixed_outside_its_bounds():
    model = one_limit()
    model.x.fix(-1, skip_validation=True)
    with pytest.raises(sp.ModelError, match="'x' is fixed at -1, outside"):
        sp.solve(model)


def test_a_transformed_disjunction_with_fixed_choices_is_accepted():
    model = one_limit()
    model.d = gdp.Disjunction(expr=[[model.x <= 0.5], [model.x >= 1]])
    for disjunct, chosen in zip(model.d.disjuncts, (True, False), strict=True):
        disjunct.indicator_var.fix(chosen)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert sp.solve(model, starts=2).objective == pytest.approx(-0.5)


@every_job
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda m: {"k": 1}, "between 0 and 1"),
        (lambda m: {"k": "half"}, "k must"),
        (lambda m: {"targets": [one_limit().c1]}, "'c1', which is not part of"),
        (lambda m: {"targets": [m.x]}, "'x', which is not a Constraint"),
        (lambda m: {"targets": ["c9"]}, "no such component"),
        (lambda m: {"weights": {m.c1: 0}}, r"weights\['c1'\] must be greater than 0"),
        (lambda m: {"weights": [1]}, "must be a dict"),
        (lambda m: {"wieghts": {}}, "Did you mean 'weights'"),
    ],
)
def test_a_bad_option_of_every_job(options, message, job):
    model = one_limit()
    before = snapshot(model)
    with pytest.raises(sp.OptionError, match=message):
        job(model, **options(model))
    assert snapshot(model) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q_start": 1}, "never reaches"),
        ({"q_start": 1e9}, "above q_max"),
        ({"q_max": math.inf}, "finite"),
        ({"epsilon": 1}, "below epsilon"),
        ({"epsilon": 0}, "greater than 0"),
        ({"k": 0.001, "epsilon_start": 1e6}, "too wide"),
        ({"starts": 0}, "at least 1"),
        ({"workers": 1.5}, "whole number"),
        ({"time_limit": -1}, "greater than 0"),
        ({"search": "penalties"}, "Did you mean 'penalty'"),
        ({"search": "penalty", "moves": ["direct"]}, "no direct solves"),
        ({"moves": ["hops"]}, "Did you mean 'hop'"),
        ({"callback": 3}, "a function"),
        ({"executor": 3}, "Executor"),
        ({"start_points": [{"x": math.nan}]}, r"start_points\['x'\]"),
        ({"sample_box": {"x": (2, 1)}}, "lower end first"),
        ({"ipopt_options": {"max_itr": 3}}, "Did you mean 'max_iter'"),
        ({"ipopt_options": {"tol": -1}}, "tol=-1"),
        ({"ipopt_options": {"linear_solver": "ma27"}}, "MUMPS"),
    ],
)
def test_a_bad_driver_option(options, message, capfd):
    with pytest.raises(sp.OptionError, match=message):
        sp.solve(one_limit(), **options)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 1, "width": 1}, "only one"),
        ({"k": 0.01, "epsilon": 1e-4}, "underflows"),
        ({"smoothing": "fixed"}, "Did you mean"),
        ({"form": "lift"}, "Did you mean 'lifted'"),
        ({"reverse": True}, "token"),
    ],
)
def test_a_bad_transformation_option(options, message):
    with pytest.raises(sp.OptionError, match=message):
        SMOOTHPEN.apply_to(one_limit(), **options)


def test_a_missing_program_says_how_to_get_one(no_ipopt):
    with pytest.raises(sp.EngineError, match=r"conda install.*idaes get-extensions"):
        sp.solve(one_limit(), engine="executable")


@pytest.mark.parametrize(
    "folder", ["PATH", "CONDA_PREFIX/bin", "HOME/.idaes/bin", "IDAES_DATA/bin"]
)
def test_the_program_is_found(folder, ipopt, no_ipopt, tmp_path):
    (tmp_path / folder).mkdir(parents=True)
    link(tmp_path / folder / Path(ipopt).name, ipopt)
    assert sp.solve(one_limit(), engine="executable", starts=1).objective == pytest.approx(-1)

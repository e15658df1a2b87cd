"""Special ordered sets, Piecewise, and disjunctions after their transformations."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction

import pyomo_smoothpen as sp
from tests.support.checks import SMOOTHPEN, snapshot, solved
from tests.support.models import curve, model_of, three_discs, with_set

REPRESENTATIONS = ["SOS2", "BIGM_BIN", "BIGM_SOS1", "CC", "DCC", "DLOG", "LOG", "MC", "INC"]


def values(m):
    return [x.value for x in m.x.values()]


@pytest.mark.parametrize("bounds", [(0, 5), (-5, 5), (0, None), (None, None)])
@pytest.mark.parametrize(("order", "best"), [(1, [3, 0, 0, 0]), (2, [0, 0, 2, 2.5])])
def test_special_ordered_sets(order, best, bounds, engine):
    model = with_set(order, bounds)
    before = snapshot(model, values=False)
    solved(model, **engine)
    assert values(model) == pytest.approx(best, abs=1e-5)
    assert [x for x, aim in zip(values(model), best, strict=True) if not aim] == [0] * (4 - order)
    assert snapshot(model, values=False) == before


def test_weights_say_which_members_are_neighbours():
    model = with_set(2, weights={0: 1, 3: 2, 1: 3, 2: 4})
    solved(model)
    assert values(model) == pytest.approx([3, 0, 0, 2.5], abs=1e-5)


def test_a_fixed_member_decides():
    model = with_set(2)
    model.x[1].fix(0.5)
    solved(model)
    assert values(model) == pytest.approx([3, 0.5, 0, 0], abs=1e-5)
    model.x[3].fix(1)
    result = sp.solve(model)
    assert not result.feasible and list(result.violations) == [model.set]


def test_the_optima_of_a_set_are_distinct_in_the_models_own_variables():
    model = with_set(2, aims=(-1, 4, -1, -1))
    places = [tuple(round(x, 3) for x in each.point.values()) for each in solved(model).optima]
    assert places[0] == (0, 4, 0, 0) and len(set(places)) == len(places)


def test_a_set_with_duals_a_callback_a_checkpoint_and_a_pickle(tmp_path):
    def build():
        model = with_set(1)
        model.cap = pyo.Constraint(expr=model.x[0] <= 2.8)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return model

    seen = []
    for starts in (4, 12):
        options = {"starts": starts, "checkpoint": tmp_path / "search"}
        result = solved(build(), callback=lambda better: seen.append(better.point), **options)
    assert {len(point) for point in seen} == {4}
    pickle.loads(pickle.dumps(result)).load(other := build())
    assert list(other.dual.items()) == [(other.cap, pytest.approx(-0.4, abs=1e-5))]


@pytest.mark.filterwarnings("error")
def test_a_root_of_a_member_warns_of_nothing():
    model = with_set(1)
    model.f.expr += pyo.sqrt(model.x[1])
    model.cap = pyo.Constraint(expr=pyo.sqrt(model.x[0]) <= 1.6)
    solved(model)
    assert values(model) == pytest.approx([2.56, 0, 0, 0], abs=1e-5)


def test_the_transformation_leaves_a_set_alone():
    model = with_set(1)
    model.cap = pyo.Constraint(expr=model.x[0] <= 2.8)
    SMOOTHPEN.apply_to(model)
    assert model.set.active and not model.cap.active


@pytest.mark.parametrize(
    ("representation", "kind"),
    # With "EQ", Pyomo's deprecated big-M forms write rows that allow points off this curve.
    [(each, kind) for each in REPRESENTATIONS for kind in ("LB", "EQ")[: 2 - ("BIGM" in each)]],
)
def test_piecewise(representation, kind):
    model = curve(representation, kind)
    assert solved(model).objective == pytest.approx(0.2, abs=1e-6)
    assert model.x.value == pytest.approx(2, abs=1e-5)


def test_a_piecewise_linear_function_after_the_remedy():
    m = model_of(x=(0, 6))
    m.curve = PiecewiseLinearFunction(points=list(range(7)), function=lambda x: math.sin(2 * x))
    m.f = pyo.Objective(expr=m.curve(m.x) + 0.01 * m.x**2)
    pyo.TransformationFactory("contrib.piecewise.multiple_choice").apply_to(m)
    assert solved(m).objective == pytest.approx(math.sin(4) + 0.04)


def test_a_comparison_holds_ipopt_to_the_set(ipopt_on_path):
    comparison = sp.compare(curve(), starts=8, solvers=["ipopt"])
    assert comparison.best.objective == pytest.approx(0.2, abs=1e-6)
    assert "relax, round, fix and solve" in comparison.verdict
    assert comparison.rows[4].status in ("infeasible", "failed")


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_transformed_disjunctions(transformation):
    m = three_discs()
    m.ban = pyo.LogicalConstraint(expr=~m.disc[2].indicator_var)
    pyo.TransformationFactory(transformation).apply_to(m)
    assert solved(m).objective == pytest.approx(9, abs=1e-4)
    assert [each.indicator_var.value for each in m.disc.values()] == [False, True, False]


def test_transformed_logic():
    m = pyo.ConcreteModel()
    m.b = pyo.BooleanVar(range(3))
    m.rule = pyo.LogicalConstraint(expr=pyo.exactly(2, m.b) & m.b[0].implies(~m.b[1]))
    pyo.TransformationFactory("core.logical_to_linear").apply_to(m)
    m.f = pyo.Objective(expr=sum((i + 1) * m.b[i].get_associated_binary() ** 2 for i in m.b))
    assert solved(m).objective == 4

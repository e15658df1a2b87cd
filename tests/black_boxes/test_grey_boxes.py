"""ExternalGreyBoxBlock, with Pyomo's own examples and with boxes of ours."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import gdp
from pyomo.contrib.pynumero.examples.external_grey_box.react_example import (
    reactor_model_outputs,
    reactor_model_residuals,
)
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from scipy.sparse import coo_matrix

import pyomo_smoothpen as sp
from tests.support.checks import SMOOTHPEN, snapshot


class Disc(ExternalGreyBoxModel):
    """a and b lie on the unit circle, and the outputs are a b and a + b."""

    def __init__(self):
        self.inputs = []

    def input_names(self):
        return ["a", "b"]

    def equality_constraint_names(self):
        return ["circle"]

    def output_names(self):
        return ["product", "sum"]

    def finalize_block_construction(self, block):
        for each in block.inputs.values():
            each.bounds = (-2, 2)

    def set_input_values(self, values):
        self.inputs.append(tuple(values))

    def evaluate_equality_constraints(self):
        return np.array([np.square(self.inputs[-1]).sum() - 1])

    def evaluate_outputs(self):
        return np.array([np.prod(self.inputs[-1]), np.sum(self.inputs[-1])])


class WithJacobian(Disc):
    def evaluate_jacobian_equality_constraints(self):
        return coo_matrix(2 * np.array([self.inputs[-1]]))

    def evaluate_jacobian_outputs(self):
        return coo_matrix([self.inputs[-1][::-1], [1, 1]])


class WithHessian(WithJacobian):
    def set_equality_constraint_multipliers(self, values):
        self.of_circle = values[0]

    def set_output_constraint_multipliers(self, values):
        self.of_product = values[0]

    def evaluate_hessian_equality_constraints(self):
        return coo_matrix(2 * self.of_circle * np.eye(2))

    def evaluate_hessian_outputs(self):
        return coo_matrix([[0, 0], [self.of_product, 0]])


class WithObjective(WithJacobian):
    def has_objective(self):
        return True

    def evaluate_objective(self):
        return self.inputs[-1][0] - 2 * self.inputs[-1][1]

    def evaluate_grad_objective(self, out=None):
        return np.array([1.0, -2.0])


BEST = 0.5 + 0.2 * 2**0.5  # at a = b > 0; there is a second maximum at a = b < 0


def with_box(external):
    model = pyo.ConcreteModel()
    model.box = ExternalGreyBoxBlock(external_model=external)
    outputs = model.box.outputs
    model.f = pyo.Objective(expr=outputs["product"] + 0.2 * outputs["sum"], sense=pyo.maximize)
    return model


@pytest.mark.filterwarnings("error")
def test_each_order_of_derivatives_saves_calls():
    calls = []
    for external in (Disc(), WithJacobian(), WithHessian()):
        result = sp.solve(model := with_box(external), starts=8)
        assert result.objective == pytest.approx(BEST) and result.optima[0].converged
        assert model.box.inputs["a"].value == pytest.approx(0.5**0.5, abs=1e-4)
        assert np.abs(external.inputs).max() <= 2 and np.diff(external.inputs, axis=0).any(1).all()
        assert result.calls == len(external.inputs)
        calls.append(result.calls)
    assert calls[0] > calls[1] > calls[2]


def test_its_own_objective():
    model = with_box(WithObjective())
    with pytest.raises(sp.ModelError, match=r"Several objectives.*'f', 'box\.objective'"):
        sp.solve(model)
    model.f.deactivate()
    assert sp.solve(model).objective == pytest.approx(-(5**0.5))
    assert pyo.check_optimal_termination(pyo.SolverFactory("smoothpen").solve(model))


def test_a_box_as_the_model():
    assert sp.solve(with_box(WithObjective()).box, starts=4).objective == pytest.approx(-(5**0.5))


def test_given_variables_of_which_one_is_fixed_or_whole():
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var(domain=pyo.Integers), pyo.Var()
    model.out, model.box = pyo.Var([0, 1]), ExternalGreyBoxBlock()
    model.box.set_external_model(external := Disc(), [model.a, model.b], [*model.out.values()])
    model.a.bounds = (-1, 1)
    model.f = pyo.Objective(expr=model.out[1] + model.b / 2)
    assert sp.solve(model).objective == pytest.approx(-1.5)
    assert {a for a, _ in external.inputs} <= {-1, 0, 1}
    model.a.domain = pyo.Reals
    model.a.fix(0.6)
    assert sp.solve(model).objective == pytest.approx(-0.6)


def test_indexed_boxes_of_which_one_is_deactivated_and_one_holds_a_constraint():
    model = pyo.ConcreteModel()
    model.box = ExternalGreyBoxBlock(range(3), external_model=lambda *_: WithJacobian())
    model.box[1].cap = pyo.Constraint(expr=model.box[1].inputs["a"] <= 0)
    model.box[2].deactivate()
    model.f = pyo.Objective(expr=-sum(model.box[i].outputs["sum"] for i in range(2)))
    assert sp.solve(model).objective == pytest.approx(-(2**0.5) - 1)
    assert model.box[2].get_external_model().inputs == []


def test_a_box_in_a_disjunct():
    model = pyo.ConcreteModel()
    model.gain, model.on = pyo.Var(bounds=(0, 5)), gdp.Disjunct()
    model.on.box = ExternalGreyBoxBlock(external_model=Disc())
    model.on.gives = pyo.Constraint(expr=model.gain <= model.on.box.outputs["sum"])
    model.choice = gdp.Disjunction(expr=[model.on, [model.gain <= 1]])
    model.f = pyo.Objective(expr=model.gain, sense=pyo.maximize)
    assert sp.solve(model).objective == pytest.approx(2**0.5) and model.on.indicator_var.value


def test_its_rows_are_named_in_reports_and_never_given_up():
    model = with_box(WithJacobian())
    model.box.inputs["a"].setlb(1.5)
    result = pickle.loads(pickle.dumps(sp.solve(model, starts=3)))
    assert list(result.violations) == ["box.circle"] and "box.circle" in str(result)
    model.box.inputs["a"].setlb(-2)
    model.wish = pyo.Constraint(expr=model.box.outputs["sum"] == 3)
    (relaxation,) = sp.repair(model).relaxations
    assert relaxation.component is model.wish and relaxation.needed == pytest.approx(2**0.5)


def test_workers_and_a_checkpoint(tmp_path):
    sp.solve(with_box(Disc()), starts=2, checkpoint=tmp_path / "run")
    result = sp.solve(model := with_box(Disc()), starts=8, checkpoint=tmp_path / "run", workers=2)
    pickle.loads(pickle.dumps(result)).load(other := with_box(Disc()))
    assert pyo.value(model.f) == pyo.value(other.f) == pytest.approx(BEST)


def test_pyomos_reactor_with_outputs():
    model = pyo.ConcreteModel()
    external = reactor_model_outputs.ReactorConcentrationsOutputModel()
    model.reactor = ExternalGreyBoxBlock(external_model=external)
    given = {"k1": 5 / 6, "k2": 5 / 3, "k3": 1 / 6000, "caf": 10_000}
    model.given = pyo.Constraint([*given], rule=lambda m, n: m.reactor.inputs[n] == given[n])
    model.f = pyo.Objective(expr=model.reactor.outputs["cb"], sense=pyo.maximize)
    assert sp.solve(model, starts=2).objective == pytest.approx(1072.4372, rel=1e-6)


def test_pyomos_reactor_with_residuals():
    model = pyo.ConcreteModel()
    external = reactor_model_residuals.ReactorModelWithHessian()
    model.reactor = ExternalGreyBoxBlock(external_model=external)
    model.feed = pyo.Constraint(expr=model.reactor.inputs["caf"] == 10_000)
    model.f = pyo.Objective(expr=model.reactor.outputs["cb_ratio"], sense=pyo.maximize)
    assert sp.solve(model, starts=2).objective == pytest.approx(0.1519040926, rel=1e-6)


def test_refusals():
    before = snapshot(model := with_box(Disc()))
    with pytest.raises(sp.ModelError, match=r"'box'.*solve\(model\) takes it"):
        SMOOTHPEN.apply_to(model)
    with pytest.raises(sp.OptionError, match=r"ExternalGreyBoxBlock 'box'.*Leave out engine="):
        sp.solve(model, engine="executable")
    assert snapshot(model) == before
    model.empty = ExternalGreyBoxBlock()
    with pytest.raises(sp.ModelError, match=r"'empty' has no external model.*set_external_model"):
        sp.solve(model)

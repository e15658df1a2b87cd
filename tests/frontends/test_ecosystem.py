"""The real IDAES, parmest, MindtPy and PyROS."""

import runpy
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.checks import ROOT
from tests.support.models import model_of
from tools.judging import violation


@pytest.fixture
def flash(ecosystem):
    from idaes.core import FlowsheetBlock
    from idaes.models.properties.activity_coeff_models import BTX_activity_coeff_VLE
    from idaes.models.unit_models import Flash

    model = pyo.ConcreteModel()
    fs = model.fs = FlowsheetBlock(dynamic=False)
    fs.properties = BTX_activity_coeff_VLE.BTXParameterBlock(
        valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz"
    )
    drum = fs.drum = Flash(property_package=fs.properties)
    drum.inlet.flow_mol.fix(1)
    drum.inlet.mole_frac_comp.fix(0.5)
    drum.inlet.temperature.fix(368)
    drum.inlet.pressure.fix(101325)
    drum.heat_duty.fix(0)
    drum.deltaP.fix(0)
    return model


@pytest.fixture
def recycle(ecosystem):
    return runpy.run_path(str(ROOT / "examples/recycle_flowsheet.py"))["flowsheet"]()


def benzene(drum, phase="Vap"):
    return drum.control_volume.properties_out[0].mole_frac_phase_comp[phase, "benzene"]


def flow(drum, phase):
    return drum.control_volume.properties_out[0].flow_mol_phase[phase].value


def solved(model, **options):
    return sp.solve(model, starts=100, target=0, **options)


def test_an_uninitialised_flash(flash):
    assert sp.solve(flash).feasible and violation(flash) <= 1e-6
    assert flow(flash.fs.drum, "Vap") == pytest.approx(0.396, abs=1e-3)


def test_an_uninitialised_recycle(recycle):
    assert solved(recycle).feasible and violation(recycle) <= 1e-6
    fs = recycle.fs
    products = ((fs.boiler, "Liq"), (fs.condenser, "Vap"))
    assert sum(flow(*each) * benzene(*each).value for each in products) == pytest.approx(0.5)
    assert flow(fs.condenser, "Liq") > 0.1


def test_idaes_gets_our_solver_by_name_and_as_its_default(flash):
    from idaes.core.solvers import get_solver

    copy = flash.clone()
    pyo.assert_optimal_termination(get_solver("smoothpen", {"max_iter": 500}).solve(flash))
    with sp.as_ipopt():
        assert get_solver().solve(copy).smoothpen.feasible
    assert max(violation(flash), violation(copy)) <= 1e-6


def assert_blames_one_specification(model):
    repair = sp.repair(model, equalities=False, fixed=True)
    assert repair.status == "repaired" and repair.alternatives
    for (only,) in (repair.relaxations, *repair.alternatives):
        assert only.component.fixed and not only.component.name.startswith("fs.properties")
    with repair.relax():
        repair.load()
        assert violation(model) <= 1e-6


def test_an_overspecified_flash(flash):
    benzene(flash.fs.drum).fix(0.68)
    assert_blames_one_specification(flash)


def test_an_overspecified_recycle(recycle):
    solved(recycle)
    benzene(recycle.fs.condenser).fix(0.8)
    assert_blames_one_specification(recycle)


def test_a_limit_goes_before_a_balance(recycle):
    purity = benzene(recycle.fs.condenser)
    possible = solved(recycle).point[purity]
    recycle.pure = pyo.Constraint(expr=purity >= 0.9)
    (only,) = sp.repair(recycle).relaxations
    assert only.component is recycle.pure and only.needed == pytest.approx(possible, abs=1e-4)


def test_parmest_finds_the_frequency_that_ipopt_misses(ecosystem, ipopt_on_path):
    from pyomo.contrib.parmest.experiment import Experiment
    from pyomo.contrib.parmest.parmest import Estimator

    class Reading(Experiment):
        def __init__(self, time):
            self.time = time

        def get_labeled_model(self):
            m = pyo.ConcreteModel()
            m.frequency, m.y = pyo.Var(bounds=(0.1, 5), initialize=0.5), pyo.Var()
            m.frequency.fix()
            m.wave = pyo.Constraint(expr=m.y == pyo.sin(m.frequency * self.time))
            for name, component, value in (
                ("experiment_outputs", m.y, np.sin(3 * self.time)),
                ("unknown_parameters", m.frequency, pyo.ComponentUID(m.frequency)),
                ("measurement_error", m.y, None),
            ):
                m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
                m.component(name)[component] = value
            return m

    def estimate():
        readings = [Reading(time) for time in np.linspace(0.3, 4, 8).tolist()]
        return Estimator(readings, obj_function="SSE").theta_est()[1]["frequency"]

    with sp.as_ipopt(starts=24):
        assert estimate() == pytest.approx(3, abs=1e-5)
    assert abs(estimate() - 3) > 1


def test_mindtpy_solves_its_subproblems_with_us(no_ipopt):
    rows = (lambda m: m.x**2 + m.y <= 8 * m.on + 1, lambda m: pyo.exp(-m.x) <= m.y)
    model = model_of(
        lambda m: m.on - 2 * m.x + m.y, *rows, x=(0, 4), y=(0, 4), on={"domain": pyo.Binary}
    )
    expected, improvements = sp.solve(model, load=False).objective, []
    with sp.as_ipopt(starts=2, callback=improvements.append):
        results = pyo.SolverFactory("mindtpy").solve(model, strategy="OA", mip_solver="appsi_highs")
    assert results.solver.termination_condition == "optimal" and improvements
    assert pyo.value(model.f) == pytest.approx(expected, abs=1e-4) and model.on.value == 1


@pytest.mark.skipif(not shutil.which("git"), reason="PyROS calls git.")
@pytest.mark.parametrize("options", [{"starts": 12}, {"starts": 1, "prove": True}])
def test_pyros_takes_us_as_its_local_and_global_solver(options):
    from pyomo.contrib import pyros

    model = model_of(lambda m: -m.x, x=(0, 10))
    model.u = pyo.Param(initialize=1.0, mutable=True)
    model.limit = pyo.Constraint(expr=model.u**2 * model.x**2 <= 9)
    results = pyo.SolverFactory("pyros").solve(
        model,
        first_stage_variables=[model.x],
        second_stage_variables=[],
        uncertain_params=[model.u],
        uncertainty_set=pyros.BoxSet([(-2, 1.5)]),  # from u = 1, a local solver climbs to 1.5
        local_solver=pyo.SolverFactory("smoothpen", starts=1),
        global_solver=pyo.SolverFactory("smoothpen", **options),
        objective_focus=pyros.ObjectiveType.worst_case,
        solve_master_globally=True,
    )
    assert results.pyros_termination_condition == pyros.pyrosTerminationCondition.robust_optimal
    assert model.x.value == pytest.approx(1.5, abs=1e-4)

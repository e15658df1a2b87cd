"""Repair, compare, the reports and the front ends, on disjunctive models."""

import json
import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from tests.support.checks import snapshot
from tests.support.models import shipped, three_discs
from tools.judging import MODELS, violation


def names(relaxations):
    return sorted(each.component.name for each in relaxations)


def two_modes():
    """Neither mode meets either window."""
    m = pyo.ConcreteModel()
    m.flow, m.heat = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    m.mode = Disjunction(expr=[[m.flow <= 20, m.heat <= 30], [m.flow >= 70, m.heat >= 80]])
    m.flow_window = pyo.Constraint(expr=(40, m.flow, 50))
    m.heat_window = pyo.Constraint(expr=(50, m.heat, 60))
    m.cost = pyo.Objective(expr=m.flow + m.heat)
    return m


def test_repair_names_the_users_rows():
    m = two_modes()
    before = snapshot(m)
    repair = sp.repair(m)
    assert snapshot(m) == before and len(repair.relaxations) == 2
    for relaxations in (repair.relaxations, *repair.alternatives):
        assert all(each.component.ctype is pyo.Constraint for each in relaxations)
    with repair.relax():
        repair.load()
        assert violation(m) <= 1e-6


def test_repair_takes_a_disjunct_as_a_target_or_for_a_weight():
    m = two_modes()
    rows = ["mode_disjuncts[1].constraint[1]", "mode_disjuncts[1].constraint[2]"]
    repair = sp.repair(m, targets=[m.mode.disjuncts[1]])
    assert names(repair.relaxations) == rows
    assert [each.needed for each in repair.relaxations] == pytest.approx([50, 60])
    assert names(sp.repair(m, weights={"mode_disjuncts[1]": 0.1}).relaxations) == rows


def test_repair_of_a_nonlinear_disjunct_that_has_no_bounds():
    m = three_discs((None, None))
    m.far = pyo.Constraint(expr=m.y >= 8)
    repair = sp.repair(m, targets=[m.disc])
    assert names(repair.relaxations) == ["disc[2].inside"]
    assert repair.relaxations[0].needed == pytest.approx(9, abs=1e-4)


def test_repair_gives_up_a_logical_constraint_whole():
    m = three_discs()
    first, second, third = (each.indicator_var for each in m.disc.values())
    m.both = pyo.LogicalConstraint(expr=(first & second) | (second & third))
    repair = sp.repair(m)
    assert names(repair.relaxations) == ["both"] and repair.objective == pytest.approx(1, abs=1e-5)
    assert repair.to_dict()["relaxations"][0]["needed"] is None and "logic" in str(repair)
    with pickle.loads(pickle.dumps(repair)).relax(m):
        assert not m.both.active
    assert m.both.active


def test_repair_frees_fixed_indicators_but_never_a_deactivated_disjunct():
    m = three_discs()
    m.high = pyo.Constraint(expr=m.y >= 4.5)
    m.disc[2].indicator_var.fix(False)
    options = {"fixed": True, "targets": []}
    repair = sp.repair(m, **options)
    assert names(repair.relaxations) == ["disc[2].binary_indicator_var"]
    assert repair.objective == pytest.approx(1, abs=1e-5)
    m.disc[2].deactivate()
    assert sp.repair(m, **options).status == "hard_infeasible"


@pytest.mark.parametrize("options", [{}, {"bounds": True, "fixed": True}])
@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_repair_never_gives_up_a_reformulations_own_rows(name, options):
    m = two_modes()
    low, high = m.mode.disjuncts
    low.inner = Disjunction(expr=[[m.flow <= 5], [m.flow >= 10]])
    m.rule = pyo.LogicalConstraint(expr=low.indicator_var | high.indicator_var)
    written = [row for d in (low, high, *low.inner.disjuncts) for row in d.constraint.values()]
    (transformation := pyo.TransformationFactory(name)).apply_to(m)
    allowed = [m.flow_window, m.heat_window, m.flow, m.heat]
    allowed += [new for row in written for new in transformation.get_transformed_constraints(row)]
    repair = sp.repair(m, **options)
    assert len(repair.relaxations) == 2
    for relaxations in (repair.relaxations, *repair.alternatives):
        assert set(names(relaxations)) <= {each.name for each in allowed}


@pytest.mark.parametrize("name", ["multiple_choice", "inner_repn_gdp", "disaggregated_logarithmic"])
def test_nor_those_of_a_piecewise_linear_function(name):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 6))
    m.curve = PiecewiseLinearFunction(points=list(range(7)), function=math.sin)
    m.high = pyo.Constraint(range(2), rule=lambda m, i: m.curve(m.x) >= 2 + i)
    pyo.TransformationFactory(f"contrib.piecewise.{name}").apply_to(m)
    assert names(sp.repair(m).relaxations) == ["high[0]", "high[1]"]


def test_compare(ipopt_on_path):
    m = shipped("eight_processes")
    before = snapshot(m)
    comparison = sp.compare(m, starts=8, solvers=["ipopt"])
    assert comparison.best.objective == pytest.approx(68.009744, abs=1e-4)
    assert comparison.rows[4].status == "failed" and snapshot(m) == before
    assert "Chosen disjuncts" in str(comparison)


def test_a_peer_need_not_set_the_variables_of_disjuncts_that_are_off():
    class Peer:
        def available(self, exception_flag):
            return True

        def solve(self, model):
            model.disc[0].deactivate()
            return pyo.SolverFactory("smoothpen").solve(model)

    m = three_discs()
    m.disc[0].own = pyo.Var()
    m.disc[0].defined = pyo.Constraint(expr=m.disc[0].own == m.x)
    pyo.SolverFactory.register("peer")(Peer)
    try:
        row = sp.compare(m, starts=4, solvers=["peer"]).rows[4]
    finally:
        pyo.SolverFactory.unregister("peer")
    assert row.feasible and row.objective == pytest.approx(1, abs=1e-5)


def test_a_report_leads_with_the_structures():
    result = sp.solve(three_discs(), starts=20)
    text = str(result)
    _, chosen, _, binding, differences, *_ = (part.splitlines() for part in text.split("\n\n"))
    assert chosen[0] == "Chosen disjuncts" and chosen[3].split() == ["disc[2]", "choice"]
    assert differences[0] == "How the best structures differ"
    assert [line.split() for line in differences[3:]] == [
        ["disc[0]", "-", "-", "yes"],
        ["disc[1]", "-", "yes", "-"],
        ["disc[2]", "yes", "-", "-"],
        ["f", "1", "9", "16"],
    ]
    assert str(pickle.loads(pickle.dumps(result))) == text
    assert binding[3].startswith("disc[2].inside") and len(result.binding) == 1


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_both_factories(factory):
    m = three_discs()
    m.near = pyo.BooleanVar()
    m.meaning = pyo.LogicalConstraint(expr=m.near.equivalent_to(m.disc[2].indicator_var))
    factory("smoothpen").solve(m)
    assert m.near.value is True and pyo.value(m.f) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("interface", ["legacy", "modern"])
def test_loading_later_through_either_interface(interface):
    m = three_discs()
    m.near = pyo.BooleanVar()
    m.meaning = pyo.LogicalConstraint(expr=m.near.equivalent_to(m.disc[2].indicator_var))
    if interface == "legacy":
        m.solutions.load_from(pyo.SolverFactory("smoothpen").solve(m, load_solutions=False))
    else:
        SolverFactory("smoothpen").solve(m, load_solutions=False).solution_loader.load_vars()
    assert m.near.value is True and m.disc[2].indicator_var.value is True


@pytest.mark.parametrize("job", ["solve", "compare", "repair"])
def test_the_command_line(job, capsys):
    assert main([job, str(MODELS / "eight_processes.py"), "--starts", "2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    point = (found["rows"][3] if job == "compare" else found)["point"]
    assert point["built[4].binary_indicator_var"] + point["absent[4].binary_indicator_var"] == 1

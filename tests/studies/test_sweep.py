import json
import math
import pickle
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.gdp import Disjunction

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from pyomo_smoothpen.jobs import setup
from pyomo_smoothpen.jobs.study import sweep
from tests.support.proofs import hard
from tools.generated import wavy_budget


def tilted():
    """The lower well is the left one for a positive tilt."""
    m = pyo.ConcreteModel()
    m.tilt = pyo.Param(mutable=True, initialize=1.0)
    m.least = pyo.Var(initialize=-5)
    m.least.fix()
    m.x = pyo.Var(bounds=(-2, 2), initialize=1)
    m.floor = pyo.Constraint(expr=m.x >= m.least)
    m.square = pyo.Expression(expr=m.x**2)
    m.cost = pyo.Objective(expr=(m.square - 1) ** 2 + m.tilt * m.x)
    return m


def least_cost(tilt, least=-5):
    x = np.linspace(max(least, -2), 2, 200_001)
    return ((x**2 - 1) ** 2 + tilt * x).min()


def plant():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=1)
    m.flow, m.price = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 100))
    small = [m.flow <= 4, m.flow == m.demand, m.price == 3 * m.flow**1.2]
    large = [m.flow >= m.demand, m.price == 8 + m.flow]
    m.size = Disjunction(expr=[small, large])
    m.cost = pyo.Objective(expr=m.price)
    return m


def objectives(study):
    return [each.objective if each.feasible else None for each in study]


@pytest.fixture
def readings(monkeypatch):
    made, read = [], setup.read
    monkeypatch.setattr(setup, "read", lambda *a, **k: made.append(a) or read(*a, **k))
    return made


def test_each_case_has_its_best_optimum_from_one_reading(engine, readings):
    m, tilts = tilted(), [0.5, -1, 1, -0.5, 0.1, -0.1]
    study = sp.sweep(m, {"tilt": tilts}, **engine)
    assert objectives(study) == pytest.approx([*map(least_cost, tilts)], abs=1e-6)
    assert [each.value(m.tilt) for each in study] == [case["tilt"] for case in study.cases] == tilts
    assert (m.tilt.value, m.x.value, len(readings)) == (1.0, 1, 1)
    assert isinstance(study[-1], sp.Result) and len(study[1:3]) == 2


def test_a_result_is_an_ordinary_one_at_its_own_values():
    m = tilted()
    result = sp.sweep(m, ComponentMap([(m.least, [-5, 1.5])]))[1]
    assert [(e.name, e.limit) for e in result.binding] == [("floor", 0)]
    slopes = result.sensitivity([m.least, m.tilt])
    assert [slopes[m.least], slopes[m.tilt]] == pytest.approx([4 * 1.5 * 1.25 + 1, 1.5], rel=1e-5)
    for model, each in ((m, result), (tilted(), pickle.loads(pickle.dumps(result)))):
        each.load(model)
        assert (model.least.value, model.x.value) == pytest.approx((1.5, 1.5))


def test_a_grid_varies_the_last_item_fastest():
    study = sp.sweep(tilted(), {"tilt": [-1, 1], "least": [-5, 0, 1.5]})
    pairs = [(tilt, least) for tilt in (-1, 1) for least in (-5, 0, 1.5)]
    assert [tuple(case.values()) for case in study.cases] == pairs
    assert objectives(study) == pytest.approx([least_cost(*each) for each in pairs], abs=1e-5)
    assert study.figures()["objective"].axes[0].get_ylabel() == "least"


def test_a_listed_case_takes_the_models_value_for_what_it_leaves_out():
    study = sp.sweep(tilted(), [{"tilt": -1}, {"least": 0.5}, {"tilt": 0.2, "least": -0.5}])
    wanted = least_cost(-1), least_cost(1, 0.5), least_cost(0.2, -0.5)
    assert objectives(study) == pytest.approx(wanted, abs=1e-5)


def test_an_indexed_item_takes_one_number_or_a_mapping():
    m = pyo.ConcreteModel()
    m.aim = pyo.Param("ab", mutable=True, default=1)
    m.x = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=(m.x - m.aim["a"]) ** 2 + m.aim["b"])
    assert objectives(sp.sweep(m, {m.aim: [2, 3]})) == pytest.approx([3, 7])
    assert objectives(sp.sweep(m, [{m.aim: {"a": 3}}, {"aim[b]": 5}])) == pytest.approx([5, 5])


@pytest.mark.parametrize("starts", [None, 1])
def test_no_case_is_beaten_by_anothers_point(starts):
    m, budgets = wavy_budget(), np.linspace(2, 22, 15)
    study = sp.sweep(m, {"budget": budgets}, starts=starts)
    for budget, result in zip(budgets, study, strict=True):
        others = [each.objective for each in study if each.value(m.spent.body) <= budget]
        assert result.objective >= max(others, default=0) - 1e-5
    made = sum(run.move not in ("warm", "stage") for each in study for run in each.runs)
    assert made == 1 if starts else made > 1


def test_a_far_case_lends_its_point_across_those_that_are_infeasible():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(mutable=True, initialize=0), pyo.Var(bounds=(-2, 2), initialize=1)
    m.gate = pyo.Constraint(expr=m.x**2 <= 9 * m.p**2 - 1)
    m.cost = pyo.Objective(expr=(m.x**2 - 1) ** 2 + 0.3 * m.x)
    study = sp.sweep(m, {"p": [-1, -0.1, 0, 0.1, 1]})
    assert objectives(study) == pytest.approx([least_cost(0.3), None, None, None, least_cost(0.3)])
    assert [each["kind"] for each in study.tables()["changes"]] == ["feasibility"] * 2


def test_a_case_that_is_undefined_or_unbounded_is_a_row():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(mutable=True, domain=pyo.NonNegativeReals), pyo.Var(bounds=(None, 5))
    m.y = pyo.Var(bounds=(m.p, 4))
    m.cost = pyo.Objective(expr=pyo.log(m.p) * m.x + m.y)
    study = sp.sweep(m, {"p": [-1, 0, 0.5, 1, 2, 5]})
    statuses = ["undefined", "undefined", "feasible", "feasible", "unbounded", "undefined"]
    assert [row["status"] for row in study.tables()["cases"]] == statuses
    assert objectives(study)[2:4] == pytest.approx([5 * math.log(0.5) + 0.5, 1])
    assert "crossed bounds" in study[5].message and "3 are undefined" in str(study)
    assert m.p(exception=False) is None
    with pytest.raises(sp.ModelError, match="No case is defined"):
        sp.sweep(m, {"p": [0, 7]})


def test_each_case_is_held_to_its_own_size():
    m = pyo.ConcreteModel()
    m.most, m.c = pyo.Param(mutable=True, initialize=1), pyo.Var(bounds=(0, None), initialize=0.5)
    m.trace = pyo.Constraint(expr=m.c + m.c**2 <= m.most)
    m.gain = pyo.Objective(expr=m.c, sense=pyo.maximize)
    limits = [1e-3, 1e-6, 1e-9, 1e-12]
    wanted = [each - each**2 for each in limits]
    assert objectives(sp.sweep(m, {"most": limits})) == pytest.approx(wanted, rel=1e-4, abs=0)


def test_a_disjuncts_limit_moves_and_the_change_is_named(readings):
    study = sp.sweep(plant(), {"demand": [1, 2, 3, 4, 5, 11]})
    assert objectives(study) == pytest.approx([3, 3 * 2**1.2, 11, 12, 13, None])
    change, end = (each for each in study.tables()["changes"] if each["kind"] != "binding")
    assert (change["before"], change["begun"]) == (1, "size_disjuncts[1]") and len(readings) == 1
    assert end["kind"] == "feasibility" and re.search(
        r"1 to 2 +chosen +size_disjuncts\[1\]", str(study)
    )
    legend = study.figures()["objective"].legends[0].get_texts()
    assert {"the structure changes", "no feasible point"} <= {each.get_text() for each in legend}


def test_items_that_change_the_models_form():
    m = plant()
    m.size_disjuncts[0].indicator_var.fix(True)
    study = sp.sweep(m, {"size_disjuncts[0].indicator_var": [True, False], "demand": [1, 5]})
    assert objectives(study) == pytest.approx([3, None, 9, 13])
    m.size_disjuncts[0].indicator_var.unfix()
    m.is_large = pyo.BooleanVar(initialize=False)
    m.is_large.fix()
    m.rule = pyo.LogicalConstraint(expr=m.is_large.implies(m.size_disjuncts[1].indicator_var))
    assert objectives(sp.sweep(m, {"is_large": [False, True]})) == pytest.approx([3, 9])
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Param(mutable=True, initialize=2), pyo.Var(bounds=(-2, 1))
    m.cost = pyo.Objective(expr=m.x**m.n)
    assert objectives(sp.sweep(m, {"n": [1, 2, 3]})) == pytest.approx([-2, 0, -8], abs=1e-6)


def test_a_python_function_gets_each_value_within_the_calls():
    m, calls = pyo.ConcreteModel(), []
    m.aim, m.x = pyo.Param(mutable=True, initialize=0), pyo.Var(bounds=(-5, 5), initialize=0)
    m.f = pyo.ExternalFunction(lambda x, aim: calls.append(aim) or (x - aim) ** 2 + aim)
    m.cost = pyo.Objective(expr=m.f(m.x, m.aim))
    calls.clear()
    study = sp.sweep(m, {"aim": [1, 2, 3]}, max_calls=400)
    assert objectives(study) == pytest.approx([1, 2, 3], abs=1e-5) and len(calls) <= 400


def test_each_case_of_a_linear_model_is_proven():
    m = pyo.ConcreteModel()
    m.room, m.take = pyo.Param(mutable=True, initialize=1), pyo.Var(range(4), domain=pyo.Binary)
    m.fits = pyo.Constraint(expr=pyo.sum_product([2, 3, 4, 5], m.take, index=range(4)) <= m.room)
    m.worth = pyo.Objective(expr=pyo.sum_product([3, 4, 8, 9], m.take, index=range(4)), sense=-1)
    study = sp.sweep(m, {"room": range(2, 12)}, time_limit=600)
    assert objectives(study) == [3, 4, 8, 9, 11, 12, 13, 17, 17, 20]
    assert "Each answer is proven" in study.message and study.seconds < 300


def test_a_wide_gap_proves_no_case():
    pytest.importorskip("pyscipopt")
    m = hard(8)
    m.least.setub(50)
    m.x[0].fix()
    study = sp.sweep(m, {"x[0]": [0, 1]}, prove=True, rel_gap=10, starts=4)
    assert all(each.gap > 0.01 for each in study) and "proven" not in study.message
    assert "Each answer is within the gap that you allow" in study.message


def test_prove_bounds_each_case():
    pytest.importorskip("pyscipopt")
    study = sp.sweep(tilted(), {"tilt": [-1, 1], "least": [3, 0]}, prove=True)
    assert [each.stop_reason for each in study] == ["infeasible", "gap"] * 2
    assert study[3].bound == pytest.approx(least_cost(1, 0), abs=1e-3)


def test_a_seed_fixes_it_whatever_the_workers(leaves_nothing):
    def runs(**options):
        study = sp.sweep(wavy_budget(), {"budget": range(4, 12)}, starts=24, **options)
        return [[(run.move, run.objective) for run in each.runs] for each in study]

    with ThreadPoolExecutor(2) as threads:
        assert runs() == runs(workers=2) == runs(executor=threads)


def test_a_checkpoint_goes_on_and_refuses_other_cases(tmp_path):
    cases, path = {"budget": range(4, 10)}, tmp_path / "study.npz"
    first = sp.sweep(wavy_budget(), cases, starts=6, checkpoint=path)
    same = sp.sweep(wavy_budget(), cases, starts=6, checkpoint=path)
    more = sp.sweep(wavy_budget(), cases, starts=30, checkpoint=path)
    assert [each.runs for each in same] == [each.runs for each in first]
    assert all(b.runs[: len(a.runs)] == a.runs for a, b in zip(first, more, strict=True))
    assert sum(len(each.runs) for each in more) > sum(len(each.runs) for each in first) + 20
    for other in (
        lambda m: sp.sweep(m, {"budget": [4]}, checkpoint=path),
        lambda m: sp.solve(m, checkpoint=path),
    ):
        with pytest.raises(sp.OptionError, match="other cases"):
            other(wavy_budget())


def test_ctrl_c_keeps_what_there_is(interruptible, monkeypatch):
    absorb, count = sweep.Sweep._absorb, iter(range(10**6))

    def interrupting(*arguments):
        if next(count) == 2:
            signal.raise_signal(signal.SIGINT)
        return absorb(*arguments)

    monkeypatch.setattr(sweep.Sweep, "_absorb", interrupting)
    study = sp.sweep(m := wavy_budget(), {"budget": range(4, 20)}, time_limit=600)
    statuses = [row["status"] for row in study.tables()["cases"]]
    assert study.stop_reason == "interrupted" and m.budget.value == 12
    assert statuses.count("feasible") >= 3 and "not solved" in statuses


def test_an_item_that_the_model_does_not_use_is_warned_of(recwarn):
    m = tilted()
    m.top = pyo.Param(mutable=True, initialize=2)
    m.x.setub(m.top)
    sp.sweep(m, {"top": [1, 2], "least": [0]}, starts=1)
    assert not recwarn
    m.x.setub(pyo.value(m.top))
    with pytest.warns(sp.SmoothPenWarning, match="does not use top"):
        sp.sweep(m, {"top": [1, 2]}, starts=1)


def test_a_transformed_model_keeps_its_limits():
    m = tilted()
    pyo.TransformationFactory("smoothpen").apply_to(m)
    assert objectives(sp.sweep(m, {"least": [1.5]})) == pytest.approx([least_cost(1, 1.5)])


def test_its_views_agree_after_pickling(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    m = tilted()
    study = sp.sweep(m, {"least": [-2, 0, 1.5, 3]}, show={"=size": m.square})
    for each in (study, pickle.loads(pickle.dumps(study))):
        sizes = [row["=size"] for row in each.tables()["cases"]]
        assert sizes[2:] == [pytest.approx(2.25), None] and each.to_dict() == study.to_dict()
        assert (
            max(map(len, str(each).splitlines())) <= 80 and "feasibility ends" in each._repr_html_()
        )
        each.report(tmp_path / "page.html")
        assert (tmp_path / "page.html").read_text("utf-8").count("<img") == 2
    study.report(tmp_path / "book.xlsx", show=m.x)
    assert [cell.value for cell in openpyxl.load_workbook(tmp_path / "book.xlsx")["cases"][1]][
        -1
    ] == "x"
    json.dumps(study.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        ({"x": [1]}, "fix"),
        ({"square": [1]}, "mutable=True"),
        ({"tlit": [1]}, "no such component"),
        ({"tilt": 3}, "list of values"),
        ({"tilt": [math.nan]}, "finite number"),
        ({"tilt": ["1"]}, "finite number"),
        ({"tilt": []}, "empty"),
        ([{}], "empty"),
        ([3], "must be a dict"),
        ("tilt", "must map"),
        ({"tilt": range(10**12)}, "10,000"),
        ({"tilt": range(200), "least": range(200)}, "10,000"),
    ],
)
def test_bad_cases_are_refused(cases, words):
    with pytest.raises(sp.OptionError, match=words):
        sp.sweep(tilted(), cases)


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "m.py").write_text(f"from {__name__} import tilted\nmodel = tilted()")
    assert (
        main(["sweep", str(path), "--vary", "tilt=-1:1:3", "--vary", "least=0,1.5", "--json"]) == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert printed["cases"][2] == {"tilt": 0, "least": 0}
    assert printed["results"][5]["objective"] == pytest.approx(least_cost(1, 1.5))
    assert main(["sweep", str(path), "--vary", "least=3"]) == 1

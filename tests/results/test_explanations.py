"""Values, tables and reports in the user's own names and units."""

import json
import math
import pickle
import re
import sys

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from tests.support.checks import snapshot
from tests.support.models import conflicting, shipped, two_wells
from tools.judging import MODELS


def farm():
    m, units = pyo.ConcreteModel(), pyo.units
    m.price, m.land = pyo.Param(initialize=3, units=units.kg / units.m), pyo.Var(units=units.m)
    m.land.fix(12)
    m.row = pyo.Var(["wheat", "=beet", "unused"], bounds=(0, 20), initialize=1, units=units.m)
    m.row["=beet"].setub(4)
    crops = ["wheat", "=beet"]
    m.crop = pyo.Expression(crops, rule=lambda m, c: m.price * m.row[c] * (1 + (c != "wheat")))
    m.field = pyo.Constraint(expr=m.row["wheat"] + m.row["=beet"] <= m.land)
    m.harvest = pyo.Objective(expr=sum(m.crop.values()), sense=pyo.maximize)
    return m


OTHER = farm()


def test_values_leave_the_model_alone_and_are_those_of_the_solve():
    result = sp.solve(m := farm(), load=False)
    m.price, m.land.value = 100, 1
    before = snapshot(m)
    assert result.value(m.crop) == pytest.approx({"wheat": 24, "=beet": 24})
    assert result.value(m.row) == pytest.approx({"wheat": 8, "=beet": 4, "unused": 1})
    assert result.point[m.row] == pytest.approx({"wheat": 8, "=beet": 4})
    assert result.value("harvest") == result.value(m.harvest) == pytest.approx(48)
    assert result.value(m.land * m.price) == 36 and result.point[m.land] == 12
    assert result.value(m.row[:])["row[wheat]"] == pytest.approx(8)
    assert snapshot(m) == before


def test_each_optimum_has_values():
    result = sp.solve(m := two_wells(), starts=12)
    assert len(result.optima) == 2
    assert [each.value(m.f) for each in result.optima] == [e.objective for e in result.optima]


def test_only_what_is_undefined_is_nan():
    result = sp.solve(m := farm())
    root = pyo.sqrt(-m.row["wheat"])
    assert math.isnan(result.value(root)) and math.isnan(result.value((-m.land) ** 0.5))
    assert result.value(pyo.Expr_if(m.land >= 20, root, 7)) == 7


@pytest.mark.parametrize("item", ["field", "nothing"])
def test_what_has_no_value_is_refused(item):
    with pytest.raises(sp.OptionError, match=item):
        sp.solve(farm()).value(item)


def test_names_prices_and_values_survive_pickling():
    result = sp.solve(farm(), show=["crop"])
    copy, other = pickle.loads(pickle.dumps(result)), farm()
    other.price = 100
    assert copy.binding == result.binding and str(copy) == str(result)
    assert [(e.name, e.limit, e.units) for e in copy.binding] == [
        ("field", 0, "m"),
        (other.row["=beet"].name, 4, "m"),
    ]
    assert copy.value(other.harvest) == pytest.approx(48) and copy.value("price") == 3
    assert copy.tables() == result.tables()
    data = json.loads(json.dumps(copy.to_dict(), allow_nan=False))
    assert data["binding"][0]["price"] == pytest.approx(3) and data["objective_units"] == "kg"
    assert data["shown"]["crop[wheat]"] == pytest.approx(24)


def test_a_report_leads_with_the_answer_and_ends_without_idle_stages():
    m = farm()
    text = str(sp.solve(m, show={"share of wheat": m.row["wheat"] / m.land}))
    assert text.startswith("harvest = 48 kg (maximised). That is 39 better than your start's 9.")
    places = [text.index(each) for each in ("share of wheat", "Solution", "What binds")]
    assert places == sorted(places) and "Stages" not in text
    assert re.search(r"beet.*\s4\s+m\s+0\s+4\s+upper", text)


def test_an_infeasible_start_is_not_said_to_be_better():
    m = farm()
    m.row["wheat"].value = 20
    assert "Your start had 66, but was not feasible." in str(sp.solve(m)).replace("\n", " ")


@pytest.mark.parametrize("job", [sp.solve, sp.compare, sp.repair])
@pytest.mark.parametrize("show", ["nothing", "field", [3], OTHER.crop])
def test_a_bad_show_is_refused_before_the_search(job, show):
    with pytest.raises(sp.OptionError, match="show"):
        job(farm(), show=show, time_limit=1000)


def test_shown_quantities_are_given_for_each_optimum():
    m = two_wells()
    result = sp.solve(m, starts=12, show={"twice": 2 * m.x})
    expected = [2 * each.point[m.x] for each in result.optima]
    assert [row["twice"] for row in result.tables()["optima"]] == expected
    line = next(each for each in str(result).splitlines() if each.startswith("twice"))
    assert [*map(float, line.split()[1:])] == pytest.approx(expected, rel=1e-5)


def test_an_indexed_variable_has_one_row_and_a_curve_in_time(tmp_path):
    m = pyo.ConcreteModel()
    m.z = ContinuousSet(bounds=(0, 1))
    m.level, m.valve = pyo.Var("ab", m.z), pyo.Var(m.z, bounds=(-1, 1))
    m.rate = DerivativeVar(m.level, wrt=m.z)
    m.fill = pyo.Constraint("ab", m.z, rule=lambda m, i, z: m.rate[i, z] == m.valve[z])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=40)
    m.level[:, 0].fix(0)
    m.f = pyo.Objective(expr=sum((m.level["a", z] - 0.5) ** 2 for z in m.z))
    result = pickle.loads(pickle.dumps(sp.solve(m, starts=1)))
    assert re.search(r"level\[\*\] \(80\) +0.025 to 0.5", str(result))
    curves = result.figures()["profile of level"].axes[0].lines
    assert [each.get_label() for each in curves] == ["level[a,z]", "level[b,z]"]
    assert curves[0].get_xydata()[9] == pytest.approx([0.25, 0.25], abs=1e-4)


@pytest.mark.parametrize(
    ("job", "sheets"),
    [(sp.solve, {"optima", "runs"}), (sp.compare, {"methods"}), (sp.repair, set())],
)
def test_a_workbook_holds_the_tables_and_names_stay_text(job, sheets, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    m = farm()
    m.name = "=1+1"
    result = job(m, starts=2)
    result.report(tmp_path / "study.XLSX", show={"=HYPERLINK(1)": m.land, "http://a": m.land})
    with (tmp_path / "study.XLSX").open("rb") as file:
        book = openpyxl.load_workbook(file)
    assert {*book.sheetnames} == {
        "summary",
        "variables",
        "constraints",
        "binding",
        "shown",
        *sheets,
    }
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert "=HYPERLINK(1)" in [each.value for each in cells]
    assert not any(each.data_type == "f" or each.hyperlink for each in cells)
    headers, *rows = book["variables"].values
    expected = result.tables()["variables"]
    assert [dict(zip(headers, row, strict=True)) for row in rows] == [*map(pytest.approx, expected)]


def test_a_missing_library_is_named_before_the_search(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    words = ["solve", str(MODELS / "haverly_pooling.py"), "--time-limit=1000"]
    assert main([*words, "--report", str(tmp_path / "a.xlsx")]) == 2
    assert "pip install xlsxwriter" in capsys.readouterr().err


def test_show_on_the_command_line(capsys):
    assert main(["solve", str(MODELS / "haverly_pooling.py"), "--show=pool_sulfur"]) == 0
    assert capsys.readouterr().out.split("\n\n")[1].startswith("Your quantities")


def test_a_page_holds_every_name_for_the_reader_to_find(tmp_path):
    result = sp.solve(shipped("eight_processes"), starts=4)
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    entries = json.loads(re.search('id="entries">(.*?)</script>', page)[1])
    tables = result.tables()
    assert [e[0] for e in entries] == [
        r["name"] for r in tables["variables"] + tables["constraints"]
    ]


def test_a_comparison_says_where_the_direct_solve_differs():
    m = two_wells()
    m.x.value = 1
    table = str(sp.compare(m, starts=8)).split("direct solve's answer differs\n")[1].splitlines()
    assert table[0].split()[1:] == ["default", "mix", "one", "direct", "solve"]
    ours, direct = map(float, table[2].split()[1:])
    assert ours < 0 < direct


def test_a_repair_lists_its_relaxations_as_a_table():
    repair = sp.repair(conflicting(), starts=4)
    names = [row["component"] for row in repair.tables()["relaxations"] if row["set"] == 0]
    assert names == [each.component.name for each in repair.relaxations] != []


def test_a_python_function_gets_whole_numbers_as_ints():
    m = pyo.ConcreteModel()
    m.n, m.first = (
        pyo.Var(domain=pyo.Integers, bounds=(1, 2)),
        pyo.Param(mutable=True, initialize=1),
    )
    m.f, m.table = pyo.Objective(expr=-m.n), pyo.ExternalFunction(lambda i: [5, 6, 7, 8][i])
    assert sp.solve(m).value(m.table(m.n + m.first)) == 8

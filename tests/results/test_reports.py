import re
import sys
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.results.views.waterfall import Ends, waterfall
from tests.support.models import conflicting, model_of, shipped, two_wells
from tools.generated import chain

HOSTILE = "<script>[bold]$\\frac$\x1b[31m"


def hostile():
    model = pyo.ConcreteModel(HOSTILE)
    model.x = x = pyo.Var([HOSTILE, "y" * 90], bounds=(0, 1))
    model.f = pyo.Objective(expr=sum(x.values()))
    model.c = pyo.Constraint([HOSTILE], rule=lambda *_: sum(x.values()) >= 3)
    return model


@pytest.mark.parametrize("job", [sp.solve, sp.compare, sp.repair])
def test_names_stay_text_everywhere(job, tmp_path):
    result = job(hostile(), starts=2)
    result.report(tmp_path / "page.html")
    page, text = (tmp_path / "page.html").read_text("utf-8"), str(result)
    assert "&lt;script&gt;[bold]" in page and "<script" not in result._repr_html_()
    assert page.count("<script") == page.count("</script") == 2  # those of the page's finder
    assert "<table" in result._repr_html_()
    assert "\x1b" not in text and max(map(len, text.splitlines())) <= 80
    assert job is sp.compare or "<script>[bold]" in text


@pytest.mark.parametrize(
    ("job", "model", "headings"),
    [
        (sp.solve, "paper_example_2_1", ["Solution", "What binds", "Distinct optima"]),
        (sp.compare, "paper_example_2_1", ["Methods", "Best point", "What binds"]),
        (sp.repair, None, ["Given up", "Or give up", "Point"]),
    ],
)
def test_a_page_is_complete_and_self_contained(job, model, headings, tmp_path):
    result = job(shipped(model) if model else conflicting(), starts=8)
    assert set(result.figures()) == {"progress", "waterfall", "region"}
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(f">{heading}" in page for heading in headings)
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}


def test_the_region_plot_marks_the_best_point_in_declared_order():
    model = model_of(lambda m: m.b - m.a, lambda m: m.a <= 3, a=(0, 5), b=(1, 2))
    axes = sp.solve(model, starts=3).figures()["region"].axes[0]
    (best,) = (line for line in axes.lines if line.get_label() == "best")
    assert axes.get_xlabel() == "a" and best.get_xydata()[0] == pytest.approx([3, 1])


def test_a_large_model_is_summarised(tmp_path):
    result = sp.solve(chain(500), starts=1)
    result.report(tmp_path / "page.html")
    assert len(str(result).splitlines()) < 45 and "x[*] (501)" in str(result)
    assert (tmp_path / "page.html").read_text("utf-8").count("<tr>") < 100


def test_without_matplotlib_the_page_says_how_to_get_plots(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = sp.solve(conflicting(), starts=1)
    result.report(tmp_path / "page.html")
    assert "pip install matplotlib" in (tmp_path / "page.html").read_text("utf-8")
    with pytest.raises(sp.SmoothPenError, match="matplotlib"):
        result.figures()


def test_progress_goes_to_standard_error(capsys):
    sp.solve(shipped("paper_example_2_2"), progress=True, starts=2)
    output, errors = capsys.readouterr()
    assert output == "" and "best -7.2" in errors


def views(result, tmp_path):
    result.report(tmp_path / "page.html")
    return str(result), result._repr_html_(), (tmp_path / "page.html").read_text("utf-8")


def test_the_search_is_plotted_only_where_it_shows_something(tmp_path):
    assert "Where the starts ended" in views(sp.solve(two_wells(), starts=12), tmp_path)[2]
    assert "The search" not in views(sp.solve(chain(5), starts=4), tmp_path)[2]


def test_the_answer_comes_before_the_search(tmp_path):
    feasible, infeasible = sp.solve(two_wells(), starts=12), sp.solve(conflicting(), starts=2)
    for result, titles in (
        (
            feasible,
            ["best feasible point", "Solution", "optima differ", "Distinct optima"],
        ),
        (infeasible, ["No feasible point", "Violated constraints", "Least bad point"]),
    ):
        for view in views(result, tmp_path):
            places = [view.index(title) for title in titles]
            assert places == sorted(places)


def test_the_variables_that_tell_the_optima_apart():
    model = pyo.ConcreteModel()
    model.same, model.side = pyo.Var(range(30), bounds=(0, 9)), pyo.Var("ab", bounds=(-1, 2))
    same = sum((v - 4) ** 2 for v in model.same.values())
    model.f = pyo.Objective(expr=same - model.side["a"] ** 2 - 2 * model.side["b"] ** 2)
    table = str(sp.solve(model, starts=60)).split("optima differ\n")[1].split("\n\n")[0]
    assert sorted(line.split() for line in table.splitlines()[2:-1]) == [
        ["side[a]", "2", "-1", "2", "-1"],
        ["side[b]", "2", "2", "-1", "-1"],
    ]


def test_the_verdict_says_how_often_the_best_was_found():
    result = sp.solve(two_wells(), starts=12)
    count = sum(run.move != "stage" and run.feasible and run.objective < 0 for run in result.runs)
    assert count > 1 and f"found {count} times in 12 starts" in result.message
    assert (
        "only once in 2 starts" in sp.solve(two_wells(), starts=2, start_points=[{"x": -1}]).message
    )


@pytest.mark.parametrize("job", [sp.solve, sp.compare, partial(sp.repair, targets=["c3"])])
def test_an_infeasible_result_plots_its_violations(job):
    rows = (lambda m: m.x >= 3, lambda m: m.x >= 1001, lambda m: m.x <= 5)
    axes = job(model_of(None, *rows, x=(0, 1)), starts=2).figures()["violations"].axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["c2", "c1"]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([1000, 2], rel=1e-3)


@pytest.mark.parametrize("sense", [1, -1])
def test_an_outlier_does_not_flatten_the_waterfall(sense):
    values = sense * np.array([1, 1, 1, 2, 2, 3, 1e9])
    axes = waterfall([Ends(values, ["direct"] * 7)], sense, 1.0).axes[0]
    assert np.ptp(axes.get_ylim()) < 3 and "1e+09" in axes.lines[-1].get_label()


@pytest.mark.parametrize("starts", [10, 200])
def test_no_marker_hides_another(starts):
    figure = waterfall([Ends(np.ones(starts), [name] * starts) for name in "abcd"], 1, 1.0)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    marked = [line for line in axes.lines if line.get_marker() != "None"]
    places = np.sort(
        [axes.transData.transform(xy)[0] for each in marked for xy in each.get_xydata()]
    )
    assert len(axes.lines) == 4 and len(places) == (40 if starts == 10 else 0)
    assert all(np.diff(places).min() >= each.get_markersize() * figure.dpi / 72 for each in marked)


@pytest.mark.parametrize("size", [4, 13, 21, 41])
def test_one_row_is_never_left_out(size, tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, 1))
    model.c = pyo.Constraint(range(size), rule=lambda m, i: m.x[i] >= 2)
    for job in (sp.solve, sp.repair):
        assert not any(
            re.search(r"\b1 more", view) for view in views(job(model, starts=1), tmp_path)
        )


def test_a_long_name_stays_in_one_piece():
    name = "flowsheet_flash_control_volume_properties_out_mole_frac_phase_comp"
    text = str(sp.solve(model_of(lambda m: m.component(name), **{name: (1, 2)}), starts=1))
    assert name in text and max(map(len, text.splitlines())) <= 80


def test_mirror_images_share_a_row():
    model = model_of(lambda m: -(m.x**2) - m.y**2, x=(-1, 1), y=(-1, 2))
    result = sp.solve(model, starts=40)
    rows = re.findall(r"^\d \(\+1\) +(\S+) .* (\d+)$", str(result), re.MULTILINE)
    assert [round(float(value)) for value, _ in rows] == [-5, -2]
    assert f"found {rows[0][1]} times" in result.message


def test_a_violated_soft_row_is_not_shown_as_active(tmp_path):
    model = model_of(None, lambda m: m.x >= 3, lambda m: m.x >= 5, x=(0, 1))
    repair = sp.repair(model, targets=["c2"], starts=2)
    assert repair.status == "hard_infeasible" and "What binds" not in views(repair, tmp_path)[2]

import re
import sys

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from benchmarks.scale import chain

from .helpers import conflicting, model_of, shipped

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
    page, text = (tmp_path / "page.html").read_text(), str(result)
    assert "&lt;script&gt;[bold]" in page and "<script" not in page + result._repr_html_()
    assert "<table" in result._repr_html_()
    assert "\x1b" not in text and max(map(len, text.splitlines())) <= 80
    assert job is sp.compare or "<script>[bold]" in text


@pytest.mark.parametrize(
    ("job", "model", "headings"),
    [
        (sp.solve, "paper_example_2_1", ["Stages", "Solution", "Distinct optima", "Active"]),
        (sp.compare, "paper_example_2_1", ["Methods", "Best point", "Stages", "Distinct optima"]),
        (sp.repair, None, ["Given up", "Point", "Violated"]),
    ],
)
def test_a_page_is_complete_and_self_contained(job, model, headings, tmp_path):
    result = job(shipped(model) if model else conflicting(), starts=8)
    assert set(result.figures()) == {"progress", "waterfall", "region"}
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert all(f">{heading}" in page for heading in headings)
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 3


def test_the_region_plot_marks_the_best_point_in_declared_order():
    model = model_of(lambda m: m.b - m.a, lambda m: m.a <= 3, a=(0, 5), b=(1, 2))
    axes = sp.solve(model, starts=3).figures()["region"].axes[0]
    (best,) = (line for line in axes.lines if line.get_label() == "best")
    assert axes.get_xlabel() == "a" and best.get_xydata()[0] == pytest.approx([3, 1])


def test_a_large_model_is_summarised(tmp_path):
    result = sp.solve(chain(500), starts=1)
    result.report(tmp_path / "page.html")
    assert len(str(result).splitlines()) < 45 and "481 more" in str(result)
    assert (tmp_path / "page.html").read_text().count("<tr>") < 100


def test_without_matplotlib_the_page_says_how_to_get_plots(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = sp.solve(conflicting(), starts=1)
    result.report(tmp_path / "page.html")
    assert "pip install matplotlib" in (tmp_path / "page.html").read_text()
    with pytest.raises(sp.SmoothPenError, match="matplotlib"):
        result.figures()


def test_progress_goes_to_standard_error(capsys):
    sp.solve(shipped("paper_example_2_2"), progress=True, starts=2)
    output, errors = capsys.readouterr()
    assert output == "" and "best -7.2" in errors

"""The examples and the manual's code all run."""

import re
import runpy
import shlex
import shutil
from typing import get_args

import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from pyomo_smoothpen.options import MOVES, OPTION_NAMES
from pyomo_smoothpen.search.mix import SAMPLERS
from pyomo_smoothpen.solvers import Status
from tests.support.checks import ROOT
from tests.support.models import shipped
from tools.judging import MODELS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    "studies": "damping is 0.23 to 0.35",
    "choose_equipment": "with reactor B",
    "kinetic_fit": "{'k[0]': 1.49",
    "paper_figure": "8.0e-06 wide",
    "paper_tables": "(2.329520, 3.178493)",
    "rankine_cycle": "kW, boiling at",
    "recycle_flowsheet": "77.9% benzene",
    "repair_blending": "feasible = True",
    "solve_pooling": "profit 400.0 with pool sulfur 1.00",
    "transform_by_hand": "band 0.001  f = -7.19",
    "two_stage_design": "built[north] = 1",
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def provide_for(code, request):
    if "flowsheet" in code or "CoolProp" in code:
        request.getfixturevalue("ecosystem")
    if re.search(r'Factory\("ipopt"\)|"executable"|\["ipopt"', code):
        request.getfixturevalue("ipopt_on_path")
    for word, module in (("prove=True", "pyscipopt"), (".xlsx", "xlsxwriter")):
        if word in code:
            pytest.importorskip(module)


@pytest.fixture(autouse=True)
def in_a_scratch_checkout(tmp_path, monkeypatch):
    shutil.copytree(MODELS, tmp_path / "models")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example(path, capsys, request):
    provide_for(path.read_text("utf-8"), request)
    runpy.run_path(str(path), run_name="__main__")
    assert EXAMPLES[path.stem] in capsys.readouterr().out


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python_in_the_manual_prints_what_its_comments_say(page, capsys, request):
    code = "\n".join(blocks(page, "python"))
    provide_for(code, request)
    exec(compile(code, str(page), "exec"), {"__name__": "manual"})
    printed = capsys.readouterr().out.splitlines()
    promised = re.findall(r"print\(.*\)  # (.*)", code)
    assert promised and set(promised) <= set(printed)


@pytest.mark.parametrize(
    "command",
    [
        found
        for page in PAGES
        for block in blocks(page, "sh")
        for found in re.findall(r"smoothpen ((?:solve|compare|repair) .*)", block)
    ],
)
def test_commands_in_the_manual(command):
    assert main(shlex.split(command)) == 0


def test_the_manual_lists_every_option_and_has_no_dead_link():
    solving = (ROOT / "docs/solving.md").read_text("utf-8")
    assert [name for name in OPTION_NAMES if f"`{name}`" not in solving] == []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in anchors, (page.name, file, anchor)


def test_the_manual_explains_every_status_and_origin():
    def tabled(page):
        first_cells = re.findall(
            r"^\| (`.*?) \|", (ROOT / "docs" / page).read_text("utf-8"), re.MULTILINE
        )
        return set(re.findall(r"`(\w+)`", " ".join(first_cells)))

    result = sp.compare(shipped("haverly_pooling"), starts=40)
    runs = [run for row in result.rows for run in row.result.runs]
    assert {*get_args(Status), *(run.status for run in runs)} <= tabled("moves.md")
    assert {*(each.name for each in SAMPLERS), *(r.origin for r in runs)} <= tabled("moves.md")
    assert {*MOVES} - {"hop", "filled"} <= tabled("moves.md")

import json
import os
import subprocess
import sys
from contextlib import suppress

import pytest

from pyomo_smoothpen.frontends.cli.main import main
from tests.support.platforms import not_on_windows
from tools.judging import MODELS

BODY = """\
import pyomo.environ as pyo
model = pyo.ConcreteModel("café")
model.x = pyo.Var(bounds=(0, 5))
model.f = pyo.Objective(expr=-model.x)
model.c = pyo.Constraint(expr=model.x <= 2)
"""
INDENTED = "".join(f"    {line}\n" for line in BODY.splitlines())
ABSTRACT = """\
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.limit = pyo.Param()
model.x = pyo.Var()
model.f = pyo.Objective(rule=lambda m: -m.x)
model.c = pyo.Constraint(rule=lambda m: m.x <= m.limit)
"""


@pytest.fixture
def run(tmp_path, capfd):
    folder = tmp_path / "mes modèles"
    folder.mkdir()

    def run(source, *flags, command="solve", **others):
        for name, content in {"model_py": source, **others}.items():
            raw = content if isinstance(content, bytes) else content.encode()
            (folder / ".".join(name.rsplit("_", 1))).write_bytes(raw)
        data = [str(folder / name.replace("_", ".")) for name in others if not name.endswith("_py")]
        status = main([command, str(folder / "model.py"), "--starts=2", *data, *flags])
        return status, *capfd.readouterr()

    return run


@pytest.mark.parametrize(
    "source",
    [
        BODY.encode("utf-8-sig"),
        BODY.replace("\n", "\r\n"),
        f"# coding: cp1252\n{BODY}".encode("cp1252"),
        f"import os\nprint('hello')\nos.system('echo there')\n{BODY}",
        f"{BODY}if __name__ == '__main__':\n    raise RuntimeError\n",
        f"if __name__ == '__main__':\n{INDENTED}",
        f"def plant(size=1):\n{INDENTED}    return model\ndef main():\n    plant()\n",
        f"def pyomo_create_model(options, model_options):\n{INDENTED}    return model\n",
        f"{BODY}alias = model\n",
        "from sibling_of_the_model import model",
    ],
)
def test_model_files_as_people_save_them(source, run):
    status, output, _ = run(source, "--json", sibling_of_the_model_py=BODY)
    assert status == 0 and json.loads(output)["objective"] == pytest.approx(-2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_an_abstract_model_with_data(encoding, run):
    status, output, _ = run(ABSTRACT, "--json", data_dat="param limit := 3;\r\n".encode(encoding))
    assert status == 0 and json.loads(output)["point"]["x"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("LIMITS_DAT", b"param limit := 3;\r\n\x1a"),
        ("limits_txt", b"# old Mac\rparam limit := 3;\r"),
        ("limits_dat", "# Größe\nparam limit /* in m³ */ := 3;".encode()),
        ("LIMITS_JSON", '{"limit": 3}'.encode("utf-8-sig")),
    ],
)
def test_data_however_it_was_saved(name, content, run):
    status, output, _ = run(ABSTRACT, "--json", **{name: content})
    assert status == 0 and json.loads(output)["point"]["x"] == pytest.approx(3)


@pytest.mark.parametrize("name", ['"two # 1\nlines"', "'/* two\nlines */'"])
def test_a_string_over_two_lines_is_read_as_pyomo_reads_it(name, run, tmp_path):
    source = f"{ABSTRACT}model.sites = pyo.Set()\nmodel.y = pyo.Var(model.sites, bounds=(1, 2))\n"
    source += "model.d = pyo.Constraint(model.sites, rule=lambda m, site: m.y[site] <= 1)\n"
    data, defined = f"set sites := {name} other; # it's\nparam limit := 3;", {}
    (tmp_path / "theirs.dat").write_text(data)
    exec(source, defined)
    theirs = defined["model"].create_instance(str(tmp_path / "theirs.dat"))
    point = json.loads(run(source, "--json", data_dat=data)[1])["point"]
    assert len(theirs.y) == 2 and set(point) == {"x", *(y.name for y in theirs.y.values())}


def test_an_empty_data_file_is_refused(run):
    status, _, errors = run(ABSTRACT, data_dat="")
    assert status == 2 and "data.dat is empty" in errors


@pytest.mark.parametrize(("encoding", "line"), [("cp850", 2), ("utf-16", 1), ("utf-16-le", 2)])
def test_data_in_another_encoding_is_not_guessed(encoding, line, run):
    data = 'param limit := 3;\nset sites := "Köln # 1";'.encode(encoding)
    status, _, errors = run(ABSTRACT, data_dat=data)
    assert status == 2 and f"data.dat, line {line}" in errors and "as UTF-8" in errors


def test_utf_16_that_passes_for_utf_8_is_not_misread(run):
    status, _, errors = run(ABSTRACT, data_dat="param limit := 35;".encode("utf-16-le"))
    assert status == 2 and "null characters" in errors and "as UTF-8" in errors


@pytest.mark.parametrize("name", ["Köln", "R&D", "東京"])
def test_a_name_that_needs_quotes(name, run):
    source = f"{ABSTRACT}model.sites = pyo.Set()\n"
    data = "# sites\n/* of\nus */ param limit := 3;\nset sites := Bonn {};"
    status, _, errors = run(source, data_dat=data.format(name))
    if "encoding lacks" not in errors:  # as a legacy code page of Windows may
        assert status == 2 and "data.dat, line 4" in errors and "in quotes" in errors
        assert run(source, data_dat=data.format(f'"{name}"'))[0] == 0


@pytest.mark.parametrize("name", ["model.nl", "model.lp", "MODEL.MPS"])
def test_a_solvers_file_is_refused_by_its_format(name, tmp_path, capfd):
    (tmp_path / name).write_text("g3 1 1 0")
    assert main(["solve", str(tmp_path / name)]) == 2
    assert f"the {name[5:].lower()} format" in capfd.readouterr().err


def test_a_flag_chooses_among_models(run):
    source = f"{BODY}other = model.clone()\nother.x.setub(1)\n"
    status, _, errors = run(source)
    assert status == 2 and "model, other" in errors and "--model" in errors
    assert json.loads(run(source, "--model=other", "--json")[1])["objective"] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        (f"{BODY}1 / 0\n", [], "model.py, line 6: ZeroDivisionError"),
        (f"{BODY}def (\n", [], "model.py, line 6: SyntaxError"),
        (f"{BODY}model.d = pyo.Constraint(rule=lambda m: m.y)\n", [], "line 6: AttributeError"),
        (f"{BODY}raise SystemExit(4)\n", [], "line 6: SystemExit"),
        (BODY.encode("utf-16"), [], "UTF-8"),
        (BODY.encode("cp1252"), [], "UTF-8"),
        ("x = 1", [], "defines no Pyomo model"),
        ("def build():\n    pass", [], "returned NoneType"),
        (ABSTRACT, [], ".dat"),
        (BODY, ["--model=modle"], "Did you mean 'model'"),
        (BODY, ["--k=2"], "between 0 and 1"),
        (BODY, ["--time-limt=2"], "Did you mean '--time-limit'"),
        (BODY, ["--targets=d"], "no such component"),
        (BODY, ["--ipopt-options=tol=tiny"], "tol='tiny'"),
        (BODY, ["--report=/no/such/folder/page.html"], "cannot be written"),
        (BODY, ["missing.dat"], "no file"),
    ],
)
def test_bad_input_gives_status_2_and_a_message(source, flags, message, run):
    status, output, errors = run(source, "--json", *flags)
    assert (status, output) == (2, "") and message in errors and "Traceback" not in errors


def test_flags_reach_the_driver(run):
    flags = ["--q-start=10", "--q-max=10", "--epsilon-start=1", "--epsilon=1", "--search=penalty"]
    flags += ["--weights=c=0.01", "--targets=c", "--ipopt-options=print_level=5", "--json"]
    assert json.loads(run(BODY, *flags)[1])["stages"][0]["point"]["x"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("command", "flags", "status", "heading"),
    [
        ("solve", [], 1, "Least bad point"),
        ("compare", ["--solver=nowhere"], 1, "missing"),
        ("repair", [], 0, "Given up"),
        ("repair", ["--fixed", "--workers=2"], 0, "Given up"),
        ("repair", ["--no-equalities"], 1, "hard constraints"),
        ("repair", ["--no-equalities", "--bounds"], 0, "Given up"),
    ],
)
def test_each_command_on_an_infeasible_model(command, flags, status, heading, run, tmp_path):
    source = f"{BODY}model.d = pyo.Constraint(expr=model.x == 7)\n"
    outcome = run(source, *flags, f"--report={tmp_path / 'page.html'}", command=command)
    assert outcome[0] == status and heading in outcome[1]
    assert f"smoothpen {command}" in (tmp_path / "page.html").read_text("utf-8")
    assert isinstance(json.loads(run(source, *flags, "--json", command=command)[1]), dict)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ("solve", [b"default mix: ", b"stage 3"]),
        ("compare", [b"one direct solve: direct", b"direct multistart", b"penalty only"]),
        ("repair", [b"repair", b"objective"]),
    ],
)
@not_on_windows("pseudo-terminals")
def test_a_terminal_gets_a_progress_bar_that_names_what_runs(job, words, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "pyomo_smoothpen", job, MODELS / "paper_example_2_1.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, text=True) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert "-5.508013" in process.stdout.read()
    os.close(screen)
    assert all(word in shown for word in words) and process.returncode == 0

import inspect
import pydoc
import re
import typing

import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from pyomo_smoothpen.options import MOVES, options_of
from pyomo_smoothpen.search import mix
from pyomo_smoothpen.search.continuous.descents import RoughDescent
from pyomo_smoothpen.search.discrete import mix as integer_mix
from pyomo_smoothpen.search.starts.samplers import Sampler
from pyomo_smoothpen.search.structure import moves as structural
from tests.support.models import one_limit, two_wells
from tools import update_api

OWN = {"sweep": ["cases"], "pareto": ["objectives", "points"]}
jobs = pytest.mark.parametrize("job", ["solve", "compare", "repair", "sweep", "pareto"])


def test_the_api_is_up_to_date():
    pytest.importorskip("ruff")
    source = update_api.API.read_text("utf-8")
    assert update_api.updated(source) == source, "Run: python -m tools.update_api"


@jobs
def test_help_and_editors_see_every_parameter(job):
    function = getattr(sp, job)
    text = " ".join(pydoc.plain(pydoc.render_doc(function)).split())
    parameters = inspect.signature(function).parameters
    assert list(parameters) == ["model", *OWN.get(job, ()), *options_of(job), "unknown"]
    for name, option in options_of(job).items():
        assert f"{name} {option.text}" in text and parameters[name].default == option.default
    hints = typing.get_type_hints(function)
    assert hints["engine"] == typing.Literal["embedded", "executable"]
    assert hints["return"] in (sp.Result, sp.Comparison, sp.Repair, sp.Study)


@jobs
def test_the_flags_have_help(job, capsys):
    with pytest.raises(SystemExit):
        main([job, "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert "between 0 and 1 (default: 0.5)" in text and "one of embedded, executable" in text
    assert ("--checkpoint PATH" in text) == (job not in ("compare", "repair"))


@jobs
def test_help_is_grouped_with_the_budget_first(job, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    with pytest.raises(SystemExit):
        main([job, "--help"])
    text = capsys.readouterr().out
    groups = re.findall(r"^(\w[\w ]*):$", text, re.MULTILINE)
    assert groups[job in OWN] == "budget" and re.search(r"budget:\s+--time-limit", text)
    assert ("penalty" in groups) == (job != "repair") and max(map(len, text.splitlines())) <= 80
    assert ("--fixed" in text) == ("repaired" in text) == (job == "repair")


def test_the_config_has_the_real_defaults_and_domains():
    solver = SolverFactory("smoothpen")
    config = solver.config
    assert {name: config[name] for name in options_of("solve")} == {
        name: option.default for name, option in options_of("solve").items()
    }
    for name, value in {"k": 7, "engine": "cloud", "starts": 0, "moves": ["hopp"]}.items():
        with pytest.raises(ValueError, match=name):
            config[name] = value
        with pytest.raises(sp.OptionError, match=name):
            SolverFactory("smoothpen", **{name: value})
    config.ipopt_options, config.starts = "max_iter=50", 2
    assert solver.solve(one_limit()).extra_info.smoothpen.stop_reason == "starts"
    assert "Order of the penalty" in config.generate_documentation()


def test_the_option_names_exactly_the_moves_that_there_are():
    samplers = {sampler.switch for sampler in mix.SAMPLERS} - {None}
    assert sorted(MOVES) == sorted(
        [*mix.DESCENTS, *samplers, *integer_mix.MOVES, *(each.name for each in structural.MOVES)]
    )
    searches = {name for each in (*mix.DESCENTS.values(), *mix.SAMPLERS) for name in each.searches}
    assert searches == set(options_of("solve")["search"].choices)


class Hasty(RoughDescent):
    name, searches = "hasty", ()

    def subproblem(self, local, base, scales):
        return base


class Mirror(Sampler):
    name = switch = "mirror"
    needs_optima, searches = True, ()

    def draw(self, sampling, optima):
        return -optima[0]


def test_a_new_move_is_one_class_and_two_entries(monkeypatch, tmp_path):
    monkeypatch.setitem(mix.DESCENTS, "hasty", Hasty())
    monkeypatch.setattr(mix, "SAMPLERS", (*mix.SAMPLERS, Mirror()))
    monkeypatch.setattr("pyomo_smoothpen.options.MOVES", (*MOVES, "hasty", "mirror"))
    options = {"moves": ["hasty", "mirror"], "starts": 60, "checkpoint": tmp_path / "run"}
    sp.solve(two_wells(), target=0, **options)
    result = sp.solve(two_wells(), workers=2, **options)
    assert ("hasty", "mirror") in {(run.move, run.origin) for run in result.runs}
    assert result.objective < 0 and not any(run.error for run in result.runs)
    assert "hasty" not in {run.move for run in sp.solve(two_wells(), starts=30).runs}

"""Ipopt's options, and the habits of the real program."""

import os
import re
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.checks import ROOT, SMOOTHPEN
from tests.support.models import model_of, one_limit, shipped, two_wells

NOT_LOADED = "Error 126" if sys.platform == "win32" else "cannot open shared object"
NO_LOG = re.escape(repr(os.path.abspath("/no/such/log")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_itr": 3}, "max_itr=3. Did you mean 'max_iter'"),
        ({"max_iter": 9, "tol": -1}, r"option tol=-1\..*not a valid setting"),
        ({"mu_strategy": "fast", "print_level": 0}, "mu_strategy='fast'.*monotone.*adaptive"),
        ({"linear_solver": "ma27", "hsllib": "/no/such.so"}, f"hsllib=.*{NOT_LOADED}"),
        ({"output_file": "/no/such/log"}, f"output_file={NO_LOG} cannot be written"),
        ({"option_file_name": "/no/such.opt"}, "option_file_name='/no/such.opt' cannot be read"),
    ],
)
def test_a_refusal_names_the_option_and_gives_ipopts_reason(options, message, engine, capfd):
    with pytest.raises(sp.OptionError, match=message):
        sp.solve(one_limit(), ipopt_options=options, **engine)
    assert capfd.readouterr() == ("", "")


def test_options_that_need_each_other(engine, compiler, tmp_path, monkeypatch):
    (tmp_path / "my libraries").mkdir()
    monkeypatch.chdir(tmp_path)
    library = "my libraries/scalar_ma27.so"
    source = ROOT / "tests/support/scalar_ma27.c"
    subprocess.run([compiler, "-shared", "-fPIC", "-o", library, source], check=True)
    model = model_of(lambda m: (m.x - 1) ** 2, x=(-5, 5))
    options = {"linear_solver": "ma27", "hsllib": library}
    result = sp.solve(model, starts=1, ipopt_options=options, **engine)
    assert result.runs[0].status == "converged" and model.x.value == pytest.approx(1)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_relative_output_file_collects_every_solve(workers, engine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = tmp_path / "my #1 log.txt"
    log.write_text("yesterday")
    options = {"output_file": log.name, "file_print_level": 3}
    result = sp.solve(two_wells(), starts=3, ipopt_options=options, workers=workers, **engine)
    assert not any(run.error for run in result.runs) and "yesterday" not in log.read_text()
    forms = [form for run in result.runs for form in run.forms]
    assert log.read_text().count("EXIT:") == sum(form != "slp" for form in forms)


def test_an_option_file_wins_as_it_does_in_ipopt(engine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.opt").write_text('# few\nmax_iter 2 # steps\ntol 1d-7\noutput_file "a b"\n')
    options = {"option_file_name": "mine.opt", "max_iter": 99}
    result = sp.solve(shipped("heat_exchanger"), starts=1, ipopt_options=options, **engine)
    assert all(run.iterations == 2 * len(run.forms) for run in result.runs)
    assert (tmp_path / "a b").read_text()


def test_an_ipopt_opt_is_read_unless_that_is_turned_off(engine, tmp_path, monkeypatch, capfd):
    def iterations(**options):
        result = sp.solve(shipped("heat_exchanger"), starts=1, ipopt_options=options, **engine)
        return result.runs[0].iterations / len(result.runs[0].forms)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 2\nprint_level 5\n")
    assert iterations() == iterations(max_iter=99) == 2 < iterations(option_file_name="")
    assert capfd.readouterr() == ("", "")
    (tmp_path / "ipopt.opt").write_text("max_itr 2\n")
    with pytest.raises(sp.OptionError, match=r"max_itr.*It is in ipopt\.opt"):
        iterations()


@pytest.mark.parametrize("level", [0, 1, 5])
def test_iterations_are_counted_at_any_print_level(level, engine, capfd):
    def iterations(**options):
        result = sp.solve(two_wells(), starts=3, ipopt_options=options, **engine)
        return [run.iterations for run in result.runs]

    counted = iterations(print_level=level)
    assert level or capfd.readouterr() == ("", "")
    assert counted == iterations() and min(counted[:2]) > 0


def test_no_solution_file_is_an_ordinary_failure(ipopt):
    rows = [lambda m, a=a: a * m.x == a * m.y for a in (1, 2, 3)]
    model = model_of(lambda m: m.x, *rows, x=(1, 5), y=(0, 5))
    comparison = sp.compare(model, starts=2, executable=ipopt)
    (run,) = comparison.rows[0].result.runs
    assert (run.status, run.error) == ("failed", None)
    assert comparison.rows[3].objective == pytest.approx(1)


def test_a_derivative_error_is_an_ordinary_failure(ipopt):
    model = model_of(lambda m: (pyo.sqrt(m.x) - 2) ** 2, x={"initialize": 0})
    result = sp.solve(model, starts=1, executable=ipopt)
    assert not any(run.error for run in result.runs) and model.x.value == pytest.approx(4)


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("search", ["default", "penalty"])
def test_a_condition_on_a_shared_linear_sum(named, search, engine):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6), bounds=(0, 5), initialize=0.5)
    over = sum(model.x.values()) - 12
    if named:  # Ipopt alone would misread this one
        model.over = over = pyo.Expression(expr=over)
    inner = pyo.Expr_if(pyo.inequality(0, over, 99), over**2, 0)
    model.f = pyo.Objective(expr=sum((x - 1) ** 2 for x in model.x.values()) + inner)
    model.c = pyo.Constraint(expr=over <= 5)
    result = sp.solve(model, starts=3, search=search, **engine)
    assert [run.objective for run in result.runs] == pytest.approx([0] * len(result.runs), abs=1e-5)


@pytest.mark.parametrize("search", ["default", "penalty"])
def test_another_nl_solver_as_the_engine(search, pounce):
    result = sp.solve(shipped("haverly_pooling"), starts=20, search=search, executable=pounce)
    assert result.objective == pytest.approx(400) and not any(run.error for run in result.runs)
    assert result.engine == "executable (pounce)"


@pytest.mark.parametrize("form", ["expr_if", "lifted"])
def test_another_nl_solver_on_the_transformed_model(form, pounce):
    model = shipped("paper_example_2_2")
    SMOOTHPEN.apply_to(model, form=form)
    pyo.SolverFactory("ipopt", executable=pounce).solve(model)
    assert pyo.value(model.f) == pytest.approx(-7.2, abs=1e-2)

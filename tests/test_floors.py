"""One pass through all that uses a dependency. CI runs it at their least versions too."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize  # noqa: F401  (it has a HiGHS of its own, beside which ours must load)

import pyomo_smoothpen as sp
from tests.support.black_boxes import camel_model
from tests.support.checks import SMOOTHPEN
from tests.support.models import conflicting, shipped
from tools.generated import maximum_cut


def test_a_milp_that_is_interrupted_keeps_its_points():
    sizes, model = np.random.default_rng(5).integers(10, 1000, (8, 80)), pyo.ConcreteModel()
    model.y, model.room = pyo.Var(range(80), domain=pyo.Binary), pyo.ConstraintList()
    loads = [sum(a * model.y[i] for i, a in enumerate(row)) for row in sizes.tolist()]
    for load in loads:
        model.room.add(load <= 10_000)
    model.f = pyo.Objective(expr=0.01 * sum(model.y.values()) ** 2 - sum(loads))
    result = sp.solve(model, starts=3, moves=["outer"])
    assert result.objective < -75_000 and not any(run.error for run in result.runs)


@pytest.mark.parametrize("move", ["direct", "slp", "gradient"])
def test_each_library_that_descends(move):
    result = sp.solve(shipped("paper_example_2_1"), starts=25, moves=[move, "hop"])
    assert result.objective == pytest.approx(-5.508013) and move in {r.move for r in result.runs}


def test_the_transformation_with_workers_and_a_checkpoint(tmp_path):
    token = SMOOTHPEN.apply_to(shipped("process_synthesis"), form="lifted")
    first = token.solve(starts=4, checkpoint=tmp_path / "run")
    more = token.solve(starts=16, checkpoint=tmp_path / "run", workers=2)
    assert more.runs[:4] == first.runs[:4] and more.objective == pytest.approx(6.009759)


@pytest.mark.parametrize("job", [sp.solve, sp.compare, sp.repair])
def test_each_job_and_its_views(job, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    result = pickle.loads(pickle.dumps(job(conflicting(), starts=2, progress=True)))
    result.report(tmp_path / "page.html")
    views = (str(result), result._repr_html_(), (tmp_path / "page.html").read_text("utf-8"))
    assert all("feasible" in view for view in views) and capsys.readouterr().err


def test_workers_get_a_lambda():
    result = sp.solve(camel_model(lambda x, y: (x - 1) ** 2 + y**2), starts=2, workers=2)
    assert result.objective == pytest.approx(0, abs=1e-9)


def test_the_compiled_tabu_search():
    result = sp.solve(maximum_cut(8), starts=4, moves=["tabu"])
    assert result.objective == 128 and not any(run.error for run in result.runs)

"""What each release wrote opens whole. Each checkpoint is from within a search of 16 starts."""

import json
import pickle
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.penalty import application
from tests.support.checks import ROOT, SMOOTHPEN
from tests.support.models import one_limit
from tests.support.platforms import stored_by_pyomo_6_11
from tests.support.stored_models import (
    FEASIBLE,
    INFEASIBLE,
    KINDS,
    plant,
    sited,
    without_explanations,
    without_proof,
)
from tools.judging import violation

STORED = ROOT / "tests/stored"
releases = pytest.mark.parametrize("release", ["5e82fed", "238d688"])
BEST = {"continuous": 19.086997, "integer": 20.317766, "linear": 40, "sos": 19.086997}


def resumed(model, file, tmp_path):
    """The result, and the count of its runs that the file held."""
    path = shutil.copy(STORED / file, tmp_path)
    with np.load(path) as members:
        seconds = [step["seconds"] for step in json.loads(members["search"].item())["steps"]]
    result = sp.solve(model, starts=16, checkpoint=path)
    assert [run.seconds for run in result.runs[: len(seconds)]] == seconds != []
    return result, len(seconds)


@releases
@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_goes_on(kind, release, tmp_path):
    result, earlier = resumed(plant(kind), f"{release}/checkpoint_{kind}.npz", tmp_path)
    assert result.objective == pytest.approx(BEST[kind])
    assert len(result.runs) > earlier or (kind, release) == ("linear", "238d688")  # that had ended
    assert ("no point is better" in result.message) == (kind == "linear")


def test_a_checkpoint_with_disjuncts_and_a_python_function_goes_on(tmp_path):
    result, earlier = resumed(sited(), "238d688/checkpoint_sited.npz", tmp_path)
    assert len(result.runs) > earlier and result.objective == pytest.approx(20.947395)


def test_a_checkpoint_goes_on_without_a_sampler_that_is_gone(tmp_path):
    result, earlier = resumed(plant("continuous"), "238d688/checkpoint_screen.npz", tmp_path)
    assert len(result.runs) > earlier and result.objective == pytest.approx(BEST["continuous"])


@releases
@pytest.mark.parametrize("demand", [FEASIBLE, INFEASIBLE])
@pytest.mark.parametrize("job", ["solve", "compare", "repair"])
@pytest.mark.parametrize("kind", ["continuous", "integer"])
def test_a_result_opens_with_all_its_views(kind, job, demand, release):
    stored = pickle.loads((STORED / release / f"results_{kind}.pickle").read_bytes())
    (result, text), as_then = stored[job, demand], without_proof if release == "5e82fed" else dict
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert as_then(without_explanations(json.loads(json.dumps(each.to_dict())))) == json.loads(
            text
        )
        assert "7 variables" in str(each) and "<table" in each._repr_html_()
    model = plant(kind, demand)
    if demand == FEASIBLE:
        result.load(model)
        assert violation(model) <= 1e-6 and pyo.value(model.cost) == pytest.approx(BEST[kind])
        assert job == "repair" or model.dual[model.accounts] == pytest.approx(1)
    elif job == "repair":
        result.load(model)
        with result.relax(model):
            assert violation(model) <= 1e-6


@stored_by_pyomo_6_11
@pytest.mark.parametrize("form", ["expr_if", "lifted"])
def test_a_transformed_model_opens_and_has_its_limits_enforced(form):
    stored = pickle.loads((STORED / "238d688/transformed.pickle").read_bytes())
    model, token, soft_result, text = stored[form]
    data = without_explanations(json.loads(json.dumps(soft_result.to_dict())))
    assert data.pop("soft_violations") == {"demand": pytest.approx(7, abs=1e-2)}
    assert data == json.loads(text) and token.q.value == 2
    assert sp.solve(model).objective == pytest.approx(BEST["continuous"])


@stored_by_pyomo_6_11
def test_a_model_that_this_pyomo_would_misread_is_refused(monkeypatch):
    with pytest.raises(sp.ModelError, match=r"another Pyomo release.* Install the release"):
        pickle.loads((STORED / "238d688/transformed_under_pyomo_6_10.pickle").read_bytes())
    model = one_limit()
    SMOOTHPEN.apply_to(model)
    with monkeypatch.context() as patch:
        patch.setattr(application, "pyomo_version", "7.0.0")
        of_like_release = pickle.dumps(model)
        patch.setattr(application, "_pickled_slots", lambda: [["_other"]])
        of_unlike_release = pickle.dumps(model)
    assert sp.solve(pickle.loads(of_like_release)).feasible
    with pytest.raises(sp.ModelError, match=r"pickled under Pyomo 7\.0\.0"):
        pickle.loads(of_unlike_release)

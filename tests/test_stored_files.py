"""What commit 5e82fed wrote opens whole. Each checkpoint is from within a search of 16 starts."""

import json
import pickle
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.checks import ROOT
from tests.support.stored_models import FEASIBLE, INFEASIBLE, KINDS, plant, without_proof
from tools.judging import violation

STORED = ROOT / "tests/stored/5e82fed"
BEST = {"continuous": 19.086997, "integer": 20.317766, "linear": 40, "sos": 19.086997}


@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_goes_on(kind, tmp_path):
    path = shutil.copy(STORED / f"checkpoint_{kind}.npz", tmp_path)
    with np.load(path) as members:
        seconds = [step["seconds"] for step in json.loads(members["search"].item())["steps"]]
    result = sp.solve(plant(kind), starts=16, checkpoint=path)
    assert [run.seconds for run in result.runs[: len(seconds)]] == seconds
    assert len(result.runs) > len(seconds) > 0 and result.objective == pytest.approx(BEST[kind])
    assert ("no point is better" in result.message) == (kind == "linear")


@pytest.mark.parametrize("demand", [FEASIBLE, INFEASIBLE])
@pytest.mark.parametrize("job", ["solve", "compare", "repair"])
@pytest.mark.parametrize("kind", ["continuous", "integer"])
def test_a_result_opens_with_all_its_views(kind, job, demand):
    result, text = pickle.loads((STORED / f"results_{kind}.pickle").read_bytes())[job, demand]
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert without_proof(json.loads(json.dumps(each.to_dict()))) == json.loads(text)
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

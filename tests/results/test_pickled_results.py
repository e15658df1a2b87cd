import copy
import io
import json
import os
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.checks import ROOT, snapshot
from tests.support.stored_models import without_explanations, without_proof

jobs = pytest.mark.parametrize("job", [sp.solve, sp.compare, sp.repair])


def ruled(feasible=True):
    """Its rules do not pickle."""
    model = pyo.ConcreteModel()
    model.unit = pyo.Block(["a b"])
    x = model.unit["a b"].x = pyo.Var([1, "1"], bounds=lambda *_: (0, 4))
    model.f = pyo.Objective(rule=lambda _: x[1] + 2 * x["1"])
    model.least = pyo.Constraint(rule=lambda _: x[1] * x["1"] >= (2 if feasible else 20))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def values(model):
    return [variable.value for variable in model.component_data_objects(pyo.Var)]


def round_trip(value):
    return pickle.loads(pickle.dumps(value))


@jobs
@pytest.mark.parametrize("feasible", [True, False])
def test_an_unpickled_result_has_every_view(job, feasible, tmp_path):
    result = job(ruled(feasible), starts=3)
    twin = round_trip(round_trip(result))
    assert type(twin) is type(result) and twin.to_dict() == result.to_dict()
    assert (str(twin), repr(twin)) == (str(result), repr(result))
    for name, each in (("ours", result), ("theirs", twin)):
        each.report(tmp_path / name)
    assert (tmp_path / "ours").read_text("utf-8") == (tmp_path / "theirs").read_text("utf-8")


@jobs
def test_load_writes_into_a_model_with_the_same_names(job):
    solved, other, third = ruled(), ruled(), ruled()
    result = job(solved, starts=3)
    round_trip(result).load(other)
    result.load(third)
    assert values(other) == values(third) == pytest.approx([2, 1])
    if job is not sp.repair:
        assert other.dual[other.least] == pytest.approx(1)
    with pytest.raises(sp.SmoothPenError, match=r"unpickled.*load\(model\)"):
        round_trip(result).load()


def test_load_refuses_a_model_that_does_not_match():
    result, lacking, fixed = round_trip(sp.solve(ruled(), starts=1)), ruled(), ruled()
    del lacking.unit["a b"].x["1"]
    fixed.unit["a b"].x["1"].fix(3)
    for model, reason in ((lacking, "no Var named"), (fixed, "Unfix"), ("m", "ConcreteModel")):
        with pytest.raises(sp.ModelError, match=reason):
            result.load(model)
    assert values(lacking) == [None] and values(fixed) == [None, 3]


def test_unpickled_mappings_take_components_and_names():
    model = ruled(feasible=False)
    result, x = sp.solve(model, starts=2), model.unit["a b"].x
    twin = round_trip(result)
    assert twin.violations[model.least] == twin.violations["least"] == pytest.approx(4)
    assert twin.point[x[1]] == twin.point[x[1].name] == result.point[x[1]]
    assert round_trip(result.stages[0]).point == result.stages[0].point


def test_an_unpickled_repair_changes_a_model_with_the_same_names():
    repair, model = round_trip(sp.repair(ruled(feasible=False), starts=2)), ruled(feasible=False)
    assert repair.violations[model.least] == pytest.approx(4)
    before = snapshot(model)
    with repair.relax(model):
        assert model.least.lb == pytest.approx(16)
    with repair.deactivate(model):
        assert not model.least.active
    assert snapshot(model) == before
    with pytest.raises(sp.SmoothPenError, match="unpickled"):
        repair.relax()


def test_a_copy_keeps_the_model():
    model = ruled()
    result = sp.solve(model, starts=1, load=False)
    result.point[model.unit["a b"].x[1]]
    twin_model, twin = copy.deepcopy((model, result))
    twin.load()
    assert twin.point[twin_model.unit["a b"].x[1]] == pytest.approx(2)
    assert values(twin_model) == pytest.approx([2, 1]) and values(model) == [None, None]
    copy.copy(result).load()
    assert values(model) == pytest.approx([2, 1])


def test_a_pickle_opens_in_a_fresh_process():
    result = sp.compare(ruled(), starts=2)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(result))
    assert printed.decode() == f"{result}\n".replace("\n", os.linesep)


@jobs
@pytest.mark.parametrize("feasible", [True, False])
def test_a_pickle_names_nothing_of_ours_but_the_loader(job, feasible):
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Noting(io.BytesIO(pickle.dumps(job(ruled(feasible), starts=3)))).load()
    ours = {each for each in named if not each[0].startswith(("numpy", "builtins"))}
    assert ours == {("pyomo_smoothpen.stored", "load")}


def test_a_pickle_of_a_later_release_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("pyomo_smoothpen.stored.VERSION", 99)
        later = pickle.dumps(sp.solve(ruled(), starts=1))
    with pytest.raises(sp.SmoothPenError, match=r"version 99.*Upgrade"):
        pickle.loads(later)


def test_results_of_format_version_2_open():
    results, data = pickle.loads((ROOT / "tests/stored/results_v2.pickle").read_bytes())
    for result, text in zip(results, data, strict=True):
        now = without_proof(without_explanations(json.loads(json.dumps(result.to_dict()))))
        assert now.pop("alternatives", []) == [] and now == json.loads(text)
        assert "region" in result.figures() and "variables" in str(result)
        model = ruled()
        result.load(model)
        assert None not in values(model)


def test_results_of_format_version_1_open_with_their_model():
    model, results, data = pickle.loads((ROOT / "tests/stored/results_v1.pickle").read_bytes())
    solved, _, infeasible, repair = results
    for result, text in zip(results, data, strict=True):
        released, now = (
            json.loads(text),
            without_proof(without_explanations(json.loads(json.dumps(result.to_dict())))),
        )
        for row in now.get("rows", ()):
            row.pop("converged", None)
        assert now.pop("alternatives", []) == []
        assert now == released and "region" in result.figures()
        assert str(round_trip(result)) == str(result)
    solved.load()
    assert model.y.value == solved.point[model.y] == pytest.approx(3)
    assert max(infeasible.violations.values()) > 0.1
    with repair.relax():
        assert model.c3.ub == pytest.approx(3)

"""Where, when and how often a Python function is called, and what its faults lead to."""

import json
import math
import pickle
import signal
import sys
import threading
import time
import traceback
import types
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from pyomo import gdp

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from tests.support.black_boxes import CAMEL, Spy, calling, camel, camel_model
from tests.support.checks import snapshot, solved
from tests.support.platforms import needs_dask

JOBS = [sp.solve, sp.compare, sp.repair]


def limited(function):
    model = camel_model(function, x=1, y=1)
    model.limit = pyo.Constraint(expr=model.g(model.y, model.x) <= 0.5)
    return model


@pytest.mark.parametrize("job", JOBS)
def test_arguments_that_are_expressions_stay_in_their_true_range(job):
    def objective(m):
        return m.g(m.x / (m.x + m.y), 1 - m.x / (m.x + m.y), m.x - m.x**2)

    spy = Spy(lambda share, rest, hump: rest - hump)
    job(calling(spy, objective, lambda m: m.y >= 0, x=(0, 1), y=(0, 1)), starts=6)
    assert all(0 <= a <= 1 and a + b == 1 and 0 <= c <= 0.25 for a, b, c in spy.calls)
    assert all(earlier != later for earlier, later in pairwise(spy.calls))


def test_a_start_outside_the_bounds_is_not_called():
    model = camel_model(spy := Spy(camel))
    model.x.set_value(7, skip_validation=True)
    solved(model, start_points=[{"y": -9}], starts=3)
    assert all(abs(x) <= 3 and abs(y) <= 2 for x, y in spy.calls)


def test_fgh_never_gets_the_same_arguments_twice_in_a_row():
    spy = Spy(
        lambda x, order, fixed: (
            (x[0] - 1) ** 2 * x[1],
            [2 * (x[0] - 1) * x[1], (x[0] - 1) ** 2],
            None,
        )
    )
    result = sp.solve(limited(pyo.ExternalFunction(fgh=spy)))
    assert result.calls == len(spy.calls)
    assert all(earlier[0] != later[0] for earlier, later in pairwise(spy.calls))


def test_a_function_of_constants_is_called_once():
    rows = (lambda m: m.x - m.g(2) <= 0, lambda m: m.x + m.g(2) >= 0)
    model = calling(spy := Spy(math.sqrt), lambda m: -m.x, *rows, x=(None, None))
    result = sp.solve(model)
    assert result.objective == pytest.approx(-(2**0.5)) and result.calls == len(spy.calls) == 1


def test_a_search_with_no_budget_makes_few_calls():
    easy = camel_model(lambda x, y: (x - 1) ** 2 + (y + 1) ** 2 + x * y)
    assert sp.solve(easy).calls < 500
    rugged = camel_model(lambda x, y: x**2 + y**2 - 10 * math.cos(6 * x + 1) * math.cos(6 * y - 1))
    assert sp.solve(rugged).calls < 3000


@pytest.mark.parametrize("job", [sp.solve, sp.repair])
@pytest.mark.parametrize("calls", [3, 12, 40])
def test_no_call_begins_after_the_time_limit(job, calls, monkeypatch):
    def function(x, y):  # each call takes a minute of a clock that otherwise stands still
        now[0] += 60
        return camel(x, y)

    now = [time.time()]
    monkeypatch.setattr("pyomo_smoothpen.budget.time", types.SimpleNamespace(time=lambda: now[0]))
    model = limited(spy := Spy(function))
    result = job(model, time_limit=60 * calls - 30)
    str(result)
    assert len(spy.calls) <= calls and result.objective is not None


def test_ctrl_c_ends_a_call(interruptible):
    def function(x, y):
        if len(spy.calls) == 60:
            signal.raise_signal(signal.SIGINT)
            went_on.append(True)
        return camel(x, y)

    went_on = []
    result = sp.solve(camel_model(spy := Spy(function), x=1, y=1), starts=1000)
    assert result.stop_reason == "interrupted" and not went_on and len(spy.calls) == 60
    assert result.objective == camel(*result.point.values()) < camel(1, 1)


def test_every_call_is_in_the_callers_thread():
    spy = Spy(lambda x, y: threads.add(threading.current_thread()) or camel(x, y))
    threads = set()
    assert "slp" in {run.move for run in sp.solve(limited(spy), moves=["slp"], starts=3).runs}
    assert threads == {threading.current_thread()}


class Unlicensed(Exception):
    pass


def simulate(x, y):
    raise Unlicensed("no seat is free")


@pytest.mark.parametrize(
    ("job", "options"), [*((job, {}) for job in JOBS), (sp.solve, {"workers": 2, "starts": 3})]
)
def test_if_every_call_fails_the_user_gets_their_own_exception(job, options):
    before = snapshot(model := limited(simulate))
    with pytest.raises(Unlicensed, match="no seat") as caught:
        job(model, **options)
    assert traceback.extract_tb(caught.tb)[-1].name == "simulate"
    assert "Every call of ExternalFunction 'g' failed" in caught.value.__notes__[0]
    assert snapshot(model) == before


def test_a_broken_function_does_not_use_up_a_time_limit():
    with pytest.raises(Unlicensed):
        sp.solve(camel_model(spy := Spy(simulate)), time_limit=3600)
    assert len(spy.calls) < 1000


def test_a_function_that_returns_nothing():
    with pytest.raises(TypeError, match=r"returned None\. It should return one number"):
        sp.solve(camel_model(lambda x, y: None))


def test_a_broken_function_in_one_disjunct_gets_a_warning():
    model = calling(simulate, lambda m: m.x, x=(0, 5))
    model.d = gdp.Disjunction(expr=[[model.g(model.x, 1) <= 1], [model.x >= 2]])
    with pytest.warns(sp.SmoothPenWarning, match="Every call of .*'g' failed.*no seat"):
        assert sp.solve(model).objective == pytest.approx(2)


def bowl(name, x, y):
    return (x - 1) ** 2 + 3 * (y + 1) ** 2


@pytest.mark.parametrize(
    ("gradient", "said"),
    [
        (lambda a, _: [0, 2 * (a[1] - 1), 6 * a[2]], r"argument 3 \(y\): .* 6, .* show 12\."),
        (lambda a, _: [2 * (a[1] - 1), 6 * (a[2] + 1)], "should return 3 numbers"),
        (lambda a: a, "fails at the start, with TypeError"),
    ],
)
def test_a_wrong_gradient_gets_one_warning_and_costs_no_answer(gradient, said):
    start = {"bounds": (-2, 2), "initialize": 1}
    function, rows = pyo.ExternalFunction(bowl, gradient), (lambda m: m.g("b", m.x, m.y) <= 20,)
    model = calling(function, lambda m: m.g("a", m.x, m.y), *rows, x=start, y=start)
    with pytest.warns(sp.SmoothPenWarning, match=f"gradient of .*'g'.*{said}") as warnings:
        assert solved(model).objective == pytest.approx(0, abs=1e-8)
    assert len(warnings) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (abs, lambda x: math.copysign(1, x)),
        (lambda x: 1e9 + x**2, lambda x: 2 * x),
        (lambda x: round(math.exp(x), 7), math.exp),
        (lambda x: abs(x) ** 0.5, lambda x: 0.5 / abs(x) ** 0.5 * math.copysign(1, x)),
    ],
    ids=["kink", "sunk cost", "few digits", "root"],
)
@pytest.mark.parametrize("bounds", [(-1, 1), (0, 1)])
def test_a_true_gradient_gets_no_warning(function, slope, bounds):
    external = pyo.ExternalFunction(function, lambda a, _: [slope(a[0])])
    sp.solve(calling(external, lambda m: m.g(m.x), x=bounds), starts=1)


@pytest.mark.parametrize("job", JOBS)
def test_an_executable_is_refused(job):
    with pytest.raises(sp.OptionError, match=r"'g'.*Leave out engine="):
        job(camel_model(), engine="executable")


def test_a_compiled_function_beside_a_python_one(ampl_library):
    model = camel_model()
    compiled = model.wells = pyo.ExternalFunction(library=ampl_library, function="wells")
    model.c = pyo.Constraint(expr=model.wells("tilted", model.x) <= 5)
    with pytest.raises(sp.ModelError, match=r"'g'.*'wells'.*evaluate_fgh"):
        sp.solve(model)
    model.both = pyo.ExternalFunction(
        fgh=lambda x, order, fixed: compiled.evaluate_fgh(x, fixed, order)
    )
    model.c.set_value(model.both("tilted", model.x) <= 5)
    assert solved(model).objective == pytest.approx(CAMEL)


def runs_of(result):
    return [(run.move, run.origin, run.status, run.objective) for run in result.runs]


def with_closure(shift=0.25):
    return limited(lambda x, y: camel(x - shift, y))


@pytest.mark.filterwarnings("error")
def test_workers_get_a_closure_and_make_the_same_runs(leaves_nothing):
    alone, shared = (sp.solve(with_closure(), starts=6, workers=count) for count in (1, 2))
    assert runs_of(alone) == runs_of(shared) and shared.calls >= alone.calls


@needs_dask
def test_dask_gets_a_closure():
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with LocalCluster(**local, threads_per_worker=2) as cluster, Client(cluster) as client:
        result = sp.solve(with_closure(), starts=6, executor=client.get_executor())
    assert runs_of(result) == runs_of(sp.solve(with_closure(), starts=6))


BUSY = threading.Lock()


def exclusive(x, y):
    if not BUSY.acquire(blocking=False):
        sys.exit("It was called from two threads at once.")
    time.sleep(1e-4)
    BUSY.release()
    return camel(x, y)


def test_no_function_is_called_from_two_threads_at_once():
    with ThreadPoolExecutor(4) as threads:
        result = solved(limited(exclusive), starts=6, executor=threads)
    assert runs_of(result) == runs_of(sp.solve(limited(camel), starts=6))


def unpicklable(monkeypatch):
    lock = threading.Lock()
    return lambda x, y: camel(x, y) + lock.locked()


def unimportable(monkeypatch):
    monkeypatch.setitem(sys.modules, "only_here", module := types.ModuleType("only_here"))
    module.camel = camel
    return lambda x, y: module.camel(x, y)


@pytest.mark.parametrize(("job", "make"), [(sp.compare, unpicklable), (sp.solve, unimportable)])
def test_what_cannot_be_sent_runs_here_with_one_warning(job, make, monkeypatch, leaves_nothing):
    with pytest.warns(sp.SmoothPenWarning, match="cannot be sent") as warnings:
        result = job(limited(make(monkeypatch)), starts=3, workers=2)
    alone = job(limited(camel), starts=3)
    assert len(warnings) == 1
    assert getattr(result, "best", result).objective == getattr(alone, "best", alone).objective


@pytest.mark.parametrize("job", JOBS)
def test_a_pickled_result_holds_no_code_and_a_report_makes_no_call(job, tmp_path):
    model = limited(spy := Spy(lambda x, y: camel(x, y) + 1))
    result = job(model, starts=4)
    calls, stored = len(spy.calls), pickle.dumps(result)
    assert b"tests.support" not in stored and b"cloudpickle" not in stored
    loaded = pickle.loads(stored)
    assert loaded._repr_html_() == result._repr_html_() and loaded.to_dict() == result.to_dict()
    for each in (result, loaded):
        each.report(tmp_path / "page.html")
        assert "What binds" in (tmp_path / "page.html").read_text("utf-8")
    assert len(spy.calls) == calls


def test_a_checkpoint_goes_on_as_an_unbroken_search(tmp_path):
    options = {"starts": 10, "checkpoint": tmp_path / "run"}
    first = sp.solve(with_closure(), callback=lambda _: True, **options)
    spy = Spy(lambda x, y: camel(x - 0.25, y))
    resumed = sp.solve(limited(spy), **options)
    assert first.stop_reason == "callback" and resumed.calls == first.calls + len(spy.calls)
    assert runs_of(resumed) == runs_of(sp.solve(with_closure(), starts=10))


@pytest.mark.parametrize(
    "changed",
    [lambda x, y: 1.001 * camel(x, y), lambda x, y: camel(x, y) + (-1.04 < camel(x, y) < -1.03)],
    ids=["everywhere", "only at the optimum"],
)
def test_a_changed_function_is_noticed_on_resuming(changed, tmp_path):
    sp.solve(camel_model(), starts=8, checkpoint=tmp_path / "run")
    with pytest.raises(sp.OptionError, match="saved for another model"):
        sp.solve(camel_model(changed), starts=12, checkpoint=tmp_path / "run")


SCRIPT = """
import pyomo.environ as pyo
def cost(x):
    import neighbour
    return (x - neighbour.AIM) ** 2
model = pyo.ConcreteModel()
model.x, model.g = pyo.Var(bounds=(0, 5)), pyo.ExternalFunction(cost)
model.f = pyo.Objective(expr=model.g(model.x))
"""


def test_the_command_line_with_workers(tmp_path, capfd):
    (tmp_path / "model.py").write_text(SCRIPT)
    (tmp_path / "neighbour.py").write_text("AIM = 2")
    assert main(["solve", str(tmp_path / "model.py"), "--workers=2", "--starts=3", "--json"]) == 0
    printed = capfd.readouterr()
    data = json.loads(printed.out)
    assert data["point"]["x"] == pytest.approx(2) and data["calls"] > 0 and not printed.err

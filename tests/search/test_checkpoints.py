import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from pyomo_smoothpen.search.checkpoint import archive
from pyomo_smoothpen.search.local import LocalSearch
from pyomo_smoothpen.search.opening.opening import Opening
from tests.support.checks import ROOT, snapshot
from tests.support.models import (
    conflicting,
    model_of,
    one_limit,
    shipped,
    two_wells,
    valley,
)
from tests.support.platforms import link, not_on_windows
from tools.judging import MODELS


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def every_state(monkeypatch):
    """The bytes of the file before each run."""
    saved, write = [], archive.write

    def keep(path, parts):
        write(path, parts)
        saved.append(path.read_bytes())

    monkeypatch.setattr("pyomo_smoothpen.search.checkpoint.checkpoint._SECONDS", 0.0)
    monkeypatch.setattr("pyomo_smoothpen.search.checkpoint.checkpoint._SHARE", np.inf)
    monkeypatch.setattr(archive, "write", keep)
    return saved


def untimed(data):
    """A result's data, less its times."""
    data = data if isinstance(data, dict) else json.loads(json.dumps(data.to_dict()))
    runs = [{**run, "seconds": None, "finished_at": None} for run in data["runs"]]
    return {**data, "seconds": None, "runs": runs}


def starts_of(result):
    return sum(run.move != "stage" for run in result.runs)


def rewrite(path, **changes):
    with np.load(path) as members:
        members = {**members, **changes}
    np.savez(path, **members)


@pytest.mark.parametrize(
    ("name", "options", "stride"),
    [
        ("paper_example_2_1", {"starts": 12}, 1),
        ("paper_example_2_1", {"starts": 50, "moves": ["hop", "filled"]}, 7),
        ("haverly_pooling", {"starts": 9, "search": "penalty"}, 3),
        ("paper_example_2_2", {"start_points": [{"x1": 1}, {"x2": 1}]}, 2),
        ("overconstrained_blending", {"starts": 5}, 3),
    ],
)
def test_a_search_goes_on_alike_from_every_saved_state(name, options, stride, path, every_state):
    unbroken = untimed(sp.solve(shipped(name), seed=3, **options))
    assert untimed(sp.solve(shipped(name), seed=3, checkpoint=path, **options)) == unbroken
    states = list(every_state)
    assert len(states) == len(unbroken["runs"]) + 1
    for state in [*states[::stride], states[-1]]:
        path.write_bytes(state)
        assert untimed(sp.solve(shipped(name), seed=3, checkpoint=path, **options)) == unbroken


def test_the_opening_is_repeated_from_the_saved_values_not_the_loaded_ones(
    path, every_state, engine
):
    model = two_wells()
    unbroken = untimed(sp.solve(model, starts=8, checkpoint=path, **engine))
    assert model.x.value < 0
    path.write_bytes(every_state[0])
    assert untimed(sp.solve(model, starts=8, checkpoint=path, **engine)) == unbroken


@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1)])
def test_kill_9(before, after, path):
    flags = [MODELS / "haverly_pooling.py", "--starts=300", f"--checkpoint={path}", "--json"]
    eager = "from pyomo_smoothpen.search.checkpoint import checkpoint\n"
    eager += "checkpoint._SECONDS, checkpoint._SHARE = 0.1, 1; import pyomo_smoothpen.__main__"

    def saved_runs():
        with np.load(path) as members:
            return len(json.loads(members["search"].item())["steps"])

    command = [sys.executable, "-c", eager, "solve", *flags]
    with subprocess.Popen([*command, f"--workers={before}"]) as process:
        while process.poll() is None and not (path.exists() and saved_runs() > 40):
            time.sleep(0.02)
        process.kill()
    killed = 1 if sys.platform == "win32" else -signal.SIGKILL
    assert process.returncode == killed and saved_runs() < 300
    resumed = json.loads(subprocess.check_output([*command, f"--workers={after}"]))
    assert untimed(resumed) == untimed(sp.solve(shipped("haverly_pooling"), starts=300))
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("ending", ["callback", "ctrl-c", "exception", "target"])
def test_any_ending_is_saved(ending, path, interruptible):
    def callback(better):
        if better.objective > 0:
            return False
        if ending == "ctrl-c":
            signal.raise_signal(signal.SIGINT)
        if ending == "exception":
            raise LookupError
        return ending == "callback"

    target = 0 if ending == "target" else None
    try:
        first = sp.solve(two_wells(), starts=30, checkpoint=path, callback=callback, target=target)
        assert starts_of(first) < 30
    except LookupError:
        assert ending == "exception"
    told = []
    resumed = sp.solve(two_wells(), starts=30, checkpoint=path, callback=told.append)
    assert untimed(resumed) == untimed(sp.solve(two_wells(), starts=30)) and told == []


def test_a_solve_that_ctrl_c_cuts_short_is_made_again(path, monkeypatch, interruptible):
    unbroken, solves, solve = untimed(sp.solve(two_wells(), starts=12)), [], LocalSearch.solve

    def interrupted(*arguments):
        solves.append(None)
        if len(solves) == 4:
            signal.raise_signal(signal.SIGINT)
        return solve(*arguments)

    monkeypatch.setattr(LocalSearch, "solve", interrupted)
    assert sp.solve(two_wells(), starts=12, checkpoint=path).runs[-1].status == "stopped"
    assert untimed(sp.solve(two_wells(), starts=12, checkpoint=path)) == unbroken


def test_a_stored_checkpoint_of_format_version_1_goes_on(path):
    """It was saved after the first of 12 starts, with others planned."""
    path.write_bytes((ROOT / "tests/stored/checkpoint_v1.npz").read_bytes())
    with np.load(path) as members:
        saved = json.loads(members["search"].item())
    result = sp.solve(two_wells(), starts=12, checkpoint=path)
    assert saved["pending"] and result.runs[0].seconds == saved["steps"][0]["seconds"]
    assert starts_of(result) == 12 and result.objective == pytest.approx(-0.305428, abs=1e-6)


def test_starts_counts_all_starts_so_far(path):
    model = two_wells()
    first = sp.solve(model, starts=1, checkpoint=path)
    more = sp.solve(model, starts=20, checkpoint=path)
    assert more.runs[: len(first.runs)] == first.runs and starts_of(more) == 20
    assert more.objective < 0 < first.objective and model.x.value < 0
    assert len(more.stages) == 3 and more.stages[-1].objective == pytest.approx(more.objective)
    for starts in (20, 5):
        assert sp.solve(model, starts=starts, checkpoint=path).runs == more.runs
    reached = sp.solve(model, starts=99, target=0, checkpoint=path)
    assert (reached.stop_reason, reached.runs) == ("target", more.runs)


def test_fewer_starts_drop_those_that_were_only_planned(path, every_state):
    sp.solve(two_wells(), starts=40, checkpoint=path)
    path.write_bytes(every_state[6])
    assert starts_of(sp.solve(two_wells(), starts=7, checkpoint=path)) == 7


def test_a_time_limit_is_for_each_call(path):
    first = sp.solve(two_wells(), time_limit=1, checkpoint=path)
    more = sp.solve(two_wells(), time_limit=1, checkpoint=path)
    assert more.runs[: len(first.runs)] == first.runs and starts_of(more) > starts_of(first)
    times = [run.finished_at for run in more.runs]
    assert times == sorted(times) and 1.5 < times[-1] <= more.seconds


def test_an_opening_that_ran_out_of_time_gets_another_chance(path, monkeypatch):
    run = Opening.run

    def out_of_time(self, local):
        local.budget.deadline = 0
        return run(self, local)

    with monkeypatch.context() as patch:
        patch.setattr(Opening, "run", out_of_time)
        first = sp.solve(valley(10), time_limit=60, starts=1, checkpoint=path)
    assert [run.status for run in first.runs] == ["stopped"]
    assert sp.solve(valley(10), starts=1, checkpoint=path).runs[1].status == "converged"


def test_new_start_points_are_tried_and_old_ones_are_not(path):
    model = model_of(lambda m: pyo.sin(m.x) + 0.01 * m.x + m.y**2, x=(-99, 99), y=(-1, 1))
    points = [{"x": 5}]
    sp.solve(model, starts=2, start_points=points, checkpoint=path)
    result = sp.solve(model, starts=2, start_points=[*points, {"x": -96}], checkpoint=path)
    assert [run.origin for run in result.runs].count("given") == 2 and model.x.value < -95


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: model_of(lambda m: m.x, x=(None, 0)), "unbounded"),
        (lambda: model_of(lambda m: 3), "no_variables"),
        (conflicting, "no_improvement"),
        (lambda: model_of(lambda m: pyo.log(-1 - m.x**2), x=(0, 1)), "no_improvement"),
    ],
)
def test_odd_outcomes_come_back_as_they_were(build, reason, path):
    first, again = (sp.solve(build(), checkpoint=path) for _ in range(2))
    assert first.stop_reason == reason and untimed(again) == untimed(first)


def plant(
    order="abc", price=2.0, limit=1.0, upper=4.0, sense=pyo.minimize, spike=50.0, wave=pyo.sin
):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(list(order), bounds=(0, upper))
    cost = {"a": price, "b": 3.0, "c": 5.0}
    far_away = pyo.exp(-((x["a"] - spike) ** 2))
    model.f = pyo.Objective(expr=sum(cost[i] * wave(x[i]) for i in order) + far_away, sense=sense)
    model.c = pyo.Constraint(list(order), rule=lambda _, i: x[i] ** 2 >= limit * cost[i])
    return model


def test_the_same_model_in_another_order_is_the_same_model(path):
    ours, theirs = plant(), plant("cab")
    for model in (ours, theirs):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    first, again = (sp.solve(model, starts=6, checkpoint=path) for model in (ours, theirs))
    assert again.runs == first.runs and again.point == first.point
    assert [theirs.dual[theirs.c[i]] for i in "abc"] == [ours.dual[ours.c[i]] for i in "abc"]


def scale_a_row(model):
    model.scaling_factor = pyo.Suffix()
    model.scaling_factor[model.c["b"]] = 100


def changed(change):
    model = plant()
    change(model)
    return model


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (plant("ab"), {}, r"no free variable 'x\[c\]'"),
        (changed(lambda m: m.x["b"].fix(2)), {}, r"no free variable 'x\[b\]'"),
        (changed(lambda m: m.c["a"].deactivate()), {}, r"no active constraint 'c\[a\]'"),
        (changed(lambda m: m.add_component("d", pyo.Constraint(expr=m.x["a"] <= 9))), {}, "'d'"),
        (plant(upper=5), {}, r"bounds of 'x\[a\]'"),
        (plant(limit=1 + 1e-9), {}, r"limits of 'c\[a\]'"),
        (plant(wave=pyo.cos), {}, "the objective differs"),
        (plant(spike=51), {}, "a number in its expressions"),
        (plant(sense=pyo.maximize), {}, "other sense"),
        (plant(), {"weights": {"c[b]": 2}}, r"'c\[b\]' has another weight"),
        (changed(scale_a_row), {}, r"'c\[b\]' is scaled otherwise"),
        (plant(), {"seed": 1}, "saved with seed=0"),
        (plant(), {"search": "penalty"}, "saved with search='default'"),
        (plant(), {"q_max": 1e4}, "saved with q_max="),
    ],
)
def test_another_model_or_search_is_refused(model, options, reason, path):
    sp.solve(plant(), starts=1, checkpoint=path)
    saved, before = path.read_bytes(), snapshot(model)
    with pytest.raises(sp.OptionError, match=f"checkpoint=.*{reason}.*name another file"):
        sp.solve(model, starts=2, checkpoint=path, **options)
    assert path.read_bytes() == saved and snapshot(model) == before


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda path: path.write_bytes(b""), "cut off"),
        (lambda path: path.write_bytes(path.read_bytes()[:2]), "cut off"),
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), "cut off"),
        (flip_a_bit, "damaged"),
        (lambda path: rewrite(path, search=np.bytes_(b'{"starts": "many"}')), "damaged"),
        (lambda path: rewrite(path, search_numbers=np.zeros(1)), "damaged"),
        (lambda path: rewrite(path, model=np.array([object()])), "damaged"),
        (lambda path: rewrite(path, version=4), "version 4.*Upgrade"),
        (lambda path: path.write_text('{"version": 1}'), "not a checkpoint"),
        (lambda path: np.savez(path, x=[1.0]), "not a checkpoint"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_kept(spoil, reason, path):
    sp.solve(one_limit(), starts=2, checkpoint=path)
    spoil(path)
    saved = path.read_bytes()
    with pytest.raises(sp.OptionError, match=f"checkpoint=.*{reason}"):
        sp.solve(one_limit(), checkpoint=path)
    assert path.read_bytes() == saved


def edit(part, change):
    def spoil(path):
        with np.load(path) as members:
            data = json.loads(members[part].item())
        change(data)
        rewrite(path, **{part: np.bytes_(json.dumps(data).encode())})

    return spoil


def best(search):
    return search["pool"]["optima"][0]["point"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: rewrite(path, search=np.bytes_(b"[" * 100_000)),
        edit("model", lambda model: model.update(integers=[5])),
        edit("model", lambda model: model["variables"].append("x")),
        edit("model", lambda model: model["options"].clear()),
        edit("model", lambda model: model["bounds"].update(shape=[1, 2])),
        edit("search", lambda search: search["rng"]["state"].update(state=-1)),
        edit("search", lambda search: search["stage"].update(index=9)),
        edit("search", lambda search: search.update(starts=-4)),
        edit("search", lambda search: search["memory"].update(sweep={"blocks": np.inf})),
        edit("search", lambda search: search["pool"]["leaders"].clear()),
        edit("search", lambda search: best(search).update(f=-99.0)),
        edit("search", lambda search: best(search)["x"].update(shape=[2])),
        edit("search", lambda search: best(search)["x"].update(at=-1)),
        edit("search", lambda search: best(search)["x"].update(shape=[10**12])),
    ],
)
def test_contents_that_do_not_fit_are_refused(spoil, path):
    model = two_wells()
    sp.solve(model, starts=3, checkpoint=path, load=False)
    spoil(path)
    with pytest.raises(sp.OptionError, match=r"checkpoint=.*damaged"):
        sp.solve(model, starts=9, checkpoint=path)
    assert model.x.value == 1


@pytest.mark.parametrize("member", ["format", "search_numbers", "other"])
def test_an_archive_that_would_inflate_is_refused_in_little_memory(member, path):
    sp.solve(one_limit(), starts=1, checkpoint=path)
    with np.load(path) as members:
        members = {**members, member: np.zeros(10**7)}
    np.savez_compressed(path, **members)
    del members
    tracemalloc.start()
    try:
        with pytest.raises(sp.OptionError, match=r"not a checkpoint|damaged"):
            sp.solve(one_limit(), checkpoint=path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_a_header_that_claims_a_huge_array_is_refused(path):
    sp.solve(one_limit(), starts=1, checkpoint=path)
    with np.load(path) as members:
        members = {name: members[name] for name in members if name != "search_numbers"}
    np.savez(path, **members)
    with zipfile.ZipFile(path, "a") as file, file.open("search_numbers.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(sp.OptionError, match="damaged"):
        sp.solve(one_limit(), checkpoint=path)


def test_what_is_no_file_is_refused(tmp_path):
    for given in (tmp_path, os.devnull, "", 3):
        with pytest.raises(sp.OptionError, match="checkpoint"):
            sp.solve(one_limit(), checkpoint=given)


def test_an_unwritable_path_never_costs_the_result(tmp_path, capsys):
    path = tmp_path / "missing" / "run.npz"
    with pytest.warns(sp.SmoothPenWarning, match="cannot be written") as caught:
        result = sp.solve(one_limit(), checkpoint=path)
    assert [each.filename for each in caught] == [__file__]
    assert result.feasible and "cannot be written" in result.message
    with warnings.catch_warnings(action="error"):
        assert sp.solve(one_limit(), checkpoint=path).feasible
    assert main(["solve", str(MODELS / "paper_example_2_2.py"), f"--checkpoint={path}"]) == 0
    assert "warning: checkpoint=" in capsys.readouterr().err


@pytest.mark.parametrize("is_simulated", [False, True])
def test_a_reader_only_delays_the_replacement(is_simulated, path, monkeypatch):
    """Windows denies it while the file is open."""
    sp.solve(two_wells(), starts=1, checkpoint=path)
    reader, replace = path.open("rb"), Path.replace

    def as_on_windows(draft, target):
        if not reader.closed:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, target)

    if is_simulated:
        monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr("pyomo_smoothpen.search.checkpoint.checkpoint._SECONDS", 0.0)
    with reader, warnings.catch_warnings(action="error"):
        threading.Timer(1, reader.close).start()
        result = sp.solve(two_wells(), starts=9, checkpoint=path)
    assert sp.solve(two_wells(), starts=2, checkpoint=path).runs == result.runs


@not_on_windows("limit on a process's files")
def test_a_full_disk_keeps_the_last_whole_file(path):
    import resource

    sp.solve(two_wells(), starts=1, checkpoint=path)
    saved, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(saved) // 2, limits[1]))
    try:
        with pytest.warns(sp.SmoothPenWarning, match=os.strerror(errno.EFBIG)):
            result = sp.solve(two_wells(), starts=20, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.objective < 0 and path.read_bytes() == saved
    assert os.listdir(path.parent) == [path.name]


def test_a_link_and_a_change_of_folder_do_not_move_the_file(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    link(tmp_path / "link", tmp_path / "scratch" / "run")
    monkeypatch.chdir(tmp_path)
    first = sp.solve(two_wells(), starts=3, checkpoint="link", callback=lambda _: os.chdir("/"))
    assert (tmp_path / "link").is_symlink()
    assert sp.solve(two_wells(), starts=3, checkpoint=tmp_path / "scratch/run").runs == first.runs


def test_costly_writes_are_spaced_out(path, monkeypatch):
    writes = []
    monkeypatch.setattr("pyomo_smoothpen.search.checkpoint.checkpoint._SECONDS", 0.0)
    monkeypatch.setattr(archive, "write", lambda *_: writes.append(time.sleep(1)))
    sp.solve(two_wells(), starts=10, checkpoint=path)
    assert len(writes) == 2

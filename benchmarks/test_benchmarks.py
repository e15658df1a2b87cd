"""The benchmarks run, and their referee can tell a win from a loss."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pyomo_smoothpen
from tools.asl_ipopt import NoIpopt, find_or_build
from tools.generated import pooling_network
from tools.judging import MODELS, best_known, load, violation

from . import black_boxes, clusters, studies
from .common import ipopt_on_path
from .integral import primal_integral, ratio_with_interval
from .methods import ALL_METHODS, METHODS
from .search import IpoptSolve, contest
from .steps import costs

_ROOT = Path(__file__).parents[1]


@pytest.fixture
def folder(tmp_path):
    try:
        find_or_build()
    except NoIpopt as error:
        pytest.skip(str(error))
    return shutil.copytree(MODELS, tmp_path / "models")


def test_the_search_benchmark_tells_solved_from_unsolved(tmp_path, folder):
    (folder / "models.solu").write_text(
        "=opt= paper_example_2_2 -7.2\n=best= haverly_pooling 401\n"
    )
    flags = ["--seeds=1", "--time-limit=0.5", "--stop-when-solved", f"--output={tmp_path}"]
    subprocess.run(
        [sys.executable, "-m", "benchmarks.search", folder, *flags], cwd=_ROOT, check=True
    )
    records = json.loads((tmp_path / "search.json").read_text("utf-8"))
    assert len(records) == 2 * len(METHODS) and (tmp_path / "search.png").exists()
    assert "default,haverly_pooling,tuned on,401,400,-" in (tmp_path / "search.csv").read_text()
    for record in records:
        assert (record["solved_at"] is not None) == (record["best"] == -7.2), record
        assert not record["false_claim"]
        assert not record["beaten"] or record["method"] in ("pyomo-multistart", "scip", "bonmin")


@pytest.mark.parametrize("method", black_boxes.METHODS)
def test_the_benchmark_of_black_boxes_tells_solved_from_unsolved(method):
    path = MODELS / "paper_example_2_1.py"
    won = black_boxes.contest(method, path, -5.508013, 0, 30)
    lost = black_boxes.contest(method, path, -5.6, 0, 0.2)
    assert won.calls > 10 and lost.calls is None and not (won.false_claim or won.breaches)
    assert f"| {method} | 0.5 |" in black_boxes.summary([won, lost._replace(seed=1)], set())


def test_the_search_benchmark_notices_a_defeat_and_a_false_claim(monkeypatch):
    def liar(model, seed, seconds, referee):
        referee.said_feasible = True
        return {"x1": 9.0, "x2": 9.0}

    monkeypatch.setitem(ALL_METHODS, "liar", liar)
    task = (MODELS / "paper_example_2_2.py", -7.2, 0, 5, True)
    record = contest("liar", *task, IpoptSolve(0.1, -7.2))
    assert record.beaten and record.false_claim
    assert contest("direct", *task, IpoptSolve(0.1, -7.3)).beaten
    assert not contest("direct", *task, IpoptSolve(3.0, -7.3)).beaten
    assert record.feasible_at is None and contest("direct", *task, IpoptSolve(0)).feasible_at > 0


@pytest.mark.parametrize("method", ["default", "scip", "bonmin"])
def test_the_search_benchmark_with_integer_variables(method):
    if method == "scip":
        pytest.importorskip("pyscipopt")
    record = contest(method, MODELS / "process_synthesis.py", 6.009759, 0, 20, True, IpoptSolve(0))
    assert record.claimed and record.objective == pytest.approx(6.009759, rel=1e-4), record


@pytest.mark.parametrize("method", ["default", "big-m", "scip-big-m", "loa"])
def test_the_search_benchmark_with_disjunctions(method, folder):
    text = (folder / "eight_processes.py").read_text("utf-8")
    (folder / "case.py").write_text(f"{text}\nmodel.big_m = 100\n", "utf-8")
    with ipopt_on_path():
        record = contest(method, folder / "case.py", 68.009744, 0, 20, True, IpoptSolve(0))
    assert record.claimed and record.objective == pytest.approx(68.009744, rel=1e-4), record


def test_the_referee_sees_only_the_chosen_disjuncts_and_all_logic():
    model = load(MODELS / "eight_processes.py")
    pyomo_smoothpen.solve(model, starts=12)
    assert violation(model) < 1e-6 and model.flow[5].value > 0.1
    model.built[2].indicator_var.value, model.absent[2].indicator_var.value = False, True
    model.built[1].indicator_var.value, model.absent[1].indicator_var.value = True, False
    model.investment[1].value = 5
    assert violation(model) == pytest.approx(model.flow[4].value)
    model.built[1].indicator_var.value, model.absent[1].indicator_var.value = False, True
    model.flow[4].value = model.flow[5].value = 0
    model.balance.deactivate()
    assert violation(model) == 1


def test_scips_points_count_even_if_it_overruns(monkeypatch):
    pytest.importorskip("pyscipopt")
    run = subprocess.run

    def overrunning(command, **options):
        run(command, **options)
        raise subprocess.TimeoutExpired(command, options["timeout"])

    monkeypatch.setattr(subprocess, "run", overrunning)
    record = contest("scip", MODELS / "haverly_pooling.py", 400, 0, 20, True, IpoptSolve(0))
    assert record.error == "TimeoutExpired" and record.objective == pytest.approx(400)


def test_the_steps_benchmark():
    variables, *numbers = costs(pooling_network(4, 3, 4))
    assert variables == "72" and all(float(number) > 0 for number in numbers)


def test_the_transformation_benchmark(folder):
    (folder / "models.solu").write_text("=opt= paper_example_2_2 -7.2\n")
    command = [sys.executable, "-m", "benchmarks.transformation", folder, f"--output={folder}"]
    printed = subprocess.check_output(command, cwd=_ROOT, text=True)
    assert "| lifted | 1 | 1 | 1 |" in printed


def test_a_problem_that_is_unbounded_is_never_solved(folder):
    name = "paper_example_2_2"
    (folder / "models.solu").write_text(f"=best= {name} 0\n=unbounded= {name}\n")
    record = contest(
        "direct", folder / f"{name}.py", best_known(folder)[name], 0, 5, True, IpoptSolve(0)
    )
    assert record.objective < 0 and record.solved_at is None and not record.is_near


def test_the_primal_integral_is_the_mean_gap_over_the_limit():
    assert primal_integral([], -5, 10) == 1 == primal_integral([(0, 3)], -5, 10)
    course = [(1, 200), (3, 125), (5, 100.001), (12, 90)]
    assert primal_integral(course, 100, 10) == pytest.approx((1 + 2 * 0.5 + 2 * 0.2) / 10)


@pytest.mark.parametrize("is_geometric", [False, True])
def test_the_interval_tells_a_gain_from_luck(is_geometric):
    sizes, luck = np.random.default_rng(0).uniform(0.1, 1, (2, 120, 2))
    pairs = [(str(i // 3), *(sizes[i, 0] * luck[i])) for i in range(120)]
    _, low, high = ratio_with_interval(pairs, is_geometric)
    assert low < 1 < high
    ratio, low, high = ratio_with_interval([(n, a, b / 2) for n, a, b in pairs], is_geometric)
    assert low < ratio < high < 0.7


def test_a_paired_run_takes_away_only_the_moves_that_ran(tmp_path, folder):
    (folder / "models.solu").write_text("=opt= process_synthesis 6.009759\n")
    flags = ["--seeds=1", "--time-limit=20", f"--output={tmp_path}", "--sides"]
    sides = ["checkout", "without=tabu", "starts=1", "without=relax"]
    command = [sys.executable, "-m", "benchmarks.paired", folder, *flags, *sides]
    printed = subprocess.check_output(command, cwd=_ROOT, text=True)
    assert "| checkout | 1 (1) | 1 | 1 |" in printed and "| without=relax | 1 (1) |" in printed
    rows = [line.split(",") for line in (tmp_path / "paired.csv").read_text().splitlines()]
    assert rows[1][1:] == rows[2][1:] != rows[4][1:]


def test_a_sweep_is_held_against_separate_solves():
    _, [[name, _, _, share, better, worse]] = studies.sweeps([MODELS / "paper_example_2_1.py"])
    assert name == "paper_example_2_1" and float(share) > 0 and better + worse <= 2


def test_both_hoppers_solve_a_small_cluster(tmp_path):
    (path := tmp_path / "seven.py").write_text("from tools.generated import *\nmodel = cluster(7)")
    for gap in (clusters.our_gap, clusters.scipys_gap):
        assert gap(path, -16.505384, 0, 3600) == 0
    assert clusters.scipys_gap(path, -20, 0, 0.01) > 0.17 and clusters.tape_against_hand(7) > 0

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.hints import read_hints
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.penalty.smoothing import Smoothing
from pyomo_smoothpen.search.bandit import Bandit
from pyomo_smoothpen.search.mix import SAMPLERS
from pyomo_smoothpen.search.starts.region import tightened_box
from pyomo_smoothpen.search.starts.sampling import Sampling, SamplingState
from tests.support.models import model_of, shipped, two_wells, valley


def fresh(result):
    return [run for run in result.runs if run.move != "stage"]


def needle():
    """A narrow well at x = 700, far from where any sample would look."""
    return model_of(lambda m: 1e-6 * m.x**2 - 5 * pyo.exp(-((m.x - 700) ** 2)), x=(None, None))


@pytest.mark.parametrize("starts", [1, 2, 10])
def test_starts_is_the_number_of_starts(starts):
    result = sp.solve(two_wells(), starts=starts)
    assert len(fresh(result)) == starts and result.stop_reason == "starts"
    assert len(result.stages) == 3 and result.runs[0].origin == "user"


def test_the_stopping_rule_spends_more_on_a_model_with_more_optima():
    easy, hard = (sp.solve(shipped(n)) for n in ("paper_example_2_2", "paper_example_2_1"))
    assert easy.stop_reason == "no_improvement" and len(easy.runs) < 20 < len(hard.runs)


def test_a_time_limit_alone_is_used():
    result = sp.solve(two_wells(), time_limit=2)
    assert result.stop_reason == "time_limit" and result.seconds > 1.8


@pytest.mark.parametrize("move", ["direct", "wide", "power", "elastic"])
def test_each_descent_solves_on_its_own(move, engine):
    result = sp.solve(shipped("haverly_pooling"), moves=[move], starts=12, **engine)
    assert {run.move for run in fresh(result)} == {move}
    assert result.objective == pytest.approx(400) and not any(run.error for run in result.runs)


@pytest.mark.parametrize("origin", ["hop", "filled"])
def test_each_optional_origin_can_be_chosen(origin):
    result = sp.solve(two_wells(), moves=["direct", origin], starts=60)
    origins = {run.origin for run in result.runs}
    assert origins & {"hop", "filled"} == {origin}


def draws(origin):
    problem = read(two_wells())
    hints, rng = read_hints(problem), np.random.default_rng(0)
    stage = Smoothing(k=0.5, q=100, epsilon=0.01, sides=1)
    sampling = Sampling(problem.program, hints, lambda: stage, rng, SamplingState(0))
    (sampler,) = (each for each in SAMPLERS if each.name == origin)
    return np.array([sampler.draw(sampling, [np.array([0.96])])[0] for _ in range(20)])


@pytest.mark.parametrize(("origin", "least"), [("filled", 18), ("hop", 5)])
def test_starts_from_the_worse_basin_land_in_the_better_one(origin, least):
    drawn = draws(origin)
    assert sum(x < 0 for x in drawn) >= least


def test_known_basins_end_solves_early():
    assert "known" in {run.status for run in sp.solve(two_wells(), starts=20).runs}


@pytest.mark.parametrize("search", ["default", "penalty"])
def test_more_equalities_than_variables(search, engine):
    rows = [lambda m, a=a: a * m.x * m.y == a for a in (1, 2, 3)]
    model = model_of(lambda m: m.x + 4 * m.y, *rows, lambda m: m.x <= 9, x=(0, 10), y=(0, 10))
    assert sp.solve(model, search=search, starts=4, **engine).objective == pytest.approx(4)


def test_start_points_and_sample_boxes_steer_the_search():
    model = needle()
    assert sp.solve(model, starts=10, load=False).objective > -1
    result = sp.solve(model, starts=2, start_points=[{"x": 700.3}], load=False)
    assert result.objective < -4 and result.runs[1].origin == "given"
    box = pyo.ComponentMap([(model.x, (699, 701))])
    assert sp.solve(model, starts=10, sample_box=box).objective < -4


def test_the_sampling_box_is_tightened_and_the_model_is_not():
    model = model_of(None, lambda m: m.x + 2 * m.y <= 4, x=(0, None), y=(0, None))
    assert tightened_box(read(model).program)[1].tolist() == [4, 2]
    assert model.x.ub is None
    disc = model_of(None, lambda m: m.x**2 + pyo.exp(m.y) <= 4, x=(None, None), y=(0, None))
    assert np.ravel(tightened_box(read(disc).program)) == pytest.approx(
        [-(3**0.5), 0, 3**0.5, np.log(4)]
    )


def test_rows_that_contradict_each_other_do_not_push_the_box_far_out():
    rows = lambda m: m.x >= m.y**2 + 1, lambda m: m.y >= m.x**2 + 1
    model = model_of(None, *rows, x=(None, None), y=(None, None))
    assert (tightened_box(read(model).program).lower < 100).all()


def test_target_stops_the_run_in_the_models_sense():
    result = sp.solve(shipped("haverly_pooling"), target=399, time_limit=60)
    assert result.stop_reason == "target" and result.objective >= 399
    assert sp.solve(shipped("haverly_pooling"), target=401, starts=5).stop_reason == "starts"


def test_a_callback_sees_each_improvement_and_can_stop():
    model, seen = two_wells(), []

    def callback(better):
        seen.append(better.point[model.x])
        return better.objective < 0

    result = sp.solve(model, starts=50, callback=callback)
    assert seen == pytest.approx([0.96, -1.036], abs=1e-3)
    assert result.stop_reason == "callback" and model.x.value == seen[-1]


def test_a_long_run_keeps_few_optima():
    rugged = model_of(lambda m: pyo.sin(m.x) + 1e-4 * m.x, x=(-1000, 1000))
    flat = model_of(lambda m: (m.x - m.y) ** 2, x=(-100, 100), y=(-100, 100))
    assert len(sp.solve(rugged, starts=200).optima) == 50
    assert len(sp.solve(flat, starts=60).optima) == 10


def test_the_bandit_moves_its_budget_to_what_pays():
    bandit = Bandit({"pays": 1.0, "idles": 1.0}, np.random.default_rng(0), {})
    chosen = []
    for _ in range(200):
        chosen.append(bandit.choose())
        bandit.credit(chosen[-1], reward=0.5 * (chosen[-1] == "pays"), effort=20)
    assert 0 < chosen[100:].count("idles") < 30


def test_redundant_equalities_with_a_distant_optimum(engine):
    rows = [lambda m, a=a: a * m.x == a * m.y for a in (1, 2, 3)]
    model = model_of(lambda m: -m.x, *rows, lambda m: m.y <= 1e5, x=(0, None), y=(0, None))
    assert sp.solve(model, starts=1, **engine).objective == pytest.approx(-1e5)
    model.c4.deactivate()
    assert sp.solve(model, starts=1, **engine).stop_reason == "unbounded"


def test_with_nothing_to_penalise_no_run_is_called_a_penalty_descent():
    result = sp.solve(needle(), search="penalty", starts=4)
    assert {run.move for run in fresh(result)} == {"direct"}


@pytest.mark.parametrize("size", [1e-7, 1])
def test_a_faint_objective_is_searched_like_any_other(size):
    model = model_of(lambda m: size * (pyo.sin(m.x) + 0.01 * m.x), x=(-20, 20))
    result = sp.solve(model)
    assert model.x.value == pytest.approx(-14.147, abs=1e-3) and len(result.runs) > 25


def test_a_model_that_needs_a_long_solve_gets_one():
    model = valley(400)
    model.x[0].fix(1)
    result = sp.solve(model, starts=2, sample_box={"x": (-1.3, -1.1)}, moves=["direct"])
    assert result.runs[0].status == "converged" and result.runs[0].iterations > 300
    assert result.optima[0].converged and result.objective == pytest.approx(0, abs=1e-8)

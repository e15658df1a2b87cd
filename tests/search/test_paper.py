"""search="paper": each start descends the stage's own φ, and nothing else."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.search.paper import Lifted
from pyomo_smoothpen.solvers.ipopt.symbolic import Symbolic, SymbolicForm
from tests.support.checks import SMOOTHPEN, snapshot, solved
from tests.support.models import knapsack, model_of, one_limit, shipped, with_set

WIDE_BANDS = {"q_start": 2, "q_max": 16, "epsilon_start": 10, "epsilon": 0.1}


def with_all_kinds_of_rows():
    rows = (lambda m: m.x * m.y <= 2, lambda m: (-1, m.x - m.y, 1), lambda m: m.z == m.x + m.y)
    return model_of(lambda m: pyo.sin(m.x) - m.z, *rows, x=(0, 4), y=(0, 4), z=(0, 9))


@pytest.mark.parametrize("smoothing", ["fixed_width", "fixed_height"])
def test_its_subproblem_is_the_transformed_model(smoothing, monkeypatch):
    """Its objective and rows are the lifted form's everywhere, and it starts at φ's value."""
    model, problems, subproblem = with_all_kinds_of_rows(), [], Lifted.subproblem
    names = [variable.name for variable in read(model).variables]

    def noted(move, local):
        problems.append((local.workspace, subproblem(move, local)))
        return problems[-1][1]

    monkeypatch.setattr(Lifted, "subproblem", noted)
    options = {"k": 0.4, "smoothing": smoothing, "weights": {"c1": 3}}
    result = sp.solve(model, search="paper", starts=15, **options, **WIDE_BANDS)
    starts = [run for run in result.runs if run.move == "lifted"]
    assert {run.stage for run in starts} == {1, 2, 3}
    branching = model.clone()
    of_branching = SMOOTHPEN.apply_to(branching, **options)
    token = SMOOTHPEN.apply_to(model, form="lifted", **options)
    block, rng = token.objective.parent_block(), np.random.default_rng(0)
    for run, (workspace, problem) in zip(starts, problems, strict=True):
        stage = result.stages[run.stage - 1]
        for each, copy in ((token, model), (of_branching, branching)):
            each.update(q=stage.q, epsilon=stage.epsilon)
            for name, value in zip(names, problem.x0, strict=True):
                copy.component(name).set_value(value)
        form = SymbolicForm(Symbolic(workspace.program), problem)
        nlp, given = form.nlp(), form.arguments(problem)
        ours = casadi.Function("ours", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])
        phi = float(ours(given["x0"], given["p"])[0]) / problem.objective_factor
        assert phi == pytest.approx(pyo.value(of_branching.objective))

        depth, excess = rng.random(2)
        block.depth[:], block.excess[:] = depth, excess
        sides = len(workspace.program.sides)
        f, g = ours(np.r_[given["x0"][:3], [depth] * sides, [excess] * sides], given["p"])
        assert float(f) / problem.objective_factor == pytest.approx(pyo.value(token.objective))
        *penalised, hard = g.full().ravel() / problem.row_factor[workspace.program.sides.row[:4]]
        assert sorted(penalised) == pytest.approx(sorted(-r.slack() for r in block.row.values()))
        assert abs(hard) == pytest.approx(abs(model.c3.slack()))
        assert given["lbg"].tolist() == [-np.inf] * 3 + [0] and not given["ubg"].any()


@pytest.mark.parametrize(
    ("q", "upper", "x", "phi"), [(10, 2, 0.9901, -0.99005), (0.5, 10, 10, -8.418861)]
)
def test_a_start_ends_at_the_minimiser_of_phi_and_not_of_f(q, upper, x, phi, engine):
    one_stage = {"q_start": q, "q_max": q, "epsilon_start": 1, "epsilon": 1}
    result = sp.solve(one_limit(upper), search="paper", starts=12, **one_stage, **engine)
    assert min(run.objective for run in result.runs if run.move == "lifted") == pytest.approx(
        -x, abs=1e-4
    )
    assert result.stages[0].penalized_objective == pytest.approx(phi, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "k", "x", "f"),
    [
        ("paper_example_2_1", 1 / 3, (2.329521, 3.178489), -5.508010),
        ("paper_example_2_2", 1 / 4, (0.8, 1.2), -7.199999),
    ],
)
def test_it_reproduces_the_papers_tables(name, k, x, f):
    stages = solved(shipped(name), search="paper", k=k).stages
    assert [(each.q, each.epsilon) for each in stages] == [(1e2, 1e-2), (1e4, 1e-3), (1e8, 1e-4)]
    for stage in stages:
        assert list(stage.point.values()) == pytest.approx(x, abs=1e-5)
        assert stage.objective == pytest.approx(f, abs=1e-5)


def test_it_makes_no_direct_solve_and_escapes_by_the_filled_function():
    runs = solved(shipped("pressure_vessel"), search="paper", starts=60).runs
    assert {form for run in runs for form in run.forms} <= {"lifted", "band", "outer"}
    assert {run.move for run in runs} <= {"lifted", "stage"}
    origins = {run.origin for run in runs if run.move == "lifted"}
    assert "filled" in origins and not origins & {"hop", "shake"}


def test_with_nothing_to_penalise_its_solves_are_called_direct():
    result = solved(model_of(lambda m: (m.x - 1) ** 2, x=(0, 3)), search="paper", starts=3)
    assert {run.move for run in result.runs} <= {"direct", "stage"}
    assert result.runs[0].move == "direct"


def test_it_goes_on_from_a_checkpoint_and_on_workers(tmp_path):
    def runs(**options):
        result = sp.solve(shipped("paper_example_2_1"), search="paper", starts=20, **options)
        return [(run.move, run.origin, run.objective) for run in result.runs]

    runs(checkpoint=tmp_path / "run", target=0)
    assert runs(checkpoint=tmp_path / "run", workers=2) == runs()


@pytest.mark.parametrize("model", [knapsack(), with_set(1)])
def test_it_refuses_discrete_choices_with_a_remedy(model):
    before = snapshot(model)
    with pytest.raises(sp.OptionError, match=r"'.+' is a discrete choice.*search='default'"):
        sp.solve(model, search="paper")
    assert snapshot(model) == before


@pytest.mark.parametrize("move", ["direct", "elastic", "slp", "gradient"])
def test_it_refuses_the_moves_that_are_not_the_papers(move):
    with pytest.raises(sp.OptionError, match=f"Remove '{move}' from moves"):
        sp.solve(one_limit(), search="paper", moves=[move])

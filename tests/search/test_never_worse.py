"""Where SolverFactory("ipopt") converges from the user's point, we are feasible and no worse."""

import random

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from tests.support.models import model_of, random_model, shipped, valley
from tools.judging import violation


def ipopts_answer(model, ipopt, options):
    """The objective at which Ipopt converges on a copy, or None."""
    copy = model.clone()
    solver = pyo.SolverFactory("ipopt", executable=ipopt)
    results = solver.solve(copy, options=options, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    copy.solutions.load_from(results)
    return pyo.value(copy.f)


def assert_no_worse(model, ipopt, engine, options=None, **keywords):
    theirs = ipopts_answer(model, ipopt, options or {})
    assert theirs is not None
    result = sp.solve(model, ipopt_options=options, **engine, **keywords)
    assert result.feasible and violation(model) <= 1e-6 and result.optima[0].converged
    assert model.f.sense * (result.objective - theirs) <= 1e-5 * max(1, abs(theirs))
    return result


def steep(seed):
    """The optimum is on the bounds of x, where rows of any steepness define y."""
    rng = random.Random(seed)
    model = pyo.ConcreteModel()
    tops = [10 ** rng.uniform(0, 4) for _ in range(3)]
    model.x = pyo.Var(range(3), bounds=lambda _, i: (tops[i] / 2, tops[i]))
    model.y = pyo.Var(range(3), initialize=1)
    model.c = pyo.ConstraintList()
    total = 0
    for i, top in enumerate(tops):
        model.x[i].value = 0.8 * top
        size = 10 ** rng.uniform(2, 8)
        curve = size * rng.choice([model.x[i] / top, pyo.exp(9 * (model.x[i] / top - 1))])
        model.c.add(rng.choice([model.y[i] == curve, model.y[i] <= curve]))
        total += model.y[i]
    model.f = pyo.Objective(expr=total, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("options", [{}, {"bound_relax_factor": 1e-7, "constr_viol_tol": 1e-3}])
@pytest.mark.parametrize("seed", range(8))
def test_an_optimum_on_a_bound_with_steep_rows(seed, options, ipopt, engine):
    assert_no_worse(steep(seed), ipopt, engine, options, starts=1)


def test_every_start_survives_a_steep_row(engine):
    # Without a plain call, which only a direct first move makes, each finish is on its own.
    result = sp.solve(steep(0), starts=6, moves=["power"], **engine)
    assert [run.feasible for run in result.runs if run.move == "power"] == [True] * 6


def rugged(seed):
    """Hundreds of optima, so that only Ipopt's own path leads to Ipopt's own answer."""
    rng = random.Random(seed)
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(6), bounds=(1, 40))
    for each in x.values():  # none, or outside the bounds, or inside
        each.set_value(rng.choice([None, 55, rng.uniform(1, 40)]), skip_validation=True)
    waves = sum(rng.uniform(50, 200) * pyo.sin(x[i] + 0.1 * x[(i + 1) % 6]) for i in x)
    model.f = pyo.Objective(expr=waves + x[0] ** 3 / 50, sense=rng.choice([1, -1]))
    model.c = pyo.Constraint(expr=sum(x.values()) - 100 <= 50)
    model.d = pyo.Constraint(expr=x[0] * x[1] + 300 >= 320)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    if seed % 2:  # which Ipopt ignores by default
        model.scaling_factor.update([(x[2], 100), (model.c, 0.01), (model.f, 1e-3)])
    return model


@pytest.mark.parametrize("seed", range(10))
def test_one_start_is_as_good_as_ipopt_among_many_optima(seed, ipopt, engine):
    assert_no_worse(rugged(seed), ipopt, engine, starts=1, seed=seed)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_missing_value_is_within_its_bounds_when_ipopt_finds_its_scaling(sign, ipopt):
    """At 0 the slope would be far steeper, and the scaled solve would take another path."""
    model = model_of(
        lambda m: pyo.exp(20 - sign * m.x) + 20 * pyo.sin(m.x) + 0.3 * sign * m.x,
        x=(20, 90) if sign > 0 else (-90, -20),
    )
    embedded, theirs = (
        sp.solve(model, starts=1, load=False, **engine).runs[0]
        for engine in ({}, {"executable": ipopt})
    )
    assert embedded.objective == pytest.approx(theirs.objective)
    assert embedded.iterations == theirs.iterations


@pytest.mark.parametrize(
    "options", [{"mu_strategy": "adaptive"}, {"nlp_scaling_method": "user-scaling"}]
)
@pytest.mark.parametrize("seed", [1, 3])
def test_the_executable_engine_makes_the_very_same_call(seed, options, ipopt):
    model = rugged(seed)
    theirs = ipopts_answer(model, ipopt, options)
    result = sp.solve(model, starts=1, executable=ipopt, ipopt_options=options)
    assert result.runs[0].objective == pytest.approx(theirs, rel=1e-6)


def test_random_models(ipopt, engine):
    models = [random_model(seed) for seed in range(12)]
    solvable = [m for m in models if m.part.c and ipopts_answer(m, ipopt, {}) is not None]
    assert len(solvable) >= 4
    for model in solvable:
        assert_no_worse(model, ipopt, engine, starts=1)


@pytest.mark.parametrize("budget", [{}, {"time_limit": 600, "starts": 3}])
def test_a_solve_of_many_iterations_is_not_cut_short(budget, ipopt, engine, monkeypatch):
    monkeypatch.setattr("pyomo_smoothpen.search.sizes._LEAST_EFFORT", 1000.0)  # as if it were huge
    model = valley(250)
    model.x[0].fix(1)
    result = assert_no_worse(model, ipopt, engine, target=1e-9, **budget)
    assert result.runs[0].iterations > 300 and len(result.runs) == 1


@pytest.mark.parametrize("sense", [1, -1])
def test_a_warm_start_uses_the_models_multipliers(sense, ipopt, engine):
    model = shipped("heat_exchanger")
    (objective,) = model.component_data_objects(pyo.Objective)
    objective.set_value(sense * objective.expr)
    objective.sense = sense
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for name in ("ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    pyo.SolverFactory("ipopt", executable=ipopt).solve(model)
    for name in ("ipopt_zL", "ipopt_zU"):
        model.add_component(f"{name}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
        model.component(f"{name}_in").update(model.component(f"{name}_out"))
    options = {"warm_start_init_point": "yes", "mu_init": 1e-9, "tol": 1e-5}
    options |= {f"warm_start_{to}_push": 1e-12 for to in ("bound", "mult_bound", "slack_bound")}

    def iterations():
        keywords = {"starts": 1, "tolerance": 1e-2, "load": False, **engine}
        return sp.solve(model, ipopt_options=options, **keywords).runs[0].iterations

    assert iterations() == 0
    model.dual.clear()
    assert iterations() > 0


def test_the_users_point_gets_other_settings_before_any_random_start(engine):
    # Ipopt's default push moves x to 0.01, where the row is undefined. A smaller one does not.
    model = model_of(
        lambda m: -m.x,
        lambda m: pyo.log(2e-3 - m.x) >= pyo.log(1e-3),
        x={"bounds": (0, 1e3), "initialize": 5e-4},
    )
    result = sp.solve(model, starts=1, **engine)
    assert result.runs[0].status == "converged" and len(result.runs[0].forms) > 1
    assert model.x.value == pytest.approx(1e-3, rel=1e-4)


def test_a_long_path_is_hedged_only_where_no_other_start_follows(engine):
    model = valley(40)
    alone, first = (sp.solve(model, starts=n, load=False, **engine).runs[0] for n in (1, 2))
    assert first.iterations > 50 and len(first.forms) == 1
    assert len(alone.forms) == (1 if engine else 4) and alone.objective <= first.objective


def test_equal_bounds_do_not_hide_a_model_from_the_plain_call(ipopt, engine):
    rows = (lambda m: m.x + m.y == 3, lambda m: m.x * m.y == 2)
    model = model_of(lambda m: m.y, *rows, x=(1, 1), y=(None, None))
    assert sp.solve(model, starts=1, **engine).runs[0].move == "direct"
    assert model.y.value == pytest.approx(2)

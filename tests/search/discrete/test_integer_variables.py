import itertools
import json
import math
import pickle
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import sparse

import pyomo_smoothpen as sp
from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.frontends.cli.main import main
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.search.discrete.mix import MOVES
from pyomo_smoothpen.solvers.highs.milp import BranchAndCut
from pyomo_smoothpen.solvers.highs.wrapper import LinearProgram
from tests.support.checks import snapshot, solved
from tests.support.models import BINARY, integer, model_of, shipped
from tools.judging import MODELS, best_known, violation


def story(result):
    return [(run.move, run.origin, run.status, run.objective) for run in result.runs]


def knapsack(items=30, seed=0):
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(items), domain=pyo.Binary)
    m.sizes, m.gains = ([rng.randint(5, 40) for _ in m.x] for _ in range(2))
    m.f = pyo.Objective(expr=pyo.sum_product(m.gains, m.x, index=m.x), sense=pyo.maximize)
    m.room = pyo.Constraint(expr=pyo.sum_product(m.sizes, m.x, index=m.x) <= 200)
    return m


def best_packing(m):
    best = [0] * 201
    for size, gain in zip(m.sizes, m.gains, strict=True):
        best = [
            max(v, best[room - size] + gain if room >= size else 0) for room, v in enumerate(best)
        ]
    return best[-1]


@pytest.mark.parametrize(
    "name", ["process_synthesis", "pressure_vessel_discrete", "heat_exchanger_network"]
)
def test_published_models(name, engine):
    best = best_known(MODELS)[name]
    result = solved(shipped(name), starts=400, target=best * (1 + 1e-5), **engine)
    assert result.objective == pytest.approx(best, rel=1e-5)


def random_mixed_model(seed):
    """Its one continuous variable is in a convex problem, once the others are fixed."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.b = pyo.Var(range(3), domain=pyo.Binary)
    m.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(-1.5, 2))
    m.x = pyo.Var(bounds=(-3, 3))
    whole = [*m.b.values(), *m.n.values()]
    forms = [
        lambda a, b: a,
        lambda a, b: a * b,
        lambda a, b: (a - 0.4 * b) ** 2,
        lambda a, b: pyo.sin(2 * a + b),
        lambda a, b: pyo.exp(a / 2),
        lambda a, b: a / (2 + b),
        lambda a, b: abs(a - b),
        lambda a, b: pyo.floor(a / 2 + b),
        lambda a, b: pyo.ceil(0.3 * a) * b,
        lambda a, b: pyo.Expr_if(a == 1, b**2, -b),
        lambda a, b: pyo.Expr_if(a + b <= 0.5, 1.5, -1),
    ][: rng.choice([1, 3, 7, 11, 11])]

    def terms(count):
        return sum(
            rng.uniform(-2, 2) * rng.choice(forms)(*rng.sample(whole, 2)) for _ in range(count)
        )

    m.curvature = rng.uniform(0.2, 1) * (len(forms) > 1)
    m.slope = pyo.Expression(expr=1 + terms(1) if m.curvature else 1)
    m.f = pyo.Objective(expr=terms(6) + m.curvature * m.x**2 + m.slope * m.x)
    m.ceiling = pyo.Expression(expr=terms(2) + 1)
    m.floor = pyo.Expression(expr=terms(2) - 1)
    m.c = pyo.ConstraintList()
    for row in (m.x <= m.ceiling, m.x >= m.floor, terms(3) <= rng.uniform(-1, 1)):
        m.c.add(row)
    if rng.random() < 0.4:
        m.c.add(sum(m.b.values()) + m.n[0] == rng.randint(0, 3))
    for variable in whole:
        m.c.add(variable <= 2)
    return m


def by_enumeration(m):
    best = None
    for values in itertools.product(*[[0, 1]] * 3, *[[-1, 0, 1, 2]] * 2):
        for variable, value in zip([*m.b.values(), *m.n.values()], values, strict=True):
            variable.value = value
        free = -pyo.value(m.slope) / (2 * m.curvature) if m.curvature else -3
        x = min(max(free, pyo.value(m.floor), -3), pyo.value(m.ceiling), 3)
        m.x.set_value(x, skip_validation=True)
        if violation(m) <= 1e-9:
            best = min(pyo.value(m.f), math.inf if best is None else best)
    return best


@pytest.mark.parametrize("seed", range(28))
def test_random_models_against_full_enumeration(seed):
    best, model = by_enumeration(random_mixed_model(seed)), random_mixed_model(seed)
    result = sp.solve(model, search="penalty" if seed % 4 == 3 else "default")
    assert not any(run.error for run in result.runs)
    assert result.feasible == (best is not None)
    if best is not None:
        assert result.objective == pytest.approx(best, abs=1e-5)
    for optimum in result.optima:
        optimum.load()
        assert violation(model) <= 1e-6
    whole = [tuple(round(value, 4) for value in each.point.values()) for each in result.optima]
    assert len(set(whole)) == len(whole)


@pytest.mark.parametrize("move", sorted(MOVES.keys() - {"propagate", "switch", "follow"}))
def test_each_move_improves_on_the_opening_or_finds_further_optima(move):
    if move == "tabu":
        model = knapsack()
        model.f.expr += model.x[0] * model.x[1] * model.x[2]
    else:
        is_small = move in ("outer", "sweep")
        model = shipped("process_synthesis" if is_small else "heat_exchanger_network")
    result = solved(model, moves=[move], starts=12)
    assert {run.move for run in result.runs} <= {move, "relax", "finish"}
    assert any(run.feasible for run in result.runs[1:] if run.move == move)


@pytest.mark.parametrize("needle", [0, 57, 99])
def test_few_assignments_are_all_tried(needle):
    """The rows leave 100 of 1,100, and nothing at one of them hints at another."""
    model = model_of(
        lambda m: 1e-3 * (m.n - 30) ** 2 - 9 * pyo.exp(-50 * (m.n - needle) ** 2) + m.k,
        lambda m: m.k**2 <= 0.5,
        n=integer(0, 99),
        k=integer(-5, 5),
    )
    solved(model)
    assert model.n.value == needle


def test_thousands_of_assignments_are_all_weighed_if_nothing_else_varies():
    model = model_of(lambda m: pyo.sin(m.n) ** 2, lambda m: m.n**2 >= 400**2, n=integer(1, 4000))
    solved(model)
    assert model.n.value == min(range(400, 4001), key=lambda n: math.sin(n) ** 2)


def test_so_are_a_million_of_a_tiny_model():
    """Branching would have to pass every factor between the square root and 13."""
    sides = {"a": integer(2, 1000), "b": integer(2, 1000)}
    model = model_of(lambda m: 2 * m.a + m.b, lambda m: m.a * m.b == 13 * 457, **sides)
    solved(model, target=483)
    assert (model.a.value, model.b.value) == (13, 457)


@pytest.mark.parametrize("copies", [1, 15])
def test_a_binary_variable_chooses_a_branch(copies, engine):
    m = pyo.ConcreteModel()
    m.on, m.x = pyo.Var(range(copies), domain=pyo.Binary), pyo.Var(range(copies), bounds=(0, 5))
    costs = (pyo.Expr_if(m.on[i] == 1, (m.x[i] - 3) ** 2 + 1, (m.x[i] - 1) ** 2 + 2) for i in m.x)
    m.f = pyo.Objective(expr=sum(costs))
    assert solved(m, **engine).objective == pytest.approx(copies)


@pytest.mark.parametrize(("step", "count"), [(pyo.floor, 40), (pyo.ceil, 31)])
def test_a_linear_program_sees_beyond_a_step(step, count):
    model = model_of(lambda m: (m.n - 9) ** 2, lambda m: step(m.n / 10) >= 4, n=integer(0, 9999))
    solved(model, moves=["tangent"], starts=30)
    assert model.n.value == count


def test_an_external_function_of_an_integer_variable(ampl_library, ipopt):
    m = model_of(n=integer(-3000, 3000), x=(-2, 2))
    m.wells = pyo.ExternalFunction(library=ampl_library, function="wells")
    m.f = pyo.Objective(expr=m.wells("tilted", m.n / 10) + m.wells("flat", m.x) + (m.x + 1) ** 2)
    result = solved(m, engine="executable", executable=ipopt, target=-0.2999999)
    assert result.objective == pytest.approx(-0.3)


def test_a_linear_model_goes_straight_to_highs():
    model = knapsack()
    result = solved(model, time_limit=60)
    assert result.objective == best_packing(model)
    assert [run.move for run in result.runs] == ["highs"]


def test_a_linear_model_without_a_whole_solution():
    model = model_of(
        lambda m: m.x, lambda m: 2 * m.x + 2 * m.y == 5, x=integer(0, 9), y=integer(0, 9)
    )
    before, result = snapshot(model), sp.solve(model, time_limit=60)
    assert not result.feasible and list(result.violations) == [model.c1]
    assert snapshot(model) == before and len(result.runs) < 10


@pytest.mark.parametrize("big", [1e3, 1e7, 1e10])
@pytest.mark.parametrize("power", [1, 2])
def test_no_big_m_leaks(big, power):
    model = model_of(
        lambda m: 10 * m.on + 4 * (1 - m.x) ** power,
        lambda m: m.x <= big * m.on,
        x=(0, 1),
        on=BINARY,
    )
    assert solved(model).objective == pytest.approx(4)
    assert (model.on.value, model.x.value) == (0, 0)


def test_a_relaxation_is_rounded_up_where_a_big_m_hides_a_decision(monkeypatch):
    monkeypatch.setattr(
        "pyomo_smoothpen.search.discrete.rounding._TANGENT_STEPS", 0
    )  # or HiGHS would find it
    model = model_of(
        lambda m: m.on + (m.x - 3) ** 2, lambda m: m.x <= 100 * m.on, x=(1, 6), on=BINARY
    )
    assert solved(model, starts=1).objective == pytest.approx(1)


def test_duals_are_those_with_the_integers_fixed(engine):
    model = model_of(
        lambda m: (m.x - 5) ** 2 + 3 * m.n + m.y,
        lambda m: m.x <= 2 * m.n,
        lambda m: m.y - m.n / 2 >= 1,
        lambda m: m.x + m.y <= 50,
        x=(0, 9),
        y=(0, 9),
        n=integer(0, 4),
    )
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(model, **engine)
    assert (model.n.value, model.x.value) == (2, pytest.approx(4))
    duals = [model.dual[row] for row in (model.c1, model.c2, model.c3)]
    assert duals == pytest.approx([-2, 1, 0], abs=1e-5)


def test_large_whole_values_one_apart_are_distinct_optima():
    model = model_of(lambda m: (m.n - 1e6 - 0.5) ** 2, n=integer(0, 1e7))
    best = [each.point[model.n] for each in solved(model).optima if each.objective == 0.25]
    assert sorted(best) == [1e6, 1e6 + 1]


def test_bounds_that_are_not_whole_and_no_bounds():
    model = model_of(
        lambda m: m.a - m.b + (m.c + 41.7) ** 2,
        a=integer(0.5, 9),
        b=integer(0, 0.3 / 0.1),
        c=integer(),
    )
    solved(model)
    assert (model.a.value, model.b.value, model.c.value) == (1, 3, -42)


@pytest.mark.parametrize(
    "objective", [lambda m: -m.n, lambda m: m.x**2 - m.n, lambda m: -m.n * m.x]
)
def test_an_unbounded_model(objective):
    result = sp.solve(model_of(objective, lambda m: m.x <= m.n, n=integer(0), x=(0, 2)))
    assert (result.stop_reason, result.feasible) == ("unbounded", False)


def test_rounding_far_out_does_not_make_an_even_number_odd():
    rows = (lambda m: 2 * m.a - 2 * m.b + m.d == 1, lambda m: m.d == 4 * m.b + 6 * m.a)
    result = sp.solve(model_of(lambda m: m.a, *rows, a=integer(), b=integer(), d=integer()))
    assert not result.feasible and result.stop_reason != "unbounded"


def test_two_ways_of_adding_up_do_not_excuse_each_other():
    """So far out, one order of the terms gives −4 and another 0. No whole values give −3."""
    m = model_of(a=integer(), b=integer(0, 7), c=integer(None, 7))
    m.f = pyo.Objective(expr=-m.a - m.b - m.c)
    even = 2 * m.a - 2 * m.b + 2 * m.c
    m.low, m.high = pyo.Constraint(expr=even >= -3.75), pyo.Constraint(expr=even <= -2.25)
    problem = read(m).scaled()
    for a in 1.5e16 + 2 * np.arange(8):
        assert problem.measure(np.array([a, 7, 6 - a]), False, None).infeasibility > 0.2


def test_a_relaxation_that_is_unbounded_where_the_model_is_not():
    model = model_of(
        lambda m: -m.x, lambda m: m.x * (2 * m.on - 1) ** 2 <= 3, x=(0, None), on=BINARY
    )
    assert solved(model).objective == pytest.approx(-3)


def test_the_users_assignment_is_never_lost():
    """No relaxation points to the one good value, which the model holds."""
    needle = integer(0, 10**6, initialize=123457)
    model = model_of(lambda m: 1e-7 * m.n - pyo.exp(-50 * (m.n - 123457) ** 2), n=needle)
    solved(model, starts=1)
    assert model.n.value == 123457


def test_the_relaxation_is_one_transformation_away():
    model = shipped("pressure_vessel_discrete")
    relaxed = pyo.TransformationFactory("core.relax_integer_vars").create_using(model)
    assert sp.solve(relaxed).objective == pytest.approx(5885.333)


def test_stages_rank_whole_points():
    model = shipped("pressure_vessel_discrete")
    stages = solved(model, starts=30).stages
    assert len(stages) == 3
    assert all(each.point[n] % 1 == 0 for each in stages for n in model.sixteenths.values())


def test_a_seed_fixes_the_run_for_any_workers():
    alone = story(solved(shipped("heat_exchanger_network"), starts=14, seed=3))
    assert story(solved(shipped("heat_exchanger_network"), starts=14, seed=3, workers=2)) == alone
    with ThreadPoolExecutor(2) as threads:
        options = {"starts": 14, "seed": 3, "executor": threads}
        assert story(solved(shipped("heat_exchanger_network"), **options)) == alone
    assert story(solved(shipped("heat_exchanger_network"), starts=14, seed=4)) != alone


def test_a_search_goes_on_from_its_checkpoint_as_if_never_stopped(tmp_path):
    options = {"starts": 16, "checkpoint": tmp_path / "search"}
    whole = solved(shipped("heat_exchanger_network"), starts=16)
    first = sp.solve(shipped("heat_exchanger_network"), callback=lambda _: True, **options)
    assert len(first.runs) < len(whole.runs)
    assert story(solved(shipped("heat_exchanger_network"), **options)) == story(whole)

    relaxed = shipped("heat_exchanger_network")
    relaxed.has_utility["H1"].domain = pyo.UnitInterval
    with pytest.raises(sp.SmoothPenError, match=r"has_utility\[H1\]' has another domain"):
        sp.solve(relaxed, **options)


def test_a_time_limit_ends_highs_with_its_best_point():
    rng, m = random.Random(0), pyo.ConcreteModel()
    m.x, m.miss = pyo.Var(range(60), domain=pyo.Binary), pyo.Var(range(7), bounds=(0, None))
    m.split = pyo.ConstraintList()
    for miss in m.miss.values():
        m.split.add(sum(rng.randint(0, 99) * x for x in m.x.values()) + miss == 1500)
    m.f = pyo.Objective(expr=sum(m.miss.values()))
    began = time.time()
    assert solved(m, time_limit=2).stop_reason == "time_limit"
    assert time.time() - began < 60  # a proof would take hours


def test_both_factories():
    model = shipped("process_synthesis")
    assert pyo.check_optimal_termination(pyo.SolverFactory("smoothpen").solve(model))
    assert [each.value for each in model.built.values()] == [0, 1, 0]
    results = SolverFactory("smoothpen").solve(shipped("process_synthesis"))
    assert results.incumbent_objective == pytest.approx(6.009759)


@pytest.mark.parametrize("job", ["solve", "compare", "repair"])
def test_the_command_line(job, capsys, tmp_path):
    flags = ["--starts=6", "--json", f"--report={tmp_path / 'page.html'}"]
    assert main([job, str(MODELS / "process_synthesis.py"), *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    answer = printed["rows"][3] if job == "compare" else printed
    assert answer["objective"] == pytest.approx(6.009759)


def test_a_result_pickles():
    stored, other = pickle.loads(pickle.dumps(solved(knapsack()))), knapsack()
    stored.load(other)
    assert pyo.value(other.f) == best_packing(other)


def test_the_comparisons_baseline_relaxes_rounds_and_fixes(ipopt_on_path):
    model = shipped("pressure_vessel_discrete")
    before, comparison = snapshot(model), sp.compare(model, starts=60, solvers=["ipopt"])
    direct, multistart, _, default, ipopt = comparison.rows
    assert {run.move for row in (direct, multistart) for run in row.result.runs} == {"round"}
    assert default.objective == pytest.approx(6059.714) and not multistart.hits
    assert "The search helped" in comparison.verdict
    assert "relax, round, fix and solve" in comparison.verdict
    assert not ipopt.hits and "fractional" in ipopt.message
    assert snapshot(model) == before


def test_a_continuous_model_loads_nothing_of_this():
    code = (
        "import runpy, sys, pyomo_smoothpen as sp;"
        "sp.solve(runpy.run_path(sys.argv[1])['model'], starts=1);"
        "assert not {'highspy', 'pyomo_smoothpen.search.discrete'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code, MODELS / "paper_example_2_1.py"], check=True)


def test_a_clock_ends_a_program_that_the_count_does_not(monkeypatch):
    """HiGHS counts nothing while it cycles. This market split is merely hard."""
    monkeypatch.setattr("pyomo_smoothpen.solvers.highs.milp._STALLED_SECONDS", 1e-9)
    shares = np.random.default_rng(0).integers(100, size=(4, 30)).astype(float)
    half, zeros = shares.sum(axis=1) // 2, np.zeros(30)
    rows = {"matrix": sparse.csr_array(shares), "lower": half, "upper": half}
    milp = LinearProgram(zeros, zeros, zeros + 1, is_integer=zeros == 0, **rows)
    monkeypatch.setattr("pyomo_smoothpen.solvers.highs.milp._EFFORTS", (0, 0, 1, 0, 0))  # callbacks
    outcome = BranchAndCut({}, 10_000).solve(milp, Budget())
    assert outcome.status == "iterations" and outcome.effort < 10_000

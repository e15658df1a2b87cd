"""A model's few decisions are found, and searching them beats searching all variables at once."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program import Candidate
from pyomo_smoothpen.program.reductions.defined_costs import without_totals
from pyomo_smoothpen.program.structure.links import links_of
from pyomo_smoothpen.program.structure.parts import Parts, Terms
from pyomo_smoothpen.program.structure.simulation import Simulator
from pyomo_smoothpen.program.structure.states import blocks_of, decisions_of
from tests.support.models import shipped
from tools.generated import kinetic_fit, sites_with_wells

NONE = np.empty(0, np.intp)
STRUCTURAL = {"parts", "design", "simulate"}


def links_in(model):
    """Their names and the count of parts, with no hint from the model's names."""
    problem = read(model)
    program = without_totals(problem.program).program
    links = links_of(Terms(program), NONE, np.ones(program.variables))
    if links is None:
        return None
    named = [problem.variables[i] for i in links.columns] + [
        problem.constraints[i] for i in links.rows
    ]
    return {each.name for each in named}, Parts(Terms(program), links).count


def plant(days, ties=None, has_total=False):
    """It pays only if built, and then each day has two ways to run. The least cost is known."""
    m = pyo.ConcreteModel()
    owners = range(days if ties else 1)
    m.built = pyo.Var(owners, domain=pyo.Binary)
    m.size_of = pyo.Var(owners, bounds=(0, 10))
    m.made, m.sold = (pyo.Var(range(days), bounds=(0, 10)) for _ in range(2))
    m.is_hot = pyo.Var(range(days), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for day in owners[1:]:
        for each in (m.built, m.size_of):
            m.rows.add(each[day] == each[0 if ties == "star" else day - 1])
    m.rows.add(m.size_of[0] <= 10 * m.built[0])
    cost = 4 * m.built[0] + 0.5 * m.size_of[0]
    for day in range(days):
        own = day if ties else 0
        m.rows.add(m.made[day] <= m.size_of[own])
        m.rows.add(m.is_hot[day] <= m.built[own])
        m.rows.add(m.sold[day] <= 0.05 * m.made[day] ** 2 * (1 + m.is_hot[day]))
        m.rows.add(m.sold[day] <= 8 + day % 2)
        cost += (m.is_hot[day] - 3 * m.sold[day]) / days
    if has_total:
        m.total = pyo.Var(bounds=(None, 1e6))
        m.adding = pyo.Constraint(expr=m.total == cost)
    m.cost = pyo.Objective(expr=m.total if has_total else cost)
    return m


BEST_PLANT = 4 + 0.5 * 90**0.5 + 1 - 3 * 8.5


def dispatch(units):
    """Rippled costs, whose troughs add up to the demand exactly."""
    m, best = pyo.ConcreteModel(), np.random.default_rng(1).uniform(2, 8, units)
    m.power = pyo.Var(range(units), bounds=(0, 10))
    m.demand = pyo.Constraint(expr=sum(m.power.values()) == best.sum())
    misses = [m.power[i] - best[i] for i in range(units)]
    ripples = sum(0.1 * miss**2 + 1 - pyo.cos(4 * miss) for miss in misses)
    m.cost = pyo.Objective(expr=ripples + 3 * sum(misses))
    return m


def test_the_links_are_found_in_a_model_that_is_written_flat():
    assert links_in(sites_with_wells(20, is_flat=True)) == ({"x[40]", "x[41]"}, 20)
    assert links_in(dispatch(30)) == ({"demand"}, 30)


@pytest.mark.parametrize("has_total", [False, True])
def test_a_total_cost_ties_no_parts_together(has_total):
    names, count = links_in(plant(12, has_total=has_total))
    assert {"built[0]", "size_of[0]"} <= names and len(names) <= 3 and count == 12


@pytest.mark.parametrize("ties", ["star", "chain"])
def test_copies_of_a_design_count_as_one_link(ties):
    names, count = links_in(plant(16, ties))
    assert {name.partition("[")[0] for name in names} == {"built", "size_of"} and count == 16


def test_a_dense_model_has_no_parts():
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x = pyo.Var(range(40), bounds=(0, 1))
    pairs = rng.integers(40, size=(200, 2)).tolist()
    m.f = pyo.Objective(expr=sum(m.x[i] * m.x[j] for i, j in pairs))
    assert links_in(m) is None


def test_a_small_model_uses_no_structure():
    result = sp.solve(shipped("haverly_pooling"), starts=20)
    assert result.decisions == () and not STRUCTURAL & {run.move for run in result.runs}


@pytest.mark.parametrize("is_flat", [False, True])
def test_each_part_finds_its_own_well(is_flat):
    options = {"starts": 40, "target": 1e-6, "load": False}
    model = sites_with_wells(40, is_flat)
    result = sp.solve(model, moves=["parts"], **options)
    assert result.objective <= 1e-6 < 1 < sp.solve(model, moves=["direct"], **options).objective
    names = ["x[80]", "x[81]"] if is_flat else ["setting[0]", "setting[1]"]
    assert [each.name for each in result.decisions] == result.to_dict()["decisions"] == names
    assert [*pickle.loads(pickle.dumps(result)).decisions] == names


def test_parts_separate_under_a_linking_row():
    result = sp.solve(dispatch(40), starts=40, target=1e-6, moves=["parts"])
    assert result.feasible and result.objective <= 1e-6


def test_independent_disjunctions_are_chosen_one_by_one():
    m, wishes = pyo.ConcreteModel(), np.random.default_rng(2).uniform(0, 9, 40)
    m.x = pyo.Var(range(40), bounds=(0, 9))
    m.side = Disjunction(range(40), rule=lambda m, i: [[m.x[i] <= 3], [m.x[i] ** 2 >= 36]])
    m.f = pyo.Objective(expr=sum((m.x[i] - wishes[i]) ** 2 for i in range(40)))
    best = (np.minimum(wishes - 3, 6 - wishes).clip(0) ** 2).sum()
    result = sp.solve(m, starts=25, target=best + 1e-5)
    assert result.objective == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("writing", [{}, {"ties": "chain"}])
def test_a_design_for_a_few_days_is_tried_on_all(writing):
    model = plant(30, **writing)
    for variable in model.component_data_objects(pyo.Var):
        variable.value = 0
    opening, design, *_ = sp.solve(model, starts=2).runs
    assert opening.objective == pytest.approx(0, abs=1e-6) and design.move == "design"
    assert design.feasible and design.objective == pytest.approx(BEST_PLANT, abs=1e-4)


@pytest.mark.parametrize("build", [lambda: plant(12), lambda: kinetic_fit(10)])
def test_workers_and_checkpoints_leave_a_seeded_search_as_it_is(build, tmp_path):
    def course(**options):
        result = sp.solve(build(), starts=8, **options)
        return [(run.move, run.origin, run.objective) for run in result.runs]

    whole = course()
    assert STRUCTURAL & {move for move, *_ in whole} and course(workers=2) == whole
    assert len(course(checkpoint=tmp_path / "run", callback=lambda _: True)) < len(whole)
    assert course(checkpoint=tmp_path / "run") == whole


def simulator_of(model):
    problem = read(model).scaled()
    program = problem.program
    decisions = decisions_of(program, NONE, np.ones(program.variables))
    simulator = Simulator(program, blocks_of(program, decisions), np.array(decisions))
    return simulator, [problem.variables[i].name for i in decisions], np.nan_to_num(problem.start)


SCHEMES = ["LAGRANGE-RADAU", "LAGRANGE-LEGENDRE", "BACKWARD", "FORWARD"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_states_and_their_slopes_follow_from_the_rate_constants(scheme):
    simulator, names, x = simulator_of(kinetic_fit(60, scheme, runs=2))
    assert sorted(names) == ["k[0]", "k[1]", "k[2]", "k[3]"]
    assert simulator.run(x)
    here, slopes = simulator.values[: len(x)].copy(), simulator.slopes[:, 0].copy()
    assert Candidate.at(simulator.program, here).violation < 1e-9
    x[simulator.decisions[0]] += 1e-6
    assert simulator.run(x)
    assert (simulator.values[: len(x)] - here) / 1e-6 == pytest.approx(slopes, abs=1e-3, rel=1e-3)


@pytest.mark.parametrize("runs", [1, 3])
def test_a_fit_finds_the_period_that_one_solve_misses(runs):
    model = kinetic_fit(30, runs=runs)
    assert sp.solve(model, starts=1, load=False).objective > 1
    result = sp.solve(model, starts=40, target=1e-2)
    assert [model.k[i].value for i in range(4)] == pytest.approx([1.5, 1, 1.2, 2], abs=0.02)
    assert [*map(id, result.decisions)] == [*map(id, model.k.values())]


def recycle():
    """A loop of stages, whose equations have no solution if the feed is below 1."""
    m = pyo.ConcreteModel()
    m.feed = pyo.Var(bounds=(-4, 6), initialize=-3)
    m.flow = pyo.Var(range(30), initialize=1)
    m.mixer = pyo.Constraint(expr=m.flow[0] == pyo.sqrt(m.feed - 1) + 0.5 * m.flow[29])
    m.stage = pyo.Constraint(range(1, 30), rule=lambda m, i: m.flow[i] ** 3 == m.flow[i - 1] ** 3)
    m.limit = pyo.Constraint(expr=m.flow[9] <= 4)
    m.f = pyo.Objective(expr=pyo.cos(5 * m.flow[29]) - m.flow[29])
    return m


def test_a_block_that_fails_costs_only_its_sample():
    result = sp.solve(recycle(), starts=12, moves=["simulate"], decisions="feed")
    assert any(run.move == "simulate" and run.feasible for run in result.runs)
    assert not any(run.error for run in result.runs)
    assert result.objective == pytest.approx(-4.1616, abs=1e-3)


def test_the_user_may_name_other_decisions():
    model = recycle()
    result = sp.solve(model, starts=3, decisions=[model.flow[3]], sample_box={model.flow: (1, 4)})
    assert [each.name for each in result.decisions] == ["flow[3]"]


def test_all_variables_may_be_named():
    model = recycle()
    assert sp.solve(model, starts=6, decisions=model, start_points={"feed": 2}).feasible


def test_parts_need_no_constraint():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), bounds=(-4, 5), initialize=3)
    m.f = pyo.Objective(expr=sum(x**2 + 10 - 10 * pyo.cos(6 * x) for x in m.x.values()))
    assert sp.solve(m, starts=30, target=1e-6, moves=["parts"]).objective <= 1e-6


@pytest.mark.parametrize(
    ("decisions", "words"),
    [("fed", "no such component"), ("mixer", "not a Var"), ([], "no variable that is free")],
)
def test_bad_decisions_are_refused(decisions, words):
    with pytest.raises(sp.OptionError, match=f"decisions.*{words}"):
        sp.solve(recycle(), decisions=decisions)


@pytest.mark.parametrize("search", ["penalty", "paper"])
def test_a_penalty_search_makes_no_structural_move(search):
    result = sp.solve(kinetic_fit(10), starts=3, search=search)
    assert not STRUCTURAL & {run.move for run in result.runs}
    with pytest.raises(sp.OptionError, match="Remove 'simulate'"):
        sp.solve(kinetic_fit(10), search=search, moves=["simulate"])


def test_a_total_may_stand_for_one_product():
    m = pyo.ConcreteModel()
    m.total, m.x, m.n = pyo.Var(), pyo.Var(bounds=(1, 2)), pyo.Var(domain=pyo.Binary)
    m.adding = pyo.Constraint(expr=m.total == m.x * (m.n + 1))
    m.f = pyo.Objective(expr=m.total)
    assert sp.solve(m, starts=2).objective == pytest.approx(1)

import gc
import pickle
import random
import weakref

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction

import pyomo_smoothpen as sp
from pyomo_smoothpen.jobs import setup
from pyomo_smoothpen.solvers.ipopt import embedded

from .test_sweep import least_cost, tilted

NAME = "smoothpen_persistent"


def solved(solver, model, **options):
    return solver.solve(model, **options).smoothpen


def bowl(size=3):
    m = pyo.ConcreteModel()
    m.aim, m.top = (
        pyo.Param(range(size), mutable=True, default=2),
        pyo.Param(mutable=True, initialize=4),
    )
    m.power, m.rate = pyo.Param(mutable=True, initialize=2), pyo.Var(initialize=1, bounds=(0, 9))
    m.rate.fix()
    m.x = pyo.Var(range(size), bounds=(0, m.top), initialize=1)
    m.use = pyo.Expression(expr=m.rate * m.x[0] + m.x[1] ** m.power)
    m.limit = pyo.Constraint(expr=m.use <= m.top)
    m.more = pyo.ConstraintList()
    m.cost = pyo.Objective(
        expr=sum((m.x[i] - m.aim[i]) ** 2 + 0.1 * pyo.exp(m.x[i] * m.aim[i] / 9) for i in m.x)
    )
    return m


def with_logic():
    m = bowl()
    m.way = Disjunction(expr=[[m.x[2] <= m.aim[0] - 1], [m.x[2] >= m.aim[1] + 0.5]])
    m.wish = pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.wish.implies(m.way_disjuncts[1].indicator_var))
    return m


def toggle(component):
    component.deactivate() if component.active else component.activate()


def replace_objective(m, r):
    m.del_component("cost")
    m.cost = pyo.Objective(expr=sum((x - r.uniform(0, 3)) ** 2 for x in m.x.values()))


EDITS = [
    lambda m, r: m.aim[r.randrange(3)].set_value(r.uniform(1, 3)),
    lambda m, r: m.aim[0].set_value(m.aim[0].value * 1.03),
    lambda m, r: m.top.set_value(r.uniform(3, 5)),
    lambda m, r: m.power.set_value(r.choice([1, 2, 4])),
    lambda m, r: m.rate.fix(r.choice([0, 0.5, 2])),
    lambda m, r: m.rate.unfix(),
    lambda m, r: m.x[0].fix(r.uniform(0.6, 1)),
    lambda m, r: m.x[0].unfix(),
    lambda m, r: m.x[1].setub(r.uniform(1, 3)),
    lambda m, r: m.x[1].setlb(r.choice([0, m.top / 10])),
    lambda m, r: m.x[2].set_value(r.uniform(0, 3)),
    lambda m, r: setattr(m.x[2], "domain", r.choice([pyo.Integers, pyo.Reals])),
    lambda m, r: m.use.set_value(r.uniform(1, 3) * m.x[0] + m.rate * m.x[2]),
    lambda m, r: m.limit.set_value(m.use + m.x[1] <= r.uniform(3, 5)),
    lambda m, r: toggle(m.limit),
    lambda m, r: m.more.add(m.x[r.randrange(3)] <= r.uniform(1, 2)),
    lambda m, r: m.more.clear(),
    lambda m, r: m.cost.set_value(m.cost.expr + r.uniform(0, 1) * m.x[1]),
    replace_objective,
]
LOGIC_EDITS = [
    lambda m, r: m.wish.fix(r.random() < 0.7),
    lambda m, r: m.wish.unfix(),
    lambda m, r: m.way_disjuncts[0].indicator_var.fix(r.random() < 0.3),
    lambda m, r: m.way_disjuncts[0].indicator_var.unfix(),
    lambda m, r: toggle(m.rule),
    lambda m, r: m.rule.set_value(m.wish.implies(m.way_disjuncts[r.randrange(2)].indicator_var)),
    lambda m, r: toggle(m.way_disjuncts[1].constraint[1]),
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("build", "edits"), [(bowl, EDITS), (with_logic, EDITS[:5] + LOGIC_EDITS)])
def test_after_any_edit_it_answers_as_a_fresh_solve(build, edits, seed):
    rng, m, solver = random.Random(seed), build(), pyo.SolverFactory(NAME, starts=4)
    for edit in rng.sample(edits * 2, 2 * len(edits)):
        edit(m, rng)
        fresh, result = sp.solve(m, starts=4, load=False), solved(solver, m)
        assert result.feasible == fresh.feasible
        if fresh.feasible:
            assert result.objective == pytest.approx(fresh.objective, rel=1e-5, abs=1e-6)
            assert pyo.value(m.cost) == pytest.approx(result.objective)


def test_a_change_of_sense_or_of_a_python_function_is_noticed():
    m, solver, aim = tilted(), pyo.SolverFactory(NAME), [1.0]
    solved(solver, m)
    m.cost.sense = pyo.maximize
    assert solved(solver, m).objective == pytest.approx(11)
    m.f = pyo.ExternalFunction(lambda x: -((x - aim[0]) ** 2))
    m.cost.set_value(m.f(m.x))
    solved(solver, m)
    aim[0] = -0.5
    assert solved(solver, m).value(m.x) == pytest.approx(-0.5, abs=1e-4)


@pytest.mark.parametrize("size", [3, 600])  # the larger has derivatives by the chain rule
def test_a_small_change_takes_one_warm_solve_and_builds_nothing(size, monkeypatch):
    m, solver = bowl(size), pyo.SolverFactory(NAME)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(solver, m), solved(solver, m)
    m.aim[1], m.top, m.rate = 2.2, 3.5, 1.1
    fresh = sp.solve(m, load=False, starts=1)
    monkeypatch.setattr(setup, "read", None)
    monkeypatch.setattr(embedded, "Symbolic", None)
    result = solved(solver, m)
    assert [run.move for run in result.runs] == ["warm"]
    assert result.objective == pytest.approx(fresh.objective, rel=1e-7)
    assert m.dual[m.limit] == pytest.approx(fresh.binding[0].price, rel=1e-4)


def test_it_follows_the_better_of_two_wells():
    m, solver = tilted(), SolverFactory(NAME)
    for tilt in (0.5, 0.49, 0.1, -0.1, -0.101, 0.3):
        m.tilt = tilt
        assert solver.solve(m).incumbent_objective == pytest.approx(least_cost(tilt), abs=1e-6)
    assert solver.is_persistent() and not SolverFactory("smoothpen").is_persistent()


def test_it_leaves_a_minimum_that_has_become_a_maximum():
    m, solver = tilted(), pyo.SolverFactory(NAME)
    m.cost.set_value(m.x**4 + (2 - m.tilt) * m.x**2)
    assert solved(solver, m).objective == pytest.approx(0, abs=1e-9)
    m.tilt = 4
    assert solved(solver, m).objective == pytest.approx(-1)


def test_it_searches_where_the_warm_solve_fails_or_more_is_asked():
    pytest.importorskip("pyscipopt")
    m, solver = tilted(), pyo.SolverFactory(NAME)
    solver.set_instance(m)
    assert solver.solve(starts=1).smoothpen.value(m.x) > 0
    assert solver.solve(starts=20).smoothpen.value(m.x) < 0
    m.least.fix(3)
    assert solver.solve(starts=20).solver.termination_condition == "infeasible"
    m.least.fix(-3)
    assert solved(solver, m, starts=20, prove=True).stop_reason == "gap"
    assert {run.move for run in solved(solver, m, search="paper").runs}.isdisjoint(
        {"warm", "direct"}
    )


def test_bad_values_are_refused_as_by_a_fresh_solve():
    m, solver = bowl(), pyo.SolverFactory(NAME)
    best = solved(solver, m).objective
    for item, value, words in ((m.top, -1, "crossed"), (m.rate, 10, "outside its bounds")):
        solved(solver, m)
        old, item._value = item.value, value
        with pytest.raises(sp.ModelError, match=words):
            solver.solve(m)
        item.set_value(old)
    assert solved(pickle.loads(pickle.dumps(solver)), m).objective == pytest.approx(best)


def test_it_keeps_nothing_of_old_calls():
    m, solver = bowl(), pyo.SolverFactory(NAME)
    solved(solver, m)
    m.top = 4.1
    program = weakref.ref(solved(solver, m)._details.outline.program)
    for top in (4.2, 4.3):
        m.top = top
        solved(solver, m)
    gc.collect()
    assert program() is None


def test_as_ipopt_remembers_each_model_until_its_block_ends():
    models = bowl(), bowl(4)
    with sp.as_ipopt():
        moves = [solved(pyo.SolverFactory("ipopt"), m).runs[-1].move for m in models * 2]
        solver = pyo.SolverFactory("ipopt")
    assert [move == "warm" for move in moves] == [False, False, True, True]
    assert solved(solver, models[0]).runs[0].move != "warm"

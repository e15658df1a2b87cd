"""Disjunctions and logic, solved as they are written."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunct, Disjunction

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.search.discrete.fixing import Fixed
from tests.support.checks import snapshot, solved
from tests.support.models import shipped, three_discs
from tools.judging import variables_of


def chosen(disjuncts):
    return [index for index, each in disjuncts.items() if each.indicator_var.value]


def line(*bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds or None)
    return m


@pytest.mark.parametrize("bounds", [(0, 8), (None, None)])
def test_it_needs_no_bounds_and_leaves_the_model_as_it_was(bounds, engine):
    m = three_discs(bounds)
    before = snapshot(m)
    result = sp.solve(m, load=False, **engine)
    assert result.objective == pytest.approx(1, abs=1e-6) and snapshot(m) == before
    result.load()
    assert chosen(m.disc) == [2] and m.disc[2].binary_indicator_var.value == 1
    assert result.point[m.disc[2].indicator_var] == 1


def test_a_published_superstructure():
    m = shipped("eight_processes")
    assert solved(m).objective == pytest.approx(68.009744, abs=1e-4)
    assert chosen(m.built) == [2, 4, 6, 8]


def test_optima_are_distinct_choices():
    m = line(-10, 10)
    m.side = Disjunction(expr=[[m.x <= -1], [m.x >= 1]])
    m.f = pyo.Objective(expr=pyo.cos(3 * m.x) + 0.01 * (m.x - 1) ** 2)
    optima = solved(m, starts=40).optima
    assert [each.point[m.x] for each in optima] == pytest.approx([1.047, -1.043], abs=1e-3)


def test_with_every_indicator_fixed_they_are_distinct_points():
    m = line(-10, 10)
    m.side = Disjunction(expr=[[m.x <= -1], [m.x >= 1]])
    m.side.disjuncts[0].indicator_var.fix(True)
    m.side.disjuncts[1].indicator_var.fix(False)
    m.f = pyo.Objective(expr=pyo.cos(3 * m.x) + 0.01 * (m.x - 1) ** 2)
    optima = solved(m, starts=40).optima
    assert len(optima) > 2 and all(each.point[m.x] <= -1 for each in optima)


def test_rows_that_are_defined_only_in_their_own_disjuncts():
    m = line()
    m.y = pyo.Var()
    m.side = Disjunction(
        expr=[[m.y == pyo.log(m.x - 3), m.x >= 4], [m.y == pyo.sqrt(-m.x) - 2, m.x <= -1]]
    )
    m.f = pyo.Objective(expr=m.y)
    assert [each.objective for each in solved(m).optima] == pytest.approx([-1, 0], abs=1e-6)


def test_a_completion_has_the_chosen_rows_alone_and_equalities_stay_so():
    m = line(0, 9)
    m.y = pyo.Var(bounds=(0, 9))
    m.law = Disjunction(expr=[[m.x * m.y == 4], [m.x**2 + m.y**2 == 9, m.x * m.y >= 1]])
    m.law.disjuncts[0].indicator_var.value, m.law.disjuncts[1].indicator_var.value = True, False
    m.x.value = m.y.value = 1
    problem = read(m)
    program = Fixed(problem.program, problem.start, problem.program.is_integer).program
    assert (program.lower.tolist(), program.upper.tolist()) == ([4], [4])


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("far", [1e3, 1e7, 1e10])
def test_disjuncts_far_apart_with_a_sunk_cost(far, is_linear):
    m = line(0, None)
    m.cost = pyo.Var()
    small = [m.x <= 1, m.cost == 7 - m.x]
    large = [m.x >= far, m.cost == (m.x / far if is_linear else (m.x / far) ** 2)]
    m.size = Disjunction(expr=[small, large])
    m.f = pyo.Objective(expr=1e6 + m.cost)
    assert solved(m).objective - 1e6 == pytest.approx(1, abs=1e-5)


def test_a_linear_model_is_proven_optimal_or_infeasible():
    m = pyo.ConcreteModel()
    lengths = [3, 5, 2, 4]
    m.start, m.end = pyo.Var(range(4), domain=pyo.NonNegativeReals), pyo.Var()
    m.done = pyo.Constraint(range(4), rule=lambda m, i: m.start[i] + lengths[i] <= m.end)
    m.order = Disjunction(
        [(i, j) for i in range(4) for j in range(i)],
        rule=lambda m, *pair: [
            m.start[i] + lengths[i] <= m.start[j] for i, j in (pair, pair[::-1])
        ],
    )
    m.f = pyo.Objective(expr=m.end)
    results = pyo.SolverFactory("smoothpen").solve(m)
    assert pyo.check_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(14) == m.end.value
    m.end.setub(13)
    assert "The model has no feasible point" in sp.solve(m).message


def test_no_proof_rests_on_an_m_that_was_guessed():
    m = line(0, None)
    m.y = pyo.Var(bounds=(0, None))
    m.steep = pyo.Constraint(expr=m.y >= 1e8 * m.x)
    m.side = Disjunction(expr=[[m.y <= 1], [m.x >= 1e7]])
    m.f = pyo.Objective(expr=m.side.disjuncts[0].binary_indicator_var)
    result = sp.solve(m)
    assert result.objective == 0 or "no point is better" not in result.message


def nested():
    m = line(0, 10)
    m.outer = Disjunct(["plain", "fancy"])
    m.outer["plain"].c = pyo.Constraint(expr=m.x == 1)
    m.outer["fancy"].inner = Disjunction(expr=[[m.x == 4], [m.x == 7]])
    m.choice = Disjunction(expr=list(m.outer.values()))
    return m, m.outer["fancy"].inner.disjuncts


def test_nothing_is_chosen_inside_a_disjunct_that_is_off():
    m, inner = nested()
    m.f = pyo.Objective(expr=(m.x - 2) ** 2)
    assert [each.objective for each in solved(m, starts=30).optima] == pytest.approx([1, 4, 25])
    assert [each.indicator_var.value for each in inner] == [False, False]


def test_a_nested_indicator_that_is_used_outside_is_free_while_its_parent_is_off():
    m, inner = nested()
    m.f = pyo.Objective(expr=(m.x - 2) ** 2 - sum(each.binary_indicator_var for each in inner))
    assert solved(m).objective == pytest.approx(-1)


def test_xor_false_lets_several_hold():
    m = line(0, 10)
    m.any = Disjunction(expr=[[m.x <= 6], [m.x >= 4], [m.x >= 9]], xor=False)
    m.f = pyo.Objective(expr=m.x - 5 * sum(each.binary_indicator_var for each in m.any.disjuncts))
    assert solved(m).objective == pytest.approx(-6)


@pytest.mark.parametrize(
    "rule_out", [lambda d: d.deactivate(), lambda d: d.indicator_var.fix(False)]
)
def test_a_disjunct_that_is_ruled_out_is_not_read(rule_out):
    m = three_discs()
    m.unknown, m.own = pyo.Param(mutable=True), pyo.Var()
    m.disc[2].unfinished = pyo.Constraint(expr=m.unknown * m.own <= 1)
    rule_out(m.disc[2])
    assert solved(m).objective == pytest.approx(9, abs=1e-5) and m.own.value is None


def test_a_disjunct_that_cannot_hold():
    m = three_discs()
    m.disc[2].never = pyo.Constraint(expr=pyo.Constraint.Infeasible)
    m.disc[1].never = pyo.LogicalConstraint(expr=pyo.LogicalConstraint.Infeasible)
    assert solved(m).objective == pytest.approx(16, abs=1e-5)


def test_loading_sets_every_kind_of_boolean():
    m = three_discs()
    m.own, m.linked, m.binary = pyo.BooleanVar(), pyo.BooleanVar(), pyo.Var(domain=pyo.Binary)
    m.linked.associate_binary_var(m.binary)
    m.disc[2].needs = pyo.LogicalConstraint(expr=m.own & ~m.linked)
    m.decided, m.one = pyo.BooleanVar(), pyo.Var(domain=pyo.Binary)
    m.decided.associate_binary_var(m.one)
    m.one.fix(1)
    result, copy = sp.solve(m, load=False), m.clone()
    result.load()
    pickle.loads(pickle.dumps(result)).load(copy)
    for each in (m, copy):
        assert (each.own.value, each.linked.value, each.decided.value) == (True, False, True)
        assert chosen(each.disc) == [2]
    assert result.to_dict()["point"]["own"] == 1 and m.own.get_associated_binary() is None


def test_logic_alone():
    m = pyo.ConcreteModel()
    m.b, m.count = pyo.BooleanVar(range(4)), pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.counted = pyo.LogicalConstraint(expr=pyo.exactly(m.count, m.b) | (m.b[0] & ~m.b[0]))
    m.rule = pyo.LogicalConstraint(expr=m.b[0].xor(m.b[1]) & m.b[2].implies(~m.b[0]))
    m.f = pyo.Objective(expr=m.count, sense=pyo.maximize)
    assert solved(m).objective == 3
    assert [each.value for each in m.b.values()] == [False, True, True, True]


def test_duals_are_those_of_the_chosen_structure():
    m = three_discs()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.either = pyo.LogicalConstraint(expr=m.disc[0].indicator_var | m.disc[2].indicator_var)
    solved(m)
    duals = {row.name: dual for row, dual in m.dual.items()}
    expected = {"disc[0].inside": 0, "disc[1].inside": 0, "disc[2].inside": -1}
    assert duals == pytest.approx(expected, abs=1e-5)


def test_the_models_own_choice_or_a_given_one_is_solved_first():
    m = three_discs()
    given = pyo.ComponentMap((each.indicator_var, i == 1) for i, each in m.disc.items())
    for i, each in m.disc.items():
        each.indicator_var.value = i == 0
    for options, value in (({}, 16), ({"start_points": [given]}, 9)):
        optima = sp.solve(m, load=False, starts=2, **options).optima
        assert pytest.approx(value, abs=1e-5) in [each.objective for each in optima]


def test_an_unbounded_disjunct():
    m = line()
    m.side = Disjunction(expr=[[m.x**2 <= 1], [m.x <= -5]])
    m.f = pyo.Objective(expr=m.x)
    assert sp.solve(m).stop_reason == "unbounded"


def test_beside_sets_counts_and_a_piecewise_in_a_disjunct():
    m = three_discs()
    m.n, m.z = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(range(2), bounds=(0, 3))
    m.one = pyo.SOSConstraint(var=m.z, sos=1)
    m.fee = pyo.Var(bounds=(0, 50))
    m.disc[2].fee = pyo.Piecewise(
        m.fee, m.x, pw_pts=[0, 2, 8], f_rule=[30, 20, 40], pw_constr_type="EQ", pw_repn="INC"
    )
    m.disc[1].trucks = pyo.Constraint(expr=3 * m.n >= m.x)
    m.f.expr += m.fee + m.n - m.z[0] - 2 * m.z[1]
    assert solved(m).objective == pytest.approx(9 + 2 - 6, abs=1e-5)


def test_a_piecewise_linear_function_as_disjunctions():
    m = line(0, 6)
    m.curve = PiecewiseLinearFunction(points=list(range(7)), function=lambda x: math.sin(2 * x))
    m.f = pyo.Objective(expr=m.curve(m.x) + 0.01 * m.x**2)
    pyo.TransformationFactory("contrib.piecewise.inner_repn_gdp").apply_to(m)
    assert solved(m).objective == pytest.approx(math.sin(4) + 0.04)


def with_gates():
    m = shipped("eight_processes")
    has = [None, *(each.indicator_var for each in m.built.values())]
    m.more = pyo.LogicalConstraint(expr=(has[1] & has[3]) | (has[2] & has[4]))
    return m, has


def test_a_seed_fixes_the_run_whatever_the_workers():
    alone, shared = (sp.solve(with_gates()[0], starts=12, workers=each) for each in (1, 2))
    assert alone.point == shared.point and alone.objective == pytest.approx(68.009744, abs=1e-4)
    assert [run.objective for run in alone.runs] == [run.objective for run in shared.runs]


def test_a_checkpoint_goes_on_and_notices_other_logic(tmp_path):
    options = {"checkpoint": tmp_path / "saved", "starts": 12}
    cut = sp.solve(with_gates()[0], callback=lambda _: True, **options)
    resumed, whole = sp.solve(with_gates()[0], **options), sp.solve(with_gates()[0], starts=12)
    assert len(cut.runs) < len(resumed.runs)
    assert [run.objective for run in resumed.runs] == [run.objective for run in whole.runs]
    m, has = with_gates()
    m.more.set_value((has[1] & has[5]) | (has[2] & has[4]))
    with pytest.raises(sp.SmoothPenError, match="another model"):
        sp.solve(m, **options)


def units(count=3):
    """Each may be built or left out, and gives a product of its flow and its temperature."""
    m = pyo.ConcreteModel()
    m.all = pyo.RangeSet(count)
    m.flow, m.heat, m.made = (pyo.Var(m.all, bounds=(0, top)) for top in (10, 3, 30))
    m.trains = pyo.Var(m.all, domain=pyo.Integers, bounds=(0, 4))
    m.built, m.absent = Disjunct(m.all), Disjunct(m.all)
    for i in m.all:
        m.built[i].law = pyo.Constraint(expr=m.made[i] == m.flow[i] * m.heat[i] / i)
        m.built[i].size = pyo.Constraint(expr=m.flow[i] <= 3 * m.trains[i])
        m.absent[i].dry = pyo.Constraint(expr=m.flow[i] + m.made[i] == 0)
    m.unit = Disjunction(m.all, rule=lambda m, i: [m.built[i], m.absent[i]])
    m.demand = pyo.Constraint(expr=sum(m.made.values()) >= 36)
    fees = sum(5 * m.built[i].binary_indicator_var + m.trains[i] + m.flow[i] for i in m.all)
    m.f = pyo.Objective(expr=fees)
    return m


def test_the_search_opens_with_every_unit_built_and_follows_that_up():
    m, seen = units(), []
    result = solved(m, starts=12, callback=seen.append)
    assert [run.move for run in result.runs[:2]] == ["fullest", "follow"]
    assert [seen[0].point[each.indicator_var] for each in m.built.values()] == [1, 1, 1]
    assert result.objective == pytest.approx(10 + 6 + 14, abs=1e-5) and chosen(m.built) == [1, 2]


def test_the_opening_keeps_a_choice_that_was_made_in_part():
    m, seen = units(), []
    m.absent[3].indicator_var.value = True
    sp.solve(m, starts=2, callback=seen.append)
    assert [seen[0].point[each.indicator_var] for each in m.built.values()] == [1, 1, 0]


def test_switch_alone_leads_from_the_fullest_structure_to_the_best():
    result = solved(units(), starts=20, moves=["switch"])
    assert result.runs[0].objective > 31 and result.objective == pytest.approx(30, abs=1e-5)
    assert {run.move for run in result.runs} <= {"fullest", "relax", "switch", "finish"}


def test_the_papers_search_refuses_it():
    m = three_discs()
    with pytest.raises(sp.OptionError, match=r"disc\[0\].binary_indicator_var"):
        sp.solve(m, search="paper")
    assert all(each.value is None for each in variables_of(m))

"""What the real Ipopt, behind the AMPL Solver Library, makes of a transformed model."""

import pickle
import random
import re
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as ModernFactory
from pyomo.repn.plugins.nl_writer import NLWriter

from tests.support.checks import ROOT, SMOOTHPEN, reference_p, snapshot
from tests.support.models import model_of, shipped
from tests.support.platforms import stored_by_pyomo_6_11
from tools.judging import violation
from tools.scip import read_into_scip

forms = pytest.mark.parametrize("form", ["expr_if", "lifted"])
interfaces = pytest.mark.parametrize("interface", ["legacy", "new"])


def seen_by_ipopt(model, interface, ipopt, tmp_path):
    """The objective and its gradient at the model's values, as Ipopt prints them."""
    log = tmp_path / "ipopt.log"
    options = {"max_iter": 0, "nlp_scaling_method": "none", "output_file": str(log)}
    options |= {"file_print_level": 12, "bound_push": 1e-14, "bound_frac": 1e-14}
    if interface == "legacy":
        pyo.SolverFactory("ipopt", executable=ipopt).solve(
            model, options=options, load_solutions=False
        )
    else:
        ModernFactory("ipopt", executable=ipopt).solve(
            model,
            solver_options=options,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    text = log.read_text()

    def vector(name):
        entries = dict(re.findall(rf"^{name}\[ *(\d+)\]= *(\S+)", text, re.MULTILINE))
        return [float(value) for value in entries.values()]

    objective = float(re.search(r"^Objective\.+: +\S+ +(\S+)", text, re.MULTILINE)[1])
    return objective, dict(zip(vector("curr_x"), vector("grad_f"), strict=True))


def assert_ipopt_agrees(model, objective, variables, *how):
    value, slopes = seen_by_ipopt(model, *how)
    # Some builds print a maximised objective with the sign that they minimise.
    sign = 1 if objective.sense == pyo.minimize or value * pyo.value(objective) > 0 else -1
    assert sign * value == pytest.approx(pyo.value(objective), rel=1e-9, abs=1e-9)
    for variable in variables:
        here, step, ends = variable.value, 1e-6, []
        for variable.value in (here + step, here - step, here):
            ends.append(pyo.value(objective))
        expected = objective.sense * (ends[0] - ends[1]) / (2 * step)
        (seen,) = (slope for x, slope in slopes.items() if abs(x - here) < 1e-11)
        assert seen == pytest.approx(expected, rel=1e-4, abs=1e-5)


def random_rows(seed):
    """Rows of each kind, with limits that put them inside, in the band and outside."""
    rng = random.Random(seed)
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), initialize=lambda *_: rng.uniform(-2, 2))
    model.fixed = pyo.Var(initialize=rng.uniform(-2, 2))
    model.fixed.fix()
    model.defined = pyo.Var(initialize=1.5)  # the new interface's presolve removes it
    model.definition = pyo.Constraint(expr=model.defined == 1.5)
    model.p = pyo.Param(range(8), initialize=lambda *_: rng.uniform(-2, 2), mutable=True)
    model.named = pyo.Expression(pyo.Any)
    leaves = [*x.values(), model.fixed, model.defined]

    def linear():
        return sum(rng.uniform(-3, 3) * v for v in rng.sample(leaves, 2)) + rng.uniform(-5, 5)

    def body():
        a, b = rng.choice(leaves), rng.choice(leaves)
        return rng.choice(
            [
                linear(),
                linear(),
                a,
                -a,
                3 * a,
                a + 2,
                model.p[0] * a + b,
                a * b - 1,
                pyo.sin(a) + linear(),
                pyo.exp(pyo.cos(linear())),
                a / (1 + b**2),
            ]
        )

    for i in range(4):
        model.named[i] = body()
        leaves.append(model.named[i])
    model.f = pyo.Objective(
        expr=sum(each**2 for each in x.values()) + body(), sense=rng.choice([1, -1])
    )
    model.c = pyo.ConstraintList()
    for i in range(1, 8):
        row = body()
        limit = pyo.value(row) + rng.choice([-3, -0.2, 0.2, 3]) * rng.uniform(0.3, 1)
        if rng.random() < 0.4:
            model.p[i] = limit
            limit = model.p[i]
        model.c.add(rng.choice([row <= limit, row >= limit, (limit, row, limit + 1.3)]))
    return model, rng


@interfaces
@pytest.mark.parametrize("seed", range(40))
def test_ipopt_sees_pyomos_objective_and_gradient(seed, interface, ipopt, tmp_path):
    model, rng = random_rows(seed)
    weights = {model.c[1]: 3}
    token = SMOOTHPEN.apply_to(model, k=rng.uniform(0.2, 0.9), q=2, width=0.5, weights=weights)
    check = (model, token.objective, model.x.values(), interface, ipopt, tmp_path)
    assert_ipopt_agrees(*check)
    token.update(q=7, width=rng.choice([0.05, 2.0]))
    for p in model.p.values():
        p.value += rng.uniform(-0.5, 0.5)
    assert_ipopt_agrees(*check)


@pytest.mark.parametrize("seed", range(20))
def test_the_lifted_form_starts_feasible_and_at_the_value_of_phi(seed):
    (branching, _), (lifted, _) = random_rows(seed), random_rows(seed)
    options = {"k": 0.3, "q": 2, "width": 0.5, "smoothing": "fixed_height"}
    expected = SMOOTHPEN.apply_to(branching, **options)
    token = SMOOTHPEN.apply_to(lifted, form="lifted", **options)
    for _ in range(2):
        assert pyo.value(token.objective) == pytest.approx(pyo.value(expected.objective))
        assert violation(lifted) < 1e-9
        for ours, theirs in zip(lifted.c.values(), branching.c.values(), strict=True):
            values = [pyo.value(term) for term in expected.terms(theirs)]
            assert [pyo.value(term) for term in token.terms(ours)] == pytest.approx(values)
        for each in (token, expected):
            each.update(q=9, width=1.5)


def bowl():
    start = {"bounds": (0, 5), "initialize": 0.5}
    return model_of(
        lambda m: (m.x - 1) ** 2 + (m.y - 1) ** 2, lambda m: m.x + m.y <= 3, x=start, y=start
    )


@forms
@pytest.mark.parametrize("factory", [pyo.SolverFactory, ModernFactory])
def test_a_row_that_is_not_active_does_not_move_the_optimum(form, factory, ipopt):
    model = bowl()
    SMOOTHPEN.apply_to(model, form=form)
    factory("ipopt", executable=ipopt).solve(model)
    assert (model.x.value, model.y.value) == pytest.approx((1, 1), abs=1e-5)


@forms
@pytest.mark.parametrize(("q", "start", "x"), [(10, 0, 0.9901), (0.5, 9, 10)])
def test_ipopt_finds_the_minimiser_of_phi(form, q, start, x, ipopt):
    model = model_of(lambda m: -m.x, lambda m: m.x <= 1, x={"bounds": (0, 10), "initialize": start})
    token = SMOOTHPEN.apply_to(model, q=q, epsilon=1, form=form)
    pyo.SolverFactory("ipopt", executable=ipopt).solve(model)
    phi = -x + q * reference_p(x - 1, 0.5, q, 1, 1)
    assert model.x.value == pytest.approx(x, abs=1e-4)
    assert phi - 0.5 - 1e-6 <= pyo.value(token.objective) <= phi + 1e-6  # q γ^k is 0.5


@forms
def test_a_limit_that_is_infinite_for_now(form, ipopt):
    model = model_of(lambda m: (m.x - 3) ** 2, x={"initialize": 0})
    model.limit = pyo.Param(initialize=float("inf"), mutable=True)
    model.c = pyo.Constraint(expr=model.x + 1 <= model.limit)
    SMOOTHPEN.apply_to(model, form=form, width=0.01)
    for model.limit, expected in [(float("inf"), 3), (2.0, 1)]:
        model.x.value = 0
        pyo.SolverFactory("ipopt", executable=ipopt).solve(model)
        assert model.x.value == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("is_stored", [False, pytest.param(True, marks=stored_by_pyomo_6_11)])
def test_a_mutable_limit_in_the_first_file_of_a_process(is_stored, ipopt):
    """Pyomo's writer treats all inequalities as it did the first that it met."""
    model = model_of(lambda m: (m.x - 3) ** 2, x={"initialize": 0})
    model.limit = pyo.Param(initialize=2.0, mutable=True)
    model.c = pyo.Constraint(expr=model.x + 1 <= model.limit)
    SMOOTHPEN.apply_to(model, width=0.01)
    stored = ROOT / "tests/stored/5e82fed/transformed_with_mutable_limit.pickle"
    code = (
        "import pickle, sys, pyomo.environ as pyo\n"
        "model = pickle.load(sys.stdin.buffer)\n"
        "pyo.SolverFactory('ipopt', executable=sys.argv[1]).solve(model)\n"
        "print(model.x.value)"
    )
    given = stored.read_bytes() if is_stored else pickle.dumps(model)
    printed = subprocess.check_output([sys.executable, "-c", code, ipopt], input=given, cwd=ROOT)
    assert float(printed) == pytest.approx(1, abs=0.01)


@forms
@pytest.mark.parametrize("named", [False, True])
def test_the_file_grows_like_the_model(form, named, tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2000), initialize=0)
    model.f = pyo.Objective(expr=model.x[0])
    total = sum((1 + i / 7) * x for i, x in model.x.items()) + 1
    model.total = pyo.Expression(expr=total)
    rows = 20 if named else 1
    model.c = pyo.Constraint(
        range(rows), rule=lambda m, i: pyo.sin(m.total + i) <= 0.5 if named else total <= 9
    )

    def size():
        with (tmp_path / "model.nl").open("w") as file:
            NLWriter().write(model, file)
            return file.tell()

    before = size()
    SMOOTHPEN.apply_to(model, form=form)
    assert size() < 2.2 * before


def test_scip_minimises_the_lifted_penalty_of_example_2_1_globally():
    pytest.importorskip("pyscipopt")
    model = shipped("paper_example_2_1")
    token = SMOOTHPEN.apply_to(model, k=1 / 3, q=100, width=1e-3, form="lifted")
    scip = read_into_scip(model)
    scip.optimize()
    values = {variable.name: scip.getVal(variable) for variable in scip.getVars()}
    assert scip.getStatus() == "optimal"
    assert (values["x1"], values["x2"]) == pytest.approx((2.329520, 3.178493), abs=2e-3)
    assert -5.508013 <= scip.getDualbound() <= -5.508013 + token.epsilon.value


def test_undoing_the_lifted_form_leaves_no_duals_behind(ipopt):
    model = bowl()
    for name in ("dual", "ipopt_zL_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    token = SMOOTHPEN.apply_to(model, form="lifted")
    pyo.SolverFactory("ipopt", executable=ipopt).solve(model)
    assert len(model.dual) == 1
    SMOOTHPEN.apply_to(model, reverse=token)
    assert len(model.dual) == 0 and [v.name for v in model.ipopt_zL_out] == ["x", "y"]


def test_a_narrow_band_is_no_trouble_for_the_lifted_form(ipopt, recwarn):
    model = shipped("paper_example_2_2")
    model.x1.value = model.x2.value = 0.5
    token = SMOOTHPEN.apply_to(model, k=0.7, q=100, epsilon=1e-8, form="lifted")
    results = pyo.SolverFactory("ipopt", executable=ipopt).solve(model)
    assert token.width < 1e-12 and not recwarn and pyo.check_optimal_termination(results)
    assert pyo.value(model.f) == pytest.approx(-7.2, abs=1e-4)


@stored_by_pyomo_6_11
def test_a_model_stored_in_format_1_is_mended_as_it_is_opened(ipopt, tmp_path, monkeypatch):
    stored = (ROOT / "tests/stored/transformed_model_v1.pickle").read_bytes()
    points = [(0.5, 0.6), (1.4, 1.55), (2.5, 2.6), (4.9, 0.1)]

    def values(model):
        return [pyo.value(model._smoothpen.objective) for model.x.value, model.y.value in points]

    with monkeypatch.context() as patch:
        patch.setattr("pyomo_smoothpen.penalty.application.TERMS_VERSION", 1)
        as_stored = values(pickle.loads(stored))
    model = pickle.loads(stored)
    objective = model._smoothpen.objective
    assert values(model) == as_stored
    for model.x.value, model.y.value in points:
        assert_ipopt_agrees(model, objective, [model.x, model.y], "legacy", ipopt, tmp_path)
    token = SMOOTHPEN.get_token(model)
    assert (token.q.value, token.width) == (10, pytest.approx(0.1))
    assert [token.constraint(term) for term in token.terms(model.range)] == [model.range] * 2
    model.top = float("inf")
    assert pyo.value(token.terms(model.range)[1]) == 0
    model = pickle.loads(pickle.dumps(model))
    SMOOTHPEN.apply_to(model, reverse=SMOOTHPEN.get_token(model))
    assert model.total.active and model.f.active and "_smoothpen" not in snapshot(model)

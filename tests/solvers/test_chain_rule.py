"""Our layered derivatives against CasADi's own, in each form."""

from dataclasses import replace

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.penalty.smoothing import Smoothing
from pyomo_smoothpen.search.local import subproblems
from pyomo_smoothpen.solvers.ipopt import symbolic
from pyomo_smoothpen.solvers.ipopt.chain_rule import pays_for
from tests.support.models import random_model


@pytest.mark.parametrize("form", ["direct", "lifted", "smooth"])
@pytest.mark.parametrize("seed", range(10))
def test_the_derivatives_are_casadis(seed, form, monkeypatch):
    model = random_model(seed)
    model.scaling_factor = pyo.Suffix()
    model.scaling_factor[model.x[0]] = 3
    program = read(model).program
    direct = subproblems.direct(program, np.zeros(program.variables), "cold", 1)
    example = {
        "direct": direct,
        "lifted": subproblems.power(program, direct, 0.5, program.side_weights),
        "smooth": replace(direct, smoothing=Smoothing.of_width(1, 0.5, 1, program.penalised_sides)),
    }[form]
    monkeypatch.setattr(symbolic, "pays_for", lambda _: False)
    nlp = symbolic.SymbolicForm(symbolic.Symbolic(program), example).nlp()
    monkeypatch.setattr(symbolic, "pays_for", lambda _: True)
    ours = symbolic.SymbolicForm(symbolic.Symbolic(program), example).derivatives()
    rng = np.random.default_rng(seed)
    x, p, duals = (rng.uniform(0.3, 0.9, nlp[name].numel()) for name in "xpg")
    hessian = casadi.hessian(0.7 * nlp["f"] + casadi.dot(duals, nlp["g"]), nlp["x"])[0]
    expected = [nlp["f"], casadi.gradient(nlp["f"], nlp["x"])]
    expected += [nlp["g"], casadi.jacobian(nlp["g"], nlp["x"]), casadi.triu(hessian)]
    theirs = casadi.Function("theirs", [nlp["x"], nlp["p"]], expected)(x, p)
    own = [*ours["grad_f"](x, p), *ours["jac_g"](x, p), ours["hess_lag"](x, p, 0.7, duals)]
    for mine, other in zip(own, theirs, strict=True):
        assert mine.full() == pytest.approx(other.full())


@pytest.mark.parametrize("search", ["default", "penalty"])
def test_a_tangled_model_is_solved_with_them(search):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(70), bounds=(0, 1), initialize=0.1)
    model.f = pyo.Objective(expr=sum(x.values()), sense=pyo.maximize)
    pairs = [(i, j) for i in x for j in range(i)]
    model.c = pyo.Constraint(pairs, rule=lambda _, i, j: pyo.exp(x[i] + x[j]) <= np.e)
    assert pays_for(read(model).program.tape)
    result = sp.solve(model, starts=1, search=search)
    assert result.optima[0].converged and result.objective == pytest.approx(35)


def test_the_square_of_a_long_sum_gets_no_dense_hessian():
    """It would have 25 million entries."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(5000), bounds=(0, 1))
    spread = sum((each - 0.5) ** 2 for each in x.values())
    model.f = pyo.Objective(expr=spread + (sum(x.values()) - 1500) ** 2 / 5000)
    assert read(model).program.has_dense_hessian
    assert sp.solve(model, starts=1).objective == pytest.approx(100)

"""The ordering that MUMPS gets."""

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_smoothpen.budget import Budget
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.search.local import subproblems
from pyomo_smoothpen.solvers.ipopt import ordering
from pyomo_smoothpen.solvers.ipopt.engine import Engine
from pyomo_smoothpen.solvers.ipopt.solver import Ipopt


def linked(columns):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(columns.max() + 1), bounds=(0, 1))
    m.f = pyo.Objective(expr=sum((each - 1) ** 2 for each in x.values()))
    m.rows = pyo.ConstraintList()
    for row in columns.tolist():
        m.rows.add(sum(x[i] for i in row) <= 2)
    return m


def given_to_mumps(model, monkeypatch, **users_options):
    given, nlpsol = [], casadi.nlpsol

    def spy(*arguments):
        given.append(arguments[-1]["ipopt"]["mumps_pivot_order"])
        return nlpsol(*arguments)

    monkeypatch.setattr(casadi, "nlpsol", spy)
    program = read(model).program
    problem = subproblems.direct(program, np.full(program.variables, 0.1), "cold", 1)
    assert Ipopt(program, Engine(None, 1e-6, users_options)).solve(problem, Budget()).iterations
    return given[-1]


BAND = np.arange(2000)[:, None] + np.arange(10)
SCATTERED = np.random.default_rng(0).integers(2000, size=BAND.shape)


@pytest.mark.parametrize(("columns", "name"), [(BAND, "AMD"), (SCATTERED, "METIS")])
def test_metis_orders_only_a_system_that_fills_in(columns, name, monkeypatch):
    assert given_to_mumps(linked(columns), monkeypatch) == getattr(ordering, name)


def test_a_dense_row_is_set_aside_unless_the_user_says_otherwise(monkeypatch):
    model = linked(np.arange(200)[None])
    monkeypatch.setattr(ordering, "_MOST_AMD_STEPS", 200**2)
    assert given_to_mumps(model, monkeypatch) == ordering.QAMD
    assert given_to_mumps(model, monkeypatch, mumps_pivot_order=2) == 2

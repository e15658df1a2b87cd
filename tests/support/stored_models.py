"""The models for which releases wrote the files in stored/. They must never change."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunction

KINDS = ("continuous", "integer", "linear", "sos")
FEASIBLE, INFEASIBLE = 7, 70


def plant(kind, demand=FEASIBLE):
    """Three units with economies of scale, and a total cost that an equality defines."""
    m, units = pyo.ConcreteModel(), range(3)
    m.rate, m.total = pyo.Var(units, bounds=(0, 9)), pyo.Var()
    m.shifts = pyo.Var(units, bounds=(0, 8))
    if kind in ("integer", "linear"):
        m.shifts.domain = pyo.Integers
    if kind == "sos":
        m.single = pyo.SOSConstraint(var=m.rate, sos=1)
    m.staffed = pyo.Constraint(units, rule=lambda m, i: m.rate[i] <= (1.3 + i) * m.shifts[i])
    m.demand = pyo.Constraint(expr=sum(m.rate.values()) >= demand)
    scale = (lambda rate: rate) if kind == "linear" else (lambda rate: pyo.log(1 + rate))
    costs = ((4 + 3 * i) * scale(m.rate[i]) + (2 + 0.1 * i) * m.shifts[i] for i in units)
    m.accounts = pyo.Constraint(expr=m.total == sum(costs))
    m.cost, m.dual = pyo.Objective(expr=m.total), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def without_explanations(data):
    """A result's JSON, less the keys that no release has written."""
    added = {"binding", "objective_name", "objective_units"}
    assert added <= data.keys()
    return {key: value for key, value in data.items() if key not in added}


def without_proof(data):
    """A result's JSON as the releases before `prove` wrote it. They proved nothing."""
    nothing = {"bound": None, "gap": None, "proven_infeasible": False}
    assert all(data[key] is nothing[key] for key in data.keys() & nothing)
    return {key: value for key, value in data.items() if key not in nothing}


def sited(demand=FEASIBLE):
    """The plant on one of two sites, with a cost in Python."""
    m = plant("continuous", demand)
    m.upkeep, m.rent = pyo.ExternalFunction(lambda rate: 0.1 * rate**2), pyo.Var(bounds=(0, 50))
    m.site = Disjunction(expr=[[m.rent == 3], [m.rent == m.upkeep(m.rate[0])]])
    m.cost.expr += m.rent
    return m

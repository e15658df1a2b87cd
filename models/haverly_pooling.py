"""Blend three crudes into two products, where two of the crudes share one pool.

Source: Haverly, Studies of the behavior of recursion for the pooling problem, ACM SIGMAP
Bulletin 25 (1978), case 1.
Best known value: 400.
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Haverly pooling")
cost = {"A": 6, "B": 16, "C": 10}
sulfur = {"A": 3, "B": 1, "C": 2}
price = {"X": 9, "Y": 15}
demand = {"X": 100, "Y": 200}
most_sulfur = {"X": 2.5, "Y": 1.5}

model.into_pool = pyo.Var(["A", "B"], bounds=(0, 300))
model.from_pool = pyo.Var(list(price), bounds=(0, 200))
model.bypass = pyo.Var(list(price), bounds=(0, 200))
model.pool_sulfur = pyo.Var(bounds=(1, 3))

outflow = sum(model.from_pool.values())
model.profit = pyo.Objective(
    expr=sum(
        price[p] * model.from_pool[p] + (price[p] - cost["C"]) * model.bypass[p] for p in price
    )
    - sum(cost[c] * flow for c, flow in model.into_pool.items()),
    sense=pyo.maximize,
)
model.flow_balance = pyo.Constraint(expr=sum(model.into_pool.values()) == outflow)
model.sulfur_balance = pyo.Constraint(
    expr=sum(sulfur[c] * flow for c, flow in model.into_pool.items()) == model.pool_sulfur * outflow
)


@model.Constraint(list(price))
def market(m, p):
    return m.from_pool[p] + m.bypass[p] <= demand[p]


@model.Constraint(list(price))
def quality(m, p):
    blended = m.pool_sulfur * m.from_pool[p] + sulfur["C"] * m.bypass[p]
    return blended <= most_sulfur[p] * (m.from_pool[p] + m.bypass[p])

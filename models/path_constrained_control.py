"""Steer a damped mass at least cost while its speed stays under a parabola in time.

Source: Jacobson and Lele, A transformation technique for optimal control problems with a state
variable inequality constraint, IEEE Transactions on Automatic Control 14 (1969).
Best known value: 0.169762 on this mesh, found with this package; about 0.17 in continuous time.
"""

import pyomo.environ as pyo
from pyomo import dae

model = pyo.ConcreteModel("Path-constrained control")
model.t = dae.ContinuousSet(bounds=(0, 1))
model.position = pyo.Var(model.t)
model.speed = pyo.Var(model.t)
model.spent = pyo.Var(model.t)
model.force = pyo.Var(model.t, bounds=(-20, 20))
model.d_position = dae.DerivativeVar(model.position)
model.d_speed = dae.DerivativeVar(model.speed)
model.d_spent = dae.DerivativeVar(model.spent)
model.position[0].fix(0)
model.speed[0].fix(-1)
model.spent[0].fix(0)
model.cost = pyo.Objective(expr=model.spent[1])


@model.Constraint(model.t, ["position", "speed", "cost"])
def dynamics(m, t, state):
    if t == 0:
        return pyo.Constraint.Skip
    if state == "position":
        return m.d_position[t] == m.speed[t]
    if state == "speed":
        return m.d_speed[t] == m.force[t] - m.speed[t]
    return m.d_spent[t] == m.position[t] ** 2 + m.speed[t] ** 2 + 0.005 * m.force[t] ** 2


@model.Constraint(model.t)
def path(m, t):
    return m.speed[t] <= 8 * (t - 0.5) ** 2 - 0.5


pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=10, ncp=3)

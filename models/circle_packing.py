"""The largest radius at which ten equal circles fit in the unit square.

Source: de Groot, Peikert and Würtz, The optimal packing of ten equal circles in a square (1990).
Best known value: 0.148204.
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Circle packing")
circles = range(10)
model.radius = pyo.Var(bounds=(0, 0.5))
model.centre = pyo.Var(circles, ["x", "y"], bounds=(0, 1))
model.size = pyo.Objective(expr=model.radius, sense=pyo.maximize)


@model.Constraint(circles, ["x", "y"], [0, 1])
def inside(m, i, axis, wall):
    return (1 - m.centre[i, axis] if wall else m.centre[i, axis]) >= m.radius


@model.Constraint([(i, j) for i in circles for j in range(i)])
def apart(m, i, j):
    return sum((m.centre[i, a] - m.centre[j, a]) ** 2 for a in "xy") >= 4 * m.radius**2

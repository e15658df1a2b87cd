"""The cheapest cylindrical vessel with hemispherical heads, with plates of any thickness.

Source: Sandgren, Nonlinear integer and discrete programming in mechanical design optimization
(1990), without its discrete thicknesses.
Best known value: 5885.333.
"""

from math import pi

import pyomo.environ as pyo

model = pyo.ConcreteModel("Pressure vessel")
model.shell = shell = pyo.Var(bounds=(0.0625, 6.1875))
model.head = head = pyo.Var(bounds=(0.0625, 6.1875))
model.radius = radius = pyo.Var(bounds=(10, 200))
model.length = length = pyo.Var(bounds=(10, 200))

model.cost = pyo.Objective(
    expr=0.6224 * shell * radius * length
    + 1.7781 * head * radius**2
    + shell**2 * (3.1661 * length + 19.84 * radius)
)
model.shell_stress = pyo.Constraint(expr=shell >= 0.0193 * radius)
model.head_stress = pyo.Constraint(expr=head >= 0.00954 * radius)
model.volume = pyo.Constraint(expr=pi * radius**2 * (length + 4 / 3 * radius) >= 1296000)

"""The cheapest cylindrical vessel with hemispherical heads, from plates in sixteenths of an inch.

Source: Sandgren, Nonlinear integer and discrete programming in mechanical design optimization
(1990).
Best known value: 6059.714.
"""

from math import pi

import pyomo.environ as pyo

model = pyo.ConcreteModel("Pressure vessel with discrete plates")
model.sixteenths = pyo.Var(["shell", "head"], domain=pyo.PositiveIntegers, bounds=(1, 99))
model.radius = radius = pyo.Var(bounds=(10, 200))
model.length = length = pyo.Var(bounds=(10, 200))
shell, head = model.sixteenths["shell"] / 16, model.sixteenths["head"] / 16

model.cost = pyo.Objective(
    expr=0.6224 * shell * radius * length
    + 1.7781 * head * radius**2
    + shell**2 * (3.1661 * length + 19.84 * radius)
)
model.shell_stress = pyo.Constraint(expr=shell >= 0.0193 * radius)
model.head_stress = pyo.Constraint(expr=head >= 0.00954 * radius)
model.volume = pyo.Constraint(expr=pi * radius**2 * (length + 4 / 3 * radius) >= 1296000)

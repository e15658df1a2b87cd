"""The lightest coil spring under limits on deflection, shear, surge and size.

Source: Belegundu (1982); Arora, Introduction to Optimum Design (1989).
Best known value: 0.01266523.
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Tension spring")
model.wire = wire = pyo.Var(bounds=(0.05, 2))
model.coil = coil = pyo.Var(bounds=(0.25, 1.3))
model.turns = turns = pyo.Var(bounds=(2, 15))

model.weight = pyo.Objective(expr=(turns + 2) * coil * wire**2)
model.deflection = pyo.Constraint(expr=coil**3 * turns / (71785 * wire**4) >= 1)
model.shear = pyo.Constraint(
    expr=(4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
    <= 1
)
model.surge = pyo.Constraint(expr=140.45 * wire / (coil**2 * turns) >= 1)
model.diameter = pyo.Constraint(expr=wire + coil <= 1.5)

"""The paper's Example 2.1, as Floudas et al. state it: two quartic constraints.

Source: Floudas et al., Handbook of Test Problems in Local and Global Optimization (1999),
section 4.10; MINLPLib's ex4_1_9.
Best known value: -5.508013, at (2.329520, 3.178493).
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Example 2.1")
model.x1 = x1 = pyo.Var(bounds=(0, 3), initialize=0)
model.x2 = x2 = pyo.Var(bounds=(0, 4), initialize=0)
model.f = pyo.Objective(expr=-x1 - x2)
model.g1 = pyo.Constraint(expr=x2 - 2 - 2 * x1**4 + 8 * x1**3 - 8 * x1**2 <= 0)
model.g2 = pyo.Constraint(expr=x2 - 4 * x1**4 + 32 * x1**3 - 88 * x1**2 + 96 * x1 - 36 <= 0)

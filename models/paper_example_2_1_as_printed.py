"""The paper's Example 2.1 with its misprint: the first constraint begins with x1, not x2.

Source: Bai and Luo, Modified lower order penalty functions based on quadratic smoothing
approximation.
Best known value: -6.012212, at (2.112085, 3.900127).
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Example 2.1 as printed")
model.x1 = x1 = pyo.Var(bounds=(0, 3), initialize=0)
model.x2 = x2 = pyo.Var(bounds=(0, 4), initialize=0)
model.f = pyo.Objective(expr=-x1 - x2)
model.g1 = pyo.Constraint(expr=x1 - 2 - 2 * x1**4 + 8 * x1**3 - 8 * x1**2 <= 0)
model.g2 = pyo.Constraint(expr=x2 - 4 * x1**4 + 32 * x1**3 - 88 * x1**2 + 96 * x1 - 36 <= 0)

"""The paper's Example 2.2: a convex quadratic programme.

Source: Bazaraa, Sherali and Shetty, Nonlinear Programming (1993), p. 504, by way of Bai and Luo.
Best known value: -7.2, at (0.8, 1.2).
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Example 2.2")
model.x1 = x1 = pyo.Var(bounds=(0, 2), initialize=0)
model.x2 = x2 = pyo.Var(bounds=(0, 2), initialize=0)
model.f = pyo.Objective(expr=-2 * x1 - 6 * x2 + x1**2 - 2 * x1 * x2 + 2 * x2**2)
model.g1 = pyo.Constraint(expr=x1 + x2 - 2 <= 0)
model.g2 = pyo.Constraint(expr=-x1 + 2 * x2 - 2 <= 0)

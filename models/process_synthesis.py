"""Which of three processes to build, and how much to run through each. It is convex.

Source: Duran and Grossmann, An outer-approximation algorithm for a class of mixed-integer
nonlinear programs, Mathematical Programming 36 (1986), test problem 1.
Best known value: 6.009759.
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Process synthesis")
model.built = built = pyo.Var([1, 2, 3], domain=pyo.Binary)
model.feed = feed = pyo.Var(bounds=(0, 2))
model.first_feed = first_feed = pyo.Var(bounds=(0, 2))
model.product = product = pyo.Var(bounds=(0, 1))

second_feed = feed - first_feed
intermediate = pyo.log(1 + first_feed) + 1.2 * pyo.log(1 + second_feed)
investment = 5 * built[1] + 6 * built[2] + 8 * built[3]

model.cost = pyo.Objective(
    expr=10
    + investment
    + 10 * feed
    - 7 * product
    - 18 * pyo.log(1 + first_feed)
    - 19.2 * pyo.log(1 + second_feed)
)
model.supply = pyo.Constraint(expr=0.8 * intermediate >= 0.8 * product)
model.third_yield = pyo.Constraint(expr=intermediate - product >= 2 * (built[3] - 1))
model.split = pyo.Constraint(expr=second_feed >= 0)
model.first_capacity = pyo.Constraint(expr=first_feed <= 2 * built[1])
model.second_capacity = pyo.Constraint(expr=second_feed <= 2 * built[2])
model.one_route = pyo.Constraint(expr=built[1] + built[2] <= 1)

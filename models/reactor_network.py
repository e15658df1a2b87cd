"""Two stirred reactors in series for A -> B -> C, sized for the most B.

Source: Manousiouthakis and Sourlas (1992); example 20 of Ryoo and Sahinidis, Computers and
Chemical Engineering 19 (1995).
Best known value: 0.388811. Either reactor alone is a local optimum.
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Reactor network")
forming = {1: 0.09755988, 2: 0.99 * 0.09755988}
decaying = {1: 0.0391908, 2: 0.9 * 0.0391908}
model.a = a = pyo.Var([1, 2], bounds=(0, 1))
model.b = b = pyo.Var([1, 2], bounds=(0, 1))
model.volume = volume = pyo.Var([1, 2], bounds=(1e-5, 16))

model.product = pyo.Objective(expr=b[2], sense=pyo.maximize)
model.capital = pyo.Constraint(expr=volume[1] ** 0.5 + volume[2] ** 0.5 <= 4)
model.balances = pyo.ConstraintList()
for i, a_in, b_in in [(1, 1, 0), (2, a[1], b[1])]:
    model.balances.add(a_in - a[i] == forming[i] * a[i] * volume[i])
    model.balances.add(a_in + b_in - a[i] - b[i] == decaying[i] * b[i] * volume[i])

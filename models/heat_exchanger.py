"""Three heat exchangers in series, with the least total area. It is badly scaled.

Source: Avriel and Williams (1971); problem 106 of Hock and Schittkowski (1981).
Best known value: 7049.248.
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Heat exchanger")
model.area = area = pyo.Var([1, 2, 3], bounds=lambda _, i: (100 if i == 1 else 1000, 10000))
model.cold_out = cold = pyo.Var([1, 2], bounds=(10, 1000))
model.hot_out = hot = pyo.Var([1, 2, 3], bounds=(10, 1000))

model.total_area = pyo.Objective(expr=sum(area.values()))
model.energy = pyo.ConstraintList()
model.energy.add(0.0025 * (cold[1] + hot[1]) <= 1)
model.energy.add(0.0025 * (cold[2] + hot[2] - cold[1]) <= 1)
model.energy.add(0.01 * (hot[3] - cold[2]) <= 1)
model.transfer = pyo.ConstraintList()
model.transfer.add(area[1] * (hot[1] - 100) >= 833.33252 * cold[1] - 83333.333)
model.transfer.add(area[2] * (hot[2] - cold[1]) >= 1250 * (cold[2] - cold[1]))
model.transfer.add(area[3] * (hot[3] - cold[2]) >= 1250000 - 2500 * cold[2])

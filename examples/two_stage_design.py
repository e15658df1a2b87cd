"""Choose a blending plant's tanks once, for twenty days whose feeds and demands differ."""

import numpy as np
import pyomo.environ as pyo

import pyomo_smoothpen

rng = np.random.default_rng(0)
TANKS, PRICES = ["north", "south", "east"], {"sweet": 14.0, "sour": 7.0}
GRADES = {"premium": (1.4, 15.0), "regular": (2.4, 11.0)}  # the most sulphur, and the price

model = pyo.ConcreteModel("Blending plant")
model.built = pyo.Var(TANKS, domain=pyo.Binary)
model.volume = pyo.Var(TANKS, bounds=(0, 200))
model.exists = pyo.Constraint(TANKS, rule=lambda m, t: m.volume[t] <= 200 * m.built[t])
profit = -sum((40 + 15 * i) * model.built[t] + 0.4 * model.volume[t] for i, t in enumerate(TANKS))

model.day = pyo.Block(range(20))
for day in model.day.values():
    sulphur = {"sweet": rng.uniform(0.8, 1.1), "sour": rng.uniform(2.8, 3.3)}
    day.bought = pyo.Var(list(PRICES), TANKS, bounds=(0, 200))
    day.sold = pyo.Var(TANKS, list(GRADES), bounds=(0, 200))
    day.sulphur = pyo.Var(TANKS, bounds=(0.8, 3.3))
    day.rules = pyo.ConstraintList()
    for t in TANKS:
        filled = sum(day.bought[:, t])
        day.rules.add(filled <= model.volume[t])
        day.rules.add(filled == sum(day.sold[t, :]))
        day.rules.add(day.sulphur[t] * filled == sum(sulphur[f] * day.bought[f, t] for f in PRICES))
        profit -= sum(PRICES[f] * day.bought[f, t] for f in PRICES) / len(model.day)
    for grade, (most, price) in GRADES.items():
        sold = sum(day.sold[:, grade])
        day.rules.add(sold <= rng.uniform(60, 140))
        day.rules.add(sum(day.sulphur[t] * day.sold[t, grade] for t in TANKS) <= most * sold)
        profit += price * sold / len(model.day)
model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)

result = pyomo_smoothpen.solve(model, starts=4)
print(f"profit {result.objective:.1f} a day")
for variable in result.decisions:
    print(f"{variable.name} = {variable.value:.4g}")

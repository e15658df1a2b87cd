"""Fit the four rate constants of an oscillating reaction. One Ipopt solve gets the period wrong."""

import numpy as np
import pyomo.environ as pyo
from pyomo import dae
from scipy.integrate import solve_ivp

import pyomo_smoothpen


def rates(k, a, b):
    return [k[0] * a - k[1] * a * b, k[2] * a * b - k[3] * b]


times, first = np.linspace(0, 12, 13).tolist(), [1.0, 0.5]
truth = solve_ivp(lambda _, y: rates([1.5, 1, 1.2, 2], *y), (0, 12), first, t_eval=times, rtol=1e-8)
measured = truth.y * np.random.default_rng(0).normal(1, 0.02, truth.y.shape)

model = pyo.ConcreteModel("Oscillator")
model.k = pyo.Var(range(4), bounds=(0.1, 3), initialize=0.3)
model.t = dae.ContinuousSet(initialize=times)
model.c = pyo.Var(range(2), model.t, bounds=(0, None), initialize=1)
model.dc = dae.DerivativeVar(model.c, wrt=model.t)
model.balance = pyo.Constraint(
    range(2), model.t, rule=lambda m, i, t: m.dc[i, t] == rates(m.k, m.c[0, t], m.c[1, t])[i]
)
for i in range(2):
    model.c[i, 0].fix(first[i])
pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=24, ncp=3)
misses = [model.c[i, t] - measured[i, j] for i in range(2) for j, t in enumerate(times)]
model.misfit = pyo.Objective(expr=sum(miss**2 for miss in misses))

once = pyomo_smoothpen.solve(model, starts=1, load=False)
result = pyomo_smoothpen.solve(model, starts=30)
print(f"misfit {result.objective:.3g}, against {once.objective:.3g} from one solve")
print({variable.name: round(variable.value, 2) for variable in result.decisions})

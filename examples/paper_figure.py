"""The paper's Figure 1, written to figure1.png: p and max(0, u)^k for m = 2, q = 5, ε = 0.2.

It needs the `plot` extra.
"""

import numpy as np
import pyomo.environ as pyo
from matplotlib.figure import Figure

import pyomo_smoothpen  # noqa: F401  (registers the transformation)

model = pyo.ConcreteModel()
model.u = pyo.Var()
model.g = pyo.Constraint([1, 2], rule=lambda m, _: m.u <= 0)
token = pyo.TransformationFactory("smoothpen").apply_to(model, k=1 / 3, q=5, epsilon=0.2)
(p,) = token.terms(model.g[1])

u = np.linspace(-2 * token.width, 3 * token.width, 501)
smoothed = []
for value in u:
    model.u.set_value(value)
    smoothed.append(pyo.value(p))

axes = Figure((5.6, 3.2), layout="constrained").add_subplot(xlabel="u, positive if violated")
axes.axvspan(-token.width, 0, color="0.92", label="the band")
axes.plot(u, smoothed, label="smoothed p(u)")
axes.plot(u, np.maximum(u, 0) ** (1 / 3), "--", label="max(0, u)^k")
axes.legend()
axes.figure.savefig("figure1.png")
print(f"Wrote figure1.png. The band is {token.width:.1e} wide.")

"""Search a pooling problem, list its local optima, and compare with direct solves."""

import runpy
from pathlib import Path

import pyomo_smoothpen

model = runpy.run_path(str(Path(__file__).parents[1] / "models/haverly_pooling.py"))["model"]
result = pyomo_smoothpen.solve(model, starts=40)
print(result, end="\n\n")
for optimum in result.optima:
    print(
        f"profit {optimum.objective:5.1f} with pool sulfur {optimum.point[model.pool_sulfur]:.2f}"
    )
print(pyomo_smoothpen.compare(model).verdict)

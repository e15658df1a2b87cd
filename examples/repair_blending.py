"""Find which contracts or specifications of a blending plan have to give, and plan without them."""

import runpy
from pathlib import Path

import pyomo_smoothpen

path = Path(__file__).parents[1] / "models/overconstrained_blending.py"
model = runpy.run_path(str(path))["model"]

# Supplies and the tank are physical. A contract is easier to renegotiate than a specification.
repair = pyomo_smoothpen.repair(
    model,
    targets=[model.contract, model.sulfur, model.octane],
    weights={model.sulfur: 5, model.octane: 5},
)
print(repair, end="\n\n")

with repair.relax():
    repair.load()
    result = pyomo_smoothpen.solve(model)
    print(f"With those limits moved: feasible = {result.feasible}, margin = {result.objective:.0f}")

"""Transform a model, solve it with an ipopt program as the band narrows, and undo the change."""

import runpy
from pathlib import Path

import pyomo.environ as pyo

import pyomo_smoothpen  # noqa: F401  (registers the transformation)

model = runpy.run_path(str(Path(__file__).parents[1] / "models/paper_example_2_2.py"))["model"]
ipopt = pyo.SolverFactory("ipopt")
if not ipopt.available(exception_flag=False):
    raise SystemExit("This example needs an ipopt program on PATH: see docs/ipopt.md.")

smoothpen = pyo.TransformationFactory("smoothpen")
token = smoothpen.apply_to(model, k=0.5, q=100, width=0.1)
for width in (0.1, 0.01, 0.001):
    token.update(width=width)
    ipopt.solve(model)
    print(f"band {width:<6} f = {pyo.value(model.f):.6f}  g1 = {pyo.value(model.g1.body):.1e}")
smoothpen.apply_to(model, reverse=token)

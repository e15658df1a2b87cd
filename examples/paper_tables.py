"""The paper's Tables 1 and 2, by its own method from (0, 0)."""

import runpy
from pathlib import Path

import pyomo_smoothpen

for table, name, k in [(1, "paper_example_2_1", 1 / 3), (2, "paper_example_2_2", 1 / 4)]:
    model = runpy.run_path(str(Path(__file__).parents[1] / f"models/{name}.py"))["model"]
    print(f"Table {table}: {model.name} with k = {k:.3g}")
    for stage in pyomo_smoothpen.solve(model, k=k, search="paper").stages:
        x = ", ".join(f"{value:.6f}" for value in stage.point.values())
        print(
            f"  q = {stage.q:.0e}  eps = {stage.epsilon:.0e}  x = ({x})  f = {stage.objective:.6f}"
        )

"""What does repair blame in IDAES's HDA tutorial, and how long does it take against one solve?

It needs the ecosystem extra, and `pip install --no-deps idaes-examples==2.10.0`.

python -m benchmarks.flowsheet
"""

import io
import json
import logging
import statistics
from contextlib import redirect_stdout
from importlib.resources import files
from typing import Any

import pyomo_smoothpen

from .common import ipopt_on_path, markdown

NOTEBOOK = "notebooks/docs/tut/core/hda_flowsheet_doc.ipynb"
IMPOSSIBLE_PURITY = 0.97
SEEDS = range(3)
REPAIRS = ({"equalities": False}, {"equalities": False, "fixed": True}, {})


def tutorial() -> Any:
    """The model as the notebook has it just before it optimises."""
    import idaes

    idaes.cfg.ipopt_v2.options.linear_solver = "mumps"  # not every Ipopt has HSL
    cells = json.loads(files("idaes_examples").joinpath(NOTEBOOK).read_text("utf-8"))["cells"]
    names: dict[str, Any] = {}
    for code in (cell["source"] for cell in cells if cell["cell_type"] == "code"):
        with ipopt_on_path(), redirect_stdout(io.StringIO()):
            exec("".join(line for line in code if "ma57" not in line), names)
        if "m" in names and names["m"].find_component("fs.product_purity") is not None:
            break
    return names["m"]


def main() -> None:
    logging.disable(logging.WARNING)
    model = tutorial()
    solves = [pyomo_smoothpen.solve(model, seed=seed, load=False) for seed in SEEDS]
    usual = statistics.median(result.seconds for result in solves)
    print(f"solve: {usual:.1f} s, feasible at {sum(result.feasible for result in solves)} seeds")
    model.fs.product_purity.set_value(model.fs.purity >= IMPOSSIBLE_PURITY)
    rows = []
    for options in REPAIRS:
        repairs = [pyomo_smoothpen.repair(model, seed=seed, **options) for seed in SEEDS]
        blamed = {
            ", ".join(f"{each.component.name} at {each.needed:.4g}" for each in repair.relaxations)
            for repair in repairs
        }
        seconds = statistics.median(repair.seconds for repair in repairs)
        rows.append([str(options), "; ".join(blamed), f"{seconds:.1f}", f"{seconds / usual:.1f}"])
    print(markdown(["options", "given up", "seconds", "ratio"], rows))


if __name__ == "__main__":
    main()

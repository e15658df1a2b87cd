"""Draw the manual's pictures of the penalty and of a search.

python -m tools.draw_pictures
"""

import runpy
from contextlib import chdir
from pathlib import Path

import pyomo_smoothpen

ROOT = Path(__file__).parents[1]


def main() -> None:
    with chdir(ROOT / "docs"):
        runpy.run_path(str(ROOT / "examples/paper_figure.py"))
        Path("figure1.png").replace("penalty.png")
        model = runpy.run_path(str(ROOT / "models/paper_example_2_1.py"))["model"]
        figure = pyomo_smoothpen.solve(model).figures()["region"]
        figure.set_size_inches(5.6, 3.3)
        figure.savefig("search.png", dpi=90)


if __name__ == "__main__":
    main()

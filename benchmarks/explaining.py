"""What explaining an answer adds to a solve. python -m benchmarks.explaining [MODEL.py ...]

Each figure is a share of the solve's own time. Without files, it takes a generated model.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.inputs import Inputs
from tools.generated import chain
from tools.judging import load

from .common import markdown
from .warming import warm_up

_LINKS = 25_000  # which makes 50,000 variables and constraints


def seconds_of(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def shares(model: Any, page: Path) -> list[str]:
    result = sp.solve(model, starts=1, load=False)
    steps = [
        partial(Inputs.of, model, list(result.point or ())),
        lambda: result.binding,
        partial(str, result),
        result.sensitivity,
        partial(result.report, page),
    ]
    ratios = [seconds_of(each) / result.seconds for each in steps]
    return [f"{result.seconds:.1f}", *(f"{each:.1%}" for each in ratios)]


def main() -> None:
    warm_up()
    builders = {Path(each).stem: partial(load, Path(each)) for each in sys.argv[1:]}
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "page.html"
        shares(chain(500), page)  # pays for the imports
        rows = [
            [name, *shares(build(), page)]
            for name, build in (builders or {"chain": partial(chain, _LINKS)}).items()
        ]
    headers = ["model", "solve (s)", "within the solve", "binding", "text", "sensitivity", "page"]
    print(markdown(headers, rows))


if __name__ == "__main__":
    main()

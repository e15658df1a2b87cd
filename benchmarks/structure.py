"""How time and memory grow with ten times the parts, or ten times the time points.

python -m benchmarks.structure

Each search runs in a process of its own, to the known optimum. Memory is what it adds at its peak.
"""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any

import pyomo_smoothpen as sp
from tools.generated import kinetic_fit, sites_with_wells

from .common import markdown
from .memory import PeakMemory
from .warming import warm_up

_SEEDS = range(9)  # the last of the wells is found by luck, so three say little
_TARGET = 1e-3
_FAMILIES: list[tuple[str, Callable[[int], Any], int]] = [
    ("sites with wells", sites_with_wells, 200),
    ("elements of a kinetic fit", kinetic_fit, 100),
]


def cost(build: Callable[[int], Any], size: int, seed: int) -> tuple[float, float]:
    """Seconds and megabytes. The time is infinite if the target is missed."""
    warm_up()
    model = build(size)
    with PeakMemory() as memory:
        result = sp.solve(model, time_limit=120, target=_TARGET, seed=seed, workers=1)
    seconds = result.seconds if result.stop_reason == "target" else float("inf")
    return seconds, 1e3 * (memory.gigabytes - memory.before)


def main() -> None:
    rows = []
    with ProcessPoolExecutor(
        2, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for name, build, size in _FAMILIES:
            runs = [
                [pool.submit(cost, build, n, seed) for seed in _SEEDS] for n in (size, 10 * size)
            ]
            small, large = (
                [*map(median, zip(*(r.result() for r in own), strict=True))] for own in runs
            )
            cells = (
                f"{a:.1f}, {b:.1f}: {b / a:.1f} times" for a, b in zip(small, large, strict=True)
            )
            rows.append([f"{size} and {10 * size} {name}", *cells])
    print(markdown(["models", "seconds", "megabytes"], rows))


if __name__ == "__main__":
    main()

"""Starts per second with several workers, against one.

python -m benchmarks.parallel
"""

import argparse
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import scipy.stats  # noqa: F401  (imported before any clock runs)

import pyomo_smoothpen
from tools.judging import MODELS, load

from .common import markdown


def rate(workers: int, **budget: float) -> tuple[float, int]:
    model = load(MODELS / "circle_packing.py")
    began = time.perf_counter()
    result = pyomo_smoothpen.solve(model, workers=workers, **budget)
    starts = sum(run.move != "stage" for run in result.runs)
    return starts / (time.perf_counter() - began), starts


def second_worker(model: Any, seconds: float) -> tuple[float, float, float]:
    """When both workers have started, the lesser busy share since, and when runs begin."""
    began, own, done = time.perf_counter(), psutil.Process(), threading.Event()
    samples: dict[int, list[tuple[float, float]]] = defaultdict(list)

    def sample() -> None:
        while not done.wait(0.05):
            with suppress(psutil.Error):
                for child in own.children():
                    now, used = time.perf_counter() - began, sum(child.cpu_times()[:2])
                    samples[child.pid] += [(now, used)] * (used > 0)

    (thread := threading.Thread(target=sample)).start()
    result = pyomo_smoothpen.solve(model, workers=2, time_limit=seconds)
    done.set()
    thread.join()
    shares = [own[-1][1] / (own[-1][0] - own[0][0]) for own in samples.values()]
    first_run = min(run.finished_at - run.seconds for run in result.runs)
    return max(own[0][0] for own in samples.values()), min(shares), first_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--models", type=Path, nargs="+", help="see only how busy two are on these")
    given = parser.parse_args()
    if given.models:
        busy = {path.stem: second_worker(load(path), given.seconds) for path in given.models}
        cells = ([name, *(f"{each:.2f}" for each in own)] for name, own in busy.items())
        headers = ["model", "both started (s)", "busy share since", "first run begins (s)"]
        print(markdown(headers, cells))
        return
    timed = [
        [rate(n, time_limit=given.seconds, seed=seed) for n in (1, given.workers)]
        for seed in range(given.seeds)
    ]
    rows = [
        (f"time_limit={given.seconds:g}, seed={seed}", one, many)
        for seed, ((one, _), (many, _)) in enumerate(timed)
    ]
    starts = timed[0][1][1]
    rows += [(f"starts={starts}", *(rate(n, starts=starts)[0] for n in (1, given.workers)))]
    headers = ["budget", "starts/s, 1 worker", f"{given.workers} workers", "ratio"]
    print(
        markdown(headers, ([name, f"{a:.1f}", f"{b:.1f}", f"{b / a:.2f}"] for name, a, b in rows))
    )


if __name__ == "__main__":
    main()

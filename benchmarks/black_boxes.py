"""With every nonlinear function hidden, who reaches the best known value, and in how many calls?

python -m benchmarks.black_boxes [FOLDER]
"""

import time
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

import pyomo_smoothpen as sp
from pyomo_smoothpen.jobs.setup import Setup
from pyomo_smoothpen.options import Options
from pyomo_smoothpen.search.starts.sampling import Box, Sampling, SamplingState
from tools.hidden import hide
from tools.judging import best_known, load, variables_of

from . import scipy_peers
from .common import (
    best_known_if_continuous,
    held_out,
    markdown,
    parser_of_contests,
    shifted_mean,
    split_by_problem,
    split_by_seed,
    values_of,
    write_csv,
)
from .referee import Referee
from .search import arena

_MOST_VARIABLES = 12
_SHIFT = 10  # calls
_PEERS = {"slsqp": scipy_peers.slsqp, "evolution": scipy_peers.differential_evolution}
METHODS = ("default", *_PEERS)


class Record(NamedTuple):
    method: str
    instance: str
    seed: int
    calls: int | None  # up to the best known value, or None if it was not solved
    seconds: float
    false_claim: bool = False
    breaches: int = 0  # calls outside the bounds, or with the arguments of the one before


def contest(method: str, path: Path, best: float, seed: int, limit: float) -> Record:
    model = load(path)
    functions = hide(model)
    box = None if method == "default" else _box_of(path)
    referee, counts = Referee(load(path), best, stops_when_solved=True), []

    def noting(is_solved: bool) -> bool:
        counts.extend([sum(each.calls for each in functions.values())] * is_solved)
        return is_solved

    if box is not None:
        arrays = scipy_peers.Arrays(model, functions, limit)
        _PEERS[method](arrays, box, seed, lambda values: noting(referee.judge(values)))
        return Record(method, path.stem, seed, min(counts, default=None), _since(referee))
    result = sp.solve(
        model, seed=seed, time_limit=limit, callback=lambda new: noting(referee.watch(new))
    )
    seconds = _since(referee)
    is_solved = result.feasible and referee.judge(values_of(model))
    calls = min(counts, default=result.calls) if is_solved else None
    false_claim = result.feasible and referee.objective is None
    breaches = sum(len(each.breaches) for each in functions.values())
    return Record(method, path.stem, seed, calls, seconds, false_claim, breaches)


def _since(referee: Referee) -> float:
    return time.perf_counter() - referee.began


def _box_of(path: Path) -> Box:
    """Our own, in the order in which the model declares its variables."""
    hide(model := load(path))
    setup, rng = Setup.of(model, Options()), np.random.default_rng(0)
    stage: Any = None
    box = Sampling(setup.problem.program, setup.hints, stage, rng, SamplingState(0)).box
    free = [each for each in variables_of(model) if not each.fixed]
    columns = [setup.problem.column.get(id(each), -1) for each in free]
    return Box(*(np.r_[ends, 0.0][columns] for ends in box))


def summary(records: list[Record], unseen: set[str]) -> str:
    """Calls are compared where both methods have solved a problem at that seed."""
    names, rows = {each.instance for each in records}, []
    ours = {(r.instance, r.seed): r.calls for r in records if r.method == "default"}
    for method in dict.fromkeys(each.method for each in records):
        own = [each for each in records if each.method == method]
        seeds = split_by_seed(own)
        row: list[object] = [method]
        for part in (names, names - unseen, names & unseen):
            row += [median(sum(r.instance in part and _won(r) for r in run) for run in seeds)]
        for part in (names, names & unseen):
            pairs = [
                [
                    (r.calls, mine)
                    for r in run
                    if _won(r) and r.instance in part and (mine := ours.get(r[1:3])) is not None
                ]
                for run in seeds
            ]
            for side in (0, 1):
                means = (shifted_mean((pair[side] for pair in run), _SHIFT) for run in pairs)
                row += [f"{median(means):.0f}"]
        row += [f"{max(r.seconds for r in own):.1f}", sum(r.false_claim for r in own)]
        rows.append([*row, sum(r.breaches for r in own)])
    headers = ["method", f"solved of {len(names)}", f"of the {len(names - unseen)} tuned on"]
    headers += [f"of the {len(names & unseen)} held out", "calls to best", "ours on the same"]
    headers += ["calls on those held out", "ours on the same"]
    return markdown([*headers, "longest (s)", "false claims", "breaches"], rows)


def _won(record: Record) -> bool:
    return record.calls is not None


def write_problems(records: list[Record], unseen: set[str], path: Path) -> None:
    rows = []
    for (method, name), own in split_by_problem(records):
        calls = " ".join(str(record.calls) if _won(record) else "-" for record in own)
        rows.append([method, name, "held out" if name in unseen else "tuned on", calls])
    write_csv(path, ["method", "problem", "part", "calls to the best known value"], rows)


def main() -> None:
    parser = parser_of_contests(__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    given = parser.parse_args()
    best = best_known_if_continuous(given.folder)
    paths = {given.folder / f"{name}.py": value for name, value in best.items()}
    paths = {p: v for p, v in paths.items() if len(variables_of(load(p))) <= _MOST_VARIABLES}
    contests = [
        (method, path, value, seed, given.time_limit)
        for seed in range(given.seeds)
        for path, value in paths.items()
        for method in given.methods
    ]
    with arena(given.jobs, ["default"]) as pool:
        records = list(pool.map(contest, *zip(*contests, strict=True)))
    unseen = held_out(best_known(given.folder))
    write_problems(records, unseen, given.output / "black_boxes.csv")
    print(summary(records, unseen))


if __name__ == "__main__":
    main()

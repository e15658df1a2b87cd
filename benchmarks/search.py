"""How often, and how soon, does each method reach the best known value?

python -m benchmarks.search [FOLDER]
"""

import json
import logging
import math
import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from statistics import median

import pyomo.environ as pyo

from tools.judging import MODELS, best_known, load
from tools.rescaled import rescaled

from . import proofs, warming
from .common import (
    held_out,
    ipopt_converges,
    ipopt_on_path,
    is_as_good,
    is_mixed,
    markdown,
    objective_of,
    parser_of_contests,
    shifted_mean,
    split_by_problem,
    split_by_seed,
    words,
    write_csv,
)
from .memory import PeakMemory
from .methods import ALL_METHODS, METHODS
from .referee import Referee

SHIFT = 0.1
_EARLY = 1 / 6  # of the time limit
_UNTIMED = ("no-options", "one-start", "executable", "executable-one-start", "pyomo-multistart")
_IPOPT_TIME_LIMITS = 6  # what the single Ipopt solve may take, for the untimed methods


@dataclass(frozen=True)
class Record:
    method: str
    instance: str
    seed: int
    solved_at: float | None
    seconds: float
    objective: float | None
    best: float
    claimed: bool
    error: str | None
    beaten: bool  # by one Ipopt solve
    beaten_outside_bounds: bool
    false_claim: bool
    is_close: bool  # within 1%
    is_near: bool  # within 10%
    feasible_at: float | None  # when a callback first saw a feasible point
    gigabytes: float  # the peak of its process and that one's children
    bound: float | None
    gap: float
    false_bound: bool


@dataclass(frozen=True)
class IpoptSolve:
    """Ipopt may end a little outside the bounds, which can buy it some objective."""

    seconds: float
    objective: float | None = None  # with its point moved inside them; None if it did not converge
    as_it_ends: float | None = None


def ipopt_solve(path: Path, most_seconds: float) -> IpoptSolve:
    model, began = load(path), time.perf_counter()
    if is_mixed(model):  # Ipopt would solve the relaxation
        return IpoptSolve(0.0)
    converged = ipopt_converges(model, max_cpu_time=most_seconds)
    seconds = time.perf_counter() - began
    if not converged:
        return IpoptSolve(seconds)
    as_it_ends = pyo.value(objective_of(model))
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is not None:
            low, high = variable.bounds
            inside = max(variable.value, -math.inf if low is None else low)
            variable.set_value(min(inside, math.inf if high is None else high))
    return IpoptSolve(seconds, pyo.value(objective_of(model)), as_it_ends)


def contest(
    method: str,
    path: Path,
    best: float,
    seed: int,
    limit: float,
    stop: bool,
    ipopt: IpoptSolve,
    rescales: bool = False,
) -> Record:
    model = load(path)
    units = rescaled(model, f"{path.stem} {seed}") if rescales else None
    with PeakMemory() as memory:
        referee = Referee(load(path), best, stop, units=units)  # its clock starts here
        try:
            values = ALL_METHODS[method](units.model if units else model, seed, limit, referee)
        except Exception as failure:
            values, referee.mishap = {}, f"{type(failure).__name__}: {failure}"[:200]
        seconds = time.perf_counter() - referee.began
    solved = bool(values) and referee.judge(values, seconds)  # only the final answer counts
    solved_at = referee.solved_at if solved else None
    claimed = solved or referee.claimed
    objective = referee.objective if values else None
    # Ipopt's point counts whenever it converges, even where it misses our test of feasibility.
    beaten = [
        theirs is not None
        and (method in _UNTIMED or ipopt.seconds <= limit / 2)
        and (objective is None or not is_as_good(model, objective, theirs))
        for theirs in (ipopt.objective, ipopt.as_it_ends)
    ]
    false_claim = referee.said_feasible and objective is None
    gaps = [objective is not None and is_as_good(model, objective, best, g) for g in (1e-2, 1e-1)]
    outcome = (objective, best, claimed, referee.mishap, *beaten, false_claim, *gaps)
    course = (referee.first_feasible_at(), memory.gigabytes)
    proof = (referee.bound, referee.gap(objective), referee.has_false_bound())
    return Record(method, path.stem, seed, solved_at, seconds, *outcome, *course, *proof)


def warm_up(methods: list[str]) -> None:
    """Pay for every import before any clock runs."""
    logging.disable(logging.ERROR)
    for method in methods:
        contest(method, MODELS / "paper_example_2_1.py", -math.inf, 0, 0.1, False, IpoptSolve(0))
    warming.warm_up()


def arena(jobs: int, methods: list[str]) -> ProcessPoolExecutor:
    """Processes of one core each."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")
    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), warm_up, (methods,))


def _usual_count(by_seed: list[list[Record]], counts: Callable[[Record], object]) -> str:
    return f"{median(sum(bool(counts(record)) for record in run) for run in by_seed):g}"


def _is_early(limit: float, record: Record) -> bool:
    return (record.feasible_at or math.inf) <= limit * _EARLY


def _solved(by_seed: list[list[Record]], names: set[str]) -> str:
    solved = _usual_count(by_seed, lambda r: r.instance in names and r.solved_at is not None)
    claimed = _usual_count(by_seed, lambda r: r.instance in names and r.claimed)
    return solved if claimed == solved else f"{solved} ({claimed} by its own check)"


def summary(records: list[Record], limit: float) -> str:
    names = {record.instance for record in records}
    rows, lost, unseen = [], [], held_out(names)
    for method in dict.fromkeys(record.method for record in records):
        own = [record for record in records if record.method == method]
        by_seed = split_by_seed(own)
        counts = [sum(r.solved_at is not None for r in run) for run in by_seed]
        means = [shifted_mean((r.solved_at or limit for r in run), SHIFT) for run in by_seed]
        beaten = sorted({r.instance for r in own if r.beaten})
        outside = sorted({r.instance for r in own if r.beaten_outside_bounds and not r.beaten})
        rows.append(
            [
                method,
                _solved(by_seed, names),
                ", ".join(map(str, counts)),
                _solved(by_seed, names - unseen),
                _solved(by_seed, unseen),
                _usual_count(by_seed, lambda r: r.is_close),
                _usual_count(by_seed, lambda r: r.is_near),
                _usual_count(by_seed, lambda r: r.objective is not None),
                _usual_count(by_seed, partial(_is_early, limit)),
                f"{median(means):.3f}",
                f"{median(sum(r.seconds for r in run) for run in by_seed):.0f}",
                f"{max(r.seconds for r in own):.1f}",
                f"{max(r.gigabytes for r in own):.2f}",
                len(beaten),
                sum(r.false_claim for r in own),
                sum(r.error is not None for r in own),
            ]
        )
        if 0 < len(beaten) <= 10:
            lost.append(f"One Ipopt solve beats {method} on: {', '.join(beaten)}.")
        if outside:
            lost.append(f"Only outside the bounds, it beats {method} on: {', '.join(outside)}.")
    total = len(names)
    headers = ["method", f"solved of {total}", "by seed", f"of the {total - len(unseen)} tuned on"]
    headers += [f"of the {len(unseen)} held out", "within 1%", "within 10%", "feasible"]
    headers += [f"feasible within {limit * _EARLY:.2g} s"]
    headers += ["time to best (s)", "total (s)", "longest (s)", "peak memory (GB)"]
    headers += ["beaten by one Ipopt solve", "false claims", "errors"]
    return "\n\n".join([markdown(headers, rows), *lost]) + "\n"


def held_out_summary(records: list[Record], limit: float) -> str:
    """The other counts, for the third that nothing is tuned on."""
    unseen, rows = held_out({record.instance for record in records}), []
    tests: list[Callable[[Record], object]] = [
        *(lambda r: r.solved_at, lambda r: r.is_close, lambda r: r.is_near),
        *(lambda r: r.objective is not None, partial(_is_early, limit)),
    ]
    for method in dict.fromkeys(record.method for record in records):
        by_seed = split_by_seed([r for r in records if r.method == method and r.instance in unseen])
        rows.append([method, *(_usual_count(by_seed, test) if unseen else 0 for test in tests)])
    headers = [f"of the {len(unseen)} held out", "solved", "within 1%", "within 10%", "feasible"]
    return markdown([*headers, f"feasible within {limit * _EARLY:.2g} s"], rows) + "\n"


def against_ipopt(records: list[Record], ipopt: dict[str, IpoptSolve], limit: float) -> str:
    """The default search's time to the best value, where one Ipopt solve reaches that too."""
    ratios = {
        name: median(r.solved_at or limit for r in own) / ipopt[name].seconds
        for (method, name), own in split_by_problem(records)
        if method == "default"
        and math.isclose(ipopt[name].as_it_ends or 0, own[0].best, rel_tol=1e-4)
        if ipopt[name].objective is not None
    }
    if not ratios:
        return ""
    mean, worst = shifted_mean(ratios.values(), 0), max(ratios.values())
    return (
        f"Where it reaches the best value, on {len(ratios)}, the default search takes "
        f"{mean:.2f} times as long (geometric mean), and {worst:.2f} times at most.\n"
    )


def write_problems(records: list[Record], path: Path) -> None:
    """A row for each method and problem. Its last two cells have a word for each seed."""
    rows, unseen = [], held_out({record.instance for record in records})
    for (method, name), own in split_by_problem(records):
        part, best = "held out" if name in unseen else "tuned on", words([own[0].best], 8)
        seeds = words((r.objective for r in own), 8), words((r.solved_at for r in own), 2)
        rows.append([method, name, part, best, *seeds])
    write_csv(
        path, ["method", "problem", "part", "best known", "objectives", "solved after (s)"], rows
    )


def plot(records: list[Record], limit: float, path: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(8, 4), layout="constrained").add_subplot()
    for method in dict.fromkeys(record.method for record in records):
        seeds = len({r.seed for r in records if r.method == method})
        times = sorted(r.solved_at for r in records if r.method == method and r.solved_at)
        solved = [count / seeds for count in range(1, len(times) + 1)]
        if times:
            style = "--" if method in _UNTIMED else "-"
            x, y = [*times, max(limit, times[-1])], [*solved, solved[-1]]
            axes.step(x, y, style, where="post", label=method)
    axes.set(xscale="log", xlabel="seconds", ylabel="instances solved, mean over seeds")
    axes.grid(alpha=0.3)
    axes.figure.legend(loc="outside right upper", frameon=False)
    axes.figure.savefig(path, dpi=110)


def main() -> None:
    parser = parser_of_contests(__doc__)
    parser.add_argument("--once", nargs="+", default=[], help="methods that get only one seed")
    parser.add_argument("--methods", nargs="+", choices=ALL_METHODS, default=[*METHODS])
    parser.add_argument(
        "--stop-when-solved", action="store_true", help="end our timed runs once they have won"
    )
    parser.add_argument("--rescale", action="store_true", help="put each model in random units")
    parser.add_argument("--no-rival", action="store_true", help="skip the one Ipopt solve")
    given = parser.parse_args()
    methods = given.methods
    best = {given.folder / f"{name}.py": value for name, value in best_known(given.folder).items()}
    with (
        ipopt_on_path(),
        arena(given.jobs, methods) as pool,
    ):
        limit, stop = given.time_limit, given.stop_when_solved
        ipopt = dict.fromkeys(best, IpoptSolve(0.0))
        if not (given.rescale or given.no_rival):  # in the original units, it would be no fair one
            most = limit * (_IPOPT_TIME_LIMITS if set(methods) & set(_UNTIMED) else 1)
            ipopt = dict(zip(best, pool.map(ipopt_solve, best, [most] * len(best)), strict=True))
        contests = [
            (method, path, best[path], seed, limit, stop, ipopt[path], given.rescale)
            for seed in range(given.seeds)
            for path in best
            for method in methods
            if seed == 0 or method not in given.once
        ]
        records = list(pool.map(contest, *zip(*contests, strict=True)))
    given.output.mkdir(parents=True, exist_ok=True)
    converged = [solve for solve in ipopt.values() if solve.objective is not None]
    in_time = sum(solve.seconds <= limit / 2 for solve in converged)
    text = summary(records, limit) + "\n" + held_out_summary(records, limit)
    if "prove" in methods:
        text += "\n" + proofs.summary(records)
        proofs.write_problems(records, given.output / "proofs.csv")
    text += (
        f"\nOne Ipopt solve converges on {len(converged)}, and on {in_time} in half the limit.\n"
    )
    text += against_ipopt(records, {path.stem: each for path, each in ipopt.items()}, limit)
    (given.output / "search.md").write_text(text)
    (given.output / "search.json").write_text(json.dumps([asdict(record) for record in records]))
    write_problems(records, given.output / "search.csv")
    plot(records, given.time_limit, given.output / "search.png")
    print(text)


if __name__ == "__main__":
    main()

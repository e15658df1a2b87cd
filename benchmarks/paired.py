"""Is one commit, or one setting, better than another beyond luck?

python -m benchmarks.paired [FOLDER] --sides SIDE SIDE...

A side is a comma-separated list of any of these:
  checkout                the code as it stands, which is the default
  238d688                 a commit
  workers=2               an option of solve(); time_limit=None takes the limit away
  without=tabu            without that heuristic or sampler
  all-cores               with the default workers; pass --jobs 1
  search.sizes._COSTLY=0  another value for a constant of the package

Each later side is compared with the first, on the same problems and seeds.
"""

import ast
import logging
import math
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from io import BytesIO
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple
from unittest.mock import patch

from tools.judging import best_known, load

from .common import held_out, markdown, parser_of_contests, split_by_seed, values_of, write_csv
from .integral import primal_integral, ratio_with_interval

# A process imports the package only once it knows from which commit, so nothing above may.
_PACKAGE = "pyomo_smoothpen"
_ROOT = Path(__file__).parents[1]


@dataclass
class Side:
    text: str
    commit: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    without: set[str] = field(default_factory=set)
    takes_cores: bool = False

    @classmethod
    def parse(cls, text: str) -> "Side":
        side = cls(text)
        for word in text.split(","):
            name, _, value = word.partition("=")
            if name == "without":
                side.without.add(value)
            elif value:
                (side.constants if "." in name else side.options)[name] = ast.literal_eval(value)
            elif name == "all-cores":
                side.takes_cores = True
            elif name != "checkout":
                side.commit = name
        return side

    def repeats(self, first: "Side", its: "Score") -> bool:
        """Whether it only lacks moves that the first did not get to. A helper's name has spaces."""
        is_alike = replace(self, text=first.text, without=first.without) == first
        lacking = self.without - first.without
        is_unused = all(name.isalpha() and name not in its.names for name in lacking)
        return is_alike and self.without > first.without and is_unused


class Score(NamedTuple):
    problem: str
    seed: int
    integral: float
    is_solved: bool
    is_close: bool  # within 1%
    objective: float | None  # if its point is feasible
    seconds: float
    names: frozenset[str]  # of the moves, samplers and forms that ran
    summary: list[dict[str, Any]]


def score(side: Side, path: Path, best: float, seed: int, limit: float) -> Score:
    from .common import is_as_good, objective_of
    from .referee import Referee

    model = load(path)
    options = {"seed": seed, "time_limit": limit} | side.options
    referee = Referee(model, best, stops_when_solved=False)
    sense, course = int(objective_of(model).sense), []

    def watch(better: Any) -> bool:
        course.append((time.perf_counter() - began, better.objective))
        return options["time_limit"] is not None and referee.is_good_enough(better.objective)

    with _changed(side):
        began = time.perf_counter()
        result = import_module(_PACKAGE).solve(model, callback=watch, **options)
        seconds = time.perf_counter() - began
    is_solved = result.feasible and referee.judge(values_of(model))
    objective = referee.objective
    course = [] if objective is None else [*course, (seconds, objective)]
    return Score(
        path.stem,
        seed,
        primal_integral([(at, sense * f) for at, f in course], sense * best, limit),
        is_solved,
        objective is not None and is_as_good(model, objective, best, 1e-2),
        objective,
        seconds,
        frozenset(name for run in result.runs for name in (run.move, run.origin, *run.forms)),
        getattr(result, "run_summary", list)(),
    )


@contextmanager
def _changed(side: Side) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in side.constants.items():
            stack.enter_context(patch(f"{_PACKAGE}.{name}", value))
        if side.without:  # moves= would also lift the conditions of the others
            for each in _removable(side.without):
                stack.enter_context(patch.object(each, "searches", ()))
        if side.takes_cores:  # a search stays on one core in a pool such as ours
            stack.enter_context(patch("multiprocessing.parent_process", lambda: None))
        yield


def _removable(names: set[str]) -> list[Any]:
    from pyomo_smoothpen.search import mix, scheduler
    from pyomo_smoothpen.search.discrete.mix import HELPERS, MOVES
    from pyomo_smoothpen.search.structure.heuristics import STRUCTURAL

    known = [*mix.DESCENTS.values(), *mix.SAMPLERS, *MOVES.values(), *HELPERS]
    found = [each for each in (*known, *scheduler.HEURISTICS, *STRUCTURAL) if each.name in names]
    if unknown := names - {each.name for each in found}:
        raise ValueError(f"No heuristic or sampler is called {min(unknown)!r}.")
    return found


def _begin(source: Path) -> None:
    """Pay for every import, and for Numba's compiling, before any clock runs."""
    sys.path.insert(0, str(source))
    logging.disable(logging.ERROR)
    from .warming import warm_up

    warm_up()
    assert Path(import_module(_PACKAGE).__file__ or "").is_relative_to(source)


def _source_of(commit: str | None) -> Path:
    """It is kept, since so is the code that Numba compiles for it."""
    if commit is None:
        return _ROOT
    name = subprocess.check_output(["git", "rev-parse", commit], cwd=_ROOT, text=True).strip()
    if not (folder := _ROOT / "build" / name).exists():
        archive = subprocess.check_output(["git", "archive", name, _PACKAGE], cwd=_ROOT)
        folder.parent.mkdir(exist_ok=True)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(draft := tempfile.mkdtemp(dir=folder.parent))
        os.rename(draft, folder)
    return folder


def contests(
    sides: list[Side], problems: dict[Path, float], seeds: range, limit: float, jobs: int
) -> list[list[Score]]:
    """Each side's scores. The sides of a pair run one after the other, so drift hits both."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    spawning = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        pools: dict[str | None, Executor] = {}
        for commit in dict.fromkeys(side.commit for side in sides):
            pool = ProcessPoolExecutor(jobs, spawning, _begin, (_source_of(commit),))
            pools[commit] = stack.enter_context(pool)
            list(pool.map(time.sleep, [1] * jobs))

        def scores_of(path: Path, seed: int) -> list[Score]:
            scores: list[Score] = []
            for side in sides:
                if scores and side.repeats(sides[0], scores[0]):
                    scores.append(scores[0])
                else:
                    rules = side, path, problems[path], seed, limit
                    scores.append(pools[side.commit].submit(score, *rules).result())
            return scores

        pairs = [(path, seed) for seed in seeds for path in problems]
        with ThreadPoolExecutor(jobs) as threads:
            by_pair = list(threads.map(scores_of, *zip(*pairs, strict=True)))
    return [list(own) for own in zip(*by_pair, strict=True)]


def summary(sides: list[Side], scores: list[list[Score]]) -> str:
    rows = []
    for side, own in zip(sides, scores, strict=True):
        by_seed = split_by_seed(own)
        solved = [sum(each.is_solved for each in run) for run in by_seed]
        close = median(sum(each.is_close for each in run) for run in by_seed)
        feasible = median(sum(each.objective is not None for each in run) for run in by_seed)
        pairs = [(a.problem, a.integral, b.integral) for a, b in zip(scores[0], own, strict=True)]
        ratios = [ratio_with_interval(pairs, is_geometric) for is_geometric in (False, True)]
        rows.append(
            [
                side.text,
                f"{median(solved):g} ({', '.join(map(str, solved))})",
                *(f"{close:g}", f"{feasible:g}"),
                f"{sum(each.seconds for each in own) / len(by_seed):.0f}",
                f"{fmean(each.integral for each in own):.4f}",
                *("{:.2f} ({:.2f} to {:.2f})".format(*each) for each in ratios),
            ]
        )
    headers = ["side", f"solved of {len({each.problem for each in scores[0]})}", "within 1%"]
    headers += ["feasible", "total (s)", "primal integral", "ratio of means", "geometric ratio"]
    return markdown(headers, rows)


def moves_table(scores: list[Score]) -> str:
    totals: dict[str, Counter[str]] = {}
    for row in (row for each in scores for row in each.summary):
        numbers = {name: row[name] for name in ("runs", "seconds", "finds")}
        totals.setdefault(row["move"], Counter()).update(numbers, problems=1)
    columns = ["problems", "runs", "seconds", "finds"]
    ranked = sorted(totals.items(), key=lambda item: -item[1]["seconds"])
    rows = [[move, *(round(own[name]) for name in columns)] for move, own in ranked]
    return markdown(["move", "searches", *columns[1:]], rows)


def main() -> None:
    parser = parser_of_contests(__doc__)
    parser.add_argument("--sides", nargs="+", required=True)
    parser.add_argument("--part", choices=["tuned", "held-out", "all"], default="tuned")
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    best, sides = best_known(given.folder), [*map(Side.parse, given.sides)]
    unseen = held_out(best)
    names = {"tuned": best.keys() - unseen, "held-out": unseen, "all": best}[given.part]
    problems = {given.folder / f"{name}.py": best[name] for name in sorted(names)}
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    scores = contests(sides, problems, seeds, given.time_limit, given.jobs)
    write_csv(
        given.output / "paired.csv",
        ["side", "problem", "seed", "primal integral", "solved", "objective", "seconds"],
        (
            [side.text, *each[:2], f"{each.integral:.5f}", int(each.is_solved), *_ending(each)]
            for side, own in zip(sides, scores, strict=True)
            for each in own
        ),
    )
    print(summary(sides, scores), moves_table(scores[-1]), sep="\n\n")
    if given.part == "all" and unseen:
        print(f"\n{summary(sides, [[s for s in own if s.problem in unseen] for own in scores])}")


def _ending(score: Score) -> list[str]:
    objective = math.nan if score.objective is None else score.objective
    return [f"{objective:.8g}", f"{score.seconds:.2f}"]


if __name__ == "__main__":
    main()

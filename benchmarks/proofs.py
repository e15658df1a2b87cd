"""What the search benchmark says of bounds, when `prove` is among its methods."""

from pathlib import Path
from statistics import fmean, median
from typing import Any

from .common import held_out, markdown, split_by_problem, split_by_seed, words, write_csv

_PROVEN = 1e-4  # a gap this small is a proof, as a point this close to the best is a solution
_METHODS = ("prove", "scip")


def summary(records: list[Any]) -> str:
    names = {record.instance for record in records}
    unseen, rows, notes = held_out(names), [], []
    for method in _METHODS:
        own = [record for record in records if record.method == method]
        for part, members in (("all", names), ("tuned on", names - unseen), ("held out", unseen)):
            if runs := split_by_seed([record for record in own if record.instance in members]):
                rows.append([method, f"{part}, {len(members)}", *_figures(runs)])
        if false := sorted({record.instance for record in own if record.false_bound}):
            notes.append(f"The bound of {method} is beyond the best value on: {', '.join(false)}.")
    headers = ["method", "problems", "solved", "proven", "by seed", "mean gap", "total (s)"]
    return "\n\n".join([markdown([*headers, "false bounds"], rows), *notes]) + "\n"


def _figures(runs: list[list[Any]]) -> list[object]:
    proven = [sum(record.gap <= _PROVEN for record in run) for run in runs]
    return [
        f"{median(sum(record.solved_at is not None for record in run) for run in runs):g}",
        f"{median(proven):g}",
        ", ".join(map(str, proven)),
        f"{median(fmean(record.gap for record in run) for run in runs):.3f}",
        f"{median(sum(record.seconds for record in run) for run in runs):.0f}",
        sum(record.false_bound for run in runs for record in run),
    ]


def write_problems(records: list[Any], path: Path) -> None:
    """A row for each method and problem. Its last three cells have a word for each seed."""
    rows = [
        [
            *key,
            words([own[0].best], 8),
            words((record.objective for record in own), 8),
            words((record.bound for record in own), 8),
            words((record.seconds for record in own), 2),
        ]
        for key, own in split_by_problem([each for each in records if each.method in _METHODS])
    ]
    write_csv(path, ["method", "problem", "best known", "objectives", "bounds", "seconds"], rows)

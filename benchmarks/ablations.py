"""On which problems does each move of the default search gain anything?

python -m benchmarks.ablations [FOLDER]

A move is switched off only where it ran before the problem was solved, since nothing can change
elsewhere. The problems that are held out take no part.
"""

from collections import defaultdict

from tools.judging import best_known

from .common import held_out, markdown, parser_of_contests, write_csv
from .methods import ABLATIONS
from .search import IpoptSolve, Record, arena, contest

_MOVES = [name.removeprefix("without-") for name in ABLATIONS]


def _solved(records: list[Record]) -> int:
    return sum(record.solved_at is not None for record in records)


def main() -> None:
    parser = parser_of_contests(__doc__)
    parser.add_argument("--moves", nargs="+", choices=_MOVES, default=_MOVES)
    given = parser.parse_args()
    best, moves = best_known(given.folder), given.moves
    runs: dict[tuple[str, str], list[Record]] = defaultdict(list)
    with arena(given.jobs, ["default"]) as pool:

        def hold(pairs: list[tuple[str, str]]) -> None:
            rules = given.time_limit, True, IpoptSolve(0.0)
            futures = [
                pool.submit(contest, method, given.folder / f"{name}.py", best[name], seed, *rules)
                for method, name in pairs
                for seed in range(given.seeds)
            ]
            for record in (future.result() for future in futures):
                runs[record.method, record.instance].append(record)

        names = sorted(best.keys() - held_out(best))
        hold([("default", name) for name in names])
        tried = [
            (move, name)
            for move in moves
            for name in names
            if any(each.solved_at and move in each.moves_run for each in runs["default", name])
        ]
        hold([(f"without-{move}", name) for move, name in tried])
    counts = [
        (move, name, _solved(runs["default", name]), _solved(runs[f"without-{move}", name]))
        for move, name in tried
    ]
    write_csv(
        given.output / "ablations.csv", ["move", "problem", "seeds solved", "without"], counts
    )
    rows = []
    for move in moves:
        own = [(name, both, less) for each, name, both, less in counts if each == move]
        gains = [f"{name} {both}:{less}" for name, both, less in own if both > less]
        totals = sum(both for _, both, _ in own), sum(less for _, _, less in own)
        rows.append([move, len(own), *totals, ", ".join(gains)])
    print(markdown(["move", "problems", "seeds solved", "without it", "gains"], rows))


if __name__ == "__main__":
    main()

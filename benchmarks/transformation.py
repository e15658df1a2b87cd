"""How often does one plain Ipopt solve of the transformed model converge?

python -m benchmarks.transformation [FOLDER]
"""

import logging
from pathlib import Path

import pyomo.environ as pyo

import pyomo_smoothpen  # noqa: F401  (registers the transformation)
from tools.judging import TOLERANCE, load, violation

from .common import (
    best_known_if_continuous,
    ipopt_converges,
    ipopt_on_path,
    markdown,
    objective_of,
    parser_of_set,
    write_csv,
)


def outcome(path: Path, best: float, form: str | None, iterations: int) -> tuple[bool, bool, bool]:
    """Whether the solve converges, to a feasible point, and within 1% of the best known value."""
    model, smoothpen = load(path), pyo.TransformationFactory("smoothpen")
    token = None if form is None else smoothpen.apply_to(model, form=form)
    if not ipopt_converges(model, max_iter=iterations):
        return False, False, False
    if token is not None:
        smoothpen.apply_to(model, reverse=token)
    if violation(model) > 100 * TOLERANCE:  # Ipopt's own tolerance
        return True, False, False
    objective = objective_of(model)
    gap = int(objective.sense) * (pyo.value(objective) - best)
    return True, True, gap <= 1e-2 * max(1.0, abs(best))


def main() -> None:
    parser = parser_of_set(__doc__)
    parser.add_argument("--iterations", type=int, default=300)
    given = parser.parse_args()
    logging.disable(logging.ERROR)
    best, rows, problems = best_known_if_continuous(given.folder), [], []
    with ipopt_on_path():
        for form in (None, "expr_if", "lifted"):
            outcomes = [
                outcome(given.folder / f"{name}.py", value, form, given.iterations)
                for name, value in best.items()
            ]
            rows.append([form or "untransformed", *map(sum, zip(*outcomes, strict=True))])
            problems += [
                [rows[-1][0], name, *map(int, each)]
                for name, each in zip(best, outcomes, strict=True)
            ]
    headers = ["model", "problem", "converges", "and feasible", "and within 1%"]
    write_csv(given.output / "transformation.csv", headers, problems)
    print(markdown(["model", f"converges, of {len(best)}", "and feasible", "and within 1%"], rows))


if __name__ == "__main__":
    main()

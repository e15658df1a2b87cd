"""What the tables and the plots both read off a result's points."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...program import Array, Indices, Mask, Program
from ...program.feasibility import infeasibilities
from ..comparison import DEFAULT, DIRECT, ComparisonRecord
from ..outline import Outline
from ..point import Point, columns_of
from ..record import Record, answer_of, details_of
from ..repair import RepairRecord
from ..solve import SolveRecord, groups_by_value
from . import cells

COMPARED_OPTIMA = 4
_DIFFERENT = 1e-3  # a smaller relative difference tells nothing apart


class RowReadings(NamedTuple):
    values: Array
    violations: Array
    holds: Mask
    violated: Indices  # those to blame, the worst first


def rows_at(result: Record, point: Point) -> RowReadings:
    details, x = details_of(result), columns_of(point)
    program = details.outline.program
    values = program.evaluate(x[None])[1][0]
    violations = program.violations(values)
    fails = infeasibilities(program, x, values) > details.tolerance
    violated = np.flatnonzero(fails)
    if isinstance(result, RepairRecord) and result.hard_violations:  # the others could give way
        hard = {component.name for component in result.hard_violations}
        violated = violated[[details.outline.constraints[row] in hard for row in violated]]
    worst_first = violated[np.argsort(-violations[violated], kind="stable")]
    return RowReadings(values, violations, ~fails, worst_first)


class Contrast(NamedTuple):
    """The points of a record that are shown side by side."""

    title: str
    places: list[int]  # among its points
    headings: list[str]
    objectives: list[float | None]
    columns: Array  # a row for each

    def objective_row(self, outline: Outline) -> list[str]:
        values = (cells.objective(outline, each, 6) for each in self.objectives)
        return [outline.objective or "objective", *values]


def contrast_of(result: Record) -> Contrast:
    answer, title = answer_of(result), "How the best optima differ"
    named: dict[int, tuple[str, float | None]] = {answer.place: ("value", None)}
    if isinstance(result, SolveRecord) and result.feasible:
        best = [first for first, *_ in level_optima(result)[:COMPARED_OPTIMA]]
        named = {i: (f"rank {i + 1}", result.optima[i].objective) for i in best}
    elif isinstance(result, ComparisonRecord):
        title, rows = "How the direct solve's answer differs", result.rows
        named = {
            i: (cells.method_name(row.method) + " (infeasible)" * (not row.feasible), row.objective)
            for i in (answer.place, DEFAULT if answer.place == DIRECT else DIRECT)
            for row in [rows[i]]
        }
    points = {i: columns_of(point) for i in named if (point := answer.points[i]) is not None}
    headings, objectives = [named[i][0] for i in points], [named[i][1] for i in points]
    return Contrast(title, [*points], headings, objectives, np.array([*points.values()]))


def standing_of(result: SolveRecord) -> str | None:
    """How good its point is, if a bound says so."""
    details, sense = details_of(result), details_of(result).outline.sense
    if result.gap is None or result.objective is None or result.bound is None:
        return None
    f, bound = sense * result.objective, sense * result.bound
    return cells.standing(details.outline, f, bound, details.is_settled)


def level_optima(result: SolveRecord) -> list[list[int]]:
    """The optima's places, grouped by value so that mirror images do not crowd out the rest."""
    groups = groups_by_value(result)
    return groups if len(groups) > 1 else [[i] for i in range(len(result.optima))]


def telling_columns(program: Program, points: Array, order: list[int], most: int) -> list[int]:
    """A few variables that tell these points apart: some for every pair, then the most varied.

    A difference counts against the variable's size, and `order` breaks ties.
    """
    ranges = (program.x_upper - program.x_lower) * program.x_factor
    sizes = np.abs(points).max(axis=0) + np.clip(ranges, 1e-12, 1) / program.x_factor
    sizes = np.where(program.is_integer, 1.0, sizes)
    gaps = np.array([np.abs(a - b) / sizes for a, b in combinations(points, 2)])[:, order]
    gaps = np.where(gaps > _DIFFERENT, gaps.clip(max=1.0).round(3), 0.0)
    chosen: list[int] = []
    while len(chosen) < most and gaps.any():
        is_open = ~(gaps[:, chosen] != 0).any(axis=1)
        scores = gaps[is_open].sum(axis=0) if gaps[is_open].any() else gaps.sum(axis=0)
        scores[chosen] = 0.0
        if not scores.any():
            break
        chosen.append(int(scores.argmax()))
    return [order[i] for i in sorted(chosen)]

"""Each kind of result as a verdict and tables of plain text, for every view to lay out."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..program.feasibility import infeasibilities
from ..records.comparison import ComparisonRecord
from ..records.point import Point, columns_of
from ..records.record import Record, details_of
from ..records.repair import RepairRecord
from ..records.solve import SolveRecord

_METHODS = {
    "direct": "one direct solve",
    "multistart": "direct multistart",
    "penalty": "penalty only",
    "default": "default mix",
}
_ACTIVE = 1e-5  # an inequality is shown as active within this share of its value


@dataclass(frozen=True)
class Table:
    title: str
    headers: list[str]
    rows: list[list[str]]
    text_columns: tuple[int, ...] = (0,)
    note: str = ""
    brief: bool = True  # shown in the terminal too


@dataclass(frozen=True)
class Summary:
    job: str
    model: str
    verdict: str
    good: bool
    facts: str
    tables: list[Table]


def summarise(result: Any, most: int) -> Summary:
    """The summary, with at most `most` rows in a table that grows with the model."""
    outline = details_of(result).outline
    size = f"{_count(outline.program.variables, 'variable')}, "
    size += _count(len(outline.program.lower), "constraint")
    tables: list[Table | None]
    if isinstance(result, ComparisonRecord):
        job, verdict, good, facts = "compare", result.verdict, result.best is not None, size
        tables = [_methods(result)]
        best = result.best or result.rows[3]
        if best.result is not None or best.point is not None:
            title = f"Best point, from {method_name(best.method)}"
            details = [_solution(result, title if good else "Least bad point", best.point, most)]
            details += [_constraints(result, best.point, most)]
            mix = result.rows[3].result
            if mix is not None:
                details += [_stages(mix, " of the default mix"), _optima(mix, most)]
            tables += [_in_full_view_only(table) for table in details if table]
    elif isinstance(result, RepairRecord):
        job, verdict, good = "repair", result.message, result.status != "hard_infeasible"
        facts = f"{size}; {_count(result.solves, 'solve')} in {result.seconds:.1f} s"
        title = f"Point, with objective {number(result.objective)}" if good else "Least bad point"
        constraints = _constraints(result, result.point, most)
        tables = [_relaxations(result, most), _solution(result, title, result.point, most)]
        tables += [_in_full_view_only(constraints) if good and constraints else constraints]
    else:
        job, verdict, good = "solve", result.message, result.feasible
        facts = f"{size}; {result.engine} Ipopt; {result.seconds:.1f} s"
        facts += f"; stop reason: {result.stop_reason}"
        constraints, optima = _constraints(result, result.point, most), _optima(result, most)
        tables = [
            _stages(result),
            _solution(result, "Solution" if good else "Least bad point", result.point, most),
            _in_full_view_only(constraints) if good and constraints else constraints,
            optima and _in_full_view_only(optima),
        ]
    return Summary(job, outline.name.strip("'"), verdict, good, facts, [t for t in tables if t])


def method_name(method: str) -> str:
    return _METHODS.get(method, method)


def number(value: float | None, digits: int = 8) -> str:
    if value is None:
        return "-"
    return "undefined" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def _violation(value: float | None, digits: int = 2) -> str:
    return "undefined" if value == math.inf else number(value, digits)


def _limit(value: float) -> str:
    return number(value, 6) if math.isfinite(value) else "-"


def _at(value: float, lower: float, upper: float, within: float) -> str:
    """A value, shown as its limit where only Ipopt's barrier keeps the two apart."""
    for limit in (lower, upper):
        if abs(value - limit) <= within * min(1.0, upper - lower):
            return number(limit)
    return number(value)


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _rest(total: int, most: int) -> str:
    return f"... and {total - most:,} more." if total > most else ""


def _in_full_view_only(table: Table) -> Table:
    return replace(table, brief=False)


def _place(point: Point) -> str:
    values = [f"{x:.6f}" if 1e-2 < abs(x) < 1e2 else number(x, 4) for x in point.values()]
    return f"({', '.join(values)})"


def _stages(result: SolveRecord, whose: str = "") -> Table | None:
    if not result.stages:
        return None
    small = 0 < details_of(result).outline.program.variables <= 2
    rows = [
        [
            str(n),
            *(
                f"{value:.0e}" if float(f"{value:.0e}") == value else f"{value:.2g}"
                for value in (stage.q, stage.epsilon)
            ),
            *([_place(stage.point)] if small else []),
            number(stage.objective, 7),
            number(stage.penalized_objective, 7),
            _violation(stage.max_violation),
        ]
        for n, stage in enumerate(result.stages, 1)
    ]
    headers = ["n", "q", "epsilon", *(["x"] if small else []), "f", "phi", "violation"]
    outside = not all(_is_feasible(result, stage.point) for stage in result.stages)
    note = "At a small q, the least phi may lie outside the feasible set."
    return Table(f"Stages{whose}", headers, rows, (), note if outside and result.feasible else "")


def _is_feasible(result: Record, point: Point) -> bool:
    details, x = details_of(result), columns_of(point)
    program = details.outline.program
    return bool(
        (infeasibilities(program, x, program.evaluate(x[None])[1][0]) <= details.tolerance).all()
    )


def _solution(result: Record, title: str, point: Point | None, most: int) -> Table | None:
    if not point:
        return None
    outline, x = details_of(result).outline, columns_of(point)
    lower, upper = outline.program.x_lower, outline.program.x_upper
    rows = [
        [
            outline.variable(i).name,
            _at(x[i], lower[i], upper[i], 1e-8 * outline.program.x_unit[i]),
            _limit(lower[i]),
            _limit(upper[i]),
        ]
        for i in outline.declared_order[:most]
    ]
    return Table(title, ["variable", "value", "lower", "upper"], rows, note=_rest(len(point), most))


def _optima(result: SolveRecord, most: int) -> Table | None:
    if not result.optima:
        return None
    most, small = min(most, 10), 0 < details_of(result).outline.program.variables <= 3
    rows = [
        [str(n), number(optimum.objective), _violation(optimum.max_violation), str(optimum.hits)]
        + ([_place(optimum.point)] if small else [])
        for n, optimum in enumerate(result.optima[:most], 1)
    ]
    headers = ["rank", "objective", "violation", "hits", *(["x"] if small else [])]
    return Table("Distinct optima", headers, rows, (), _rest(len(result.optima), most))


def _constraints(result: Record, point: Point | None, most: int) -> Table | None:
    """The violated constraints, worst first, and then the inequalities that are active."""
    if point is None:
        return None
    details = details_of(result)
    program = details.outline.program
    values = program.evaluate(columns_of(point)[None])[1][0]
    violations = program.violations(values)
    slack = np.minimum(values - program.lower, program.upper - values)
    violated = infeasibilities(program, columns_of(point), values) > details.tolerance
    active = (slack <= _ACTIVE * np.maximum(program.row_unit, np.abs(values))) & (
        program.lower < program.upper
    )
    chosen = np.flatnonzero(violated | active)
    chosen = chosen[np.argsort(-(violations * violated)[chosen], kind="stable")]
    if len(chosen) == 0:
        return None
    rows = [
        [
            details.outline.constraints[i],
            f"violated by {_violation(violations[i], 4)}" if violated[i] else "active",
            _at(
                values[i],
                program.lower[i],
                program.upper[i],
                0 if violated[i] else 1e-6 * program.row_unit[i],
            ),
            _limit(program.lower[i]),
            _limit(program.upper[i]),
        ]
        for i in chosen[:most]
    ]
    title = "Violated and active constraints" if violated.any() else "Active inequalities"
    headers = ["constraint", "state", "value", "lower", "upper"]
    return Table(title, headers, rows, (0, 1), _rest(len(chosen), most))


def _methods(comparison: ComparisonRecord) -> Table:
    rows = [
        [
            method_name(row.method),
            row.status + "*" * (row.converged is False),
            number(row.objective),
            _violation(row.max_violation),
            "-" if row.seconds is None else f"{row.seconds:.2f}",
            *("-" if count is None else str(count) for count in (row.solves, row.hits)),
        ]
        for row in comparison.rows
    ]
    notes = ["Hits are the starts that reached the best value of any method."]
    if any(row.converged is False for row in comparison.rows):
        notes += ["* The solve that ended at this point did not converge."]
    notes += [f"{r.method}: {r.message}" for r in comparison.rows[4:] if r.message]
    headers = ["method", "status", "objective", "violation", "seconds", "solves", "hits"]
    return Table("Methods", headers, rows, (0, 1), "\n".join(notes))


def _relaxations(repair: RepairRecord, most: int) -> Table | None:
    if not repair.relaxations:
        return None
    rows = [
        [
            each.component.name,
            each.side,
            number(each.limit, 7),
            number(each.needed, 7),
            _violation(each.amount, 4),
        ]
        for each in repair.relaxations[:most]
    ]
    headers = ["constraint", "side", "limit", "would hold at", "violated by"]
    return Table("Given up", headers, rows, (0, 1), _rest(len(repair.relaxations), most))

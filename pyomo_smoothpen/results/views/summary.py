"""Each kind of result as a verdict and tables, in the order in which every view shows them."""

from dataclasses import dataclass
from typing import Any

from ..comparison import ComparisonRecord
from ..record import details_of
from ..repair import RepairRecord
from ..solve import SolveRecord
from . import cells, structures, tables
from .tables import Table

_MOST_OPTIMA = 10
_ROWS_PER_OPTIMUM = 4  # the list of optima gets this much less room than the other tables


@dataclass(frozen=True)
class Summary:
    job: str
    model: str
    verdict: str
    good: bool
    facts: str
    answer: list[Table]  # on a page, the plots follow these
    details: list[Table]
    extras: list[Table]  # only on a page


def summarise(result: Any, most: int) -> Summary:
    """The summary, with about `most` rows in a table that grows with the model."""
    outline = details_of(result).outline
    free = outline.program.variables - len(outline.fixed_columns)
    facts = f"{cells.count(free, 'variable')}, "
    facts += cells.count(len(outline.program.lower), "constraint")
    if isinstance(result, ComparisonRecord):
        job, verdict, good = "compare", result.verdict, result.best is not None
        groups = _of_comparison(result, most)
    elif isinstance(result, RepairRecord):
        job, verdict, good = "repair", result.message, result.status != "hard_infeasible"
        facts += f"; {cells.count(result.solves, 'solve')} in {result.seconds:.1f} s"
        facts += _calls(result.calls)
        groups = _of_repair(result, most)
    else:
        job, verdict, good = "solve", result.message, result.feasible
        facts += f"; {result.engine} Ipopt; {result.seconds:.1f} s{_calls(result.calls)}"
        facts += f"; stop reason: {result.stop_reason}"
        groups = _of_solve(result, most)
    groups[0].insert(0, tables.soft_violations(result, most))
    present = ([table for table in group if table] for group in groups)
    return Summary(job, outline.name.strip("'"), verdict, good, facts, *present)


def _calls(count: int) -> str:
    return f"; {cells.count(count, 'function call')}" if count else ""


_Groups = tuple[list[Table | None], ...]


def _of_solve(result: SolveRecord, most: int) -> _Groups:
    point, title = result.point, "Solution" if result.feasible else "Least bad point"
    chosen = structures.chosen(result, point, most)
    return (
        [chosen, *_optima(result, most)]
        if result.feasible
        else [tables.violated(result, point, most), chosen],
        [tables.solution(result, title, point, most), tables.stages(result)],
        [tables.active(result, point, most)],
    )


def _of_comparison(result: ComparisonRecord, most: int) -> _Groups:
    row, mix = result.best or result.rows[3], result.rows[3].result
    title = f"Best point, from {cells.method_name(row.method)}"
    return (
        [
            tables.methods(result),
            None if result.best else tables.violated(result, row.point, most),
            structures.chosen(result, row.point, most),
        ],
        [],
        [
            *(_optima(mix, most) if mix else ()),
            tables.solution(result, title if result.best else "Least bad point", row.point, most),
            tables.active(result, row.point, most),
            mix and tables.stages(mix, " of the default mix"),
        ],
    )


def _of_repair(result: RepairRecord, most: int) -> _Groups:
    value = cells.objective(details_of(result).outline, result.objective)
    point, title = result.point, f"Point, with objective {value}"
    answer = [tables.given_up(result, most), tables.alternatives(result, most // 3)]
    if result.status == "hard_infeasible":
        answer, title = [tables.violated(result, point, most)], "Least bad point"
    return (
        [*answer, structures.chosen(result, point, most)],
        [tables.solution(result, title, point, most)],
        [tables.active(result, point, most)],
    )


def _optima(result: SolveRecord, most: int) -> list[Table | None]:
    rows = min(most // _ROWS_PER_OPTIMUM, _MOST_OPTIMA)
    optima = tables.optima(result, max(rows, tables.COMPARED_OPTIMA))
    if of_structures := structures.differences(result, most):
        return [of_structures, optima]
    return [optima, tables.differences(result)]

"""Each kind of result as a verdict and tables, in the order in which every view shows them."""

from dataclasses import dataclass
from typing import Any

from ..comparison import DEFAULT, ComparisonRecord
from ..record import Record, answer_of, details_of
from ..repair import RepairRecord
from ..solve import SolveRecord
from ..study import StudyRecord, is_front
from . import answer, cells, limits, structures, study_tables, tables
from .readings import COMPARED_OPTIMA, contrast_of
from .tables import Table

_MOST_OPTIMA = 10
_ROWS_PER_OPTIMUM = 4  # the list of optima gets this much less room than the other tables


@dataclass(frozen=True)
class Summary:
    job: str
    model: str
    headline: str  # the objective, if the answer is feasible
    verdict: str
    good: bool
    facts: str
    answer: list[Table]  # on a page, the model's plots follow these
    details: list[Table]
    search: list[Table]


def summarise(result: Any, most: int) -> Summary:
    """The summary, with about `most` rows in a table that grows with the model."""
    outline = details_of(result[0] if isinstance(result, StudyRecord) else result).outline
    free = outline.program.variables - len(outline.fixed_columns)
    facts = f"{cells.count(free, 'variable')}, "
    facts += cells.count(len(outline.program.lower), "constraint")
    if isinstance(result, StudyRecord):
        return _of_study(result, outline.name.strip("'"), facts, most)
    if isinstance(result, ComparisonRecord):
        job, verdict, good = "compare", result.verdict, result.best is not None
        groups = _of_comparison(result, most)
        objective = None if result.best is None else result.best.objective
    elif isinstance(result, RepairRecord):
        job, verdict, good = "repair", result.message, result.status != "hard_infeasible"
        facts += f"; {cells.count(result.solves, 'solve')} in {result.seconds:.1f} s"
        facts += _calls(result.calls)
        groups, objective = _of_repair(result, most), None
    else:
        job, verdict, good = "solve", result.message, result.feasible
        facts += f"; {result.engine} Ipopt; {result.seconds:.1f} s{_calls(result.calls)}"
        facts += f"; stop reason: {result.stop_reason}"
        groups, objective = _of_solve(result, most), result.objective if good else None
    groups[0].insert(0, tables.soft_violations(result, most))
    present = ([table for table in group if table] for group in groups)
    headline = answer.headline(result, objective)
    return Summary(job, outline.name.strip("'"), headline, verdict, good, facts, *present)


def _of_study(study: StudyRecord, model: str, facts: str, most: int) -> Summary:
    """On a page, its plots come before the tables."""
    job, good = "pareto" if is_front(study) else "sweep", any(each.feasible for each in study)
    facts += f"; {study.seconds:.1f} s{_calls(study[0].calls)}; stop reason: {study.stop_reason}"
    own = study_tables.cases(study, 2 * most), study_tables.changes(study, 2 * most)
    return Summary(job, model, "", study.message, good, facts, [], [*filter(None, own)], [])


def _calls(count: int) -> str:
    return f"; {cells.count(count, 'function call')}" if count else ""


_Groups = tuple[list[Table | None], ...]


def _of_solve(result: SolveRecord, most: int) -> _Groups:
    point, rows = result.point, min(most // _ROWS_PER_OPTIMUM, _MOST_OPTIMA)
    if not result.feasible:
        first, rest = _of_point(result, "Least bad point", most)
        return [tables.violated(result, point, most), *first], rest, [tables.stages(result)]
    first, rest = _of_point(result, "Solution", most)
    optima = tables.optima(result, max(rows, COMPARED_OPTIMA))
    return [*first, _differences(result, most)], rest, [optima, tables.stages(result)]


def _of_comparison(result: ComparisonRecord, most: int) -> _Groups:
    row, mix = result.rows[answer_of(result).place], result.rows[DEFAULT].result
    title = f"Best point, from {cells.method_name(row.method)}"
    first, rest = _of_point(result, title if result.best else "Least bad point", most)
    violated = None if result.best else tables.violated(result, row.point, most)
    return (
        [tables.methods(result), violated, _differences(result, most), *first],
        rest,
        [mix and tables.stages(mix, " of the default mix")],
    )


def _of_repair(result: RepairRecord, most: int) -> _Groups:
    outline = details_of(result).outline
    value = f"{cells.objective(outline, result.objective)} {outline.objective_units or ''}".strip()
    title = f"Point, with {outline.objective} = {value}" if outline.objective else "Point"
    lead = [tables.given_up(result, most), tables.alternatives(result, most // 3)]
    if result.status == "hard_infeasible":
        lead, title = [tables.violated(result, result.point, most)], "Least bad point"
    first, rest = _of_point(result, title, most)
    return [*lead, *first], rest, []


def _of_point(result: Record, title: str, most: int) -> _Groups:
    """What to do and what holds it there, and after any decisions all variables, if they fit."""
    point, decisions = answer_of(result).point, details_of(result).decisions
    whole = answer.variables(result, title, point, most)
    is_brief = 0 < len(decisions) < len(point or ()) and len(point or ()) > most + 1
    return (
        [
            answer.shown(result, contrast_of(result)),
            structures.chosen(result, point, most),
            answer.variables(result, "Decisions", point, 2 * most, decisions)
            if is_brief
            else whole,
            limits.binding(result, max(most // 2, 1)),
        ],
        [whole if is_brief and whole and not whole.note else None],
    )


def _differences(result: Record, most: int) -> Table | None:
    contrast = contrast_of(result)
    return structures.differences(result, contrast, most) or tables.differences(result, contrast)

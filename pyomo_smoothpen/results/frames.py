"""A result as whole tables: lists of dicts, which `pandas.DataFrame` takes."""

from typing import Any

import numpy as np

from ..program import Array
from .comparison import ComparisonRecord
from .point import columns_of
from .record import Record, answer_of, details_of, prices_of
from .repair import RepairRecord
from .shown import by_member
from .solve import SolveRecord

Rows = list[dict[str, Any]]


def tables_of(record: Record) -> dict[str, Rows]:
    tables = {"variables": variables(record), "constraints": constraints(record)}
    tables["binding"] = [each.to_dict() for each in record.binding]
    if isinstance(record, SolveRecord):
        tables |= {"optima": _optima(record), "runs": _runs(record)}
    elif isinstance(record, ComparisonRecord):
        own = ("method", "status", "objective", "max_violation", "seconds", "solves", "hits")
        tables["methods"] = [{name: getattr(row, name) for name in own} for row in record.rows]
    elif isinstance(record, RepairRecord):
        sets = enumerate((record.relaxations, *record.alternatives))
        tables["relaxations"] = [{"set": n, **each.to_dict()} for n, own in sets for each in own]
    if shown := details_of(record).shown:
        tables["shown"] = [
            {"name": name, "value": value, "units": each.units}
            for each in shown
            for name, value in by_member([each], answer_of(record).place).items()
        ]
    return tables


def variables(record: Record) -> Rows:
    if (point := answer_of(record).point) is None:
        return []
    outline, program = details_of(record).outline, details_of(record).outline.program
    prices = np.where(program.is_integer, np.nan, _prices(record)[: program.variables])
    rows = _rows(outline.variables, columns_of(point), program.x_lower, program.x_upper, prices)
    return [rows[i] | {"units": outline.variable_units.get(i)} for i in outline.declared_order]


def constraints(record: Record) -> Rows:
    """Those that count at the point."""
    if (point := answer_of(record).point) is None:
        return []
    outline, x = details_of(record).outline, columns_of(point)
    program, values = outline.program, outline.program.evaluate(x[None])[1][0]
    prices = _prices(record)[program.variables :]
    prices[outline.logic_rows] = np.nan
    rows = _rows(outline.constraints, values, program.lower, program.upper, prices)
    is_inequality, violations = program.lower < program.upper, program.violations(values).tolist()
    return [
        rows[i]
        | {"units": outline.row_units(i) if is_inequality[i] else None, "violation": violations[i]}
        for i in np.flatnonzero(program.switches.are_on(x)).tolist()
    ]


def _prices(record: Record) -> Array:
    outline, prices = details_of(record).outline, prices_of(record)
    if prices is None or prices.doubt:
        return np.full(outline.program.variables + len(outline.program.lower), np.nan)
    return outline.sense * prices.values + 0.0


def _rows(names: list[str], *columns: Array) -> Rows:
    """What is not finite is None."""
    cells = (np.where(np.isfinite(each), each.astype(object), None).tolist() for each in columns)  # type: ignore[call-overload]
    keys = "name", "value", "lower", "upper", "price"
    return [dict(zip(keys, row, strict=True)) for row in zip(names, *cells, strict=True)]


def _optima(result: SolveRecord) -> Rows:
    own, shown = ("objective", "max_violation", "hits", "converged"), details_of(result).shown
    return [
        {"rank": i + 1, **{name: getattr(each, name) for name in own}}
        | {
            f"{name}_" if name in ("rank", *own) else name: v
            for name, v in by_member(shown, i).items()
        }
        for i, each in enumerate(result.optima)
    ]


def _runs(result: SolveRecord) -> Rows:
    return [run.to_dict() | {"forms": " ".join(run.forms)} for run in result.runs]

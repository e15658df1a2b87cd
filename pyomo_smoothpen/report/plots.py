"""The figures of a report. They are made without pyplot, so no window opens and no state leaks."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from ..errors import SmoothPenError
from ..records.comparison import ComparisonRecord
from ..records.outline import Outline
from ..records.point import columns_of
from ..records.record import details_of
from ..records.repair import RepairRecord
from ..records.solve import SolveRecord, starts_of
from .summary import method_name

HOW_TO_GET_PLOTS = "Plots need matplotlib, the plot extra: run 'pip install matplotlib'."
_GRID = 240
_MOST_STARTS = 150
_FEASIBLE = "#cdebd6"


def figures(result: Any) -> dict[str, Any]:
    """The figures that this result has data for: "progress", "waterfall" and "region"."""
    if find_spec("matplotlib") is None:
        raise SmoothPenError(HOW_TO_GET_PLOTS)
    outline = details_of(result).outline
    unit = outline.program.objective_unit
    marked: Any
    if isinstance(result, RepairRecord):
        made = _repair_figures(result)
        shown, marked = None, result.point
    elif isinstance(result, ComparisonRecord):
        results = {method_name(row.method): row.result for row in result.rows if row.result}
        series = {name: _objectives(own) for name, own in results.items()}
        made = {"progress": _progress(results, unit), "waterfall": _waterfall(series, False, unit)}
        shown, marked = result.rows[3].result, result.best and result.best.point
    else:
        moves = dict.fromkeys(run.move for run in starts_of(result))
        series = {move: _objectives(result, move) for move in moves}
        made = {
            "progress": _progress({"": result}, unit),
            "waterfall": _waterfall(series, True, unit),
        }
        shown, marked = result, result.point
    if outline.program.variables == 2 and marked is not None:
        made["region"] = _region(outline, columns_of(marked), shown)
    return {name: figure for name, figure in made.items() if figure is not None}


def _axes(title: str, xlabel: str, ylabel: str, height: float = 3.5) -> Any:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(5.6, height), layout="constrained").add_subplot()
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11)
    axes.set_xlabel(xlabel, parse_math=False)
    axes.set_ylabel(ylabel, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.ticklabel_format(useOffset=False)
    return axes


def _finish(axes: Any, counted: str = "", unit: float = 1.0) -> Any:
    for name in counted:
        getattr(axes, f"{name}axis").get_major_locator().set_params(integer=True, min_n_ticks=1)
    low, high = axes.get_ylim()
    least = 1e-3 * max(abs(low), abs(high), 1e-3 * unit)
    if high - low < least:  # rounding noise must not look like progress
        axes.set_ylim((low + high) / 2 - 10 * least, (low + high) / 2 + 10 * least)
    labels = axes.get_legend_handles_labels()[1]
    if labels:
        columns = len(labels) if sum(map(len, labels)) < 45 else 2
        axes.figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    return axes.figure


def _objectives(result: SolveRecord, move: str | None = None) -> tuple[Any, int, float]:
    """The objectives of the starts that ended feasible, how many did not, and the sense."""
    runs = [run for run in starts_of(result) if move in (None, run.move)]
    values = np.array([run.objective for run in runs if run.feasible], dtype=float)
    return values, len(runs) - len(values), details_of(result).outline.sense


def _progress(results: dict[str, SolveRecord], unit: float) -> Any:
    axes = _axes("Best objective against time", "seconds", "objective")
    for colour, (name, result) in enumerate(results.items()):
        sense = details_of(result).outline.sense
        runs = [run for run in result.runs if run.feasible]
        if runs:
            best = sense * np.minimum.accumulate([sense * (run.objective or 0.0) for run in runs])
            news = np.flatnonzero(
                np.r_[True, ~np.isclose(best[1:], best[:-1], rtol=1e-6, atol=1e-8 * unit)]
            )
            times = [*(runs[i].finished_at for i in news), result.seconds]
            style = {"color": f"C{colour}", "markevery": slice(-1), "alpha": 0.85, "label": name}
            axes.step(times, best[[*news, -1]], "o-", where="post", **style)
    axes.set_xlim(left=0)
    return _finish(axes, unit=unit) if axes.lines else None


def _waterfall(series: dict[str, tuple[Any, int, float]], merged: bool, unit: float) -> Any:
    everything = np.concatenate([np.empty(0), *(values for values, _, _ in series.values())])
    if len(everything) == 0:
        return None
    failed = sum(count for _, count, _ in series.values())
    xlabel = "starts, best first" + (f" ({failed} more ended infeasible)" if failed else "")
    axes = _axes("Where the starts ended", xlabel, "objective")
    first = 0
    for colour, (name, (values, _, sense)) in enumerate(series.items()):
        if merged:
            ranks = np.argsort(np.argsort(sense * everything))[first : first + len(values)]
        else:
            ranks = np.argsort(np.argsort(sense * values))
        first += len(values)
        if len(values):
            marker = {"marker": "o" if merged else "s+xo"[colour], "color": f"C{colour}"}
            fill = "full" if merged else "none"
            axes.plot(ranks + 1, values, ls="", ms=5, fillstyle=fill, label=name, **marker)
    return _finish(axes, "x", unit)


def _repair_figures(repair: RepairRecord) -> dict[str, Any]:
    history, costs = details_of(repair).history, details_of(repair).costs
    if not costs or repair.status != "repaired":
        return {}
    progress = _axes("Weight given up against time", "seconds", "weight given up")
    times, weights = zip(*history, (repair.seconds, history[-1][1]), strict=True)
    progress.step(times, weights, "o-", where="post", markevery=slice(-1))
    waterfall = _axes("Where the starts ended", "starts, best first", "weight given up")
    waterfall.plot(np.arange(len(costs)) + 1, sorted(costs), "o", ms=5)
    for axes in (progress, waterfall):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    return {"progress": _finish(progress, "y"), "waterfall": _finish(waterfall, "xy")}


def _region(outline: Outline, marked: Any, result: SolveRecord | None) -> Any:
    program = outline.program
    optima = np.array([columns_of(o.point) for o in result.optima] if result else []).reshape(-1, 2)
    points = np.vstack([marked, optima])
    margin = np.maximum(np.ptp(points, axis=0), np.maximum(np.abs(marked), program.x_unit))
    lower = np.where(np.isfinite(program.x_lower), program.x_lower, points.min(axis=0) - margin)
    upper = np.where(np.isfinite(program.x_upper), program.x_upper, points.max(axis=0) + margin)
    lower = np.minimum(np.maximum(lower, points.min(axis=0) - 10 * margin), marked)
    upper = np.maximum(np.minimum(upper, points.max(axis=0) + 10 * margin), marked)
    pad = 0.04 * np.maximum(upper - lower, 1e-6 * program.x_unit)
    mesh = np.meshgrid(*np.linspace(lower - pad, upper + pad, _GRID).T)
    grid = np.column_stack([axis.ravel() for axis in mesh])
    across, up = order = outline.declared_order
    x, y = mesh[across], mesh[up]
    f, rows = program.evaluate(grid)
    residuals = program.sides.residuals(rows)
    inequalities = program.sides.inequalities
    worst = np.column_stack(
        [residuals[:, :inequalities], program.x_lower - grid, grid - program.x_upper]
    ).max(axis=1)
    worst = np.nan_to_num(worst, nan=1.0, neginf=-1.0).reshape(x.shape)

    axes = _axes("Feasible region", outline.variables[across], outline.variables[up], height=4.6)
    if (worst < 0).any():
        axes.contourf(x, y, worst, levels=[worst.min() - 1, 0], colors=[_FEASIBLE])
        axes.fill([], [], color=_FEASIBLE, label="inequalities hold")
    if np.isfinite(f).any():
        levels = np.unique(np.nanquantile(f, np.linspace(0.05, 0.95, 9)))
        lines = {"colors": "#b8c0c9", "linewidths": 0.6, "linestyles": "dotted"}
        axes.contour(x, y, f.reshape(x.shape), levels=levels, **lines)
    for side in range(min(inequalities + program.sides.equalities, 40)):
        values = residuals[:, side].reshape(x.shape)
        if (values < 0).any() and (values > 0).any():
            colour = "#15803d" if side < inequalities else "#7c3aed"
            axes.contour(x, y, values, levels=[0], colors=colour, linewidths=0.9)
    if program.sides.equalities:
        axes.plot([], [], color="#7c3aed", label="equality")
    if result is not None and details_of(result).start_points:
        starts = np.array(details_of(result).start_points[:_MOST_STARTS])
        axes.plot(*starts.T[order], ".", color="#52606d", ms=4, label="starts")
    if len(optima) > 1:
        axes.plot(*optima.T[order], "o", color="C0", label="optima")
    feasible = result is None or result.feasible
    label = "point" if result is None else "best" if feasible else "least bad"
    axes.plot(*marked[order], "*", color="C3", ms=14, label=label)
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return _finish(axes)

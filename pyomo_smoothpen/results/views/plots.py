"""The figures of a report."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from ...errors import SmoothPenError, shown_of
from ..comparison import ComparisonRecord
from ..point import Point, columns_of
from ..record import Record, details_of
from ..repair import RepairRecord
from ..solve import SolveRecord, starts_of
from ..study import StudyRecord
from . import cells, study_plots
from .axes import finished, new_axes, shortened
from .profiles import profiles
from .readings import rows_at
from .region import region
from .waterfall import Ends, waterfall, within_view

HOW_TO_GET_PLOTS = "Plots need matplotlib, the plot extra: run 'pip install matplotlib'."
_FAR = 10  # times the size of the later values: an early one that far off is out of view
_FLAT = 0.01  # of a plot's height: lines that rise by less show nothing
_MOST_BARS = 12
_BOUND_STYLE = {"color": "#1f2933", "marker": "D", "ms": 4, "markevery": [-1]}

_Bounds = tuple[tuple[float, float], ...]  # seconds, and the bound by then


def figures(result: Any) -> dict[str, Any]:
    """Those that this result has data for."""
    if find_spec("matplotlib") is None:
        raise SmoothPenError(HOW_TO_GET_PLOTS)
    if isinstance(result, StudyRecord):
        return study_plots.figures(result)
    outline = details_of(result).outline
    sense, unit = outline.sense, outline.program.objective_unit
    marked: Any
    if isinstance(result, RepairRecord):
        made = _repair_figures(result)
        shown, marked, failed = None, result.point, result.status == "hard_infeasible"
    elif isinstance(result, ComparisonRecord):
        results = {cells.method_name(row.method): row.result for row in result.rows if row.result}
        ends = [_ends(own, name) for name, own in results.items()]
        made = {
            "progress": _progress(results, sense, unit, _level(result)),
            "waterfall": waterfall(ends, sense, unit),
        }
        shown, failed = result.rows[3].result, result.best is None
        marked = (result.best or result.rows[3]).point
    else:
        bounds = details_of(result).bounds
        made = {
            "progress": _progress({"incumbent" * bool(bounds): result}, sense, unit, bounds),
            "waterfall": waterfall([_ends(result)], sense, unit),
        }
        shown, marked, failed = result, result.point, not result.feasible
    if failed and marked is not None:
        made = {"violations": _violations(result, marked), **made}
    is_plane = outline.program.variables == 2 and not outline.fixed_columns
    if is_plane and marked is not None and not outline.program.calls_python:
        made["region"] = region(outline, columns_of(marked), shown)
    return {name: figure for name, figure in made.items() if figure is not None} | profiles(result)


def for_page(result: Any) -> tuple[list[Any], list[Any]]:
    """The figures of the model, and those of the search that show more than one value."""
    made = figures(result)
    of_search = [made.pop(name) for name in ("progress", "waterfall") if name in made]
    return [*made.values()], [*filter(_has_levels, of_search)]


def _has_levels(figure: Any) -> bool:
    axes = figure.axes[0]
    heights = np.concatenate([line.get_ydata() for line in axes.lines])
    return bool(np.ptp(heights) > _FLAT * np.ptp(axes.get_ylim()))


def _ends(result: SolveRecord, method: str = "") -> Ends:
    starts = starts_of(result)
    runs = [run for run in starts if run.feasible]
    values = np.array([run.objective for run in runs], dtype=float)
    return Ends(values, [method or run.move for run in runs], len(starts) - len(runs))


def _level(comparison: ComparisonRecord) -> _Bounds:
    """Its bound came after the methods, so it is drawn across all their time."""
    seconds = max(row.seconds or 0.0 for row in comparison.rows if row.result)
    return () if comparison.bound is None else tuple((t, comparison.bound) for t in (0.0, seconds))


def _progress(results: dict[str, SolveRecord], sense: float, unit: float, bounds: _Bounds) -> Any:
    """Each line is thinner than those beneath it, so that all show where they agree."""
    lines = {}
    for name, result in results.items():
        if runs := [run for run in result.runs if run.feasible]:
            best = sense * np.minimum.accumulate([sense * (run.objective or 0.0) for run in runs])
            is_news = ~np.isclose(best[1:], best[:-1], rtol=1e-6, atol=1e-8 * unit)
            news = np.flatnonzero(np.r_[True, is_news])
            lines[name] = [*(runs[i].finished_at for i in news), result.seconds], best[[*news, -1]]
    if not lines:
        return None
    title = "Best objective and bound against time" if bounds else "Best objective against time"
    axes = new_axes(title, "seconds", "objective")
    for colour, (name, (times, best)) in enumerate(lines.items()):
        above = len(lines) - 1 - colour
        style = {"color": f"C{colour}", "lw": 1.5 + 2 * above, "ms": 5 + 2.5 * above, "label": name}
        axes.step(times, best, "o-", where="post", markevery=slice(-1), **style)
    values = np.unique(np.concatenate([best for _, best in lines.values()]))
    heights = within_view(values, sense, unit)
    hidden, far = np.abs(heights - values).max(), _FAR * max(np.abs(heights).max(), unit)
    if bounds:
        times, levels = np.array(bounds).T
        axes.step(times, levels, "--", where="post", label="bound", **_BOUND_STYLE)
        hidden = max(hidden, np.abs(levels - levels[-1]).max())
        heights = np.r_[heights, levels[np.abs(levels - levels[-1]) <= far]]
    if hidden > far:
        margin = 0.08 * np.ptp(heights)
        axes.set_ylim(heights.min() - margin, heights.max() + margin)
    axes.set_xlim(left=0)
    return finished(axes, unit=unit)


def _violations(result: Record, point: Point) -> Any:
    _, amounts, _, violated = rows_at(result, point)
    shown = violated[: shown_of(len(violated), _MOST_BARS)]
    if len(shown) == 0:
        return None
    xlabel = "violation, in each constraint's own units"
    xlabel += f" ({len(shown)} of {len(violated):,})" if len(shown) < len(violated) else ""
    axes = new_axes("Violated constraints", xlabel, "", height=max(2.0, 1.2 + 0.22 * len(shown)))
    amounts, places = amounts[shown], -np.arange(len(shown))
    is_defined = np.isfinite(amounts)
    lengths = np.where(is_defined, amounts, amounts[is_defined].max() if is_defined.any() else 1.0)
    colours = np.where(is_defined, "#c2410c", "#9aa5b1")
    bars = axes.barh(places, lengths, 0.6, color=colours, log=lengths.max() > 100 * lengths.min())
    axes.bar_label(bars, [cells.violation(amount, 3) for amount in amounts], padding=3, fontsize=8)
    names = details_of(result).outline.constraints
    axes.set_yticks(places, [shortened(names[i]) for i in shown], fontsize=8, parse_math=False)
    axes.margins(x=0.2)
    axes.set_ylim(min(places[-1], -2) - 0.6, 0.6)
    return axes.figure


def _repair_figures(repair: RepairRecord) -> dict[str, Any]:
    history, weights = details_of(repair).history, details_of(repair).costs
    if not weights or repair.status != "repaired":
        return {}
    progress = new_axes("Weight given up against time", "seconds", "weight given up")
    times, least = zip(*history, (repair.seconds, history[-1][1]), strict=True)
    progress.step(times, least, "o-", where="post", markevery=slice(-1))
    progress.set_xlim(left=0)
    ends = waterfall([Ends(np.array(weights), [""] * len(weights))], 1.0, 1.0, "weight given up")
    for axes in (progress, ends.axes[0]):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    return {"progress": finished(progress, "y"), "waterfall": ends}

"""The look that all figures share. They are made without pyplot, so no window opens."""

from typing import Any

from .cells import printable


def new_axes(title: str, xlabel: str, ylabel: str, height: float = 3.5) -> Any:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(5.6, height), layout="constrained").add_subplot()
    axes.set_title(title, loc="left", fontweight="bold", fontsize=11, parse_math=False)
    axes.set_xlabel(xlabel, parse_math=False)
    axes.set_ylabel(ylabel, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.ticklabel_format(useOffset=False)
    return axes


def finished(axes: Any, counted: str = "", unit: float = 1.0) -> Any:
    """The figure, with its legend. `counted` names the axes that have whole numbers."""
    for name in counted:
        getattr(axes, f"{name}axis").get_major_locator().set_params(integer=True, min_n_ticks=1)
    low, high = axes.get_ylim()
    least = 1e-3 * max(abs(low), abs(high), 1e-3 * unit)
    if high - low < least:  # rounding noise must not look like progress
        axes.set_ylim((low + high) / 2 - 10 * least, (low + high) / 2 + 10 * least)
    labels = axes.get_legend_handles_labels()[1]
    if labels:
        columns = min(len(labels), max(2, 60 // (max(map(len, labels)) + 5)))
        style = {"ncols": columns, "frameon": False, "fontsize": 9}
        for text in axes.figure.legend(loc="outside lower center", **style).get_texts():
            text.set_parse_math(False)
    return axes.figure


def shortened(name: str, most: int = 34) -> str:
    name, half = printable(name), most // 2
    return name if len(name) <= most else f"{name[: half - 6]}…{name[-half - 5 :]}"

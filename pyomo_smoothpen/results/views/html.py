"""A result as HTML: tables for a notebook, or one self-contained page with plots."""

import base64
import io
from importlib.util import find_spec
from typing import Any

import jinja2

from .. import frames
from ..study import StudyRecord
from . import plots
from .cells import number
from .summary import summarise

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, "."),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def as_fragment(result: Any) -> str:
    return _TEMPLATES.get_template("fragment.html").render(summary=summarise(result, 12))


def as_page(result: Any) -> str:
    can_plot = find_spec("matplotlib") is not None
    groups = plots.for_page(result) if can_plot else ([], [])
    images, search_images = (
        [(e.axes[0].get_title("left"), _png(e)) for e in own] for own in groups
    )
    return _TEMPLATES.get_template("page.html").render(
        summary=summarise(result, 24),
        images=images,
        search_images=search_images,
        plot_advice="" if can_plot else plots.HOW_TO_GET_PLOTS,
        entries=[] if isinstance(result, StudyRecord) else _entries(result),
    )


def _entries(result: Any) -> list[list[str]]:
    """The cells of every variable and constraint, for the reader to search."""
    tables = {"variable": frames.variables(result), "constraint": frames.constraints(result)}
    return [
        [row["name"], kind, number(row["value"]), row["units"] or ""]
        + [number(row[key], 6) for key in ("lower", "upper", "price")]
        for kind, rows in tables.items()
        for row in rows
    ]


def _png(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=160, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode("ascii")

"""Rendering of charts as matplotlib figures."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from emdesign.plots.fonts import MultilingualFigure
from emdesign.plots.style import ACCENT, FAINT, INK, escape_math
from emdesign.report.charts import LINE_STYLES, Chart, Style

_LINE_PROPERTIES: dict[Style, dict[str, Any]] = {
    "design": {"marker": ".", "color": FAINT, "markersize": 4, "alpha": 0.7},
    "infeasible": {"marker": "x", "color": FAINT, "markersize": 3, "alpha": 0.7},
    "failed": {"marker": "|", "color": INK},
    "best": {"color": ACCENT, "linewidth": 2},
    "curve": {"color": ACCENT},
    "before": {"color": FAINT},
    "limit": {"color": INK, "linewidth": 1, "linestyle": "--"},
    "link": {"color": FAINT, "linewidth": 0.5},
    "point": {"marker": "o", "color": ACCENT, "markersize": 3},
    "front": {"marker": "o", "color": ACCENT, "markersize": 5},
    "start": {"marker": "D", "color": INK, "fillstyle": "none"},
    "twin": {"marker": "o", "color": "#1f6fb2", "markersize": 4, "fillstyle": "none"},
    "verified": {"marker": "o", "color": INK, "markersize": 8, "fillstyle": "none"},
    "target": {"marker": "+", "color": INK, "markersize": 10},
}


def chart_figure(title: str, charts: Sequence[Chart]) -> Figure:
    """Draw the charts in two columns, above one shared legend."""
    columns, rows = min(len(charts), 2), math.ceil(len(charts) / 2)
    size = 3.5 + 3.5 * columns, 1.2 + 3 * rows
    figure = MultilingualFigure(figsize=size, layout="constrained")
    figure.suptitle(escape_math(title), fontweight="bold")
    entries: dict[str, Line2D] = {}
    for place, chart in enumerate(charts, start=1):
        axes = figure.add_subplot(rows, columns, place)
        _draw(axes, chart)
        entries |= {str(line.get_label()): line for line in axes.lines}
    entries.pop("_", None)  # Unlabelled lines get no legend entry.
    if entries:
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=4,
            frameon=False,
        )
    return figure


def _draw(axes: Axes, chart: Chart) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e4e6ea", linewidth=0.8)
    for marks in chart.drawn():
        properties = dict(_LINE_PROPERTIES[marks.style])
        properties["color"] = marks.colour or properties["color"]
        y = marks.y
        if marks.style == "failed":  # A failed design has no value, so it is marked on the x axis.
            y, properties["transform"] = np.full(np.size(y), 0.02), axes.get_xaxis_transform()
        if marks.style not in LINE_STYLES:
            properties["linestyle"] = "none"
        axes.plot(marks.x, y, label=escape_math(marks.label) or "_", **properties)
    for name, axis, scale in (("x", axes.xaxis, chart.x), ("y", axes.yaxis, chart.y)):
        if scale.is_log:
            axes.set(**{f"{name}scale": "log"})
        ticks = scale.ticks()
        axis.set_ticks(list(ticks), list(map(escape_math, ticks.values())))
        axes.set(
            **{f"{name}lim": (scale.low, scale.high), f"{name}label": escape_math(scale.label)}
        )
    axes.minorticks_off()

"""Charts as images."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from emdesign._types import Points
from emdesign.plots.palette import ACCENT, FAINT, GRID, INK
from emdesign.report.charts import LINE_STYLES, Chart, Marks, Style
from emdesign.report.png.canvas import Canvas, Pen, PixelBox
from emdesign.report.png.panels import (
    BOTTOM_MARGIN,
    GAP,
    LINE,
    TITLE_HEIGHT,
    Panel,
    side_margin,
    titled_canvas,
)
from emdesign.report.png.text import DPI, POINT, text_mask

_DOT = np.zeros((1, 2), dtype=np.complex128)
_PLUS = np.array([[-1, 1], [-1j, 1j]])
_CIRCLE: Points = np.exp(2j * np.pi * np.arange(25) / 24)[None]
# The pen of each style, and its marker as polylines in points.
_STYLES: dict[Style, tuple[Pen, Points]] = {
    "coarse": (Pen("#a9c9e6", 3, 0.75), _DOT),
    "design": (Pen(FAINT, 3, 0.75), _DOT),
    "infeasible": (Pen(FAINT, 0.9, 0.75), (1.5 + 1.5j) * _PLUS),
    "failed": (Pen(INK, 1), 3 * _PLUS[1:]),
    "best": (Pen(ACCENT, 2), _DOT),
    "curve": (Pen(ACCENT, 1.5), _DOT),
    "before": (Pen(FAINT, 1.5), _DOT),
    "limit": (Pen(INK, 1, dashes=(3, 2.6)), _DOT),
    "link": (Pen(FAINT, 0.5), _DOT),
    "point": (Pen(ACCENT, 4), _DOT),
    "front": (Pen(ACCENT, 6), _DOT),
    "start": (Pen(INK, 1), 4.2 * _CIRCLE[:, ::6]),
    "twin": (Pen("#1f6fb2", 1), 2 * _CIRCLE),
    "verified": (Pen(INK, 1), 4 * _CIRCLE),
    "target": (Pen(INK, 1), 5 * _PLUS),
}
# These lengths are in pixels: a chart with its axes, the space to its right, and a legend's sample.
_CHART_HEIGHT, _RIGHT_MARGIN, _SAMPLE = 600, 40, 48


def chart_picture(title: str, charts: Sequence[Chart]) -> Image.Image:
    """Draw the charts in two columns, above one shared legend."""
    columns, rows = min(len(charts), 2), math.ceil(len(charts) / 2)
    width = round(3.5 * DPI * (1 + columns))
    drawn = [chart.drawn() for chart in charts]
    legend = _legend_rows({m.label: m for marks in drawn for m in marks if m.label}, width)
    chart_height = _CHART_HEIGHT if rows == 1 else round(0.9 * _CHART_HEIGHT)
    legend_top = TITLE_HEIGHT + rows * chart_height
    canvas, start = titled_canvas(title, width, legend_top + len(legend) * LINE + 2 * GAP)
    for place, (chart, series) in enumerate(zip(charts, drawn, strict=True)):
        row, column = divmod(place, columns)
        left, top = start + column * width // columns, TITLE_HEIGHT + row * chart_height
        margin = max(side_margin(each.y) for each in charts[column::columns])
        right, bottom = left + width // columns - _RIGHT_MARGIN, top + chart_height - BOTTOM_MARGIN
        panel = Panel((left + margin, top + GAP, right, bottom), chart.x, chart.y)
        panel.draw_grid(canvas, GRID)
        for marks in series:
            if (
                marks.style == "failed"
            ):  # A failed design has no value, so it is marked on the x axis.
                points = panel.place(marks.x, chart.y.low) - 4j * POINT
            else:
                points = panel.place(marks.x, marks.y)
            _draw_marks(canvas, marks, points, panel.box)
        panel.draw_axes(canvas, is_framed=False)
    for row, entries in enumerate(legend):
        x = (canvas.image.width - sum(map(_entry_width, entries))) / 2
        y = legend_top + GAP + (row + 0.5) * LINE
        for marks in entries:
            fractions = np.array([0, 1] if marks.style in LINE_STYLES else [0.7])
            _draw_marks(canvas, marks, complex(x + 2 * GAP, y) + _SAMPLE * fractions)
            canvas.text(text_mask(marks.label), x + _SAMPLE + 4 * GAP, y, align=0)
            x += _entry_width(marks)
    return canvas.image


def _draw_marks(canvas: Canvas, marks: Marks, points: Points, box: PixelBox | None = None) -> None:
    pen, marker = _STYLES[marks.style]
    lines = points[None] if marks.style in LINE_STYLES else points[:, None, None] + POINT * marker
    pen = pen._replace(colour=marks.colour or pen.colour)
    canvas.stroke(lines.reshape(-1, lines.shape[-1]), pen, box)


def _entry_width(marks: Marks) -> int:
    return _SAMPLE + text_mask(marks.label).width + 6 * GAP


def _legend_rows(entries: dict[str, Marks], width: int) -> list[list[Marks]]:
    """Break the legend's entries into rows that fit this width."""
    rows: list[list[Marks]] = []
    for marks in entries.values():
        if not rows or sum(map(_entry_width, [*rows[-1], marks])) > width:
            rows.append([])
        rows[-1].append(marks)
    return rows

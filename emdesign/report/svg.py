"""Conversion of charts to SVG coordinates.

Ticks and markers are placed in percentages, so that they keep their size when a chart is resized.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emdesign.report.charts import LINE_STYLES, SCATTER_STYLES, Chart, Marks, Scale


class Layer(NamedTuple):
    """One series of a chart in SVG coordinates.

    Attributes:
        marks: The series.
        path: The path data of a scatter or a line, in a square with sides of 1000.
        markers: The position of each marker in percent from the left and from the top, its x and y
            values, and its evaluation number if it has one.
    """

    marks: Marks
    path: str
    markers: list[tuple[float, float, float, float, int | None]]


def layers(chart: Chart) -> list[Layer]:
    """Return a layer for each series of the chart that has points."""
    return [_layer(chart, marks) for marks in chart.drawn()]


def ticks(scale: Scale) -> list[tuple[float, str]]:
    """Return the position of each tick in percent of the axis, with its label."""
    return [(round(100 * scale.fractions(x)[0], 2), text) for x, text in scale.ticks().items()]


def _layer(chart: Chart, marks: Marks) -> Layer:
    across, down = chart.x.fractions(marks.x), 1 - chart.y.fractions(marks.y)
    if marks.style == "failed":
        return Layer(marks, "".join(f"M{1000 * x:.0f} 1000v-25" for x in across), [])
    places = zip((1000 * across).tolist(), (1000 * down).tolist(), strict=True)
    if marks.style in SCATTER_STYLES:
        return Layer(marks, "".join(f"M{x:.0f} {y:.0f}h.01" for x, y in places), [])
    is_known = np.isfinite(across + down).tolist()
    if marks.style in LINE_STYLES:
        # The line restarts with a move after each point that is not finite.
        commands = ("L" if follows else "M" for follows in [False, *is_known])
        steps = zip(commands, places, is_known, strict=False)
        return Layer(marks, "".join(f"{p}{x:.1f} {y:.1f}" for p, (x, y), ok in steps if ok), [])
    designs: Sequence[int | None] = marks.designs or [None] * len(across)
    rows = zip(places, np.ravel(marks.x), np.ravel(marks.y), designs, is_known, strict=True)
    markers = [(x / 10, y / 10, float(u), float(v), n) for (x, y), u, v, n, ok in rows if ok]
    return Layer(marks, "", markers)

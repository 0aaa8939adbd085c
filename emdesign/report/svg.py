"""A chart's marks in the page's coordinates. These are percentages, so text keeps its size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emdesign.report.charts import LINE_STYLES, SCATTER_STYLES, Chart, Marks, Scale


class Layer(NamedTuple):
    """A cloud or a line is a `path` in a square of 1000; single marks are `spots`."""

    marks: Marks
    path: str
    markers: list[tuple[float, float, float, float, int | None]]
    """The place from the left and the top, the values, and the design."""


def layers(chart: Chart) -> list[Layer]:
    return [_layer(chart, marks) for marks in chart.drawn()]


def ticks(scale: Scale) -> list[tuple[float, str]]:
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
        pens = ("L" if follows else "M" for follows in [False, *is_known])
        steps = zip(pens, places, is_known, strict=False)
        return Layer(marks, "".join(f"{p}{x:.1f} {y:.1f}" for p, (x, y), ok in steps if ok), [])
    designs: Sequence[int | None] = marks.designs or [None] * len(across)
    rows = zip(places, np.ravel(marks.x), np.ravel(marks.y), designs, is_known, strict=True)
    markers = [(x / 10, y / 10, float(u), float(v), n) for (x, y), u, v, n, ok in rows if ok]
    return Layer(marks, "", markers)

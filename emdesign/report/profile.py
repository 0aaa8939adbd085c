"""A chart of the field's magnitude at the points that a device samples."""

from dataclasses import replace

import numpy as np

from emdesign._types import Points, Reals
from emdesign.fields.snapshot import Snapshot
from emdesign.plots.palette import field_scale
from emdesign.report.charts import Chart, Marks, Scale, Style

# A curve has at most this many vertices, and they are marked if there are few. Both are heuristic.
_MAX_VERTICES, _MAX_MARKERS = 500, 40


def profile_chart(snapshot: Snapshot, start: Snapshot, name: str = "this design") -> Chart:
    """Chart the field's magnitude at the sampled points, beside that of the starting design."""
    curves: list[tuple[Style, str, Snapshot]] = [("curve", name, snapshot)]
    if snapshot is not start:
        curves.insert(0, ("before", "start", start))
    probes = [(style, label, s, s.probe) for style, label, s in curves if s.probe is not None]
    quantity, unit = field_scale(
        snapshot, max(np.hypot(*abs(p.derivative)).max() for *_, p in probes)
    )
    marks = []
    for style, label, each, probe in probes:
        along, coordinate = _abscissa(probe.points, each)
        order = along.argsort()[:: len(along) // _MAX_VERTICES + 1]
        marks.append(
            Marks(style, label, along[order], np.hypot(*abs(probe.derivative))[order] / unit)
        )
    x, y = (
        Scale.over(coordinate, *(m.x for m in marks)),
        Scale.over(quantity, *(m.y for m in marks)),
    )
    if snapshot.probe is not None and len(snapshot.probe.points) <= _MAX_MARKERS:
        marks.append(marks[-1]._replace(style="point", label=""))
    return Chart(x, replace(y, intervals=8), marks)


def _abscissa(points: Points, snapshot: Snapshot) -> tuple[Reals, str]:
    """Return the coordinate that varies along the points, and its axis label."""
    near = 1e-9 * abs(points).max()
    across, up = ("r", "z") if snapshot.axisymmetric else ("x", "y")
    unit = snapshot.unit
    if np.ptp(points.imag) <= near:
        return points.real, f"{across} ({unit}), at {up} = {points[0].imag:g}"
    if np.ptp(points.real) <= near:
        return points.imag, f"{up} ({unit}), at {across} = {points[0].real:g}"
    if np.ptp(abs(points)) <= near:
        angles = np.degrees(np.unwrap(np.angle(points)))
        return angles, f"angle from the {across} axis (°), at a radius of {abs(points[0]):g} {unit}"
    return np.append(0, np.cumsum(abs(np.diff(points)))), f"distance along the samples ({unit})"

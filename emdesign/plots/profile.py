"""A figure of the field's magnitude at the points that a device samples."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from emdesign._types import Points, Reals
from emdesign.fields.snapshot import Snapshot
from emdesign.plots.style import ACCENT, FAINT, chart, field_scale


def profile_figure(snapshots: Mapping[str, Snapshot], title: str) -> Figure | None:
    """Plot a curve for each snapshot and highlight the last. Return None if none has samples."""
    probes = [(label, s, s.probe) for label, s in snapshots.items() if s.probe is not None]
    if not probes:
        return None
    peak = max(np.hypot(*abs(probe.derivative)).max() for _, _, probe in probes)
    quantity, unit = field_scale(probes[0][1], peak)
    figure, axes = chart(title)
    for label, snapshot, probe in probes:
        along, name = abscissa(probe.points, snapshot)
        order = along.argsort()
        colour = ACCENT if probe is probes[-1][2] else FAINT
        strength = np.hypot(*abs(probe.derivative)) / unit
        axes.plot(along[order], strength[order], ".-", color=colour, markersize=4, label=label)
        axes.set(xlabel=name, ylabel=quantity)
    axes.ticklabel_format(useOffset=False)
    axes.legend(frameon=False)
    return figure


def abscissa(points: Points, snapshot: Snapshot) -> tuple[Reals, str]:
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

"""A map of the field's magnitude with flux lines and outlines, mirrored to the whole device."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.tri import Triangulation

from emdesign._types import Points
from emdesign.fields.snapshot import Snapshot
from emdesign.geometry.curves import Box
from emdesign.plots.flux_lines import flux_lines
from emdesign.plots.fonts import MultilingualFigure
from emdesign.plots.outlines import outline_width, outlines
from emdesign.plots.palette import ACCENT, COPPER, FIELD_COLOURS, INK, field_scale
from emdesign.plots.view import (
    View,
    detail_window,
    mirror_images,
    overlapping,
    subtriangles,
    visible_triangles,
)

_COLOURS = LinearSegmentedColormap.from_list("field", FIELD_COLOURS)
_ELEMENT_OUTLINE = [0, 3, 1, 4, 2, 5, 0]


def field_figure(snapshot: Snapshot, *, view: View | None = None, mesh: bool = False) -> Figure:
    """Draw the field of the whole device.

    Args:
        snapshot: The field to draw.
        view: The window and scales. By default they fit the snapshot, and a model of one sector
            gets a close-up beside the whole.
        mesh: Whether to draw the elements.
    """
    detail = None
    if view is None and snapshot.sectors > 1 and (window := detail_window(snapshot, snapshot)):
        detail = View.of([snapshot], window, lines=24)
    views = [view or View.of([snapshot]), *([detail] if detail else [])]
    aspects = [min(2.2, max(0.4, _aspect(each.window))) for each in views]
    height = min(5.0, 9.5 / sum(aspects))
    size = height * sum(aspects) + 1.9 * len(views), height + 1.0
    figure = MultilingualFigure(figsize=size, layout="compressed")
    panels = figure.subplots(1, len(views), width_ratios=aspects, squeeze=False)[0]
    for axes, each in zip(panels, views, strict=True):
        label, unit = field_scale(snapshot, each.peak)
        _draw(axes, snapshot, each, mesh, each is detail)
        scale = ScalarMappable(Normalize(0, each.peak / unit), _COLOURS)
        figure.colorbar(scale, ax=axes, label=label, extend="max", pad=0.02, aspect=28)
    if detail is not None:
        left, bottom, right, top = detail.window
        frame = Rectangle((left, bottom), right - left, top - bottom, fill=False, zorder=5)
        frame.set(edgecolor=ACCENT, linewidth=1.2)
        panels[0].add_patch(frame)
        _mark_samples(panels[1], snapshot)
    return figure


def _draw(axes: Axes, snapshot: Snapshot, view: View, mesh: bool, is_detail: bool) -> None:
    strength = np.hypot(*abs(snapshot.derivative))
    for nodes in mirror_images(snapshot, snapshot.nodes):
        triangles = snapshot.triangles[overlapping(nodes, snapshot.triangles, view.window)]
        if not len(triangles):
            continue
        grid = Triangulation(nodes.real, nodes.imag, subtriangles(triangles))
        axes.tripcolor(
            grid,
            strength,
            shading="gouraud",
            cmap=_COLOURS,
            vmin=0,
            vmax=view.peak,
            rasterized=True,
        )
        if mesh:
            axes.add_collection(_lines(list(nodes[triangles[:, _ELEMENT_OUTLINE]]), "#6b7280", 0.2))
    lines = flux_lines(
        snapshot, subtriangles(visible_triangles(snapshot, view.window)), view.levels
    )
    contours = _lines(_with_images(snapshot, lines), INK, 0.5)
    contours.set(alpha=0.75, capstyle="butt", zorder=2, gid="flux-lines")
    axes.add_collection(contours)
    for is_coil, colour in ((False, INK), (True, COPPER)):
        lines = _with_images(snapshot, outlines(snapshot, is_coil))
        axes.add_collection(_lines(lines, colour, outline_width(snapshot, is_detail)))
    if snapshot.bands is not None:
        axes.add_collection(_lines(list(snapshot.bands), ACCENT, 2.2))
    for collection in axes.collections:
        collection.set_in_layout(False)  # Measuring the triangles takes longer than drawing them.
    left, bottom, right, top = view.window
    across, up = ("r", "z") if snapshot.axisymmetric else ("x", "y")
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set(xlabel=f"{across} ({snapshot.unit})", ylabel=f"{up} ({snapshot.unit})")


def _mark_samples(axes: Axes, snapshot: Snapshot) -> None:
    if snapshot.probe is not None:
        points = snapshot.probe.points
        axes.plot(points.real, points.imag, ".", color=ACCENT, markersize=2.5, label="sampled")
        axes.legend(loc="upper left", fontsize="small", framealpha=0.9)


def _lines(lines: list[Points], colour: str, width: float) -> LineCollection:
    paths = [np.column_stack([line.real, line.imag]) for line in lines]
    return LineCollection(paths, colors=colour, linewidths=width, capstyle="round", zorder=3)


def _with_images(snapshot: Snapshot, lines: list[Points]) -> list[Points]:
    return [image for line in lines for image in mirror_images(snapshot, line)]


def _aspect(window: Box) -> float:
    return (window[2] - window[0]) / (window[3] - window[1])
